"""Clarabel, an interior-point solver for cone programs. It has no warm start."""

from __future__ import annotations

from dataclasses import dataclass, replace

import clarabel
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.conic import ConicForm
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer, SolverSettings, require_solvable

_STATUS = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
}
# Clarabel can just miss a tighter tolerance, and its further iterations then spoil a good point. Such a solve
# is made again at this one, which is Clarabel's own default.
ATTAINABLE = 1e-8
_STALLED = ("InsufficientProgress", "NumericalError")


@dataclass(frozen=True)
class Clarabel:
    settings: SolverSettings
    name = "clarabel"
    solves = OcpKind.CONIC

    def prepare(self, ocp: Ocp) -> ClarabelSolver:
        require_solvable(self.name, self.solves, ocp.kind)
        return ClarabelSolver(ocp.conic, self.settings)


class ClarabelSolver:
    def __init__(self, conic: ConicForm, settings: SolverSettings) -> None:
        data = conic.data()
        self._conic, self._settings = conic, settings
        self._cones = [clarabel.ZeroConeT(conic.zeros), clarabel.NonnegativeConeT(conic.nonnegatives)]
        self._cones += [clarabel.SecondOrderConeT(size) for size in conic.cone_sizes]
        self._solver = clarabel.DefaultSolver(*data, self._cones, _options(settings))
        self._matrices = {"P": data.P.data.copy(), "A": data.A.data.copy()}

    def solve(self, parameters: Array, guess: Array) -> Answer:
        data = self._conic.data(parameters)
        changed = {}
        for name, values in (("P", data.P.data), ("A", data.A.data)):
            if not np.array_equal(values, self._matrices[name]):
                self._matrices[name][:] = values
                changed[name] = values.tolist()
        self._solver.update(q=data.q.tolist(), b=data.b.tolist(), **changed)
        solution = self._solver.solve()
        iterations = solution.iterations
        if str(solution.status) in _STALLED and self._settings.tolerance < ATTAINABLE:
            left = self._settings.time_limit and max(self._settings.time_limit - solution.solve_time, 1e-9)
            looser = replace(self._settings, tolerance=ATTAINABLE, time_limit=left)
            solution = clarabel.DefaultSolver(*data, self._cones, _options(looser)).solve()
            iterations += solution.iterations
        message = str(solution.status).replace("MaxTime", OUT_OF_TIME)
        return Answer(_STATUS.get(message, Status.FAILED), np.array(solution.x), iterations, message)


def _options(settings: SolverSettings) -> clarabel.DefaultSettings:
    chosen = {
        "verbose": False,
        "presolve_enable": False,  # it would forbid updates
        "equilibrate_enable": False,  # the OCP is scaled already, for all its parameters
        "max_threads": 1,
        "time_limit": settings.time_limit or np.inf,
    }
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        chosen[name] = settings.tolerance
        chosen[f"reduced_{name}"] = max(1e-6, settings.tolerance)  # what the check accepts, if it stalls
    options = clarabel.DefaultSettings()
    for name, value in (chosen | dict(settings.options)).items():
        try:
            setattr(options, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise SettingsError(
                f"Clarabel has no option {name}={value!r}. Use the names and types in its manual."
            ) from None
    return options
