"""The steady state that a step steers to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem, admissible_state


@dataclass(frozen=True, eq=False)
class Target:
    u: Array
    y: Array
    moved: bool  # whether y differs noticeably from the setpoint
    admissible: bool  # False where no steady state keeps all the constraints
    terminal: int | None  # which of the problem's terminal sets applies
    radius: float


def find_target(problem: Problem, setpoint: Array, offset: Array, distance: Array | None = None) -> Target:
    """`offset` is the estimate of a constant disturbance, and `distance` any adaptive margin."""
    predictor, terminal, chance = problem.predictor, problem.terminal, problem.chance
    steady, load, nu = problem.steady_states, predictor.intercept + offset, predictor.n_inputs
    admissible = False
    if distance is not None:
        held, admissible = admissible_state(steady, chance, problem.hard, distance, setpoint, load)
    if not admissible:  # where the adaptive margins leave no room, the bounds themselves may
        held, admissible = admissible_state(steady, chance, problem.hard, terminal.clearance, setpoint, load)
    u, y = held[:nu], held[nu:]
    # Whether a constraint moved the output by more than the search's rounding could.
    pushed = np.abs(y - steady.ideal(setpoint, load)[nu:]) > 1e-4 * problem.plant.output_unit
    moved = bool(np.any(pushed | (np.abs(y - setpoint) > problem.setpoint_tolerance)))
    if terminal.sets:
        index = len(terminal.sets) - 1 if setpoint.any() else 0
        radius = terminal.sets[index].radius(chance.upper - chance.steady @ held)
        if radius > 0:
            return Target(u, y, moved, admissible, index, radius)
    return Target(u, y, moved, admissible, None, 0.0)
