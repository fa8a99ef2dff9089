"""The closed loop and its scores, for any controller that has `update`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import ddsmpc

from .plant import RISK, Plant, Simulator
from .signals import Course

LOST_SPANS = 2.0  # an output this many ranges from the middle has run away


@dataclass(frozen=True)
class Trace:
    """One row for each step. It ends early where the plant was lost, and `lost` then says how."""

    setpoint: np.ndarray
    y: np.ndarray  # free of sensor noise
    measured: np.ndarray
    u: np.ndarray
    optimal: np.ndarray
    lost: str = ""


@dataclass(frozen=True)
class Scores:
    error: float = math.nan  # mean absolute distance from the setpoint, as a share of the setpoints' range
    settled: float = math.nan  # the same, in the last third of each stretch
    movement: float = math.nan  # mean absolute change of the inputs in a step, as a share of their ranges
    violations: float = math.nan  # share of the measurements that are beyond the bound
    cycles: int = 0  # stretches that end in a limit cycle
    not_optimal: float = math.nan
    lost: str = ""


def keywords(plant: Plant) -> dict[str, Any]:
    """All that the product is told, besides the log."""
    return dict(
        setpoint=dict(zip(plant.outputs, plant.middle.tolist(), strict=True)),
        input_limits=tuple(map(list, plant.input_limits)),
        constraints=[ddsmpc.Bound(output=plant.outputs[0], upper=plant.bound, risk=RISK)],
    )


def closed_loop(plant: Plant, controller: Any, course: Course) -> Trace:
    simulator, first, rows, lost = Simulator(plant), dict(applied=plant.rest[1].copy()), [], ""
    (lower, upper), middle, far = np.array(plant.input_limits), plant.middle, LOST_SPANS * plant.span
    for k, (setpoint, load, noise) in enumerate(
        zip(course.setpoints, course.load, course.noise, strict=True)
    ):
        y, named = simulator.y.copy(), dict(zip(plant.outputs, setpoint.tolist(), strict=True))
        step = controller.update(y + noise, setpoint=named, **first)
        first, u = {}, np.minimum(np.maximum(step.u, lower), upper)
        rows.append((setpoint, y, y + noise, u, step.status == "optimal"))
        simulator.move(u, load)
        if not (np.abs(simulator.y - middle) < far).all():
            lost = f"it ran away at step {k}"
            break
    return Trace(*map(np.array, zip(*rows, strict=True)), lost)


def score(plant: Plant, trace: Trace) -> Scores:
    if trace.lost:
        return Scores(lost=trace.lost)
    errors = ((trace.y - trace.setpoint) / plant.span).reshape(-1, plant.hold, len(plant.outputs))
    bands = np.maximum(2 * np.divide(plant.noise, plant.span), 0.01)
    third = plant.hold // 3
    return Scores(
        error=float(np.abs(errors).mean()),
        settled=float(np.abs(errors[:, -third:]).mean()),
        movement=float(
            np.mean(np.abs(np.diff(trace.u, axis=0, prepend=[plant.rest[1]])) / plant.input_range)
        ),
        violations=float(np.mean(trace.measured[:, 0] > plant.bound)),
        cycles=sum(any(map(is_cycling, stretch[third:].T, bands)) for stretch in errors),
        not_optimal=float(1 - trace.optimal.mean()),
    )


def is_cycling(signal: np.ndarray, band: float) -> bool:
    """Whether it swings there and back by more than `band` each side of its mean, and does not die away."""
    swing = signal - signal.mean()
    crossings = np.count_nonzero(np.diff(np.sign(swing[np.abs(swing) > band])))
    early, late = map(np.ptp, np.array_split(swing, 2))
    return bool(crossings >= 2 and late > max(0.7 * early, 2 * band))
