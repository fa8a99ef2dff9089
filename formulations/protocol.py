"""What Algorithm 1 needs from an OCP. The linear, nonlinear and DeePC formulations each provide it.

A formulation knows no solver. It says what to hand to one, and checks what comes back.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError
from ddsmpc.core.status import Status
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.target import Target
from ddsmpc.formulations.terminal.design import Terminal
from ddsmpc.formulations.violation import Violation
from ddsmpc.identification.predictor import Prediction

if TYPE_CHECKING:  # these load CasADi
    from ddsmpc.formulations.conic import ConicForm, ConicStatement
    from ddsmpc.formulations.qp import QpForm
    from ddsmpc.formulations.smooth import Nlp


class OcpKind(Flag):
    """An OCP is SMOOTH alone, or CONIC and any of its special cases. A backend for SMOOTH takes them all."""

    REDUCED = auto()  # the paper's OCP in the reduced formulation
    QP = auto()  # a quadratic program
    CONIC = auto()  # a second-order cone program
    SMOOTH = auto()  # a smooth nonlinear program


def not_conic() -> BackendError:
    return BackendError(
        "This backend solves cone programs, and an OCP with features or your own terms is not one. "
        'Use backend="ipopt", "cyipopt" or "pyomo"; "auto" chooses "ipopt".'
    )


def not_qp() -> BackendError:
    return BackendError(
        "This backend solves QPs, but chance constraints with a fixed margin and terminal sets are cones. "
        'Design with distribution="adaptive" and terminal="cost", as tune does, or use backend="auto".'
    )


class Ocp(Protocol):
    """One variant of an OCP, as a backend is given it. One of kind SMOOTH has only `nlp`."""

    @property
    def kind(self) -> OcpKind: ...

    @property
    def size(self) -> int: ...

    @property
    def statement(self) -> ConicStatement: ...

    @property
    def conic(self) -> ConicForm: ...

    @property
    def qp(self) -> QpForm: ...

    @property
    def nlp(self) -> Nlp: ...


@dataclass(frozen=True, eq=False)
class LastPlan:
    """What the next step needs of a plan: its numbers, and its initial condition (19) if it has one."""

    plan: Array
    z_mean: Array | None = None
    z_spread: Array | None = None
    xi: float = 0.0


@dataclass(frozen=True, eq=False)
class Memory:
    """All that one step leaves for the next."""

    inputs: StepInputs
    estimate: Estimate
    last_plan: LastPlan | None = None  # None after a softened step
    multipliers: Array | None = None  # of each constraint: where a solver that can starts the next step
    later: Mapping[tuple[str, int], Array] = field(default_factory=dict)  # see controller/schedules.py


class PlanDetails(Protocol):
    """What users can read of a plan."""

    @property
    def setpoint(self) -> Array: ...

    @property
    def planned_inputs(self) -> Array: ...

    @property
    def coefficients(self) -> tuple[Array, Array]: ...

    @property
    def prediction(self) -> Prediction: ...

    @property
    def violation(self) -> float: ...

    @property
    def violated(self) -> tuple[Violation, ...]: ...


class Plan(PlanDetails, Protocol):
    """A plan for one instance of the OCP."""

    @property
    def u(self) -> Array: ...

    @property
    def cost(self) -> float: ...

    @property
    def excess(self) -> float:
        """The part of the cost that differs between plans."""

    @property
    def outside_data(self) -> tuple[str, ...]: ...

    def stored(self) -> LastPlan: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """The last plan, shifted by one step."""

    plan: Any  # a Plan of the formulation that made it
    backup: Any | None  # the instance on the backup initial condition, if the formulation has one
    feasible: bool
    to_beat: float = np.inf  # the excess that a measured solution must not exceed


@dataclass(frozen=True, eq=False)
class Attempt:
    """How the search for one instance's optimum ended."""

    status: Status
    plan: Plan | None = None  # only one that passed the check
    solves: int = 0
    iterations: int = 0
    message: str = ""
    seconds: float = 0.0  # the solver's own
    multipliers: Array | None = None  # for the next step, from a solver that takes them


FIXED_ROW_BROKEN = Attempt(Status.INFEASIBLE, message="a constraint that no input affects is broken")


@dataclass(frozen=True, eq=False)
class SolverInput:
    variant: Any  # a key of `Formulation.ocps`
    parameters: Array
    start: Array
    # Where multipliers carry over to the next step: for each inequality, the same one a step later.
    later_rows: Array | None = None


class WrongAnswer(Exception):
    """A solver's answer did not pass the check. The message completes "the solver's answer ..."."""


def broken_by(amount: float) -> WrongAnswer:
    return WrongAnswer(f"breaks a constraint by {amount:.2g} of its unit")


class Formulation(Protocol):
    """Its instances and plans are of its own types. An instance is a dataclass with `target` and `soft`."""

    @property
    def problem(self) -> Problem: ...

    @property
    def terminal(self) -> Terminal: ...

    @property
    def instance_type(self) -> type: ...

    @property
    def ocps(self) -> Mapping[Any, Ocp]:
        """Every variant that a step can need, so that no step has to set up a solver."""

    def target(self, inputs: StepInputs, estimate: Estimate) -> Target: ...

    def pose(
        self, inputs: StepInputs, estimate: Estimate, z_spread: Array | None = None, xi: float = 0.0
    ) -> Any:
        """The instance whose initial condition is `estimate.z + z_spread * xi`."""

    def recovery(self, measured: Any, inputs: StepInputs, *, fixed_row_broken: bool) -> Any | None:
        """The instance to try before softening an infeasible one, or None if that is the same problem.

        The rows that no input can move get slack, and it has no terminal set unless the user chose one.
        """

    def shift(self, last: Memory, measured: Any, w: Array) -> Candidate | None:
        """The last plan one step on, after the disturbance `w`. None where it is of no more use."""

    def feedback(self, instance: Any) -> Plan:
        """The plan that needs no solver: u = K z, as far as the hard limits allow."""

    def guess(self, instance: Any, candidate: Candidate | None) -> Plan:
        """The plan from which to search for this instance's optimum."""

    def guess_after(self, instance: Any, earlier: Any) -> Plan:
        """The same from a plan of the step before, outside any loop."""

    def without_solver(self, guess: Any) -> Attempt | None:
        """The outcome for the guess's instance, where it is known without a solver."""

    def solver_inputs(self, guess: Any) -> Iterator[SolverInput]:
        """The problems to solve in turn: first one without the constraints that are seldom active."""

    def check(self, guess: Any, given: SolverInput, x: Array, accepted: float) -> Plan | None:
        """The plan of an answer, or None if it breaks only what its variant omits.

        Raises WrongAnswer if it breaks a constraint by more than `accepted`.
        """
