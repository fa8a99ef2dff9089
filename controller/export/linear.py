"""A linear controller in C: the structured backend's step, over its own solver or over IPOPT."""

from __future__ import annotations

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.export.centring import centre_source, centred_tables
from ddsmpc.controller.export.engine import CEngine, in_src, tables_source
from ddsmpc.controller.export.ipopt import nlp_sources
from ddsmpc.controller.export.text import render, shipped
from ddsmpc.controller.export.trimming import trimmed
from ddsmpc.controller.step_tables import linear_layout, linear_sources, settings_tables
from ddsmpc.formulations.linear.ocp import LinearOcp, variants
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.structured.backend import tables_for
from ddsmpc.solvers.structured.library import QP_FILES, SOLVER_FILES, sources
from ddsmpc.solvers.structured.tables import Tables
from ddsmpc.solvers.structured.workspace import workspace


def small_working_set(problem: Problem) -> int:
    """RAM grows with the square of the solver's working set, so this one is smaller than Python's.

    It has room for one row for each planned input, the terminal balls, and one side of every bound.
    """
    return least_working_set(problem) + max(8, int(problem.movable.sum()) // 2)


def least_working_set(problem: Problem) -> int:
    """With fewer rows, a plan could not hold every input on a limit."""
    balls = np.reshape(tables_for(problem, SolverSettings())["set_shape"], (-1, 4))[:, 1:3].sum(axis=1)
    return len(problem.causal) + int(balls.max(initial=0))


def embedded_tables(problem: Problem, settings: SolverSettings) -> Tables:
    return trimmed(problem, tables_for(problem, settings))


def embedded_engine(definition: Definition, settings: SolverSettings, single: bool = False) -> CEngine:
    tables = embedded_tables(definition.problem, settings)
    sizes = workspace(tables)
    solver = in_src(sources(*SOLVER_FILES))
    if definition.problem.is_qp:
        solver = in_src(sources(*QP_FILES)) | shipped("src/qp_solver.c")
    return _engine(definition, tables, solver, sizes.reals, sizes.indices, single)


def ipopt_engine(definition: Definition, settings: SolverSettings, prefix: str) -> CEngine:
    problem = definition.problem
    tables = tables_for(problem, SolverSettings(tolerance=settings.tolerance))
    reduced = problem.parametrisation("reduced", None)
    ocps = [LinearOcp(problem, reduced, variant) for variant in variants(problem)]
    lengths = ocps[0].parameter_sizes
    *starts, count = np.cumsum([0, *lengths.values()]).tolist()
    layout = render("ocp_layout.h", offsets=dict(zip(lengths, starts, strict=True)), count=count)
    solver = shipped("src/ipopt_solver.c") | {"src/ocp_layout.h": layout}
    solver |= nlp_sources([ocp.nlp for ocp in ocps], settings, prefix)
    sizes = workspace(tables)
    return _engine(definition, tables, solver, sizes.ocp_reals, sizes.ocp_indices, needs_guess=True)


def _engine(
    definition: Definition,
    tables: Tables,
    solver: dict[str, str],
    reals: int,
    indices: int,
    single: bool = False,
    needs_guess: bool = False,
) -> CEngine:
    problem = definition.problem
    structs = {
        "settings": settings_tables(problem, definition.fresh_memory().inputs, needs_guess=needs_guess),
        "problem": tables,
    }
    files = in_src(linear_sources()) | shipped("src/linear_engine.c") | solver
    if single:
        structs = centred_tables(problem, structs["settings"], tables)
        files |= centre_source(problem)
    arrays = [value for each in structs.values() for value in each.values() if isinstance(value, np.ndarray)]
    return CEngine(
        files | tables_source(structs, problem.spec),
        linear_layout(problem, int(tables["plan_steps"])).size + reals,
        indices,
        sum(4 * array.size if single else array.nbytes for array in arrays),
    )
