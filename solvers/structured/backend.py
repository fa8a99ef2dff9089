"""The project's own solver, in C. A controller links it into its C step, or calls it like any backend."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, cast

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.solvers.interface import Answer, SolverSettings, require_solvable
from ddsmpc.solvers.structured.host import RESULT_SCALARS, STATUSES, Host, failures
from ddsmpc.solvers.structured.library import library, probe_sources, solver_sources
from ddsmpc.solvers.structured.tables import Tables, tables

if TYPE_CHECKING:  # it loads CasADi
    from ddsmpc.formulations.linear.ocp import LinearOcp

OPTIONS = ("max_iter", "working_set", "fallback_set")


@dataclass(frozen=True)
class Structured:
    settings: SolverSettings
    name = "structured"
    starts_warm = True
    solves = OcpKind.REDUCED

    def __post_init__(self) -> None:
        check_options(self.settings)
        library(probe_sources)

    def prepare(self, ocp: Ocp) -> StructuredSolver:
        require_solvable(self.name, self.solves, ocp.kind)
        return StructuredSolver(cast("LinearOcp", ocp), self.settings)


def check_options(settings: SolverSettings) -> None:
    for name, value in settings.options.items():
        if name not in OPTIONS:
            raise SettingsError(
                f"The structured solver has no option {name}={value!r}. It has {', '.join(OPTIONS)}."
            )
        if isinstance(value, bool) or not isinstance(value, Integral) or not 0 < int(value) <= 10**8:
            raise SettingsError(f"The option {name} is {value!r}. Give a whole number from 1 to 100000000.")


def tables_for(problem: Problem, settings: SolverSettings) -> Tables:
    """The tables of a controller with these settings. It needs no compiler."""
    check_options(settings)
    return tables(problem, tolerance=settings.tolerance, **settings.options)


class StructuredSolver:
    def __init__(self, ocp: LinearOcp, settings: SolverSettings) -> None:
        self._ocp, self._host = ocp, Host(ocp.problem, tables_for(ocp.problem, settings), settings.time_limit)
        self._optimise = partial(library(solver_sources).host_optimise, self._host.pointer)
        self._cuts = np.cumsum(list(ocp.parameter_sizes.values()))[:-1]

    def solve(self, parameters: Array, guess: Array) -> Answer:
        ocp, host, variant = self._ocp, self._host, self._ocp.variant
        given = dict(zip(ocp.parameter_sizes, np.split(parameters, self._cuts), strict=True))
        weight, has_ceilings = given["mean_weight"][0], variant.spread and given["ceiling_weights"][0]
        terminal = (variant.terminal or 0) if ocp.problem.terminal.sets else -1
        radius = 1 / weight if weight else np.inf
        scalars, _, _, *start = host.layout.instance_parts(host.request)
        scalars[:] = [*given["xi"], radius, terminal, 0, 1, variant.soft, has_ceilings, 0, 0]
        for part, name in zip(start, ("z_mean", "z_spread", "anchor", "ceilings"), strict=False):
            part[:] = given[name]
        sides = [given[name] for name in ("penalty", "tail_bounds", "hard_bounds", "bounds")]
        rest = np.concatenate([[variant.terminal is None], *sides])
        host.request[host.layout.instance_size :][: len(rest)] = rest

        size = self._optimise()
        code, _, _, iterations, failed = host.result[:5]
        status = STATUSES[int(code)]
        if status is not Status.OPTIMAL:
            return Answer(status, None, int(iterations), "; ".join(failures(failed)))
        first = RESULT_SCALARS + ocp.problem.predictor.n_inputs + host.layout.instance_size
        plan = host.layout.read_plan(host.result[first:size])
        x = plan.T[ocp.free.T]
        return Answer(status, np.r_[x, self._slack(plan, given)] if variant.soft else x, int(iterations))

    def _slack(self, plan: Array, given: dict[str, Array]) -> Array:
        problem = self._ocp.problem
        signals = problem.chance.signals.coefficients(plan, given["z_mean"], given["z_spread"])
        reserve = np.tile(problem.sigma, problem.predictor.horizon) * np.linalg.norm(signals[:, 1:], axis=1)
        return np.maximum(signals[:, 0] + reserve - given["bounds"], 0.0)[problem.movable]
