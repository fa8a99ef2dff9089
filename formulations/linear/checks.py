"""Checking a plan outside any solver: its cost, and by how much it breaks each constraint."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.instance import Instance, right_hand_sides
from ddsmpc.formulations.problem import ACCEPTED, Problem
from ddsmpc.identification.predictor import newest_input


@dataclass(frozen=True, eq=False)
class Violations:
    """Left side minus right side of each constraint; a positive entry is a violation."""

    chance: Array
    hard: Array
    tail: Array
    terminal_mean: float
    terminal_covariance: float

    @property
    def worst_hard(self) -> float:
        return float(self.hard.max(initial=0.0))

    @property
    def worst_relaxed(self) -> float:
        """The worst violation without the tail and the terminal covariance, which are seldom active."""
        return float(np.max([self.chance.max(initial=0.0), self.worst_hard, self.terminal_mean]))

    @property
    def worst(self) -> float:
        return float(np.max([self.worst_relaxed, self.tail.max(initial=0.0), self.terminal_covariance]))


def check_plan(problem: Problem, instance: Instance, plan: Array) -> Violations:
    bounds, hard_bounds, margins = right_hand_sides(problem, instance)
    start = instance.z_mean, instance.z_spread
    signals = problem.chance.signals.coefficients(plan, *start)
    sigma = np.tile(problem.sigma, problem.predictor.horizon)
    # The cones (16): mean + sigma * standard deviation <= bound.
    chance = signals[:, 0] + sigma * np.linalg.norm(signals[:, 1:], axis=1) - bounds
    if instance.ceilings is not None:
        chance = np.maximum(chance, realised(signals, instance.xi) - instance.ceilings)
    limited = problem.hard.signals
    hard = limited.gain @ realised(plan, instance.xi) + limited.start @ instance.z - hard_bounds
    target = instance.target
    if target.terminal is None:
        return Violations(chance, hard, np.zeros(0), -1.0, -1.0)

    # The terminal constraints (21g), imposed after a tail of steps under u = K z.
    terminal = problem.terminal.sets[target.terminal]
    end = problem.end_state.coefficients(plan, *start)
    later = problem.terminal.tail_rows[: terminal.tail] @ end
    variance = np.sum(later[:, :, 1:] ** 2, axis=2) + problem.terminal.tail_floor[: terminal.tail] ** 2
    return Violations(
        chance=chance,
        hard=hard,
        tail=(later[:, :, 0] + problem.sigma * np.sqrt(variance) - margins).ravel(),
        terminal_mean=float(np.linalg.norm(terminal.mean_map @ end[:, 0]) / target.radius - 1),
        terminal_covariance=float(np.linalg.norm(terminal.covariance_map @ end[:, 1:]) - 1),
    )


def ceilings(problem: Problem, instance: Instance, candidate: Array) -> Array:
    """Upper bounds on each chance row's mean given xi: its tightened limit, or the candidate's if higher.

    The backup's chance constraints ignore xi and its cost does not. Left alone, its optimum would keep the
    nominal trajectory inside the bounds and steer the real one across them.
    """
    bounds = right_hand_sides(problem, instance)[0]
    signals = problem.chance.signals.coefficients(candidate, instance.z_mean, instance.z_spread)
    sigma = np.tile(problem.sigma, problem.predictor.horizon)
    broken = np.maximum(0.0, signals[:, 0] + sigma * np.linalg.norm(signals[:, 1:], axis=1) - bounds)
    limit = bounds - sigma * np.linalg.norm(signals[:, 2:], axis=1)
    return np.maximum(limit, realised(signals, instance.xi) - broken) + ACCEPTED


def realised(plan: Array, xi: float) -> Array:
    """The plan's mean, given xi."""
    return plan[:, 0] + xi * plan[:, 1]


def excess(plan: Array, xi: float) -> float:
    return float(np.sum(realised(plan, xi) ** 2) + np.sum(plan[:, 2:] ** 2))


def cost(problem: Problem, instance: Instance, plan: Array) -> float:
    """The paper's J_N of (20), without the tie-break and without any penalty."""
    to_go = float(np.sum((problem.law.cost_root @ instance.z) ** 2))
    to_go += instance.lookahead.cost if instance.lookahead else 0.0
    return to_go + problem.noise_cost + problem.cost_unit * excess(plan, instance.xi)


def first_input(problem: Problem, instance: Instance, plan: Array) -> Array:
    """The feedback (30). Clipping only removes what the solver's tolerance left beyond a hard limit."""
    z, held = instance.z, instance.target.u
    u = problem.law.K @ z + problem.plan_to_input @ realised(plan[: len(held)], instance.xi) + held
    if instance.lookahead:
        u += instance.lookahead.signals[0, : len(held)]
    return instance.target.limits.clip(u, z[newest_input(problem.predictor)] + held)
