"""The paper's Algorithm 1, with the fallbacks that give an input at every step, for any formulation.

c/algorithm.c does the same in C, and a test checks that the two agree.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ddsmpc.controller.alerts import alerts_in, with_reach
from ddsmpc.controller.estimator import at_rest, next_window, observe
from ddsmpc.controller.guard.misfit import allowance, as_modelled
from ddsmpc.controller.guard.screening import began_wild, counting_lost
from ddsmpc.controller.optimiser import Optimiser
from ddsmpc.controller.plant_units import unbent
from ddsmpc.controller.results import Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.problem import NO_EXCESS
from ddsmpc.formulations.protocol import FIXED_ROW_BROKEN, Attempt, Candidate, Formulation, Memory, Plan
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.straight_inputs import straight_inputs
from ddsmpc.formulations.target import Target
from ddsmpc.identification.predictor import newest_input
from ddsmpc.solvers.interface import Backend

MISSED = Attempt(Status.FAILED, message="the solver missed a plan that is feasible")


class Algorithm:
    """The step in Python, for every backend but the structured one, which runs the step in C."""

    def __init__(
        self, formulation: Formulation, backend: Backend, memory: Memory, tolerance: float = 0.0
    ) -> None:
        self.formulation, self.memory = formulation, memory
        self.terminal, self.instance_type = formulation.terminal, formulation.instance_type
        self.recorded: list[Any] | None = None
        self._optimiser = Optimiser(formulation, backend, tolerance)
        self._attempts: list[Attempt] = []

    @property
    def inputs(self) -> StepInputs:
        return self.memory.inputs

    @property
    def uppers(self) -> Array:
        return self.memory.inputs.uppers.copy()

    def draft(self) -> StepInputs:
        return deepcopy(self.memory.inputs)

    @property
    def target(self) -> Target:
        inputs = straight_inputs(self.formulation.problem, self.memory.inputs)
        return self.formulation.target(inputs, self.memory.estimate)

    def step(self, z: Array, inputs: StepInputs | None) -> Step:
        problem = self.formulation.problem
        lag, nu = problem.predictor.lag, problem.predictor.n_inputs
        window = problem.curves.straight_window(z, lag, nu) if problem.curves else z
        return self._step(self._straight_memory, window, inputs, z[newest_input(problem.predictor)])

    def update(self, y: Array, applied: Array | None, inputs: StepInputs | None) -> Step:
        problem, last, sent = self.formulation.problem, self._straight_memory, applied
        y = problem.curves.straight(y, problem.predictor.n_inputs)
        applied = None if applied is None else problem.curves.straight(applied)
        if last.estimate.has_z and not began_wild(problem, last.estimate, y):
            return self._step(last, next_window(problem, last.estimate, y, applied), inputs, sent)
        given = straight_inputs(problem, inputs or last.inputs)
        # A first sample that is lost counts as being on target for this step, and the next one starts afresh.
        lost, fresh = np.isnan(y), last.estimate.restarted() if last.estimate.has_z else last.estimate
        y = np.where(lost, self.formulation.target(given, last.estimate).y, y)
        resting = at_rest(problem, fresh, y, None if last.estimate.has_z else applied, given)
        if last.estimate.has_z:  # the rate limits count from the input that answered the wild reading
            resting.z[newest_input(problem.predictor)] = (
                last.estimate.commanded if applied is None else applied
            )
        if guard := problem.spec.guard:
            resting = counting_lost(guard, resting, lost)
        step = self._step(replace(last, estimate=resting), resting.z, inputs, sent)
        if lost.any():
            self.memory = Memory(self.memory.inputs, self.memory.estimate.restarted())
        return step

    @property
    def _straight_memory(self) -> Memory:
        """The last command is kept in the plant's units, and the rest of the estimate between the curves."""
        curves, estimate = self.formulation.problem.curves, self.memory.estimate
        if not curves:
            return self.memory
        return replace(self.memory, estimate=replace(estimate, commanded=curves.straight(estimate.commanded)))

    def _as_sent(self, previous: Array, given: Array | None) -> Array:
        """Rate limits count from the last input to its last digit, which a way there and back could lose."""
        curves, commanded = self.formulation.problem.curves, self.memory.estimate.commanded
        sent = curves.bent(previous)
        for known in (commanded, given) if curves else ():
            sent = sent if known is None else np.where(curves.straight(known) == previous, known, sent)
        return sent

    def _step(self, last: Memory, z: Array, given: StepInputs | None, applied: Array | None) -> Step:
        """`given` and `applied` are in the plant's units, and the rest is between the curves."""
        problem, given = self.formulation.problem, given or last.inputs
        previous = z[newest_input(problem.predictor)]
        sent = self._as_sent(previous, applied)
        inputs = straight_inputs(problem, given, sent)
        estimate, w = observe(problem, last, z, inputs)
        extra = allowance(problem.spec.guard, estimate)
        measured = self.formulation.pose(
            inputs if extra is None else as_modelled(inputs, previous, extra), estimate
        )
        estimate = with_reach(problem, last.estimate, estimate, measured.target.unreachable)
        candidate = None if w is None else self.formulation.shift(last, measured, w)

        # After a softened step, the rows that no input can move get no slack until all rows hold again.
        was_feasible = last.last_plan is not None or not last.estimate.has_z
        self._attempts = []
        status, plan, is_backup = self._choose(measured, candidate, inputs, was_feasible)
        u = plan.u if extra is None else previous + (plan.u - previous) / (1 + extra)
        # Clip again in the plant's own units: adding the steady input back can round past a limit.
        u = problem.spec.actuators.at(given.limits).clip(problem.curves.bent(u), sent)
        if status is not Status.SOFTENED or not problem.spec.strict:
            stored = None if status is Status.SOFTENED else plan.stored()
            if steps := len(estimate.planned):
                estimate = replace(estimate, planned=plan.planned_inputs[1 : 1 + steps])
            multipliers = next((each.multipliers for each in self._attempts if each.plan is plan), None)
            self.memory = Memory(given.moved_on(), replace(estimate, commanded=u.copy()), stored, multipliers)
        unkept = np.flatnonzero(estimate.unkept > last.estimate.unkept)
        return Step(
            u=u,
            status=status,
            cost=plan.cost,
            initial_condition="backup" if is_backup else "measured",
            solves=sum(attempt.solves for attempt in self._attempts),
            iterations=sum(attempt.iterations for attempt in self._attempts),
            failures=tuple(
                a.message or "the solver failed" for a in self._attempts if a.status is Status.FAILED
            ),
            setpoint_moved=measured.target.moved or not measured.target.admissible,
            _plan=plan,
            outside_data=plan.outside_data,
            unkept=problem.chance.names[unkept[0]] if len(unkept) else None,
            alerts=alerts_in(estimate.alerts, problem.predictor.output_names),
            _allowance=extra,
        )

    def solve(self, z_mean: Array, z_spread: Array | None, xi: float, inputs: StepInputs | None) -> Solution:
        estimate = replace(self.memory.estimate, z=z_mean, correction=np.zeros(0))
        problem = self.formulation.problem
        sent = problem.curves.bent(z_mean[newest_input(problem.predictor)])
        inputs = straight_inputs(problem, inputs or self.inputs, sent)
        return self.solve_instance(self.formulation.pose(inputs, estimate, z_spread, xi))

    def solve_instance(self, instance: Any, after: Solution | None = None) -> Solution:
        began, earlier = perf_counter(), after and unbent(after._plan)
        guess = (
            self.formulation.guess_after(instance, earlier)
            if earlier
            else self.formulation.guess(instance, None)
        )
        warm = np.frombuffer(after._multipliers) if after else None
        attempt = self.formulation.without_solver(guess) or self._optimiser.optimise(guess, warm)
        seconds, plan = perf_counter() - began, attempt.plan
        return Solution(
            status=attempt.status,
            cost=plan.cost if plan else np.inf,
            u=plan.u if plan else None,
            iterations=attempt.iterations,
            seconds=seconds,
            solves=attempt.solves,
            message=attempt.message,
            _plan=plan,
            _multipliers=b"" if attempt.multipliers is None else attempt.multipliers.tobytes(),
            solver_seconds=attempt.seconds,
        )

    def _choose(
        self, measured: Any, candidate: Candidate | None, inputs: StepInputs, was_feasible: bool
    ) -> tuple[Status, Plan, bool]:
        """The status, the plan, and whether that starts from the backup initial condition."""
        # Algorithm 1: the measured solution if it costs no more than the candidate, and else the backup's.
        to_beat = candidate.to_beat if candidate else np.inf
        first = self._attempt(measured, candidate, may_solve=to_beat > NO_EXCESS)
        if first and first.plan and first.plan.excess <= to_beat:
            return Status.OPTIMAL, first.plan, False
        if candidate and candidate.backup and (plan := self._plan_for(candidate.backup, candidate)):
            return Status.OPTIMAL, plan, True

        # The paper's algorithm ends here: it assumes a feasible start and a solver that never fails.
        if candidate and candidate.feasible:
            if all(attempt.status is not Status.FAILED for attempt in self._attempts):
                self._attempts.append(MISSED)
            return Status.CANDIDATE, candidate.plan, candidate.backup is not None
        first = first or self._attempt(measured, candidate, may_solve=True)
        if first and first.plan:
            return Status.OPTIMAL, first.plan, False
        if self.formulation.problem.spec.recovers and (was_feasible or first is not FIXED_ROW_BROKEN):
            recovery = self.formulation.recovery(measured, inputs, fixed_row_broken=first is FIXED_ROW_BROKEN)
            if recovery and (plan := self._plan_for(recovery, candidate)):
                return Status.OPTIMAL, plan, False
        soft = replace(measured, soft=True)
        return Status.SOFTENED, self._plan_for(soft, candidate) or self.formulation.feedback(soft), False

    def _plan_for(self, instance: Any, candidate: Candidate | None) -> Plan | None:
        attempt = self._attempt(instance, candidate, may_solve=True)
        return attempt.plan if attempt else None

    def _attempt(self, instance: Any, candidate: Candidate | None, *, may_solve: bool) -> Attempt | None:
        guess = self.formulation.guess(instance, candidate)
        attempt = self.formulation.without_solver(guess)
        if attempt is None and may_solve:
            if self.recorded is not None:
                self.recorded.append(instance)
            attempt = self._optimiser.optimise(guess, self.memory.multipliers)
        if attempt:
            self._attempts.append(attempt)
        return attempt
