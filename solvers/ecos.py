"""ECOS, an interior-point solver for cone programs with a linear cost. It has no warm start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.conic import ConicForm, ConicStatement, conic_form
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.solvers.ecos_call import call_ecos
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer, SolverSettings, require_solvable
from ddsmpc.solvers.options import checked_options, unusable

# ECOS adds 10 to a code that holds only to its reduced tolerances.
_STATUS = {0: Status.OPTIMAL, 10: Status.OPTIMAL, 1: Status.INFEASIBLE, 11: Status.INFEASIBLE}


@dataclass(frozen=True)
class Ecos:
    settings: SolverSettings
    name = "ecos"
    solves = OcpKind.CONIC

    def prepare(self, ocp: Ocp) -> EcosSolver:
        require_solvable(self.name, self.solves, ocp.kind)
        return EcosSolver(_with_linear_cost(ocp.statement), self.settings)


def _with_linear_cost(statement: ConicStatement) -> ConicForm:
    """Moves the squares into one more cone, under a new last variable."""
    bound, weight, given = ca.MX.sym("bound"), ca.MX.sym("weight"), statement.parameters
    if ca.depends_on(statement.linear_cost, statement.variables):
        cone = ca.vertcat(bound + 1, bound - 1, 2 * weight * statement.squares)  # |weight squares|^2 <= bound
    else:
        # The norm has the same minimiser and is better scaled. The constant keeps it off the cone's apex.
        cone = ca.vertcat(bound, statement.squares, 0.1)
    weighted = replace(
        statement,
        variables=ca.vertcat(statement.variables, bound),
        parameters=ca.vertcat(given, weight),
        multipliers=(*statement.multipliers, given.numel()),
        squares=ca.MX(1, 1),
        linear_cost=weight**2 * statement.linear_cost + bound,
        cones=ca.vertcat(statement.cones, cone),
        cone_sizes=(*statement.cone_sizes, cone.numel()),
    )
    form = conic_form(weighted)
    data = form.function(ca.vertcat(given, statement.cost_scale**-0.5))
    function = ca.Function("ecos_data", [given], data, ["p"], form.function.name_out())
    return ConicForm(function, form.zeros, form.nonnegatives, form.cone_sizes)


class EcosSolver:
    """ECOS's Python interface keeps no workspace, so only the matrices' patterns outlive a solve."""

    def __init__(self, conic: ConicForm, settings: SolverSettings) -> None:
        self._conic, self._time_limit = conic, settings.time_limit
        self._cones = {"l": conic.nonnegatives, "q": list(conic.cone_sizes)}
        A = conic.data().A
        places = sparse.csc_matrix((np.arange(1, A.nnz + 1), A.indices, A.indptr), shape=A.shape)
        self._places = places[: conic.zeros], places[conic.zeros :]

        options: dict[str, Any] = {"verbose": False, "max_iters": 100}
        for name in ("abstol", "reltol", "feastol"):
            options[name] = settings.tolerance
            options[f"{name}_inacc"] = max(1e-6, settings.tolerance)  # what the check accepts, if it stalls
        self._options = options | checked_options("ECOS", settings.options, "max_iters")
        for name in self._options.keys() & {"bool_vars_idx", "int_vars_idx"}:
            raise unusable(
                "ECOS", name, self._options[name], "The OCP has no integer variables: leave it out"
            )
        try:
            self._run(None, 1)
        except (TypeError, ValueError, OverflowError) as error:
            raise SettingsError(
                f"ECOS refused solver_options={dict(settings.options)!r}: {error}. "
                "Use the names and types in its manual."
            ) from None
        if self._time_limit is not None:
            one, five = (min(self._seconds(iterations) for _ in range(2)) for iterations in (1, 5))
            # The floor keeps timing noise from giving an iteration no time at all.
            self._per_iteration = max((five - one) / 4, five / 20)
            self._overhead = max(0.0, one - self._per_iteration)

    def solve(self, parameters: Array, guess: Array) -> Answer:
        most = allowed = self._options["max_iters"]
        if self._time_limit is not None:
            # ECOS has no clock and no callback, so it gets the iterations that fit in the limit.
            allowed = int(min(most, (self._time_limit - self._overhead) / self._per_iteration))
            if allowed < 1:
                return Answer(Status.FAILED, message=OUT_OF_TIME)
        result = self._run(parameters, allowed)
        info = result["info"]
        status, message = _STATUS.get(info["exitFlag"], Status.FAILED), info["infostring"]
        if status is Status.FAILED and info["iter"] == allowed < most:
            message = OUT_OF_TIME
        return Answer(status, result["x"][:-1], info["iter"], message)

    def _run(self, parameters: Array | None, iterations: int) -> dict[str, Any]:
        return call_ecos(partial(self._arguments, parameters), self._options | {"max_iters": iterations})

    def _arguments(self, parameters: Array | None) -> tuple[Any, ...]:
        data, zeros = self._conic.data(parameters), self._conic.zeros
        # ECOS rescales its arguments in place, so it gets copies.
        A, G = (
            sparse.csc_matrix((data.A.data[part.data - 1], part.indices, part.indptr), shape=part.shape)
            for part in self._places
        )
        equalities = (A, data.b[:zeros].copy()) if zeros else ()
        return data.q.copy(), G, data.b[zeros:].copy(), self._cones, *equalities

    def _seconds(self, iterations: int) -> float:
        began = perf_counter()
        self._run(None, iterations)
        return perf_counter() - began
