"""What `solve` and `step` return. Whatever a control loop seldom reads is computed on first use."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import PlanDetails
from ddsmpc.formulations.violation import Violation
from ddsmpc.identification.predictor import Prediction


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
    _plan: PlanDetails | None = field(repr=False)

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
    _plan: PlanDetails = field(repr=False)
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
