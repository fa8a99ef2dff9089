"""Each formulation on compiled IPOPT, with a cold build cache: python benchmarks/formulations.py"""

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from support import REFERENCE, aircraft_controller


def measure(formulation):
    began = time.perf_counter()
    controller = aircraft_controller(backend="ipopt", formulation=formulation, hankel_samples=90)
    seconds = time.perf_counter() - began
    cases = [case for case in REFERENCE["paper_terminal"]["cases"] if case["feasible"]]
    solutions = [controller.solve(case["z_mean"], case["z_spread"], case["xi"]) for case in 5 * cases]
    assert all(solution.status == "optimal" for solution in solutions)
    median = np.median([solution.seconds for solution in solutions if solution.solves])
    # The compiler is a child process, and its memory counts too.
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return f"| `{formulation}` | {seconds:.1f} s | {peak / 1024:.0f} MB | {1e3 * median:.1f} ms |"


def main():
    print("| Formulation | Design | Peak memory | Median solve |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        os.environ["DDSMPC_CACHE"] = cache
        for row in pool.map(measure, ("reduced", "nullspace", "hankel")):
            print(row, flush=True)


if __name__ == "__main__":
    main()
