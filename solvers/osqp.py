"""OSQP, a first-order solver for sparse QPs. It starts from the guess and the multipliers."""

from __future__ import annotations

import ctypes
import threading
from typing import Any

import osqp
from osqp import ext_builtin

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.qp import QpData
from ddsmpc.solvers.interface import Answer
from ddsmpc.solvers.interrupts import repeat_interrupt
from ddsmpc.solvers.options import checked_options
from ddsmpc.solvers.qp import ROUNDING, QpBackend, QpSolver

# Its "inaccurate" verdicts mean that a limit was reached first.
_STATUS = {"solved": Status.OPTIMAL, "primal infeasible": Status.INFEASIBLE}
# For each solve OSQP takes over Ctrl-C, and keeps the old handler in a variable that all threads share.
_ONE_AT_A_TIME = threading.Lock()
_was_interrupted = getattr(ctypes.CDLL(ext_builtin.__file__), "osqp_is_interrupted", lambda: 0)


class OsqpSolver(QpSolver):
    title = "OSQP"

    def set_up(self, data: QpData) -> None:
        tolerance, limit = self.settings.tolerance, self.settings.time_limit
        options: dict[str, Any] = {
            "verbose": False,
            "eps_abs": tolerance,
            "eps_rel": ROUNDING,
            "eps_prim_inf": 1e-7,  # at its default, 1e-4, it calls some feasible problems infeasible
            "check_dualgap": False,  # the residuals say enough, and a small gap can take thrice the time
            "max_iter": 100_000,  # its default, 4000, seldom reaches a tight tolerance
            "scaling": 0,  # the OCP is scaled already, and OSQP then needs fewer iterations
        }
        options |= {"time_limit": limit} if limit else {}
        options |= checked_options(self.title, self.settings.options, "max_iter")
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(*data, **options)
        self._first_rho, self._adapted = self._solver.settings.rho, False

    def run(self, data: QpData, guess: Array, multipliers: Array) -> Answer:
        if self._adapted:  # the step size that an earlier solve arrived at must not change this answer
            self._solver.update_settings(rho=self._first_rho)
        self._adapted = True
        self._solver.update(q=data.q, l=data.lower, u=data.upper)
        self._solver.warm_start(guess, multipliers)
        with _ONE_AT_A_TIME:
            result = self._solver.solve(raise_error=False)
            if interrupted := result.info.status == "interrupted" or _was_interrupted():
                repeat_interrupt()
        if interrupted:  # and the program lives on
            return self.run(data, guess, multipliers)
        info, self._adapted = result.info, result.info.rho_updates > 0
        status = _STATUS.get(info.status, Status.FAILED)
        return Answer(status, result.x, info.iter, info.status, multipliers=result.y)


class Osqp(QpBackend):
    name, solver, starts_warm = "osqp", OsqpSolver, True
