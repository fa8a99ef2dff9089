"""IPOPT as bundled with CasADi, calling generated and compiled C."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from ddsmpc.formulations.errors import SettingsError
from ddsmpc.formulations.ocp import Ocp
from ddsmpc.formulations.predictor import Array
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.codegen import compiled
from ddsmpc.solvers.interface import Answer, SolverSettings, Status
from ddsmpc.solvers.nlp import ipopt_options, solve_nlp

_STATUS = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Search_Direction_Becomes_Too_Small": Status.OPTIMAL,  # converged as far as rounding allows
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}


@dataclass(frozen=True)
class Ipopt:
    settings: SolverSettings
    name = "ipopt"

    def prepare(self, ocp: Ocp) -> IpoptSolver:
        return IpoptSolver(ocp.nlp, self.settings)


class IpoptSolver:
    def __init__(self, nlp: Nlp, settings: SolverSettings) -> None:
        functions = compiled(nlp.functions)
        options = ipopt_options(settings)
        if settings.time_limit is not None:
            options.setdefault("max_wall_time", settings.time_limit)
        self._nlp, self._time_limit = nlp, settings.time_limit
        try:
            self._solver = ca.nlpsol(
                "solver",
                "ipopt",
                functions.pop("nlp"),
                {
                    "cache": functions,
                    "ipopt": options,
                    "print_time": False,
                    "show_eval_warnings": False,
                    "no_nlp_grad": True,
                    "calc_lam_p": False,
                },
            )
        except RuntimeError as error:
            if not settings.options:
                raise
            raise SettingsError(
                f"IPOPT refused solver_options={dict(settings.options)!r}: {str(error).splitlines()[-1]} "
                "Use the names and values of IPOPT's manual."
            ) from None

    def solve(self, parameters: Array, guess: Array) -> Answer:
        return solve_nlp(self._run, self._nlp, parameters, guess, self._time_limit)

    def _run(self, x: Array, p: Array, lower_x: Array, upper_x: Array) -> Answer:
        nlp = self._nlp
        result = self._solver(x0=x, p=p, lbx=lower_x, ubx=upper_x, lbg=nlp.lower_g, ubg=nlp.upper_g)
        stats = self._solver.stats()
        return Answer(
            status=_STATUS.get(stats["return_status"], Status.FAILED),
            x=result["x"].full().ravel(),
            iterations=stats["iter_count"],
            message=stats["return_status"],
        )
