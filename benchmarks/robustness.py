"""Shocks, solver failures and violation rates on random plants: python benchmarks/robustness.py"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from stress import DISTRIBUTIONS, shock_trial, violation_rate


def main():
    counts = Counter()
    for seed in range(200):
        counts.update(shock_trial(seed, episodes=4, backend="auto"))
    for name, count in counts.items():
        print(f"| {name} | {count:,} |")

    print("\nViolations of a 10% bound, mean (worst) of 10 plants, 20,000 steps each: paper | measured_first")
    for assumed, actual in [*(("any", name) for name in DISTRIBUTIONS), ("gaussian", "gaussian")]:
        cells = []
        for selection in ("paper", "measured_first"):
            rates = [
                violation_rate(s, actual, 20_000, assumed=assumed, selection=selection) for s in range(10)
            ]
            cells.append(f"{np.mean(rates):.2%} ({np.max(rates):.2%})")
        print(f'| {actual} | `"{assumed}"` | {" | ".join(cells)} |', flush=True)
    return counts["outside_limits"] + counts["not_recovered"] > 0


if __name__ == "__main__":
    sys.exit(main())
