"""The engine of every OCP other than the paper's: a step's fallbacks, whatever problem it solves.

The paper passes over a feasible measured solution in order to bound the average cost. That bound does not
hold here, so the measured initial condition always comes first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.controller.messages import OTHER_PROBLEM
from ddsmpc.controller.results import Plan, Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.linear.candidate import observed_disturbance
from ddsmpc.formulations.linear.instance import Target
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.terminal.design import Terminal
from ddsmpc.solvers.interface import Answer, Solver, Status

LARGEST_DISTURBANCE = 1e6  # in output units; a larger one would spoil the offset for good


@dataclass(frozen=True, eq=False)
class Case:
    """One instance of a scheme's OCP."""

    scheme: str
    target: Target
    numbers: Array  # in the scheme's own layout
    backup: bool = False
    soft: bool = False


class Checked(Plan, Protocol):
    """A plan, and what a check outside the solver found."""

    @property
    def case(self) -> Case: ...

    @property
    def u(self) -> Array: ...

    @property
    def cost(self) -> float: ...

    @property
    def feasible(self) -> bool: ...

    @property
    def outside_data(self) -> tuple[str, ...]: ...

    def remembered(self, memory: Memory) -> Memory:
        """`memory`, with what `Scheme.carried` needs of this plan."""


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    plan: Checked | None = None  # only one that passed the check
    solves: int = 0
    iterations: int = 0
    message: str = ""


class Scheme(Protocol):
    """An OCP, its solvers, and the plans for it that need no solver."""

    name: str
    problem: Problem
    terminal: Terminal

    def target(self, setpoint: Array, offset: Array) -> Target: ...

    def case(self, memory: Memory, z: Array, z_spread: Array | None = None, xi: float = 0.0) -> Case:
        """For the setpoint, the offset and the parameters in `memory`."""

    def feedback(self, case: Case) -> Checked:
        """The cold start and the last resort."""

    def carried(self, last: Memory, measured: Case, w: Array) -> Checked | None:
        """The last plan one step on, after the disturbance `w`. Its case may be a backup."""

    def solve(self, case: Case, guess: Any) -> Outcome:
        """`guess` is one of this scheme's plans."""


class Ladder:
    def __init__(self, scheme: Scheme, memory: Memory) -> None:
        self.scheme, self.memory, self.terminal = scheme, memory, scheme.terminal
        self.recorded: list[Any] | None = None
        self._outcomes: list[Outcome] = []

    @property
    def target(self) -> Target:
        return self.scheme.target(self.memory.setpoint, self.memory.offset)

    def step(self, z: Array, setpoint: Array | None, parameters: Array | None = None) -> Step:
        problem, last = self.scheme.problem, self.memory
        w, offset = self._disturbance(z), last.offset
        if w is not None:
            offset = problem.next_offset(offset, w)
        parameters = last.parameters if parameters is None else parameters
        memory = Memory(last.setpoint if setpoint is None else setpoint, offset, z, parameters=parameters)
        measured = self.scheme.case(memory, z)
        candidate = None if w is None or last.plan is None else self.scheme.carried(last, measured, w)

        self._outcomes = []
        status, plan = self._choose(measured, candidate)
        if status is not Status.SOFTENED:
            self.memory = plan.remembered(memory)
        elif not problem.spec.strict:
            self.memory = memory
        return Step(
            u=plan.u,
            status=status,
            cost=plan.cost,
            initial_condition="backup" if plan.case.backup else "measured",
            solves=sum(outcome.solves for outcome in self._outcomes),
            iterations=sum(outcome.iterations for outcome in self._outcomes),
            failures=tuple(
                o.message or "the solver failed" for o in self._outcomes if o.status is Status.FAILED
            ),
            setpoint_moved=measured.target.moved or not measured.target.admissible,
            _plan=plan,
            outside_data=plan.outside_data,
        )

    def solve(
        self, z_mean: Array, z_spread: Array | None, xi: float, parameters: Array | None = None
    ) -> Solution:
        memory = self.memory if parameters is None else replace(self.memory, parameters=parameters)
        z = z_mean if z_spread is None else z_mean + xi * z_spread
        return self.solve_instance(self.scheme.case(memory, z, z_spread, xi))

    def solve_instance(self, instance: Any) -> Solution:
        if getattr(instance, "scheme", None) != self.scheme.name:
            raise SettingsError(OTHER_PROBLEM)
        began = perf_counter()
        outcome = self.scheme.solve(instance, self.scheme.feedback(instance))
        plan = outcome.plan
        return Solution(
            status=outcome.status,
            cost=plan.cost if plan else np.inf,
            u=plan.u if plan else None,
            iterations=outcome.iterations,
            seconds=perf_counter() - began,
            solves=outcome.solves,
            message=outcome.message,
            _plan=plan,
        )

    def _choose(self, measured: Case, candidate: Checked | None) -> tuple[Status, Checked]:
        guess = candidate or self.scheme.feedback(measured)
        if plan := self._attempt(measured, guess):
            return Status.OPTIMAL, plan
        if candidate and candidate.case.backup and (plan := self._attempt(candidate.case, candidate)):
            return Status.OPTIMAL, plan
        if candidate and candidate.feasible:
            if not any(outcome.status is Status.FAILED for outcome in self._outcomes):
                self._outcomes.append(Outcome(Status.FAILED, message="it missed a plan that is feasible"))
            return Status.CANDIDATE, candidate
        soft = replace(measured, soft=True)
        return Status.SOFTENED, self._attempt(soft, guess) or self.scheme.feedback(soft)

    def _attempt(self, case: Case, guess: Checked) -> Checked | None:
        outcome = self.scheme.solve(case, guess)
        self._outcomes.append(outcome)
        if self.recorded is not None and outcome.solves:
            self.recorded.append(case)
        return outcome.plan

    def _disturbance(self, z: Array) -> Array | None:
        """What the predictor and the estimated offset missed, if this window continues the last."""
        problem, last = self.scheme.problem, self.memory.z
        predictor = problem.predictor
        if last is None or observed_disturbance(predictor, problem.plant.state_unit, last, z) is None:
            return None
        u = z[(predictor.lag - 1) * predictor.n_inputs : predictor.lag * predictor.n_inputs]
        w = (
            z[-predictor.n_outputs :]
            - predictor.simulate(last[None], u[None, None])[0, 0]
            - self.memory.offset
        )
        return w if np.all(np.abs(w) < LARGEST_DISTURBANCE * problem.plant.output_unit) else None


def asked(solver: Solver, parameters: Array, guess: Array, *, soft: bool) -> tuple[Outcome, Array | None]:
    """What a solver claims, and its variables if it claims an optimum. They are not checked yet."""
    try:
        answer: Answer = solver.solve(parameters, guess)
        outcome = Outcome(Status(answer.status), None, 1, int(answer.iterations), str(answer.message))
        if outcome.status is not Status.OPTIMAL:
            proved = outcome.status is Status.INFEASIBLE and not soft
            return (outcome if proved else replace(outcome, status=Status.FAILED)), None
        x = np.asarray(answer.x, dtype=float).reshape(len(guess))
    except Exception as error:  # a backend may be anyone's code, and a plant is waiting for an input
        return Outcome(Status.FAILED, None, 1, 0, f"the solver raised {type(error).__name__}: {error}"), None
    if not np.all(np.abs(x) < 1e150):
        return refused(outcome, "is not finite"), None
    return outcome, x


def refused(outcome: Outcome, reason: str) -> Outcome:
    return replace(outcome, status=Status.FAILED, message=f"the solver's answer {reason}")
