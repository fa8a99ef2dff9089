"""Solving one instance of the OCP through a backend, and checking the answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.checks import ACCEPTED, EXACT, Verdict, judge
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.linear.ocp import Ocp, Variant
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.trajectories import Formulation
from ddsmpc.solvers.interface import Backend, Status


@dataclass(frozen=True, eq=False)
class Attempt:
    status: Status
    plan: Array | None = None  # only a plan that passed the check
    solves: int = 0
    iterations: int = 0
    message: str = ""


def variants(problem: Problem) -> list[Variant]:
    """All that a controller can need, so that no step has to set up a solver."""
    full = [Variant(spread=True, terminal=index) for index in range(len(problem.terminal.sets))]
    return [Variant(spread=False), Variant(spread=True), *full, Variant(spread=False, soft=True)]


class Planner:
    def __init__(self, problem: Problem, formulation: Formulation, backend: Backend) -> None:
        self.problem = problem
        self.ocps = {variant: Ocp(problem, formulation, variant) for variant in variants(problem)}
        self._solvers = {variant: backend.prepare(ocp) for variant, ocp in self.ocps.items()}
        self._zero = np.zeros(problem.causal.shape)

    def without_solver(self, instance: Instance) -> Attempt | None:
        """The answer, where the plain feedback law or a constraint that no input affects settles it."""
        verdict = judge(self.problem, instance, self._zero)
        if not np.isfinite(verdict.worst):
            return Attempt(Status.FAILED, message="the state is too large to compute with")
        fixed = ~self.problem.movable
        if not instance.soft and np.any(verdict.chance[fixed] > ACCEPTED):
            return Attempt(Status.INFEASIBLE, message="a constraint that no input affects is broken")
        open_rows = replace(verdict, chance=verdict.chance[~fixed])
        if instance.soft:
            open_rows = Verdict(open_rows.chance, verdict.hard, np.zeros(0), 0.0, 0.0)
        return Attempt(Status.OPTIMAL, self._zero) if open_rows.worst <= EXACT else None

    def with_solver(self, instance: Instance, guess: Array | None = None) -> Attempt:
        guess = self._zero if guess is None else guess
        if instance.soft:
            # The farther out the plant is, the more a violation must cost to outweigh the effort.
            worst = judge(self.problem, instance, self._zero).chance.max(initial=1.0)
            return self._run(Variant(spread=False, soft=True), instance, guess, self.problem.penalty * worst)
        # The tail and the terminal spread are costly and seldom active, so they are tried last.
        lean = self._run(Variant(spread=not instance.is_measured), instance, guess)
        if lean.status is not Status.OPTIMAL or lean.plan is not None:
            return lean
        full = self._run(Variant(spread=True, terminal=instance.target.terminal), instance, guess)
        return replace(full, solves=2, iterations=lean.iterations + full.iterations)

    def _run(self, variant: Variant, instance: Instance, guess: Array, penalty: float = 0.0) -> Attempt:
        """An optimal attempt without a plan means that a constraint which this variant omits is broken."""
        ocp = self.ocps[variant]
        try:
            answer = self._solvers[variant].solve(
                ocp.parameters(instance, penalty), ocp.variables(instance, guess)
            )
            attempt = Attempt(Status(answer.status), None, 1, int(answer.iterations), str(answer.message))
            if attempt.status is not Status.OPTIMAL:
                proved = attempt.status is Status.INFEASIBLE and not instance.soft
                return attempt if proved else replace(attempt, status=Status.FAILED)
            plan = ocp.plan(instance, np.asarray(answer.x, dtype=float).reshape(ocp.size))
        except Exception as error:  # a backend may be anyone's code, and a plant is waiting for an input
            return Attempt(Status.FAILED, None, 1, 0, f"the solver raised {type(error).__name__}: {error}")
        if not np.all(np.abs(plan) < 1e150):
            return replace(attempt, status=Status.FAILED, message="the solver's answer is not finite")
        if instance.is_measured:
            plan[:, 1] = 0.0

        verdict = judge(self.problem, instance, plan)
        stated = verdict.worst_hard if instance.soft else verdict.worst
        if stated <= ACCEPTED:
            return replace(attempt, plan=plan)
        if not instance.soft and variant.terminal is None:
            omitted_mean = instance.target.terminal != 0
            if (replace(verdict, terminal_mean=0.0) if omitted_mean else verdict).worst_lean <= ACCEPTED:
                return attempt
        message = f"the solver's answer breaks a constraint by {stated:.2g} of its unit"
        return replace(attempt, status=Status.FAILED, message=message)
