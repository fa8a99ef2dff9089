"""What `solve` and `step` return. Whatever a control loop seldom reads is computed on first use."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.checks import ACCEPTED, Verdict, judge, realised
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.problem import Problem, Rows
from ddsmpc.identification.predictor import Prediction
from ddsmpc.solvers.interface import Status


class Violation(str):
    """A sentence that names a broken constraint, with its parts as attributes."""

    constraint: str
    step: int  # counted from now; the horizon and beyond belong to the terminal constraints
    amount: float  # in the constraint's own units; a fraction of the radius for a terminal set

    def __new__(cls, constraint: str, step: int, amount: float) -> Violation:
        self = super().__new__(cls, f"{constraint} at step {step} (by {amount:.3g})")
        self.constraint, self.step, self.amount = constraint, step, amount
        return self

    def __reduce__(self) -> tuple[type, tuple[str, int, float]]:
        return Violation, (self.constraint, self.step, self.amount)


def broken_rows(rows: Rows, values: Array) -> list[Violation]:
    """`values` holds each row's left side minus its right side, step by step."""
    found = []
    for index in np.flatnonzero(~(values <= ACCEPTED)):
        step, which = divmod(int(index), len(rows.names))
        found.append(Violation(rows.names[which], step, float(values[index] * rows.unit[which])))
    return found


class Plan(Protocol):
    """The details behind a result."""

    @property
    def setpoint(self) -> Array: ...

    @property
    def coefficients(self) -> tuple[Array, Array]: ...

    @property
    def prediction(self) -> Prediction: ...

    @property
    def violation(self) -> float: ...

    @property
    def violated(self) -> tuple[Violation, ...]: ...


@dataclass(eq=False)
class LinearPlan:
    problem: Problem
    instance: Instance
    plan: Array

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
        return u, y

    @cached_property
    def prediction(self) -> Prediction:
        y = self.coefficients[1]
        mean = np.array([realised(outputs, self.instance.xi) for outputs in y])
        return Prediction(mean=mean, std=np.linalg.norm(y[:, :, 2:], axis=2))

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.problem, self.instance, self.plan)

    @property
    def violation(self) -> float:
        return self.verdict.worst_hard if self.instance.soft else self.verdict.worst

    @cached_property
    def violated(self) -> tuple[Violation, ...]:
        problem, verdict, horizon = self.problem, self.verdict, self.problem.predictor.horizon
        found = broken_rows(problem.chance, np.r_[verdict.chance, verdict.tail])
        for name, value in (("mean", verdict.terminal_mean), ("covariance", verdict.terminal_spread)):
            if value > ACCEPTED:
                found.append(Violation(f"the terminal constraint on the {name}", horizon, value))
        return tuple(found)


@dataclass(eq=False, slots=True)
class Solution:
    """One solve. Unless it is optimal, the cost is infinite and there is no input and no plan."""

    status: Status
    cost: float
    u: Array | None
    iterations: int
    seconds: float
    solves: int  # how many times a solver ran; zero where the plain feedback law is optimal
    message: str
    _plan: Plan | None = field(repr=False)

    @property
    def u_coefficients(self) -> Array | None:
        """Steps x inputs x basis functions: the mean, xi, then each disturbance in time order."""
        return self._plan.coefficients[0] if self._plan else None

    @property
    def y_coefficients(self) -> Array | None:
        return self._plan.coefficients[1] if self._plan else None

    @property
    def prediction(self) -> Prediction | None:
        return self._plan.prediction if self._plan else None

    @property
    def violation(self) -> float:
        """The most by which the plan breaks a constraint, as a fraction of that constraint's unit."""
        return self._plan.violation if self._plan else np.inf


@dataclass(eq=False, slots=True)
class Step:
    """One step of the controller. Apply `u`."""

    u: Array
    status: Status
    cost: float
    initial_condition: str
    solves: int
    iterations: int
    failures: tuple[str, ...]  # what went wrong in a solver, even where a later solve made up for it
    setpoint_moved: bool  # whether `setpoint` is not the one requested, or breaks a constraint
    _plan: Plan = field(repr=False)
    seconds: float = 0.0
    outside_data: tuple[str, ...] = ()  # channels that leave the range which a nonlinear predictor has seen

    @property
    def violated(self) -> tuple[Violation, ...]:
        return self._plan.violated if self.status is Status.SOFTENED else ()

    @property
    def prediction(self) -> Prediction:
        """The outputs over the horizon, under the planned feedback and given what was measured."""
        return self._plan.prediction

    @property
    def setpoint(self) -> Array:
        """The steady output that this step aimed for."""
        return self._plan.setpoint
