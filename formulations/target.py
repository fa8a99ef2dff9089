"""The steady state that a step steers to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.problem import Problem, admissible_state
from ddsmpc.formulations.step_inputs import StepInputs

NOTICEABLE_MOVE = 1e-4  # in output units: the search's rounding can move a steady output by less


@dataclass(frozen=True, eq=False)
class Target:
    u: Array
    y: Array
    moved: bool  # whether y differs noticeably from the setpoint
    admissible: bool  # False where no steady state keeps all the constraints
    terminal: int | None  # which of the problem's terminal sets applies
    radius: float
    limits: Actuators  # the hard limits in force
    # None unless limits on the inputs keep y from the setpoint. Then their rows, weighted by their
    # multipliers.
    pressure: Array | None = None
    unreachable: Mask | None = None  # the outputs whose setpoint the inputs cannot hold


@dataclass(frozen=True, eq=False)
class Request:
    """What holds from the horizon's end on."""

    setpoint: Array
    offset: Array  # the estimate of a constant disturbance, and the effect of any exogenous signals
    input_target: Array
    relief: Array  # how far each side's limit is beyond the design's, in its unit
    limits: Array

    @property
    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in vars(self).values())


def request(problem: Problem, inputs: StepInputs, offset: Array) -> Request:
    if model := problem.predictor.exogenous:
        offset = offset + model.steady_gain @ (inputs.exogenous[-1] - model.mean)
    moved = relief(problem, inputs.uppers[-1])
    return Request(inputs.setpoint, offset, inputs.input_targets[-1], moved, inputs.limits)


def relief(problem: Problem, uppers: Array) -> Array:
    return (uppers - problem.spec.half_spaces.upper) / problem.chance.unit


def find_target(problem: Problem, asked: Request, distance: Array | None = None) -> Target:
    """`distance` is any adaptive margin."""
    terminal, chance, hard = problem.terminal, problem.chance, problem.hard_under(asked.limits)
    steady, nu, setpoint = problem.steady_states, problem.predictor.n_inputs, asked.setpoint
    ideal = steady.ideal(setpoint, problem.predictor.intercept + asked.offset, asked.input_target)
    # Where the adaptive margins leave no room, the bounds themselves may.
    for clearance in (each for each in (distance, terminal.clearance) if each is not None):
        held, admissible, multipliers = admissible_state(
            steady, chance, hard, clearance - asked.relief, ideal
        )
        if admissible:
            break
    u, y, tolerance = held[:nu], held[nu:], problem.setpoint_tolerance
    tracked = np.isfinite(tolerance)
    noticeable = np.where(tracked, NOTICEABLE_MOVE * problem.plant.output_unit, np.inf)
    moved = bool(np.any((np.abs(y - ideal[nu:]) > noticeable) | (np.abs(y - setpoint) > tolerance)))

    pressure, unreachable = np.zeros(nu), tracked
    if multipliers is not None:
        pressure = (multipliers * problem.on_inputs) @ np.vstack([chance.steady, hard.steady])[:, :nu]
        unreachable = np.abs(setpoint - ideal[nu:] + problem.shortfall @ pressure) > tolerance
    presses = np.any(np.abs(problem.shortfall @ pressure) > noticeable)
    limits = problem.spec.actuators.at(asked.limits.copy())
    target = Target(u, y, moved, admissible, None, 0.0, limits, pressure if presses else None, unreachable)
    if terminal.sets and not presses:
        index = len(terminal.sets) - 1 if setpoint.any() else 0
        radius = terminal.sets[index].radius(chance.upper - chance.steady @ held)
        if radius > 0:
            return replace(target, terminal=index, radius=radius)
    return target
