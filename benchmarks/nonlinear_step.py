"""The design and the step of the scenario `tanks`: python benchmarks/nonlinear_step.py

Each controller is designed with an empty build cache, and makes three runs in this process.
"""

import os
import tempfile
import warnings
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from ddsmpc.scenarios.preparation import prepare
from ddsmpc.scenarios.scenario import load_scenario
from ddsmpc.scenarios.simulation import simulate
from ddsmpc.scenarios.study.machine import processor


def main():
    warnings.simplefilter("ignore")
    scenario = load_scenario("tanks")
    print("| Controller | First design | Next design | Step, median | Step, p99 | Iterations, median |")
    print("|---" * 6 + "|")
    for name in ("cubic", "linear"):
        experiment, designs = scenario.select(name)[0].overridden(backend="ipopt"), []
        with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
            os.environ["DDSMPC_CACHE"] = cache
            for _ in range(2):
                began = perf_counter()
                prepared = prepare(experiment)
                designs.append(f"{perf_counter() - began:.1f} s")
            batch = simulate(prepared.simulation, prepared.controller, range(3))
        steps = [f"{1e3 * seconds:.1f} ms" for seconds in np.percentile(batch["seconds"], [50, 99])]
        print("|", " | ".join([name, *designs, *steps, f"{np.median(batch['iterations']):g}"]), "|")
    print(f"\n{processor()}, on the backend ipopt")


if __name__ == "__main__":
    main()
