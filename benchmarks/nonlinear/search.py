"""Tunes the yardstick: `python -m benchmarks.nonlinear.search [PLANT ...]` rewrites tunings.json."""

import json
import math
import sys
from functools import cache
from pathlib import Path

from benchmarks.field.baselines import MOST_MOVEMENT

from .catalogue import SEARCH_SEED, SETS, plant_named
from .loop import closed_loop, score
from .nmpc import NMPC, Tuning
from .plant import Plant
from .signals import standard_course

TUNINGS = Path(__file__).with_name("tunings.json")
KNOBS = {"move_weight": (0.01, 0.1, 1.0, 10.0, 100.0), "load_step": (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)}
START = Tuning(1.0, 0.1)
WORTH = 0.98  # a change must gain 2%, or the search would buy the last trifle with a restless input


def stored(plant: Plant) -> Tuning:
    return Tuning(**json.loads(TUNINGS.read_text())[plant.name])


def search(plant: Plant) -> Tuning:
    """Turns each knob for as long as that helps. As in the field, calm inputs come before the error."""
    course = standard_course(plant, SEARCH_SEED)

    @cache
    def rank(tuning: Tuning) -> tuple[float, float]:
        scores = score(plant, closed_loop(plant, NMPC(plant, tuning), course))
        return (math.inf, math.inf) if scores.lost else (max(scores.movement, MOST_MOVEMENT), scores.error)

    best = START
    for name, values in KNOBS.items():
        for direction in (-1, 1):
            before = best
            for value in values[values.index(getattr(best, name)) :: direction][1:]:
                trial, (movement, error) = best._replace(**{name: value}), rank(best)
                if rank(trial) >= (movement, WORTH * error):
                    break
                best = trial
            if best != before:
                break
    return best


def main(names: list[str]) -> None:
    for name in names or SETS["all"]:
        found = {name: search(plant_named(name))._asdict()}
        TUNINGS.write_text(json.dumps(json.loads(TUNINGS.read_text()) | found, indent=2) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
