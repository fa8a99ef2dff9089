"""DAQP, a dual active-set solver for dense QPs. It starts from the rows that had a multiplier."""

from __future__ import annotations

import daqp
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.qp import QpData
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer
from ddsmpc.solvers.options import checked_options, unusable
from ddsmpc.solvers.qp import QpBackend, QpSolver

# DAQP's `sense` of a row: free, at its upper side or at its lower one, by the multiplier's sign; and equal.
_SENSES, EQUALITY = np.array([0, 1, 3], dtype=np.intc), 5
_FLAGS = {
    1: (Status.OPTIMAL, "optimal"),
    -1: (Status.INFEASIBLE, "infeasible"),
    -2: (Status.FAILED, "the solver cycles"),
    -4: (Status.FAILED, "the iteration limit was reached"),
    -7: (Status.FAILED, OUT_OF_TIME),
}


class DaqpSolver(QpSolver):
    title = "DAQP"

    def set_up(self, data: QpData) -> None:
        self._model, settings = daqp.Model(), self.settings
        options = {"primal_tol": settings.tolerance, "time_limit": settings.time_limit or 0.0}
        options |= checked_options(self.title, settings.options, "iter_limit")
        for name in options.keys() - self._model.settings.keys():  # DAQP would ignore it
            raise unusable(self.title, name, options[name], f"It has {', '.join(self._model.settings)}")
        self._model.settings = options
        P, wide = data.P.toarray("C"), np.ones(len(data.upper))  # the sides come with each solve
        self._is_singular, self._has_slope = np.linalg.matrix_rank(P, hermitian=True) < len(P), data.q.any()
        # Without a slope, DAQP saves a product with all rows at each update.
        self._model.setup(P, data.q if self._has_slope else None, data.A.toarray("C"), wide, -wide)

    def needs_set_up(self, data: QpData) -> bool:
        """On a singular P, DAQP takes proximal steps from its last answer, which must not change this one."""
        return super().needs_set_up(data) or self._is_singular or (bool(data.q.any()) and not self._has_slope)

    def run(self, data: QpData, guess: Array, multipliers: Array) -> Answer:
        sense = _SENSES[np.sign(multipliers).astype(np.intp)]
        sense[: self.qp.equalities] = EQUALITY
        slope = data.q if self._has_slope else None
        if (flag := self._model.update(f=slope, bupper=data.upper, blower=data.lower, sense=sense)) < 0:
            return Answer(Status.FAILED, message=f"DAQP refused the problem with the flag {flag}")
        x, _, flag, info = self._model.solve()
        status, message = _FLAGS.get(flag, (Status.FAILED, f"DAQP ended with the flag {flag}"))
        return Answer(status, x, info["iterations"], message, multipliers=info["lam"])


class Daqp(QpBackend):
    name, solver, starts_warm = "daqp", DaqpSolver, True
