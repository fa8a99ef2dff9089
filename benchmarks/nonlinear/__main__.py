"""Compare `ddsmpc.tune` with a nonlinear MPC that knows each plant's equations.

Modes:
  compare   the error over the whole run and once settled, for `tune` and linear `tune`, against the NMPC's
  half      logs of the lower or the upper half of the range, and runs over all of it, against linear `tune`
  ride      the violations with the setpoint on the bound, beyond it, and on it after a load
  time      how long `tune` takes on the plants with 2 inputs and 2 outputs
  features  `tune` with cubic features, against `tune` without them; slow

The exit status is 1 where a figure misses its aim in targets.py. A mean counts only with all the plants.
The NMPC's runs are kept in results/nonlinear, or in the folder that DDSMPC_FIELD_CACHE names.
"""

import argparse
import json
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

from benchmarks.aims import exit_status

from . import tables, targets, trials
from .catalogue import DEVELOPMENT_SEEDS, FINAL_SEEDS, SETS, plant_named

MODES = {
    "compare": (trials.compare, tables.comparison),
    "half": (trials.half, tables.halves),
    "ride": (trials.ride, tables.riding),
    "time": (trials.tune_time, tables.timing),
    "features": (trials.features, tables.features),
}


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.nonlinear", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--mode", nargs="+", choices=MODES, default=["compare"], help="default: compare")
    parser.add_argument("--set", choices=SETS, default="tuning", help="default: tuning")
    parser.add_argument("--plants", nargs="+", metavar="NAME", help="default: every plant of the set")
    parser.add_argument(
        "--seeds",
        nargs="+",
        type=int,
        help=f"one log each; default: {DEVELOPMENT_SEEDS} for tuning, else {FINAL_SEEDS}",
    )
    parser.add_argument("--workers", type=int, default=1, help="processes; default: 1")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every run's scores")
    options = parser.parse_args(arguments)
    known = SETS[options.set]
    if unknown := [name for name in options.plants or () if name not in known]:
        parser.error(f"the set {options.set} has no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    options.plants = options.plants or known
    options.seeds = options.seeds or (DEVELOPMENT_SEEDS if options.set == "tuning" else FINAL_SEEDS)
    if options.workers < 1 or min(options.seeds) < 0:
        parser.error("give at least one worker, and no negative seed.")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"there is no folder {options.json.parent}.")
    try:
        options.two_by_two = [name for name in options.plants if len(plant_named(name).inputs) == 2]
    except ModuleNotFoundError as error:
        parser.error(str(error))
    if "time" in options.mode and not options.two_by_two:
        parser.error("the mode time needs a plant with 2 inputs and 2 outputs.")
    return options


def each(trial: Callable, names: list[str], seeds: list[int], workers: int) -> dict[str, list]:
    jobs = [(name, seed) for name in names for seed in seeds]
    if workers == 1:
        results = (trial(*job) for job in jobs)
    else:
        with ProcessPoolExecutor(workers) as pool:
            results = pool.map(trial, *zip(*jobs, strict=True))
    return {name: [next(results) for _ in seeds] for name in names}


def main(arguments: list[str] | None = None) -> int:
    options, results, figures = parse(arguments), {}, {}
    for mode in options.mode:
        trial, tabulate = MODES[mode]
        names, workers = (options.two_by_two, 1) if mode == "time" else (options.plants, options.workers)
        results[mode] = each(trial, names, options.seeds, workers)
        report = tabulate(results[mode])
        print(report.table, targets.beside_aims(report.figures), sep="\n\n", end="\n\n", flush=True)
        figures |= report.figures
    if options.json:
        everything = dict(seeds=options.seeds, figures=figures, **results)
        options.json.write_text(json.dumps(everything, default=asdict, indent=1) + "\n")
    return exit_status(targets.regressions(figures, set(options.plants) == set(SETS["all"])))


if __name__ == "__main__":
    sys.exit(main())
