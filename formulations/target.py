"""The steady state that a step steers to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem, admissible_state
from ddsmpc.formulations.step_inputs import StepInputs


@dataclass(frozen=True, eq=False)
class Target:
    u: Array
    y: Array
    moved: bool  # whether y differs noticeably from the setpoint
    admissible: bool  # False where no steady state keeps all the constraints
    terminal: int | None  # which of the problem's terminal sets applies
    radius: float


@dataclass(frozen=True, eq=False)
class Request:
    """What holds from the horizon's end on."""

    setpoint: Array
    offset: Array  # the estimate of a constant disturbance, and the effect of any exogenous signals
    input_target: Array
    relief: Array  # how far each side's limit is beyond the design's, in its unit

    @property
    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in vars(self).values())


def request(problem: Problem, inputs: StepInputs, offset: Array) -> Request:
    if model := problem.predictor.exogenous:
        offset = offset + model.steady_gain @ (inputs.exogenous[-1] - model.mean)
    return Request(inputs.setpoint, offset, inputs.input_targets[-1], relief(problem, inputs.uppers[-1]))


def relief(problem: Problem, uppers: Array) -> Array:
    return (uppers - problem.spec.half_spaces.upper) / problem.chance.unit


def find_target(problem: Problem, asked: Request, distance: Array | None = None) -> Target:
    """`distance` is any adaptive margin."""
    predictor, terminal, chance, setpoint = (
        problem.predictor,
        problem.terminal,
        problem.chance,
        asked.setpoint,
    )
    steady, nu = problem.steady_states, predictor.n_inputs
    ideal = steady.ideal(setpoint, predictor.intercept + asked.offset, asked.input_target)
    admissible = False
    if distance is not None:
        held, admissible = admissible_state(steady, chance, problem.hard, distance - asked.relief, ideal)
    if not admissible:  # where the adaptive margins leave no room, the bounds themselves may
        clearance = terminal.clearance - asked.relief
        held, admissible = admissible_state(steady, chance, problem.hard, clearance, ideal)
    u, y, tolerance = held[:nu], held[nu:], problem.setpoint_tolerance
    # Whether a constraint moved a tracked output by more than the search's rounding could.
    pushed = (np.abs(y - ideal[nu:]) > 1e-4 * problem.plant.output_unit) & np.isfinite(tolerance)
    moved = bool(np.any(pushed | (np.abs(y - setpoint) > tolerance)))
    if terminal.sets:
        index = len(terminal.sets) - 1 if setpoint.any() else 0
        radius = terminal.sets[index].radius(chance.upper - chance.steady @ held)
        if radius > 0:
            return Target(u, y, moved, admissible, index, radius)
    return Target(u, y, moved, admissible, None, 0.0)
