"""A plan of the nonlinear OCP, with what a simulation outside the solver found."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.nonlinear.problem import NonlinearProblem, SymbolicLayout
from ddsmpc.formulations.nonlinear.rollout import ALL, NEVER_SOFT
from ddsmpc.formulations.problem import ACCEPTED
from ddsmpc.formulations.protocol import LastPlan
from ddsmpc.formulations.target import Target
from ddsmpc.formulations.tightening import widened_std
from ddsmpc.formulations.violation import Violation, broken_rows, broken_terminal_sets
from ddsmpc.identification.predictor import Prediction


@dataclass(frozen=True, eq=False)
class NonlinearInstance:
    target: Target
    numbers: Array  # as NonlinearProblem.instance lays them out
    known: Array  # the rows of each exogenous signal that were given
    soft: bool = False


@dataclass(eq=False)
class NonlinearPlan:
    model: NonlinearProblem
    layout: SymbolicLayout
    instance: NonlinearInstance
    plan: Array
    findings: Array

    def __getitem__(self, name: str) -> Array:
        return self.findings[self.layout.slices[name]].reshape(self.layout.shapes[name])

    @property
    def u(self) -> Array:
        return self["u"][:, 0].copy()

    @property
    def cost(self) -> float:
        return float(np.nan_to_num(self.findings[0], nan=np.inf, posinf=np.inf, neginf=-np.inf))

    @property
    def excess(self) -> float:
        return self.cost

    @property
    def worst(self) -> Array:
        return self["worst"][:, 0]

    @property
    def feasible(self) -> bool:
        return bool(self.worst[ALL] <= ACCEPTED)

    @property
    def violation(self) -> float:
        return float(self.worst[NEVER_SOFT if self.instance.soft else ALL])

    @property
    def setpoint(self) -> Array:
        return self.instance.target.y.copy()

    @cached_property
    def given(self) -> dict[str, Array]:
        return self.model.instance.arrays(self.instance.numbers)

    @cached_property
    def given_xi(self) -> tuple[Array, Array]:
        steps, inputs = self.model.predictor.horizon, self.model.plan.arrays(self.plan)["inputs"]
        return inputs.reshape(steps, -1, inputs.shape[1]), self["outputs"].reshape(steps, -1, inputs.shape[1])

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        u, y = (part.copy() for part in self.given_xi)
        for part in (u, y):
            part[:, :, 0] -= self.given["xi"].item() * part[:, :, 1]
        return u, y

    @property
    def planned_inputs(self) -> Array:
        return self.given_xi[0][:, :, 0].copy()

    @cached_property
    def outside_data(self) -> tuple[str, ...]:
        predictor, (u, y) = self.model.nonlinear, self.given_xi
        return predictor.outside(self.given["z"][:, 0], u[:, :, 0], y[:, :, 0]) if predictor else ()

    @cached_property
    def prediction(self) -> Prediction:
        y = self.given_xi[1]
        with np.errstate(all="ignore"):
            std = widened_std(self.model.problem, np.linalg.norm(y[:, :, 2:], axis=2), self.instance.known)
        return Prediction(y[:, :, 0].copy(), std, self.outside_data)

    @cached_property
    def violated(self) -> tuple[Violation, ...]:
        problem, terms = self.model.problem, self.model.terms
        chance = np.concatenate([self["chance"].ravel(), self["tail"].ravel()])
        found = broken_rows(problem.chance, chance) + broken_rows(problem.hard, self["hard"].ravel())
        found += broken_terminal_sets(self["balls"].ravel(), problem.predictor.horizon)
        for index in np.flatnonzero(~(self["own"].ravel() <= ACCEPTED)):
            assert terms is not None
            amount = float(self["own"][index, 0] * terms.unit[index])
            found.append(Violation(terms.names[index], int(terms.entries[index]), amount))
        return tuple(found)

    def stored(self) -> LastPlan:
        z_spread, xi = self.given["z_spread"][:, 0].copy(), self.given["xi"].item()
        return LastPlan(self.plan, self.given["z"][:, 0] - xi * z_spread, z_spread, xi)
