"""Exported C in single precision against Python in double: python -m benchmarks.field.single

Both run the comparison's course, and ride the bound, on the same noise. The exit status is 1 for a
regression. The aims: nine plants in ten exported, within 5% of double's error, keeping the risk and limits.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import ddsmpc
from ddsmpc.controller.export.compiled import CompiledExport

from ..aims import Miss, at_most, exit_status
from . import catalogue
from .loop import Command, closed_loop, keywords, score
from .plant import RISK, Plant
from .signals import record, riding_course, standard_course

KNOWN_VIOLATIONS = {"ship": 0.105, "turbine": 0.11}  # they exceed the risk in double precision too


class InSingle:
    """An export with the `update` that the loop calls. It counts the inputs that break a hard limit."""

    def __init__(self, plant: Plant, controller: ddsmpc.Controller) -> None:
        with tempfile.TemporaryDirectory() as name:
            folder = controller.export(name, precision="single")
            files = {
                path.relative_to(folder).as_posix(): path.read_text() for path in Path(name).rglob("*.[ch]")
            }
        self.code, self.plant = CompiledExport(files, "controller", controller.predictor), plant
        self.last, self.broken = np.zeros(0), 0

    def update(self, y: np.ndarray, setpoint: dict[str, float], applied: np.ndarray | None = None) -> Command:
        if applied is not None:  # only a run's first step has one
            self.code.call("reset")
            self.last = applied.astype(np.float32).astype(float)
        self.code.call("set_setpoint", [setpoint.get(name, 0.0) for name in self.plant.outputs])
        status, u = self.code.update(y, applied)
        self.broken += bool(np.any(self.plant.limited(u, self.last) != u))
        self.last = u
        return Command(u, status)


def compare(plant: Plant, seed: int) -> tuple[str, list[Miss] | None]:
    """A row of the table, and the aims that it misses. None where the export refuses."""
    controller = ddsmpc.tune(record(plant, seed), **keywords(plant))
    label = f"| {plant.name} | {seed} | {controller.predictor.lag} |"
    try:
        exported = InSingle(plant, controller)
    except ddsmpc.BackendError as error:
        return f"{label} refused: {error} | | | |", None

    def both(course):
        controller.reset()
        return [score(plant, closed_loop(plant, each, course)) for each in (controller, exported)]

    (double, single), rides = both(standard_course(plant, seed)), both(riding_course(plant, seed))
    ratio = single.error / double.error
    lost = single.lost or rides[1].lost
    row = f"{label} {ratio:.4f} | {rides[0].violations:.2%} | {rides[1].violations:.2%} | {exported.broken} |"
    name, violations = plant.name, max(single.violations, rides[1].violations)
    missed = [Miss(f"{name}: lost: {lost}")] if lost else []
    missed += at_most(f"{name}: error over double's", ratio, 1.05)
    missed += at_most(f"{name}: share of violations", violations, RISK, KNOWN_VIOLATIONS.get(name))
    missed += at_most(f"{name}: inputs beyond a limit", exported.broken, 0)
    return row + (f" {lost}" if lost else ""), missed


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.field.single", description=__doc__)
    parser.add_argument("--set", choices=catalogue.SETS, default="tuning", help="default: tuning")
    parser.add_argument("--plants", nargs="+", metavar="NAME", help="default: every plant of the set")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="one log each; default: 0")
    options = parser.parse_args()
    known, results = catalogue.plants(options.set), []
    if unknown := [name for name in options.plants or () if name not in known]:
        parser.error(f"the set {options.set} has no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    warnings.simplefilter("ignore", ddsmpc.StepWarning)
    warnings.simplefilter("ignore", ddsmpc.DesignWarning)
    print("| Plant | seed | lag | error over double's | violations, double | single | limits broken |")
    print("|---" * 7 + "|")
    for name in options.plants or known:
        for seed in options.seeds:
            row, missed = compare(known[name], seed)
            results.append(missed)
            print(row, flush=True)
    refused = at_most("share of exports refused", results.count(None) / len(results), 0.1)
    return exit_status([miss for missed in results for miss in missed or ()] + refused)


if __name__ == "__main__":
    sys.exit(main())
