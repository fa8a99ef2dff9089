"""What changes from one solve to the next: the steady state to hold, and the initial condition."""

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


@dataclass(frozen=True, eq=False)
class Instance:
    """One OCP. The initial condition is `z_mean + z_spread * xi`, as a deviation from the target."""

    target: Target
    z_mean: Array
    z_spread: Array
    xi: float
    anchor: Array  # the tie-break draws column 1 of the plan towards this
    soft: bool = False
    ceilings: Array | None = None  # if given, an upper bound on each chance row's mean given xi

    @property
    def z(self) -> Array:
        return self.z_mean + self.xi * self.z_spread

    @property
    def is_measured(self) -> bool:
        return not (self.xi or self.z_spread.any() or self.anchor.any()) and self.ceilings is None


def measured_instance(problem: Problem, target: Target, z: Array, *, soft: bool = False) -> Instance:
    return Instance(target, z, np.zeros_like(z), 0.0, np.zeros(len(problem.causal)), soft)


def find_target(problem: Problem, setpoint: Array, offset: Array) -> Target:
    """`offset` is the estimate of a constant disturbance."""
    predictor, terminal, chance = problem.predictor, problem.terminal, problem.chance
    steady, load, nu = problem.steady_states, predictor.intercept + offset, predictor.n_inputs
    held, admissible = admissible_state(steady, chance, problem.hard, terminal.clearance, setpoint, load)
    u, y = held[:nu], held[nu:]
    pushed = np.abs(y - steady.ideal(setpoint, load)[nu:]) > 1e-4 * problem.plant.output_unit
    moved = bool(np.any(pushed | (np.abs(y - setpoint) > problem.setpoint_tolerance)))
    if terminal.sets:
        index = len(terminal.sets) - 1 if setpoint.any() else 0
        radius = terminal.sets[index].radius(chance.upper - chance.steady @ held)
        if radius > 0:
            return Target(u, y, moved, admissible, index, radius)
    return Target(u, y, moved, admissible, None, 0.0)


def right_hand_sides(problem: Problem, instance: Instance) -> tuple[Array, Array, Array]:
    """The bounds of the chance rows and of the hard rows, step by step, and of the tail."""
    predictor, chance, hard, target = problem.predictor, problem.chance, problem.hard, instance.target
    held = np.concatenate([target.u, target.y])
    margins = chance.upper - chance.steady @ held
    hard_bounds = np.tile(hard.upper - hard.steady @ held, predictor.horizon)
    if len(hard_bounds):
        # After an override, the last input can lie so far out that no allowed change brings it back.
        # The input limits then win, and the first change may be as large as they need.
        nu, limits, count = predictor.n_inputs, problem.spec.actuators, len(hard.names)
        z = instance.z
        previous = z[(predictor.lag - 1) * nu : predictor.lag * nu] + target.u
        first = limits.clip(previous, previous) - target.u
        needed = hard.on_trajectory[:count, : len(z) + nu] @ np.concatenate([z, first])
        is_rate = ~hard.steady.any(axis=1)
        forced = is_rate & (needed > hard_bounds[:count])
        hard_bounds[:count][forced] = needed[forced] + 1e-6
    return np.tile(margins, predictor.horizon), hard_bounds, margins
