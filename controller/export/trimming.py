"""Leaving out of an export the tables and the code that its controller never uses."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.structured.library import INTERIOR_FILES, QP_FILES
from ddsmpc.solvers.structured.workspace import Tables

# Relative to the largest singular value. The cost has its square, so what goes is rounding.
NO_COST = 1e-7


# The files that each of these switches in the C code does without.
LEFT_OUT = {
    "DDSMPC_WITHOUT_MARGINS": ("adaptation.c",),
    "DDSMPC_WITHOUT_SWITCHING": ("switching.c",),
    "DDSMPC_WITHOUT_GUARD": ("screening.c", "misfit.c"),
    "DDSMPC_WITHOUT_CURVES": ("curves.c",),
    "DDSMPC_NEWTON_ONLY": (*QP_FILES, *INTERIOR_FILES),
}


class Economy(IntEnum):
    """How far a budget for flash makes an export go."""

    NONE = 0
    FOR_SIZE = 1  # compiled with -Os
    NEWTON_ONLY = 2  # and without the cone solver's QP start and its fallback


def used_parts(problem: Problem) -> list[str]:
    return [part for part, is_used in _parts(problem).items() if is_used]


def switches(problem: Problem, economy: Economy) -> list[str]:
    unused = [f"DDSMPC_WITHOUT_{part}" for part, is_used in _parts(problem).items() if not is_used]
    return unused + ["DDSMPC_NEWTON_ONLY"] * (economy is Economy.NEWTON_ONLY)


def _parts(problem: Problem) -> dict[str, object]:
    """The parts of the C code that have a switch, each with what is true if this controller needs it."""
    spec = problem.spec
    return {
        "MARGINS": spec.adaptive,
        "SWITCHING": spec.switches,
        "GUARD": spec.guard,
        "CURVES": problem.curves,
        "BILL": spec.typical_bill,
        "DELAY": spec.input_delay is not None,
        "EXOGENOUS": problem.predictor.exogenous,
        "SHARED": len(spec.actuators.shared_upper),
        "TERMINAL": problem.terminal.sets,
    }


def without_unused(files: dict[str, str], chosen: list[str]) -> dict[str, str]:
    unused = {f"src/{name}" for switch in chosen for name in LEFT_OUT.get(switch, ())}
    return {path: text for path, text in files.items() if path not in unused}


def trimmed(problem: Problem, tables: Tables) -> Tables:
    root = _shortest_root(problem.law.cost_root, problem.plant.state_unit)
    tables = tables | {"cost_root": root, "cost_rows": len(root)}
    if not problem.is_qp:
        return tables
    # Without cones, no plan feeds a disturbance back.
    first = np.asarray(tables["open_variance"])[:1]
    return tables | {"plan_steps": 0, "noise": np.zeros(0), "open_variance": first}


def _shortest_root(root: Array, unit: Array) -> Array:
    """A window holds more numbers than the plant has states, so the cost to go has a low rank."""
    _, sizes, axes = np.linalg.svd(root * unit)
    kept = sizes > NO_COST * sizes[0]
    return np.asarray(sizes[kept, None] * axes[kept] / unit)
