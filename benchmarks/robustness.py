"""Shocks, solver failures and violation rates on random plants: python benchmarks/robustness.py"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from stress import DISTRIBUTIONS, shock_trial, violation_rate


def main():
    counts = Counter()
    for seed in range(200):
        counts.update(shock_trial(seed, episodes=4, backend="auto"))
    for name, count in counts.items():
        print(f"| {name} | {count:,} |")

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
    return counts["outside_limits"] + counts["not_recovered"] > 0


if __name__ == "__main__":
    sys.exit(main())
