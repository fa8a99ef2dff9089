"""Algorithm 1, and the fallbacks that give an input at every step."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.controller.planner import Attempt, Planner
from ddsmpc.controller.results import LinearPlan, Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.candidate import Candidate, carry_over, observed_disturbance
from ddsmpc.formulations.linear.checks import cost, excess, first_input
from ddsmpc.formulations.linear.instance import Instance, Target, find_target, measured_instance
from ddsmpc.formulations.problem import NO_EXCESS, Problem
from ddsmpc.solvers.interface import Status


class Algorithm:
    """The engine of every backend that solves one OCP at a time."""

    def __init__(self, planner: Planner, memory: Memory) -> None:
        self.planner, self.problem = planner, planner.problem
        self.memory = memory
        self.recorded: list[Instance] | None = None
        self._attempts: list[Attempt] = []
        self._target: tuple[bytes, Target] | None = None

    @property
    def target(self) -> Target:
        return self._target_for(self.memory.setpoint, self.memory.offset)

    def step(self, z: Array, setpoint: Array | None) -> Step:
        problem, last = self.problem, self.memory
        setpoint, offset = last.setpoint if setpoint is None else setpoint, last.offset
        w = observed_disturbance(problem.predictor, problem.plant.state_unit, last.z, z)
        if w is not None:
            w = w - offset
            offset = problem.next_offset(offset, w)
        target = self._target_for(setpoint, offset)
        deviation = z - problem.predictor.held_state(target.u, target.y)
        measured = measured_instance(problem, target, deviation)
        candidate = None if w is None else carry_over(problem, last, w, target, deviation)

        self._attempts = []
        status, instance, plan = self._choose(measured, candidate)
        if status is not Status.SOFTENED:
            self.memory = Memory(setpoint, offset, z, plan, instance.z_mean, instance.z_spread, instance.xi)
        elif not problem.spec.strict:
            self.memory = Memory(setpoint, offset, z)
        return Step(
            u=first_input(problem, instance, plan, z),
            status=status,
            cost=cost(problem, instance, plan),
            initial_condition="backup" if candidate and instance is candidate.instance else "measured",
            solves=sum(attempt.solves for attempt in self._attempts),
            iterations=sum(attempt.iterations for attempt in self._attempts),
            failures=tuple(
                a.message or "the solver failed" for a in self._attempts if a.status is Status.FAILED
            ),
            setpoint_moved=target.moved or not target.admissible,
            _plan=LinearPlan(problem, instance, plan),
        )

    def solve(self, z_mean: Array, z_spread: Array | None, xi: float) -> Solution:
        target = self.target
        deviation = z_mean - self.problem.predictor.held_state(target.u, target.y)
        instance = measured_instance(self.problem, target, deviation)
        return self.solve_instance(
            instance if z_spread is None else replace(instance, z_spread=z_spread, xi=xi)
        )

    def solve_instance(self, instance: Instance) -> Solution:
        began = perf_counter()
        attempt = self.planner.without_solver(instance) or self.planner.with_solver(instance)
        seconds, plan, problem = perf_counter() - began, attempt.plan, self.problem
        return Solution(
            status=attempt.status,
            cost=np.inf if plan is None else cost(problem, instance, plan),
            u=None if plan is None else first_input(problem, instance, plan),
            iterations=attempt.iterations,
            seconds=seconds,
            solves=attempt.solves,
            message=attempt.message,
            _plan=None if plan is None else LinearPlan(problem, instance, plan),
        )

    def _choose(self, measured: Instance, candidate: Candidate | None) -> tuple[Status, Instance, Array]:
        to_beat = candidate.to_beat if candidate else np.inf
        first = self._attempt(measured, candidate, may_solve=to_beat > NO_EXCESS)
        if first and first.plan is not None and excess(first.plan, 0.0) <= to_beat:
            return Status.OPTIMAL, measured, first.plan
        if candidate:
            backup = self._attempt(candidate.instance, candidate)
            assert backup is not None
            if backup.plan is not None and not _is_beaten(backup.plan, candidate):
                return Status.OPTIMAL, candidate.instance, backup.plan
            if candidate.feasible:
                if backup.status is not Status.FAILED:
                    wrong = "the solver's answer is worse than the shifted plan"
                    self._attempts.append(Attempt(Status.FAILED, message=wrong))
                return Status.CANDIDATE, candidate.instance, candidate.plan
            first = first or self._attempt(measured, candidate)
            if first and first.plan is not None:
                return Status.OPTIMAL, measured, first.plan
        soft = replace(measured, soft=True)
        last = self._attempt(soft, None)
        if last and last.plan is not None:
            return Status.SOFTENED, soft, last.plan
        return Status.SOFTENED, soft, saturated_feedback(self.problem, soft)

    def _attempt(
        self, instance: Instance, near: Candidate | None, *, may_solve: bool = True
    ) -> Attempt | None:
        attempt = self.planner.without_solver(instance)
        if attempt is None and may_solve:
            if self.recorded is not None:
                self.recorded.append(instance)
            attempt = self.planner.with_solver(instance, near.plan if near else None)
        if attempt:
            self._attempts.append(attempt)
        return attempt

    def _target_for(self, setpoint: Array, offset: Array) -> Target:
        key = setpoint.tobytes() + offset.tobytes()
        if self._target is None or self._target[0] != key:
            self._target = key, find_target(self.problem, setpoint, offset)
        return self._target[1]


def saturated_feedback(problem: Problem, instance: Instance) -> Array:
    """The last resort, which needs no solver: u = K z, as far as the hard limits allow."""
    nu, lag, held = problem.predictor.n_inputs, problem.predictor.lag, instance.target.u
    plan, z = np.zeros(problem.causal.shape), instance.z
    for t in range(problem.predictor.horizon):
        wanted = problem.law.K @ z
        u = problem.spec.actuators.clip(wanted + held, z[(lag - 1) * nu : lag * nu] + held) - held
        plan[t * nu : (t + 1) * nu, 0] = problem.plan_root @ (u - wanted)
        z = problem.plant.A @ z + problem.plant.B @ u
    return plan


def _is_beaten(plan: Array, candidate: Candidate) -> bool:
    """An optimum cannot cost more than a feasible candidate, so such an answer is wrong."""
    xi = candidate.instance.xi
    return candidate.feasible and excess(plan, xi) > excess(candidate.plan, xi) * (1 + 1e-3) + 1e-4 * (1 + xi)
