"""Handing one instance of an OCP to a backend, and checking its answer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Attempt, Formulation, SolverInput, WrongAnswer
from ddsmpc.solvers.interface import Backend
from ddsmpc.solvers.interrupts import interruptible

# The check squares each variable, and that must not overflow.
LARGEST_VARIABLE = 1e150


class Optimiser:
    def __init__(self, formulation: Formulation, backend: Backend) -> None:
        self._formulation = formulation
        with interruptible():
            self._solvers = {variant: backend.prepare(ocp) for variant, ocp in formulation.ocps.items()}

    @interruptible()
    def optimise(self, guess: Any) -> Attempt:
        """The optimum of the instance that the plan `guess` belongs to."""
        solves = iterations = 0
        for given in self._formulation.solver_inputs(guess):
            claim, x = self._ask(given, soft=guess.instance.soft)
            solves, iterations = solves + 1, iterations + claim.iterations
            attempt = replace(claim, solves=solves, iterations=iterations)
            if x is None:
                return attempt
            try:
                if not np.all(np.abs(x) < LARGEST_VARIABLE):
                    raise WrongAnswer("is not finite")
                plan = self._formulation.check(guess, given, x)
            except WrongAnswer as fault:
                return replace(attempt, status=Status.FAILED, message=f"the solver's answer {fault}")
            if plan:
                return replace(attempt, plan=plan)
        raise AssertionError("the last variant of an OCP omits no constraint")

    def _ask(self, given: SolverInput, *, soft: bool) -> tuple[Attempt, Array | None]:
        """What the solver claims, and its variables if it claims an optimum."""
        try:
            answer = self._solvers[given.variant].solve(given.parameters, given.start)
            claim = Attempt(Status(answer.status), None, 1, int(answer.iterations), str(answer.message))
            if claim.status is Status.OPTIMAL:
                return claim, np.asarray(answer.x, dtype=float).reshape(len(given.start))
        except Exception as error:  # a third-party backend can raise anything, and the step must go on
            return Attempt(Status.FAILED, message=f"the solver raised {type(error).__name__}: {error}"), None
        proved = claim.status is Status.INFEASIBLE and not soft  # a softened problem is always feasible
        return (claim if proved else replace(claim, status=Status.FAILED)), None
