"""What `solve` and `step` return. Whatever a control loop seldom reads is computed on first use."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ddsmpc.controller.alerts import Alert
from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import PlanDetails
from ddsmpc.formulations.violation import Violation
from ddsmpc.identification.predictor import Prediction


@dataclass(eq=False, slots=True)
class Solution:
    """The result of one optimal control problem, from `Controller.solve`.

    Attributes
    ----------
    status : Status
        "optimal", "infeasible" or "failed".
    cost : float
        The plan's expected cost. It is infinite unless the status is "optimal".
    u : ndarray or None
        The plan's first input. It is None unless the status is "optimal", as are the plan's other arrays.
    iterations : int
        The solver's iterations.
    seconds : float
        The wall-clock time.
    solves : int
        How many times a solver ran. It is zero where the law u = K z is feasible, and so optimal.
    message : str
        The solver's reason for stopping.
    solver_seconds : float
        The part of `seconds` inside the solver's own calls.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> solution = ddsmpc.design(data, horizon=4).solve([0.0, 1.0])
    >>> solution.solves, solution.u_coefficients.shape
    (0, (4, 1, 6))
    """

    status: Status
    cost: float
    u: Array | None
    iterations: int
    seconds: float
    solves: int
    message: str
    _plan: PlanDetails | None = field(repr=False)
    _multipliers: bytes = field(default=b"", repr=False)  # where a solve after this one starts
    solver_seconds: float = 0.0

    @property
    def u_coefficients(self) -> Array | None:
        """The inputs' polynomial chaos coefficients, steps x inputs x basis functions.

        The basis functions are the constant, which gives the mean, then xi, then each normalised disturbance
        in time order.
        """
        return self._plan.coefficients[0] if self._plan else None

    @property
    def y_coefficients(self) -> Array | None:
        """The outputs' coefficients, steps x outputs x basis functions, ordered as in `u_coefficients`."""
        return self._plan.coefficients[1] if self._plan else None

    @property
    def prediction(self) -> Prediction | None:
        """The outputs' mean and standard deviation over the horizon, under the planned feedback."""
        return self._plan.prediction if self._plan else None

    @property
    def violation(self) -> float:
        """The most by which the plan breaks a constraint, as a fraction of its channels' typical move."""
        return self._plan.violation if self._plan else np.inf


@dataclass(eq=False, slots=True)
class Step:
    """The result of `Controller.step`. Apply `u`.

    Attributes
    ----------
    u : ndarray
        The input to apply, with one entry for each channel.
    status : Status
        "optimal"; "candidate" if the solver failed and the last plan was used; or "softened" if no plan was
        found that keeps the constraints.
    cost : float
        The plan's expected cost, without any penalty for softening.
    initial_condition : {"measured", "backup"}
        Whether the plan starts from the measurement, or from the last plan's prediction of it.
    solves, iterations : int
        How many times a solver ran, and its iterations in all.
    failures : tuple of str
        A message for each solver run that failed, even if a later one succeeded.
    setpoint_moved : bool
        Whether `setpoint` differs from the requested one, or no steady state keeps the constraints.
    seconds : float
        The wall-clock time.
    outside_data : tuple of str
        The channels that leave the range of the record, with a nonlinear predictor.
    unkept : str or None
        An adaptive constraint that was just broken once more than any margin can make up for.
    alerts : tuple of Alert
        What is wrong with a sensor, the model or the setpoint, for as long as it lasts.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller = ddsmpc.design(data, lag=1)
    >>> step = controller.step([0.0], [1.0])
    >>> print(step.status, step.initial_condition, step.prediction.mean.shape)
    optimal measured (10, 1)
    """

    u: Array
    status: Status
    cost: float
    initial_condition: Literal["measured", "backup"]
    solves: int
    iterations: int
    failures: tuple[str, ...]
    setpoint_moved: bool
    _plan: PlanDetails = field(repr=False)
    seconds: float = 0.0
    outside_data: tuple[str, ...] = ()
    unkept: str | None = None
    alerts: tuple[Alert, ...] = ()
    _allowance: Array | None = field(default=None, repr=False)  # see guard/misfit.py

    @property
    def violated(self) -> tuple[Violation, ...]:
        """The constraints that the plan breaks. It is empty unless the step was softened."""
        return self._plan.violated if self.status is Status.SOFTENED else ()

    @property
    def prediction(self) -> Prediction:
        """The outputs over the horizon, under the planned feedback and given what was measured."""
        return self._plan.prediction

    @property
    def planned_inputs(self) -> Array:
        """Steps x inputs: what the plan applies if no further disturbance comes. The first row is `u`."""
        planned = self._plan.planned_inputs
        if self._allowance is not None:
            planned = self.u + (planned - planned[0]) / (1 + self._allowance)
        return np.vstack([self.u, planned[1:]])

    @property
    def setpoint(self) -> Array:
        """The steady output that this step aimed for."""
        return self._plan.setpoint


@dataclass(frozen=True)
class Margin:
    """The record of one side of a constraint under ``distribution="adaptive"``, from `Controller.margins`.

    Whatever the plant does, ``violations - unkept <= risk * counted + excess``.

    Attributes
    ----------
    name : str
        The constraint.
    risk : float
        The share of violations that it allows.
    counted : int
        The steps on which the measurement was beyond the bound or near it.
    violations : int
        The steps on which it was beyond the bound.
    distance : float
        How far the controller now keeps from the bound, in the constraint's own units.
    excess : float
        The violations that went into raising the margin, or are still to be made up for.
    unkept : int
        The violations that no margin can make up for. Each gave a `StepWarning`.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> bound = ddsmpc.Bound(output=0, upper=1)
    >>> controller = ddsmpc.design(data, distribution="adaptive", constraints=[bound])
    >>> steps = [controller.update(y) for y in (0.0, 1.1, 0.0)]
    >>> controller.margins[0].name, controller.margins[0].violations
    ('y0 <= 1', 1)
    """

    name: str
    risk: float
    counted: int
    violations: int
    distance: float
    excess: float
    unkept: int
