"""PIQP, a proximal interior-point solver for QPs. It has no warm start."""

from __future__ import annotations

from typing import Any

import piqp

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.qp import QpData
from ddsmpc.solvers.interface import Answer
from ddsmpc.solvers.options import checked_options
from ddsmpc.solvers.qp import ROUNDING, QpBackend, QpSolver

_STATUS = {"PIQP_SOLVED": Status.OPTIMAL, "PIQP_PRIMAL_INFEASIBLE": Status.INFEASIBLE}


class PiqpSolver(QpSolver):
    title = "PIQP"

    def set_up(self, data: QpData) -> None:
        self._solver, count = piqp.DenseSolver(), self.qp.equalities  # a condensed OCP's rows are dense
        options: dict[str, Any] = {
            **dict.fromkeys(("eps_abs", "eps_duality_gap_abs"), self.settings.tolerance),
            **dict.fromkeys(("eps_rel", "eps_duality_gap_rel"), ROUNDING),
            "preconditioner_iter": 0,  # the OCP is scaled already, and each update would round it anew
        }
        options |= checked_options(self.title, self.settings.options, "max_iter")
        for name, value in options.items():
            setattr(self._solver.settings, name, value)
        rows = {"A": data.A[:count].toarray("F"), "G": data.A[count:].toarray("F")}
        self._solver.setup(data.P.toarray("F"), **rows, **self._vectors(data))

    def run(self, data: QpData, guess: Array, multipliers: Array) -> Answer:
        self._solver.update(**self._vectors(data))
        verdict, result = self._solver.solve().name, self._solver.result
        return Answer(_STATUS.get(verdict, Status.FAILED), result.x.copy(), result.info.iter, verdict)

    def _vectors(self, data: QpData) -> dict[str, Array]:
        count = self.qp.equalities
        return {"c": data.q, "b": data.upper[:count], "h_l": data.lower[count:], "h_u": data.upper[count:]}


class Piqp(QpBackend):
    name, solver = "piqp", PiqpSolver
