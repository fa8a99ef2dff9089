"""Carrying the last plan one step on: the backup initial condition and its candidate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.checks import ceilings, check_plan, excess
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.linear.plan import LinearPlan
from ddsmpc.formulations.problem import ACCEPTED, AS_PLANNED, LARGEST_XI, TIE, Problem
from ddsmpc.formulations.protocol import Candidate, LastPlan


def shifted(problem: Problem, memory: LastPlan, measured: Instance, w: Array) -> Candidate | None:
    """The backup initial condition (25) and the candidate (45), after the disturbance `w`."""
    last = memory.plan
    if memory.z_mean is None or memory.z_spread is None:
        return None
    plant, nu = problem.plant, problem.predictor.n_inputs
    # The basis update (24): the last xi and the newest eta (29c) merge into one xi, of value (29a).
    occurred = np.concatenate([[memory.xi], problem.noise_inverse @ w])
    xi = float(np.linalg.norm(occurred))
    if not xi <= LARGEST_XI:
        return None
    projection = occurred / xi if xi else occurred  # T_k of (29b)

    start = np.column_stack([memory.z_mean, memory.z_spread])
    predicted = problem.law.closed_loop @ start + plant.B @ problem.plan_to_input @ last[:nu, :2]
    z_spread = np.column_stack([predicted[:, 1], plant.E @ plant.noise[0]]) @ projection
    # This is the predicted mean if the planned input was applied and the target is unchanged. Otherwise it
    # absorbs the difference, so that (19) still holds.
    z_mean = measured.z_mean - xi * z_spread

    plan = moved_on(problem, last, projection)
    instance = replace(measured, z_mean=z_mean, z_spread=z_spread, xi=xi, anchor=plan[:, 1].copy())
    violations = check_plan(problem, instance, plan)
    feasible = violations.worst <= ACCEPTED
    if not feasible and not np.all(np.abs(z_mean - predicted[:, 0]) <= AS_PLANNED * plant.state_unit):
        return None
    if xi > problem.trusted_xi:
        instance = replace(instance, ceilings=ceilings(problem, instance, plan))
    to_beat = excess(plan, xi) * (1 + TIE)
    # A candidate that breaks a hard limit cannot be applied, so its cost is no bound on the measured one's.
    if violations.worst_hard > ACCEPTED or to_beat > problem.largest_competing_excess:
        to_beat = np.inf
    return Candidate(LinearPlan(problem, instance, plan, feasible), instance, feasible, to_beat)


def moved_on(problem: Problem, last: Array, projection: Array) -> Array:
    nu, ny, plan = problem.predictor.n_inputs, problem.predictor.n_outputs, np.zeros_like(last)
    plan[:-nu, 0] = last[nu:, 0]
    plan[:-nu, 1] = last[nu:, 1 : 2 + ny] @ projection
    plan[:-nu, 2:-ny] = last[nu:, 2 + ny :]
    return plan
