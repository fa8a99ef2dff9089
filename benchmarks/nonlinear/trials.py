"""One job of each mode, as a worker runs it."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import ddsmpc

from .cache import yardstick
from .catalogue import plant_named
from .loop import Scores, Trace, closed_loop, keywords, score
from .plant import Plant
from .signals import HALVES, Course, record, riding_course, standard_course

LOST_RATIO = 10.0
TIMED_ROWS = 3000
RIDE_PARTS = ("on", "beyond", "loaded")
ARRIVAL = 100  # steps at the start of a ride that do not count, as the output is still on its way


@dataclass(frozen=True)
class Attempt:
    scores: Scores
    curves: tuple[str, ...] = ()  # the channels that were given one, or the word features
    warned: tuple[str, ...] = ()  # the warnings of the design


def attempt(
    plant: Plant,
    seed: int,
    factory: Callable[..., Any] | None = None,
    *,
    half: str | None = None,
    course: Callable[[Plant, int], Course] = standard_course,
    **more: Any,
) -> tuple[Attempt, Trace | None]:
    """Log the plant, call `factory(data, **keywords, **more)`, by default `ddsmpc.tune`, and close the loop.

    A product that refuses the log, or a step, has lost the plant.
    """
    data = record(plant, seed, half=half)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            controller = (factory or ddsmpc.tune)(data, **keywords(plant) | more)
        with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
            trace = closed_loop(plant, controller, course(plant, seed))
    except ddsmpc.Error as error:
        return Attempt(Scores(lost=f"{type(error).__name__}: {error}")), None
    curves = (*controller.predictor.curves, *["features"] * (not controller.predictor.is_linear))
    warned = tuple(str(one.message) for one in caught if one.category.__module__.startswith("ddsmpc"))
    return Attempt(score(plant, trace), curves, warned), trace


def ratio(scores: Scores, reference: Scores, key: str = "error") -> float:
    if scores.lost or reference.lost:
        return LOST_RATIO ** (bool(scores.lost) - bool(reference.lost))
    return getattr(scores, key) / getattr(reference, key)


def compare(name: str, seed: int) -> dict[str, Attempt]:
    plant = plant_named(name)
    return _beside_linear(plant, seed) | {"yardstick": Attempt(yardstick(plant, seed))}


def half(name: str, seed: int) -> dict[str, dict[str, Attempt]]:
    return {which: _beside_linear(plant_named(name), seed, which) for which in HALVES}


def features(name: str, seed: int) -> dict[str, Attempt]:
    plant = plant_named(name)
    return {"tune": attempt(plant, seed, features=ddsmpc.polynomial(3))[0], "plain": attempt(plant, seed)[0]}


def ride(name: str, seed: int) -> dict[str, float]:
    """The share of the measurements that are beyond the bound, in each part of the ride."""
    plant = plant_named(name)
    result, trace = attempt(plant, seed, course=riding_course)
    if result.scores.lost:
        return dict.fromkeys(RIDE_PARTS, 1.0)
    on, beyond, loaded = np.split(trace.measured[:, 0] > plant.bound, len(RIDE_PARTS))
    return {
        key: float(part.mean()) for key, part in zip(RIDE_PARTS, (on[ARRIVAL:], beyond, loaded), strict=True)
    }


def tune_time(name: str, seed: int) -> float:
    """Seconds on the clock, as the user waits for them."""
    plant, tune = plant_named(name), ddsmpc.tune
    data, began = record(plant, seed, TIMED_ROWS), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        tune(data, **keywords(plant))
    return time.perf_counter() - began


def _beside_linear(plant: Plant, seed: int, half: str | None = None) -> dict[str, Attempt]:
    return {
        "tune": attempt(plant, seed, half=half)[0],
        "linear": attempt(plant, seed, half=half, curves=None)[0],
    }
