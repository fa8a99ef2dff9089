"""Shocks, solver failures and violation rates on random plants: python benchmarks/robustness.py"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from aims import at_most, exit_status

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from stress import DISTRIBUTIONS, shock_trial, violation_rate

# The price of a violation in softened steps was set with the plants of seeds 0 to 199 in view.
SEEDS = range(1000, 1200)


def main():
    counts = {"C": Counter(), "Python": Counter()}
    for step_in, total in counts.items():
        for seed in SEEDS:
            total.update(shock_trial(seed, episodes=4, step_in=step_in))
    print("| | C | Python |")
    for name in counts["C"] | counts["Python"] | Counter(outside_limits=1, not_recovered=1):
        print(f"| {name} | {counts['C'][name]:,} | {counts['Python'][name]:,} |")

    print("\nViolations of a 10% bound, mean (worst) of 10 plants: selection paper | measured_first")
    cases = [(name, "any", False) for name in DISTRIBUTIONS]
    for actual, assumed, offset_free in [
        *cases,
        ("gaussian", "gaussian", False),
        ("gaussian", "gaussian", True),
    ]:
        cells = []
        for selection in ("paper", "measured_first"):
            options = dict(assumed=assumed, selection=selection, offset_free=offset_free)
            rates = [violation_rate(seed, actual, 20_000, **options) for seed in range(10)]
            cells.append(f"{np.mean(rates):.2%} ({np.max(rates):.2%})")
        print(
            f'| {actual} | `"{assumed}"`{", `offset_free`" * offset_free} | {" | ".join(cells)} |', flush=True
        )
    missed = []
    for step_in, limit in (("C", None), ("Python", 2)):
        missed += at_most(f"{step_in}: inputs outside their limits", counts[step_in]["outside_limits"], 0)
        missed += at_most(f"{step_in}: shocks not recovered from", counts[step_in]["not_recovered"], 0, limit)
    return exit_status(missed)


if __name__ == "__main__":
    sys.exit(main())
