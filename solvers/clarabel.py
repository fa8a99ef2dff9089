"""Clarabel, an interior-point solver for cone programs. It has no warm start."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from time import perf_counter
from typing import Any

import clarabel
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.conic import ConicForm
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.solvers.alarm import Alarm
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer, SolverSettings, require_solvable
from ddsmpc.solvers.options import checked_options, unusable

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
_FRACTIONS = ("max_step_fraction", "linesearch_backtrack_step")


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
        options = _checked(settings.options)
        self._time_limit = options.pop("time_limit", settings.time_limit)
        self._conic, self._settings, self._alarm = conic, replace(settings, options=options), Alarm()
        self._cones = [clarabel.ZeroConeT(conic.zeros), clarabel.NonnegativeConeT(conic.nonnegatives)]
        self._cones += [clarabel.SecondOrderConeT(size) for size in conic.cone_sizes]
        data = conic.data()
        self._solver = self._set_up(data, self._settings)
        if not self._solver.is_data_update_allowed():
            raise _refusal(options, "they forbid updating the problem, which each step does")
        self._matrices = {"P": data.P.data.copy(), "A": data.A.data.copy()}

    def solve(self, parameters: Array, guess: Array) -> Answer:
        if self._time_limit is None:
            return self._solve(parameters)
        # Clarabel's own clock counts the set-up and a part of every earlier solve.
        with self._alarm.until(perf_counter() + self._time_limit):
            return self._solve(parameters)

    def _solve(self, parameters: Array) -> Answer:
        data = self._conic.data(parameters)
        changed = {
            name: values
            for name, values in (("P", data.P.data), ("A", data.A.data))
            if not np.array_equal(values, self._matrices[name])
        }
        lists = {name: values.tolist() for name, values in changed.items()}
        began = perf_counter()
        # Until the update is through, the solver's matrices count as unknown: Ctrl-C can come in between.
        self._matrices |= dict.fromkeys(changed, np.full(1, np.nan))
        self._solver.update(q=data.q.tolist(), b=data.b.tolist(), **lists)
        self._matrices |= {name: values.copy() for name, values in changed.items()}
        solution = self._solver.solve()
        iterations = solution.iterations
        if str(solution.status) in _STALLED and self._settings.tolerance < ATTAINABLE:
            solution = self._set_up(data, replace(self._settings, tolerance=ATTAINABLE)).solve()
            iterations += solution.iterations
        message = str(solution.status).replace("CallbackTerminated", OUT_OF_TIME)
        seconds = perf_counter() - began
        return Answer(_STATUS.get(message, Status.FAILED), np.array(solution.x), iterations, message, seconds)

    def _set_up(self, data: Iterable[Any], settings: SolverSettings) -> clarabel.DefaultSolver:
        options = _options(settings)
        try:
            solver = clarabel.DefaultSolver(*data, self._cones, options)
        except Exception as error:  # Clarabel raises the base class
            if not settings.options:
                raise
            raise _refusal(settings.options, error) from None
        if self._time_limit is not None:
            solver.set_termination_callback(self._alarm)
        return solver


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Clarabel checks the types of its options, but no number's range."""
    options = checked_options("Clarabel", given, "max_iter")
    for name, value in options.items():
        is_number = isinstance(value, Real)
        if name == "time_limit" and not (is_number and value > 0):
            raise unusable("Clarabel", name, value, "Give seconds above zero")
        if name in _FRACTIONS and not (is_number and 0 < value <= 1):
            raise unusable("Clarabel", name, value, "Give a number above 0 and at most 1")
        if is_number and value < 0:
            raise unusable("Clarabel", name, value, "Give a number that is not negative")
    return options


def _refusal(options: Mapping[str, Any], reason: object) -> SettingsError:
    return SettingsError(
        f"Clarabel refused solver_options={dict(options)!r}: {reason}. Use the values in its manual."
    )


def _options(settings: SolverSettings) -> clarabel.DefaultSettings:
    chosen: dict[str, Any] = {
        "verbose": False,
        "presolve_enable": False,  # it would forbid updates
        "equilibrate_enable": False,  # the OCP is scaled already, for all its parameters
        "max_threads": 1,
    }
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        chosen[name] = settings.tolerance
        chosen[f"reduced_{name}"] = max(1e-6, settings.tolerance)  # what the check accepts, if it stalls
    options = clarabel.DefaultSettings()
    for name, value in (chosen | dict(settings.options)).items():
        try:
            setattr(options, name, value)
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise SettingsError(
                f"Clarabel has no option {name}={value!r}. Use the names and types in its manual."
            ) from None
    return options
