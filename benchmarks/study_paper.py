"""The paper's study, from the command's start to its last report: python benchmarks/study_paper.py [FLAG...]

Flags go to `ddsmpc run`. A short run comes first, so that compiling is not timed.
"""

import json
import subprocess
import sys
import tempfile
from time import perf_counter

from aims import at_most, exit_status

from ddsmpc.scenarios.study.machine import cores, processor

SCHEMES = ("--experiment", "Scheme I", "--experiment", "Scheme II")


def timed(*flags):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "ddsmpc", "run", "aircraft", "--json", "--out", out]
        began = perf_counter()
        done = subprocess.run([*command, *sys.argv[1:], *flags], stdout=subprocess.PIPE, check=True)
        return perf_counter() - began, json.loads(done.stdout)["experiments"]


def main():
    timed("--runs", "1")
    seconds, experiments = timed(*SCHEMES)
    with_third, _ = timed()
    print("| Scheme | Backend | Step, mean | Step, SD | Average cost | alpha | Below -1 | Above 1 | Backup |")
    print("|---" * 9 + "|")
    for e in experiments:
        times = [f"{1e6 * e['step_seconds'][key]:.0f} us" for key in ("mean", "std")]
        broken = [f"{v['rate']:.1%}, k = {v['step']}" for v in e["violations"]]
        cost = f"{e['average_cost']:.1f} ± {e['average_cost_stderr']:.1f}"
        cells = [
            e["name"],
            e["backend"],
            *times,
            cost,
            f"{e['alpha']:.2f}",
            *broken,
            f"{e['backup_rate']:.0%}",
        ]
        print("|", " | ".join(cells), "|")
    print(f"\nBoth schemes: {seconds:.1f} s. With the null-space experiment: {with_third:.1f} s.")
    print(f"{processor()}, {cores()} cores")
    worst = max(violation["rate"] for e in experiments for violation in e["violations"])
    missed = at_most("the worst step's share of violations", worst, 0.02)
    return exit_status(missed + at_most("the average cost", max(e["average_cost"] for e in experiments), 570))


if __name__ == "__main__":
    sys.exit(main())
