"""The structured solver beside Clarabel on seeded random OCPs: python benchmarks/structured_check.py [COUNT]

COUNT defaults to 10000. The problems are those of tests/helpers/random_problems.py. The exit code is 1
on a wrong verdict, on a cost more than 1e-6 above Clarabel's, or if fewer than 99.9% are solved.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))

from random_problems import PER_DESIGN, outcomes

from ddsmpc import Status
from ddsmpc.scenarios.study.machine import cores

KINDS = ("closed loop", "measured", "backup", "softened", "barely feasible", "barely infeasible")


def collect(count):
    results, seed = [], 0
    with ProcessPoolExecutor(cores(), initializer=threadpool_limits, initargs=(1,)) as pool:
        while len(results) < count:
            seeds = range(seed, seed + (count - len(results) - 1) // PER_DESIGN + 1)
            results += [outcome for batch in pool.map(outcomes, seeds) for outcome in batch]
            seed = seeds.stop
    return results[:count]


def row(name, results):
    solved = [each for each in results if each.status is Status.OPTIMAL]
    counts = [sum(each.status is status for each in results) for status in (Status.INFEASIBLE, Status.FAILED)]
    cells = [len(results), len(solved), *counts, sum(each.is_wrong for each in results)]
    cells.append(sum(each.peer_status is Status.FAILED for each in results))
    cells.append(f"{max((each.cost_error for each in solved), default=0):.0e}")
    cells.append(f"{max((each.violation for each in solved), default=0):.0e}")
    return f"| {name} | {' | '.join(map(str, cells))} |"


def main():
    results = collect(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
    print(
        "| Problems | Count | Optimal | Infeasible | Failed | Wrong | Clarabel failed "
        "| Most cost above Clarabel's | Largest violation |"
    )
    print("|---" * 9 + "|")
    for kind in KINDS:
        print(row(kind, [each for each in results if each.kind == kind]))
    print(row("all", results))
    print(row("of these, with a cone at its apex", [each for each in results if each.at_apex]))
    cheaper = sum(each.cost_error < -1e-6 for each in results)
    print(f"\nIn {cheaper} the plan passes the judge and costs over 1e-6 less than Clarabel's.")

    faults = [each for each in results if each.is_wrong or each.cost_error > 1e-6]
    failures = [each for each in results if each.status is Status.FAILED]
    print(*faults, *failures, sep="\n", file=sys.stderr)
    return bool(faults) or len(failures) > len(results) / 1000


if __name__ == "__main__":
    sys.exit(main())
