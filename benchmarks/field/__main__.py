"""Compare `ddsmpc.tune` with tuned PI and MPC loops. The exit status is 1 for a regression.

Modes:
  compare    the tracking error, against each yardstick's better baseline
  ride       the violations in 4000 steps on the bound, against the risk
  faults     one wild reading, and a plant whose gain or delay has changed, beside the tuned baselines
  logs       `tune` on logs with bad rows or under feedback, against a clean one; first seed only
  time       how long `tune` takes on the plants with 2 inputs and 2 outputs
  guard      how much the guard adds to a healthy step's time
  baselines  the baselines' own scores

Yardsticks, each a PI loop and an MPC with a Kalman filter:
  tuned      the best of 9 and 12 tunings, with one model chosen on the log; the targets apply to it
  hindsight  a search over every knob, model and back-off, on the very noise that is scored

The baselines are kept in results/field, or in the folder that DDSMPC_FIELD_CACHE names.
"""

import argparse
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ..aims import exit_status
from . import catalogue, faults, logs, tables, trials

MODES = ("compare", "ride", "faults", "logs", "time", "guard", "baselines")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.field", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--mode", nargs="+", choices=MODES, default=["compare"], help="default: compare")
    parser.add_argument("--set", choices=catalogue.SETS, default="tuning", help="default: tuning")
    parser.add_argument("--plants", nargs="+", metavar="NAME", help="default: every plant of the set")
    parser.add_argument(
        "--seeds",
        nargs="+",
        type=int,
        help=f"one log each; default: {catalogue.DEVELOPMENT_SEEDS} for tuning, else {catalogue.FINAL_SEEDS}",
    )
    parser.add_argument(
        "--product",
        choices=trials.PRODUCTS,
        default="tune",
        help="guide scores `ddsmpc.design` with the settings of release 0.1's guide; default: tune",
    )
    parser.add_argument("--workers", type=int, default=1, help="processes; default: 1")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw the first seed's comparison")
    options = parser.parse_args(arguments)
    known = catalogue.plants(options.set)
    if unknown := [name for name in options.plants or () if name not in known]:
        parser.error(f"the set {options.set} has no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    options.plants = {name: known[name] for name in options.plants or known}
    options.seeds = options.seeds or (
        catalogue.DEVELOPMENT_SEEDS if options.set == "tuning" else catalogue.FINAL_SEEDS
    )
    if options.workers < 1 or min(options.seeds) < 0:
        parser.error("give at least one worker, and no negative seed.")
    if options.picture and "compare" not in options.mode:
        parser.error("--picture needs the mode compare.")
    if {"time", "guard", "faults", "logs"} & set(options.mode) and options.product != "tune":
        parser.error("the modes time, guard, faults and logs measure only the product tune.")
    if "time" in options.mode and not _two_by_two(options.plants):
        parser.error("the mode time needs a plant with 2 inputs and 2 outputs.")
    return options


def report(mode: str, options: argparse.Namespace) -> tables.Report:
    def each(trial: Callable, *extra, names: Iterable[str] = options.plants, workers=options.workers) -> dict:
        jobs = [(options.set, name, seed, *extra) for name in names for seed in options.seeds]
        if workers == 1:
            results = (trial(*job) for job in jobs)
        else:
            with ProcessPoolExecutor(workers) as pool:
                results = pool.map(trial, *zip(*jobs, strict=True))
        return {name: [next(results) for _ in options.seeds] for name in names}

    if mode == "ride":
        return tables.riding({risk: each(trials.ride, risk, options.product) for risk in tables.RIDE_RISKS})
    if mode == "faults":
        return tables.bad_days(each(faults.bad_days))
    if mode == "time":
        return tables.timing(each(trials.tune_time, names=_two_by_two(options.plants), workers=1))
    if mode == "logs":
        found = logs.report(options.set, options.plants, options.seeds[:1], options.workers)
        long = logs.long_log(options.seeds[0])
        return tables.Report(f"{found.table}\n\n{long.table}", found.missed + long.missed)
    if mode == "guard":
        return tables.guard_timing(each(trials.guard_time))
    if mode == "baselines":
        return tables.baselines({name: each(trials.both_baselines, name) for name in trials.YARDSTICKS})
    matches = each(trials.match, options.product)
    if options.picture:
        from .picture import draw  # release 0.1, on which the rest runs, lacks the plot style

        first = {name: runs[0] for name, runs in matches.items()}
        draw(options.plants, first, options.picture, options.product)
    return tables.comparison(options.plants, matches)


def main(arguments: list[str] | None = None) -> int:
    options, missed = parse(arguments), []
    for mode in options.mode:
        result = report(mode, options)
        print(result.table, end="\n\n", flush=True)
        missed += result.missed
    return exit_status(missed)


def _two_by_two(plants: dict) -> list[str]:
    return [name for name, plant in plants.items() if len(plant.inputs) == len(plant.outputs) == 2]


if __name__ == "__main__":
    sys.exit(main())
