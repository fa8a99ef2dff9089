"""Carrying the last plan one step on: the backup initial condition and its candidate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.checks import ACCEPTED, ceilings, excess, judge
from ddsmpc.formulations.linear.instance import Instance, Target
from ddsmpc.formulations.problem import Problem
from ddsmpc.identification.predictor import Predictor

# Beyond this many standard deviations, the backup problem is too ill-conditioned to be worth keeping.
LARGEST_XI = 1e6


@dataclass(frozen=True, eq=False)
class Candidate:
    instance: Instance
    plan: Array
    feasible: bool
    to_beat: float  # the excess that a measured solution must not exceed


def observed_disturbance(predictor: Predictor, unit: Array, last: Array | None, z: Array) -> Array | None:
    """What the predictor missed between two windows, or None where the second does not continue the first."""
    if last is None:
        return None
    nu, ny, split = predictor.n_inputs, predictor.n_outputs, predictor.lag * predictor.n_inputs
    u, y = z[split - nu : split], z[-ny:]
    expected = np.concatenate([last[nu:split], u, last[split + ny :], y])
    if np.any(np.abs(z - expected) > 1e-6 * (unit + np.abs(z))):
        return None
    return y - predictor.Phi @ last - predictor.D @ u - predictor.intercept


def carry_over(problem: Problem, memory: Memory, w: Array, target: Target, z: Array) -> Candidate | None:
    """`w` is the last disturbance, and `z` the measurement as a deviation from the target."""
    last = memory.plan
    if last is None or memory.z_mean is None or memory.z_spread is None:
        return None
    plant, nu, ny = problem.plant, problem.predictor.n_inputs, problem.predictor.n_outputs
    germ = np.concatenate([[memory.xi], problem.noise_inverse @ w])
    xi = float(np.linalg.norm(germ))
    if not xi <= LARGEST_XI:
        return None
    projection = germ / xi if xi else germ  # T_k

    start = np.column_stack([memory.z_mean, memory.z_spread])
    predicted = problem.law.closed_loop @ start + plant.B @ problem.plan_to_input @ last[:nu, :2]
    z_spread = np.column_stack([predicted[:, 1], plant.E @ plant.noise[0]]) @ projection
    # This equals the predicted mean when all went to plan. Otherwise it takes up the difference,
    # so that the initial condition always passes through the measurement.
    z_mean = z - xi * z_spread

    plan = np.zeros_like(last)
    plan[:-nu, 0] = last[nu:, 0]
    plan[:-nu, 1] = last[nu:, 1 : 2 + ny] @ projection
    plan[:-nu, 2:-ny] = last[nu:, 2 + ny :]
    instance = Instance(target, z_mean, z_spread, xi, plan[:, 1].copy())
    verdict = judge(problem, instance, plan)
    feasible = verdict.worst <= ACCEPTED
    if not feasible and not np.all(np.abs(z_mean - predicted[:, 0]) <= 1e-5 * plant.state_unit):
        return None
    if xi > problem.trusted_xi:
        instance = replace(instance, ceilings=ceilings(problem, instance, plan))
    to_beat = excess(plan, xi) * (1 + 1e-6)
    # A plan that the actuators cannot follow sets no standard.
    if verdict.worst_hard > ACCEPTED or to_beat > problem.largest_competing_excess:
        to_beat = np.inf
    return Candidate(instance, plan, feasible, to_beat)
