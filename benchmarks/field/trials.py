"""One job of each mode, as a worker runs it."""

import math
import time
import warnings
from copy import copy
from dataclasses import dataclass

import ddsmpc

from .baselines import Baseline
from .cache import baselines, tuned
from .catalogue import plants
from .guide import Guide
from .loop import Scores, Trace, closed_loop, keywords, run
from .plant import Plant
from .signals import record, riding_course, standard_course

LOST_RATIO = 10.0
TIMED_ROWS = 3000
PRODUCTS = {"tune": None, "guide": Guide}  # factories for `run`, whose default is `ddsmpc.tune`
YARDSTICKS = {"tuned": tuned, "hindsight": baselines}


@dataclass(frozen=True)
class Match:
    """The product and each yardstick's better baseline on one log."""

    scores: Scores
    trace: Trace | None
    baseline: Baseline  # tuned
    hindsight: Baseline

    @property
    def error_ratio(self) -> float:
        return self._error_over(self.baseline)

    @property
    def hindsight_ratio(self) -> float:
        return self._error_over(self.hindsight)

    @property
    def movement_ratio(self) -> float:
        return self.scores.movement / self.baseline.scores.movement

    def _error_over(self, baseline: Baseline) -> float:
        return LOST_RATIO if self.scores.lost else self.scores.error / baseline.scores.error


def match(which: str, name: str, seed: int, product: str = "tune") -> Match:
    plant = plants(which)[name]
    attempt = _attempt(plant, seed, factory=PRODUCTS[product])
    return Match(*attempt, tuned(plant, seed)[0], baselines(plant, seed)[0])


def both_baselines(which: str, name: str, seed: int, yardstick: str) -> list[Baseline]:
    return YARDSTICKS[yardstick](plants(which)[name], seed)


def ride(which: str, name: str, seed: int, risk: float, product: str = "tune") -> Scores:
    return _attempt(plants(which)[name], seed, factory=PRODUCTS[product], risk=risk, course=riding_course)[0]


def tune_time(which: str, name: str, seed: int) -> float:
    """Seconds on the clock, as the user waits for them."""
    plant, tune = plants(which)[name], ddsmpc.tune
    data = record(plant, seed, TIMED_ROWS)
    began = time.perf_counter()
    tune(data, **keywords(plant))
    return time.perf_counter() - began


def guard_time(which: str, name: str, seed: int) -> float:
    """A healthy step's time over that of the same controller with no guard. Each has its best of five."""
    plant = plants(which)[name]
    data, course = record(plant, seed), standard_course(plant, seed)
    with warnings.catch_warnings(action="ignore"):
        guarded = ddsmpc.tune(data, **keywords(plant))
        pair = guarded, ddsmpc.design(data, **guarded.settings | {"guard": False})
        turns = [[closed_loop(plant, copy(each), course).step_seconds for each in pair] for _ in range(5)]
    with_guard, without = map(min, zip(*turns, strict=True))
    return with_guard / without


def _attempt(plant: Plant, seed: int, **options) -> tuple[Scores, Trace | None]:
    """A product that refuses the log, or a step, has lost the plant."""
    try:
        with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
            return run(plant, seed, **options)
    except ddsmpc.Error as error:
        nan = math.nan
        return Scores(nan, nan, nan, nan, f"{type(error).__name__}: {error}", nan, nan), None
