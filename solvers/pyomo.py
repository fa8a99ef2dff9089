"""A Pyomo model of the OCP, solved through an NL file: by CasADi's IPOPT, or by a solver that Pyomo finds."""

from __future__ import annotations

import logging
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition
from pyomo.repn.plugins.nl_writer import NLWriter

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError, SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.compiler import cache_folder
from ddsmpc.solvers.interface import Answer, SolverSettings
from ddsmpc.solvers.ipopt import BundledIpopt
from ddsmpc.solvers.nlp import NlpSolver, Run, ipopt_options
from ddsmpc.solvers.pyomo_model import algebraic_model, set_start

_STATUS = {
    TerminationCondition.optimal: Status.OPTIMAL,
    TerminationCondition.locallyOptimal: Status.OPTIMAL,
    TerminationCondition.globallyOptimal: Status.OPTIMAL,
    TerminationCondition.infeasible: Status.INFEASIBLE,
}
_CANNOT_RUN = (
    TerminationCondition.error,
    TerminationCondition.internalSolverError,
    TerminationCondition.solverFailure,
)


@dataclass(frozen=True)
class Pyomo:
    settings: SolverSettings
    name = "pyomo"
    starts_warm = True
    solves = OcpKind.SMOOTH

    def prepare(self, ocp: Ocp) -> NlpSolver:
        options = dict(self.settings.options)
        solver = options.pop("solver", None)
        settings = replace(self.settings, options=options)
        run: Run = _Imported(ocp.nlp, settings) if solver is None else _Outside(ocp.nlp, settings, solver)
        return NlpSolver(run, ocp.nlp, settings.time_limit)


def _reusable_model(nlp: Nlp) -> pyo.ConcreteModel:
    """A model in which only those entries of p are symbols that can change between runs."""
    inputs = range(nlp.start.n_in())
    varying = {row for index in inputs for row in nlp.start.jac_sparsity(1, index).row()}
    x, p = (part.full().ravel() for part in nlp.start(0, 0))
    return algebraic_model(nlp, x, p, sorted(varying | ({0} if nlp.elastic else set())))


class _Imported:
    """Pyomo writes the model once and CasADi reads it back, so a solve writes and builds nothing.

    An NL file has no parameters. They are written as variables, and told apart again after the import.
    """

    def __init__(self, nlp: Nlp, settings: SolverSettings) -> None:
        model, imported = _reusable_model(nlp), ca.NlpBuilder()
        model.p.unfix()
        with tempfile.TemporaryDirectory(dir=cache_folder()) as folder:
            path = Path(folder) / "model.nl"
            with path.open("w", newline="") as file:
                written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
            imported.import_nl(str(path))

        self._varying = list(model.p)
        x, p = ca.SX.sym("x", len(model.x)), ca.SX.sym("p", len(model.p))
        symbol = dict(zip(map(id, [*model.x.values(), *model.p.values()]), [*x.nz, *p.nz], strict=True))
        read = ca.Function("read", [ca.vertcat(*imported.x)], [imported.f, ca.vertcat(*imported.g)])
        f, g = read(ca.vertcat(*(symbol[id(variable)] for variable in written.variables)))
        problem = ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"])
        self._ipopt = BundledIpopt(problem, np.array(imported.g_lb), np.array(imported.g_ub), settings)

    def __call__(self, x: Array, p: Array, lower: Array, upper: Array, deadline: float) -> Answer:
        return self._ipopt(x, p[self._varying], lower, upper, deadline)


class _Outside:
    """The model is built once. Pyomo writes it and starts the solver for each run."""

    def __init__(self, nlp: Nlp, settings: SolverSettings, name: object) -> None:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            self._solver = pyo.SolverFactory(str(name))
            if not self._solver.available(exception_flag=False):
                raise BackendError(
                    f"Pyomo finds no solver {name!r}. Put its executable on the path, or leave 'solver' out "
                    "of solver_options to use the IPOPT that comes with CasADi."
                )
        self._is_ipopt = name == "ipopt"
        self._options = ipopt_options(settings) if self._is_ipopt else dict(settings.options)
        if self._is_ipopt and not self._options["option_file_name"]:
            del self._options["option_file_name"]  # a command line cannot hold an empty value
        if settings.options and (fault := self._trial(self._options)) and not self._trial({}):
            raise SettingsError(
                f"The solver {name!r} refused solver_options={dict(settings.options)!r}: {fault}. "
                "Use the names and values in its manual."
            )
        self._model = _reusable_model(nlp)

    def _trial(self, options: dict[str, Any]) -> str:
        """Why the solver cannot run on a tiny problem, or nothing. Only a run checks its options."""
        model = pyo.ConcreteModel()
        model.x = pyo.Var(initialize=2.0)
        model.objective, model.row = pyo.Objective(expr=model.x**2), pyo.Constraint(expr=model.x >= 1)
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            try:
                results = self._solver.solve(model, load_solutions=False, options=options)
            except Exception as error:
                return f"a trial run raised {type(error).__name__}: {error}"
        condition = results.solver.termination_condition
        return f"a trial run ends with {condition}" if condition in _CANNOT_RUN else ""

    def __call__(self, x: Array, p: Array, lower: Array, upper: Array, deadline: float) -> Answer:
        model = self._model
        set_start(model, x, lower, upper)
        for index, parameter in model.p.items():
            parameter.fix(float(p[index]))
        left = max(deadline - perf_counter(), 1e-6)
        limit = {"timelimit": left} if np.isfinite(left) else {}
        own_limit = {"max_cpu_time": left} if limit and self._is_ipopt else {}
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            try:
                results = self._solver.solve(
                    model, load_solutions=False, options=own_limit | self._options, **limit
                )
            except Exception as error:  # a solver that crashes, or that Pyomo ends at the time limit
                return Answer(Status.FAILED, message=f"Pyomo raised {type(error).__name__}: {error}")
            condition = results.solver.termination_condition
            status = _STATUS.get(condition, Status.FAILED)
            if status is not Status.OPTIMAL:
                return Answer(status, message=str(condition))
            model.solutions.load_from(results)
        return Answer(status, np.array([variable.value for variable in model.x.values()]), 0, str(condition))
