"""A plan that was made between curves, as a user reads it: in the plant's own units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import PlanDetails
from ddsmpc.formulations.straightening import bent_distances
from ddsmpc.formulations.target import Target
from ddsmpc.formulations.violation import Violation
from ddsmpc.identification.predictor import Prediction, Predictor


@dataclass(frozen=True, eq=False)
class BentPlan:
    straight: PlanDetails
    problem: Problem
    uppers: Array  # steps x sides, in the plant's units

    @property
    def setpoint(self) -> Array:
        return self.problem.curves.bent(self.straight.setpoint, self._first_output)

    @property
    def planned_inputs(self) -> Array:
        return self.problem.curves.bent(self.straight.planned_inputs)

    @property
    def coefficients(self) -> tuple[Array, Array]:
        u, y = self.straight.coefficients
        return self._bent_coefficients(u, 0), self._bent_coefficients(y, self._first_output)

    @property
    def prediction(self) -> Prediction:
        curves, first, straight = self.problem.curves, self._first_output, self.straight.prediction
        return Prediction(
            curves.bent(straight.mean, first), curves.bent_spread(straight.mean, straight.std, first)
        )

    @property
    def violation(self) -> float:
        return self.straight.violation

    @property
    def violated(self) -> tuple[Violation, ...]:
        return tuple(map(self._bent_violation, self.straight.violated))

    @property
    def _first_output(self) -> int:
        return self.problem.predictor.n_inputs

    def _bent_coefficients(self, straight: Array, first: int) -> Array:
        """The random part keeps its direction, and gets the size that it has in the plant's units."""
        curves, mean, std = self.problem.curves, straight[..., 0], np.linalg.norm(straight[..., 1:], axis=-1)
        slope = np.divide(curves.bent_spread(mean, std, first), std, out=np.ones_like(std), where=std > 0)
        return np.concatenate([curves.bent(mean, first)[..., None], straight[..., 1:] * slope[..., None]], -1)

    def _bent_violation(self, found: Violation) -> Violation:
        sides = self.problem.stated.half_spaces
        if found.constraint not in sides.names:
            return found
        uppers = self.uppers[min(found.step, len(self.uppers) - 1)]
        amounts = -bent_distances(self.problem.curves, sides, uppers, np.full(len(sides), -found.amount))
        return Violation(found.constraint, found.step, float(amounts[sides.names.index(found.constraint)]))


def unbent(plan: Any) -> Any:
    return plan.straight if isinstance(plan, BentPlan) else plan


def straight_start(
    predictor: Predictor, mean: Array, spread: Array | None, xi: float
) -> tuple[Array, Array | None]:
    """An initial condition between the curves, which is the same state at its mean and at this `xi`."""
    straight = partial(predictor.curves.straight_window, lag=predictor.lag, n_inputs=predictor.n_inputs)
    if spread is None:
        return straight(mean), None
    return straight(mean), (straight(mean + (xi or 1.0) * spread) - straight(mean)) / (xi or 1.0)


def bent_target(predictor: Predictor, target: Target) -> Target:
    curves = predictor.curves
    return replace(target, u=curves.bent(target.u), y=curves.bent(target.y, predictor.n_inputs))
