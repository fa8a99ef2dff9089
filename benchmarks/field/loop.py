"""The closed loop and its scores, for any controller that has `update`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import ddsmpc

from .plant import RISK, Plant
from .signals import Course, measure, record, standard_course


class Command(NamedTuple):
    """The least that `update` must return."""

    u: np.ndarray
    status: str = "optimal"


@dataclass(frozen=True)
class Trace:
    """One row for each step. It ends early where the plant was lost, and `lost` then says how."""

    setpoint: np.ndarray  # tracked outputs only
    y: np.ndarray  # free of sensor noise
    measured: np.ndarray
    u: np.ndarray
    optimal: np.ndarray
    lost: str = ""
    step_seconds: float = 0.0
    tune_seconds: float = 0.0


@dataclass(frozen=True)
class Scores:
    error: float  # mean absolute distance from the requested setpoint, in typical moves
    violations: float  # share of all the measurements that are beyond the bound
    movement: float  # mean absolute change of the inputs in a step, as a share of their ranges
    not_optimal: float
    lost: str
    step_seconds: float
    tune_seconds: float


def keywords(plant: Plant, risk: float = RISK) -> dict[str, Any]:
    """All that the product is told, besides the log."""
    bound = ddsmpc.Bound(output=plant.bounded, lower=plant.lower, upper=plant.upper, risk=risk)
    told = dict(setpoint=dict(plant.inside), input_limits=plant.input_limits, constraints=[bound])
    return told | (dict(rate_limits=plant.rate_limits) if plant.rate_limits else {})


def run(
    plant: Plant,
    seed: int = 0,
    factory: Callable[..., Any] | None = None,
    *,
    risk: float = RISK,
    course: Callable[[Plant, int], Course] = standard_course,
) -> tuple[Scores, Trace]:
    """Log the plant, call `factory(data, **keywords)`, by default `ddsmpc.tune`, and close the loop."""
    data, factory = record(plant, seed), factory or ddsmpc.tune
    began = time.process_time()
    controller = factory(data, **keywords(plant, risk))
    tune_seconds = time.process_time() - began
    trace = closed_loop(plant, controller, course(plant, seed), tune_seconds)
    return score(plant, trace), trace


def closed_loop(plant: Plant, controller: Any, course: Course, tune_seconds: float = 0.0) -> Trace:
    """Times are the processor's, so that other work on the machine does not count."""
    simulator, u = plant.simulator(), np.array(plant.rest_input, float)
    safe = [(plant.outputs.index(name), name, *limits) for name, limits in plant.safe.items()]
    first, rows, seconds, lost = dict(applied=u.copy()), [], 0.0, ""
    for k, (setpoint, load) in enumerate(zip(course.setpoints, course.load.tolist(), strict=True)):
        y = simulator.y
        measured = measure(plant, y, course.noise[k])
        began = time.process_time()
        step = controller.update(measured.copy(), setpoint=dict(setpoint), **first)
        seconds += time.process_time() - began
        first, u = {}, plant.limited(step.u, u)
        rows.append(([setpoint[name] for name in plant.inside], y, measured, u, step.status == "optimal"))
        if left := [name for i, name, lower, upper in safe if not lower <= y[i] <= upper]:
            lost = f"{left[0]} left its safe range at step {k}"
            break
        simulator.move(u, load)
    return Trace(*map(np.array, zip(*rows, strict=True)), lost, seconds / len(rows), tune_seconds)


def score(plant: Plant, trace: Trace) -> Scores:
    moves = [plant.typical_move[name] for name in plant.inside]
    changes = np.diff(trace.u, axis=0, prepend=[plant.rest_input])
    return Scores(
        error=float(np.mean(np.abs(trace.y[:, plant.tracked] - trace.setpoint) / moves)),
        violations=float(np.mean(plant.excess(trace.measured) > 0)),
        movement=float(np.mean(np.abs(changes) / plant.input_range)),
        not_optimal=float(1 - np.mean(trace.optimal)),
        lost=trace.lost,
        step_seconds=trace.step_seconds,
        tune_seconds=trace.tune_seconds,
    )
