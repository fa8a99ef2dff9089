"""IPOPT as bundled with CasADi, calling generated and compiled C."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.solvers.alarm import Alarm
from ddsmpc.solvers.codegen import compiled
from ddsmpc.solvers.interface import Answer, SolverSettings
from ddsmpc.solvers.nlp import IPOPT_STATUS, NlpSolver, ipopt_options, refusal, trial_options

# CasADi reports IPOPT's return code by name.
_CODES = {
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Infeasible_Problem_Detected": 2,
    "Search_Direction_Becomes_Too_Small": 3,
}
_CANNOT_RUN = ("Invalid_Option", "Unrecoverable_Exception", "NonIpopt_Exception_Thrown", "Internal_Error")


@dataclass(frozen=True)
class Ipopt:
    settings: SolverSettings
    name = "ipopt"
    starts_warm = True
    solves = OcpKind.SMOOTH

    def prepare(self, ocp: Ocp) -> NlpSolver:
        nlp = ocp.nlp
        functions = compiled(nlp.functions)
        run = BundledIpopt(functions.pop("nlp"), nlp.lower_g, nlp.upper_g, self.settings, functions)
        return NlpSolver(run, nlp, self.settings.time_limit)


class BundledIpopt:
    """One run of IPOPT on `problem`, (x, p) -> (f, g). CasADi derives what `derivatives` lacks."""

    def __init__(
        self,
        problem: ca.Function,
        lower_g: Array,
        upper_g: Array,
        settings: SolverSettings,
        derivatives: Mapping[str, ca.Function] | None = None,
    ) -> None:
        self._rows = {"lbg": ca.DM(lower_g), "ubg": ca.DM(upper_g)}
        options: dict[str, Any] = {
            "cache": dict(derivatives or {}),
            "ipopt": ipopt_options(settings),
            "print_time": False,
            "show_eval_warnings": False,
            "no_nlp_grad": True,
            "calc_lam_p": False,
        }
        self._alarm = None if settings.time_limit is None else Alarm()
        if self._alarm:
            self._callback = options["iteration_callback"] = _Callback(self._alarm)  # it must stay alive
            # CasADi makes no callback during IPOPT's restoration phase.
            options["ipopt"].setdefault("max_wall_time", settings.time_limit)
        try:
            if settings.options:
                _try_out(settings)
            self._solver = ca.nlpsol("solver", "ipopt", problem, options)
        except (RuntimeError, NotImplementedError) as error:
            if not settings.options:
                raise
            raise refusal(settings, str(error).strip().splitlines()[-1].split(": ", 1)[-1]) from None

    def __call__(self, x: Array, p: Array, lower: Array, upper: Array, deadline: float) -> Answer:
        with self._alarm.until(deadline) if self._alarm else nullcontext():
            result = self._solver(x0=x, p=p, lbx=lower, ubx=upper, **self._rows)
        stats = self._solver.stats()
        return Answer(
            status=IPOPT_STATUS.get(_CODES.get(stats["return_status"], -1), Status.FAILED),
            x=result["x"].full().ravel(),
            iterations=stats["iter_count"],
            message=stats["return_status"],
        )


def _try_out(settings: SolverSettings) -> None:
    x = ca.SX.sym("x")
    options = {"ipopt": trial_options(settings), "print_time": False}
    trial = ca.nlpsol("trial", "ipopt", {"x": x, "f": x**2, "g": x}, options)
    trial(x0=2, lbg=1, ubg=np.inf)
    if (status := trial.stats()["return_status"]) in _CANNOT_RUN:
        raise refusal(settings, f"a trial run ends with {status}, as when a value needs an absent library")


class _Callback(ca.Callback):
    """Stops IPOPT at a deadline. Its own limit is fixed at set-up, and starts anew with each run."""

    def __init__(self, alarm: Alarm) -> None:
        super().__init__()
        self._alarm = alarm
        self.construct("alarm", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)  # asks for none of the iterate

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        return [int(self._alarm())]
