"""A linear controller in C: the structured backend's step, over its own solver or over IPOPT."""

from __future__ import annotations

import numpy as np

from ddsmpc.controller.export.engine import CEngine
from ddsmpc.controller.export.ipopt import nlp_sources
from ddsmpc.controller.export.text import array, literal, render, shipped
from ddsmpc.controller.planner import variants
from ddsmpc.formulations.linear.ocp import Ocp
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.structured.backend import tables_for
from ddsmpc.solvers.structured.library import SOLVER_FILES, STEP_FILES, sources
from ddsmpc.solvers.structured.tables import Tables
from ddsmpc.solvers.structured.workspace import workspace


def small_working_set(problem: Problem) -> int:
    """RAM grows with the square of the solver's working set, so this one is smaller than Python's.

    It has room for one row for each planned input, the terminal balls, and one side of every bound.
    """
    balls = np.reshape(tables_for(problem, SolverSettings())["set_shape"], (-1, 4))[:, 1:3].sum(axis=1)
    return len(problem.causal) + int(balls.max(initial=0)) + max(8, int(problem.movable.sum()) // 2)


def embedded_engine(problem: Problem, settings: SolverSettings) -> CEngine:
    tables = tables_for(problem, settings)
    files, sizes = _step(problem, tables) | _in_src(sources(*SOLVER_FILES)), workspace(tables)
    return CEngine(files, sizes.reals, sizes.indices, _bytes(tables))


def ipopt_engine(problem: Problem, settings: SolverSettings, prefix: str) -> CEngine:
    tables = tables_for(problem, SolverSettings(tolerance=settings.tolerance))
    ocps = [Ocp(problem, problem.formulation("reduced", None), variant) for variant in variants(problem)]
    lengths = ocps[0].parameter_sizes
    *starts, count = np.cumsum([0, *lengths.values()]).tolist()
    layout = render("ocp_layout.h", offsets=dict(zip(lengths, starts, strict=True)), count=count)
    files = _step(problem, tables) | shipped("src/ocp.c") | {"src/ocp_layout.h": layout}
    files |= nlp_sources([ocp.nlp for ocp in ocps], settings, prefix)
    sizes = workspace(tables)
    return CEngine(files, sizes.step_reals, sizes.step_indices, _bytes(tables))


def _step(problem: Problem, tables: Tables) -> dict[str, str]:
    arrays = [
        array(f"table_{name}", value) for name, value in tables.items() if isinstance(value, np.ndarray)
    ]
    fields = {
        name: f"table_{name}" if isinstance(value, np.ndarray) else literal(value)
        for name, value in tables.items()
    }
    data = render("tables.c", arrays=arrays, fields=fields, constraints=problem.chance.names)
    return _in_src(sources(*STEP_FILES) | {"tables.c": data}) | shipped("src/linear.h", "src/linear.c")


def _in_src(files: dict[str, str]) -> dict[str, str]:
    return {f"src/{name}": text for name, text in files.items()}


def _bytes(tables: Tables) -> int:
    return sum(value.nbytes for value in tables.values() if isinstance(value, np.ndarray))
