"""The standard run with a fault, for `tune` and for the baselines. All were tuned on the healthy plant."""

import warnings
from collections import deque
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import ddsmpc

from . import mpc, pid
from .baselines import Baseline
from .cache import tuned
from .catalogue import plants
from .grid import chosen_model
from .loop import Trace, closed_loop, keywords, score
from .plant import Plant, Simulator
from .signals import Course, record, standard_course
from .trials import LOST_RATIO

# The gain about the resting input, and the extra samples of delay.
CHANGES = {"gain doubled": (2.0, 0), "gain halved": (0.5, 0), "two samples late": (1.0, 2)}
WILD_READING = 20.0  # in standard deviations of the log; a probe's error code is about that far off
# An oscillation lasts if, in the second half of a phase, an input still moves this many times as much as on
# the healthy plant, and both it and an output keep swinging by this share of their range and typical move.
RESTLESS, SWING = 3.0, 0.1


class Changed:
    """A simulator whose inputs act more strongly, or later."""

    def __init__(self, plant: Plant, gain: float, delay: int) -> None:
        self.inner: Simulator = plant.simulator()
        self.gain, self.rest = gain, np.array(plant.rest_input, float)
        self.on_the_way = deque([self.rest] * delay)

    @property
    def y(self) -> np.ndarray:
        return self.inner.y

    def move(self, u: np.ndarray, load: float) -> None:
        self.on_the_way.append(self.rest + self.gain * (u - self.rest))
        self.inner.move(self.on_the_way.popleft(), load)


@dataclass
class Watched:
    """Notes the kinds of alert at each step."""

    controller: Any
    kinds: list[set[str]] = field(default_factory=list)

    def update(self, *arguments: Any, **given: Any) -> Any:
        step = self.controller.update(*arguments, **given)
        self.kinds.append({alert.kind for alert in step.alerts})
        return step


@dataclass(frozen=True)
class Outcome:
    """Of one change to the plant. A run that loses its plant has an infinite error."""

    error: float
    baselines: dict[str, float]  # the one that is better on the healthy plant comes first
    oscillates: bool
    silently: bool

    @property
    def ratios(self) -> tuple[float, float]:
        """To the baseline that is better on the healthy plant, and to the PI loop."""
        return self.ratio(next(iter(self.baselines.values()))), self.ratio(self.baselines["PI"])

    def ratio(self, baseline: float) -> float:
        """A baseline that loses its plant flatters nobody: it counts as a draw."""
        if np.isinf(baseline):
            return 1.0
        return LOST_RATIO if np.isinf(self.error) else self.error / baseline


@dataclass(frozen=True)
class BadDays:
    alerted: float  # the share of the healthy run's steps that carry an alert
    wild_cost: float  # the share by which one wild reading raises the error, at the worst of its times
    changes: dict[str, Outcome]


def bad_days(which: str, name: str, seed: int) -> BadDays:
    plant = plants(which)[name]
    with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
        return days_of(plant, seed, ddsmpc.tune(record(plant, seed), **keywords(plant)))


def days_of(plant: Plant, seed: int, controller: Any) -> BadDays:
    course = standard_course(plant, seed)

    def run(faulty: Plant, course: Course) -> tuple[Trace, list[set[str]]]:
        watched = Watched(copy(controller))
        return closed_loop(faulty, watched, course), watched.kinds

    healthy, kinds = run(plant, course)
    wild = [_error(plant, run(plant, each)[0]) for each in _with_wild_readings(plant, seed, course)]
    changes = {}
    for label, baselines in baseline_errors(plant, seed).items():
        trace, seen = run(changed(plant, label), course)
        swinging = list(_oscillating_stretches(plant, trace, healthy))
        silently = any(not any("misfit" in each for each in seen[rows]) for rows in swinging)
        changes[label] = Outcome(_error(plant, trace), baselines, bool(swinging), silently)
    error = _error(plant, healthy)
    return BadDays(float(np.mean([bool(each) for each in kinds])), max(wild) / error - 1, changes)


def changed(plant: Plant, label: str) -> Plant:
    return replace(plant, simulator=lambda: Changed(plant, *CHANGES[label]))


def baseline_errors(plant: Plant, seed: int) -> dict[str, dict[str, float]]:
    course, data = standard_course(plant, seed), record(plant, seed)
    model = chosen_model(plant, data.u - plant.rest_input, data.y)[1]

    def error(baseline: Baseline, label: str) -> float:
        settings = baseline.tuning, baseline.back_off
        law = pid.PID(plant, *settings) if baseline.name == "PI" else mpc.MPC(plant, model, *settings)
        return _error(plant, closed_loop(changed(plant, label), law, course))

    return {label: {each.name: error(each, label) for each in tuned(plant, seed)} for label in CHANGES}


def _error(plant: Plant, trace: Trace) -> float:
    return np.inf if trace.lost else score(plant, trace).error


def _with_wild_readings(plant: Plant, seed: int, course: Course) -> list[Course]:
    """At rest inside the bound, during the move to it, and on it under the load. The outputs take turns."""
    spread, courses = record(plant, seed).y.std(axis=0), []
    for turn, phases in enumerate((0.5, 1.05, 2.5)):
        noise, output = course.noise.copy(), turn % len(spread)
        noise[int(phases * plant.phase), output] += (-1) ** turn * WILD_READING * spread[output]
        courses.append(replace(course, noise=noise))
    return courses


def _oscillating_stretches(plant: Plant, trace: Trace, healthy: Trace) -> list[slice]:
    found = []
    for end in range(plant.phase, min(len(trace.u), len(healthy.u)) + 1, plant.phase):
        rows = slice(end - plant.phase // 2, end)
        u, usual = (each.u[rows] / plant.input_range for each in (trace, healthy))
        moves, usual_moves = (np.abs(np.diff(each, axis=0)).sum(axis=0) for each in (u, usual))
        y = trace.y[rows][:, plant.tracked] / [plant.typical_move[name] for name in plant.inside]
        if np.any((moves > RESTLESS * usual_moves) & _keeps_swinging(u)) and _keeps_swinging(y).any():
            found.append(rows)
    return found


def _keeps_swinging(signals: np.ndarray) -> np.ndarray:
    swings = np.min([np.ptp(half, axis=0) for half in np.array_split(signals, 2)], axis=0)
    return (swings > SWING) & (np.abs(np.diff(signals, axis=0)).sum(axis=0) > 1.5 * np.ptp(signals, axis=0))
