"""One instance of the paper's OCP: a target and an initial condition, and the bounds that they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import RATE_LIMIT_SLACK, Problem
from ddsmpc.formulations.target import Target
from ddsmpc.identification.predictor import newest_input


@dataclass(frozen=True, eq=False)
class Lookahead:
    """What an outlook adds to every plan of an instance."""

    signals: Array  # steps x [u; y]: the nominal trajectory, as deviations from the target
    cost: float
    known: Array  # the rows of each exogenous signal that were given


@dataclass(frozen=True, eq=False)
class Instance:
    """One OCP. The initial condition (19) is `z_mean + z_spread * xi`, as a deviation from the target."""

    target: Target
    z_mean: Array
    z_spread: Array
    xi: float
    anchor: Array  # the tie-break draws column 1 of the plan towards this
    soft: bool = False
    ceilings: Array | None = None  # if given, an upper bound on each chance row's mean given xi
    tightening: Array | None = None  # if given, what is taken off each chance row's bound
    lookahead: Lookahead | None = None

    @property
    def z(self) -> Array:
        return self.z_mean + self.xi * self.z_spread

    @property
    def is_measured(self) -> bool:
        return not (self.xi or self.z_spread.any() or self.anchor.any()) and self.ceilings is None


def measured_instance(problem: Problem, target: Target, z: Array, *, soft: bool = False) -> Instance:
    """The initial condition (23), which is the measurement, with z_spread = 0."""
    return Instance(target, z, np.zeros_like(z), 0.0, np.zeros(len(problem.causal)), soft)


def right_hand_sides(problem: Problem, instance: Instance) -> tuple[Array, Array, Array]:
    """The bounds of the chance rows and of the hard rows, step by step, and of the tail."""
    predictor, chance, target = problem.predictor, problem.chance, instance.target
    hard = problem.hard_under(target.limits.values)
    held = np.concatenate([target.u, target.y])
    margins = chance.upper - chance.steady @ held
    hard_bounds = np.tile(hard.upper - hard.steady @ held, predictor.horizon)
    if len(hard_bounds):
        # After an override or new limits, the last input can lie so far out that no allowed change brings it
        # back. The other limits then win, and the first change may be as large as they need.
        nu, limits, count = predictor.n_inputs, target.limits, len(hard.names)
        z = instance.z
        previous = z[newest_input(predictor)] + target.u
        first = limits.clip(previous, previous) - target.u
        needed = hard.on_trajectory[:count, : len(z) + nu] @ np.concatenate([z, first])
        is_rate = ~hard.steady.any(axis=1)
        forced = is_rate & (needed > hard_bounds[:count])
        hard_bounds[:count][forced] = needed[forced] + RATE_LIMIT_SLACK
    bounds = np.tile(margins, predictor.horizon)
    if instance.lookahead:
        u, y = np.hsplit(instance.lookahead.signals, [predictor.n_inputs])
        trajectory = np.concatenate([np.zeros(predictor.n_states), u, y], axis=None)
        bounds -= chance.on_trajectory @ trajectory
        hard_bounds -= hard.on_trajectory @ trajectory
    return bounds if instance.tightening is None else bounds - instance.tightening, hard_bounds, margins
