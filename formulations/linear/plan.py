"""A plan of the paper's OCP, and what follows from it. Each detail is computed on first use."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear import checks
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import LastPlan
from ddsmpc.formulations.tightening import widened_std
from ddsmpc.formulations.violation import Violation, broken_rows, broken_terminal_sets
from ddsmpc.identification.predictor import Prediction


@dataclass(eq=False)
class LinearPlan:
    problem: Problem
    instance: Instance
    plan: Array
    bounds_optimum: bool = False  # whether it is known to be feasible, so that no optimum costs more
    outside_data = ()

    @property
    def u(self) -> Array:
        return checks.first_input(self.problem, self.instance, self.plan)

    @property
    def cost(self) -> float:
        return checks.cost(self.problem, self.instance, self.plan)

    @property
    def excess(self) -> float:
        return checks.excess(self.plan, self.instance.xi)

    @property
    def setpoint(self) -> Array:
        return self.instance.target.y.copy()

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        instance, pick = self.instance, self.problem.selectors
        trajectory = self.problem.response.coefficients(self.plan, instance.z_mean, instance.z_spread)
        u, y = pick.inputs @ trajectory, pick.outputs @ trajectory
        u[:, :, 0] += instance.target.u
        y[:, :, 0] += instance.target.y
        if instance.lookahead:
            u[:, :, 0] += instance.lookahead.signals[:, : u.shape[1]]
            y[:, :, 0] += instance.lookahead.signals[:, u.shape[1] :]
        return u, y

    @property
    def planned_inputs(self) -> Array:
        instance, response, nu = self.instance, self.problem.response, self.problem.predictor.n_inputs
        trajectory = response.gain @ checks.realised(self.plan, instance.xi) + response.start @ instance.z
        inputs = trajectory[len(instance.z) :][: len(self.plan)].reshape(-1, nu) + instance.target.u
        return np.asarray(inputs + instance.lookahead.signals[:, :nu] if instance.lookahead else inputs)

    @cached_property
    def prediction(self) -> Prediction:
        y = self.coefficients[1]
        mean = np.array([checks.realised(outputs, self.instance.xi) for outputs in y])
        std, ahead = np.linalg.norm(y[:, :, 2:], axis=2), self.instance.lookahead
        return Prediction(mean=mean, std=widened_std(self.problem, std, ahead.known) if ahead else std)

    @cached_property
    def violations(self) -> checks.Violations:
        return checks.check_plan(self.problem, self.instance, self.plan)

    @property
    def violation(self) -> float:
        return self.violations.worst_hard if self.instance.soft else self.violations.worst

    @cached_property
    def violated(self) -> tuple[Violation, ...]:
        problem, violations = self.problem, self.violations
        sets = violations.terminal_mean, violations.terminal_covariance
        return (
            *broken_rows(problem.chance, np.r_[violations.chance, violations.tail]),
            *broken_terminal_sets(sets, problem.predictor.horizon),
        )

    def stored(self) -> LastPlan:
        return LastPlan(self.plan, self.instance.z_mean, self.instance.z_spread, self.instance.xi)
