"""The structured solver's answers to seeded random OCPs, checked by Clarabel, ECOS and IPOPT.

The problems are those of tests/helpers/random_problems.py. The exit status is 1 for a regression.
Each answer that no peer confirms is listed on stderr.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from aims import at_most, exit_status
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))

from random_problems import PEERS, PER_DESIGN, outcomes

from ddsmpc import Status
from ddsmpc.scenarios.study.machine import cores

KINDS = ("closed loop", "measured", "backup", "softened", "barely feasible", "barely infeasible")
HEADINGS = (
    *("Problems", "Count", "Optimal", "Infeasible", "Failed", "Confirmed", "Wrong", "Unverified"),
    *("Most cost above a peer's", "Largest violation"),
)
# The solver's constants were tuned on the seeds from 0. Tune on those, and keep these for measuring: once a
# change to the solver answers a failure on these seeds, move this number on.
FIRST_HELD_OUT_SEED = 3_000_000


def collect(count, seed, workers):
    results = []
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        while len(results) < count:
            seeds = range(seed, seed + (count - len(results) - 1) // PER_DESIGN + 1)
            results += [outcome for batch in pool.map(outcomes, seeds) for outcome in batch]
            seed = seeds.stop
    return results[:count]


def largest(values):
    known = [value for value in values if value is not None]
    return f"{max(known):.0e}" if known else "none"


def row(name, results):
    statuses = Counter(each.status for each in results)
    cells = [
        name,
        len(results),
        *(statuses[status] for status in (Status.OPTIMAL, Status.INFEASIBLE, Status.FAILED)),
        sum(each.is_confirmed for each in results),
        sum(each.is_wrong for each in results),
        sum(each.is_unverified for each in results),
        largest(each.cost_error for each in results),
        largest(each.violation for each in results if each.status is Status.OPTIMAL),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=3000, help="problems (default: 3000)")
    parser.add_argument("--first-seed", type=int, default=FIRST_HELD_OUT_SEED, help="0 gives the tuning set")
    parser.add_argument("--workers", type=int, default=cores(), help="processes (default: one a core)")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.workers < 1 or arguments.first_seed < 0:
        parser.error("count and --workers must be at least 1, and --first-seed at least 0")
    results = collect(arguments.count, arguments.first_seed, arguments.workers)

    print(f"| {' | '.join(HEADINGS)} |")
    print("|---" * len(HEADINGS) + "|")
    for kind in KINDS:
        print(row(kind, [each for each in results if each.kind == kind]))
    print(row("all", results))
    print(row("of these, with a cone at its apex", [each for each in results if each.at_apex]))
    confirmed = Counter(each.opinions[-1].peer for each in results if each.is_confirmed)
    shares = ", ".join(f"{peer} {confirmed[peer]}" for peer in PEERS)
    print(f"\nSeeds {results[0].seed} to {results[-1].seed}. Confirmed by: {shares}.")

    print(*(each for each in results if not each.is_confirmed), sep="\n", file=sys.stderr)
    failures = sum(each.status is Status.FAILED for each in results)
    wrong = at_most("the count of wrong answers", sum(each.is_wrong for each in results), 0)
    return exit_status(wrong + at_most("the share of failed solves", failures / len(results), 0.001, 0.002))


if __name__ == "__main__":
    sys.exit(main())
