"""HiGHS's primal active-set solver for QPs. A hot start needs a feasible point, which a guess seldom is."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.qp import QpData
from ddsmpc.solvers.interface import Answer
from ddsmpc.solvers.options import checked_options, unusable
from ddsmpc.solvers.qp import QpBackend, QpSolver

_STATUS = {"Optimal": Status.OPTIMAL, "Infeasible": Status.INFEASIBLE}
# HiGHS's default. A tighter one does not improve an active-set answer, and makes HiGHS disown good ones.
LEAST_TOLERANCE = 1e-7


class HighsSolver(QpSolver):
    title = "HiGHS"

    def set_up(self, data: QpData) -> None:
        highs: Any = highspy.Highs()  # its stubs lack some of its methods
        self._highs = highs
        tolerance = max(self.settings.tolerance, LEAST_TOLERANCE)
        options: dict[str, Any] = {
            "output_flag": False,
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "qp_regularization_value": 1e-12,  # the default, 1e-7, shows in the answer
            "qp_iteration_limit": 20 * sum(data.A.shape),  # it can cycle, and has no limit of its own
        }
        options |= checked_options(self.title, self.settings.options, "qp_iteration_limit")
        for name, value in options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise unusable(self.title, name, value, "Use the names, types and ranges in its manual")
        self._rows, self._columns = (np.arange(count, dtype=np.int32) for count in data.A.shape)
        size, A, P = len(data.q), data.A.tocsr(), sparse.tril(data.P, format="csc")
        highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        highs.addRows(len(self._rows), data.lower, data.upper, A.nnz, A.indptr, A.indices, A.data)
        highs.passHessian(size, P.nnz, highspy.HessianFormat.kTriangular, P.indptr, P.indices, P.data)

    def run(self, data: QpData, guess: Array, multipliers: Array) -> Answer:
        highs = self._highs
        highs.clearSolver()
        highs.changeColsCost(len(self._columns), self._columns, data.q)
        highs.changeRowsBounds(len(self._rows), self._rows, data.lower, data.upper)
        if self.settings.time_limit:  # its clock adds up over solves
            highs.setOptionValue("time_limit", highs.getRunTime() + self.settings.time_limit)
        highs.run()
        verdict, x = (
            highs.modelStatusToString(highs.getModelStatus()),
            np.array(highs.getSolution().col_value),
        )
        return Answer(_STATUS.get(verdict, Status.FAILED), x, highs.getInfo().qp_iteration_count, verdict)


class Highs(QpBackend):
    name, solver = "highs", HighsSolver
