"""Handing one instance of an OCP to a backend, and checking its answer."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.problem import ACCEPTED
from ddsmpc.formulations.protocol import Attempt, Formulation, SolverInput, WrongAnswer
from ddsmpc.solvers.interface import Backend
from ddsmpc.solvers.interrupts import interruptible

# The check squares each variable, and that must not overflow.
LARGEST_VARIABLE = 1e150
# An answer may break a constraint by this many tolerances, since each solver measures its own in another way.
# No tolerance excuses more than MOST_ACCEPTED of a unit. The step clips its input to the hard limits anyway.
TOLERANCES, MOST_ACCEPTED = 10, 0.1


class Optimiser:
    def __init__(self, formulation: Formulation, backend: Backend, tolerance: float) -> None:
        self._formulation, self._accepted = (
            formulation,
            min(max(ACCEPTED, TOLERANCES * tolerance), MOST_ACCEPTED),
        )
        with interruptible():
            self._solvers = {variant: backend.prepare(ocp) for variant, ocp in formulation.ocps.items()}

    @interruptible()
    def optimise(self, guess: Any, multipliers: Array | None) -> Attempt:
        """The optimum of the instance that the plan `guess` belongs to. `multipliers` are the last step's."""
        solves, iterations, seconds = 0, 0, 0.0
        for given in self._formulation.solver_inputs(guess):
            claim, x = self._ask(given, multipliers, soft=guess.instance.soft)
            solves, iterations, seconds = solves + 1, iterations + claim.iterations, seconds + claim.seconds
            attempt = replace(claim, solves=solves, iterations=iterations, seconds=seconds)
            if x is None:
                return attempt
            try:
                if not np.all(np.abs(x) < LARGEST_VARIABLE):
                    raise WrongAnswer("is not finite")
                plan = self._formulation.check(guess, given, x, self._accepted)
            except WrongAnswer as fault:
                return replace(attempt, status=Status.FAILED, message=f"the solver's answer {fault}")
            if plan:
                return replace(attempt, plan=plan)
        raise AssertionError("the last variant of an OCP omits no constraint")

    def _ask(
        self, given: SolverInput, multipliers: Array | None, *, soft: bool
    ) -> tuple[Attempt, Array | None]:
        """What the solver claims, and its variables if it claims an optimum."""
        solver, later, arguments = (
            self._solvers[given.variant],
            given.later_rows,
            [given.parameters, given.start],
        )
        if not getattr(solver, "takes_multipliers", False):
            later = None
        # Another backend, or the design before a refit, can have left multipliers for other rows.
        if later is not None and multipliers is not None and multipliers.shape == later.shape:
            arguments.append(multipliers)
        try:
            began = perf_counter()
            answer = solver.solve(*arguments)
            seconds = float(getattr(answer, "seconds", None) or perf_counter() - began)
            claim = Attempt(
                Status(answer.status), None, 1, int(answer.iterations), str(answer.message), seconds
            )
            if claim.status is Status.OPTIMAL:
                if later is not None and answer.multipliers is not None:
                    claim = replace(claim, multipliers=answer.multipliers[later])
                return claim, np.asarray(answer.x, dtype=float).reshape(len(given.start))
        except Exception as error:  # a third-party backend can raise anything, and the step must go on
            return Attempt(Status.FAILED, message=f"the solver raised {type(error).__name__}: {error}"), None
        proved = claim.status is Status.INFEASIBLE and not soft  # a softened problem is always feasible
        return (claim if proved else replace(claim, status=Status.FAILED)), None
