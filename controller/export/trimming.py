"""Leaving out of an embedded export's tables what its controller never reads."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.structured.workspace import Tables, pad

# Relative to the largest singular value. The cost has its square, so what goes is rounding.
NO_COST = 1e-7


def trimmed(problem: Problem, tables: Tables) -> Tables:
    root = _shortest_root(problem.law.cost_root, problem.plant.state_unit)
    tables = tables | {"cost_root": root, "cost_rows": len(root)}
    if not problem.is_qp:
        return tables
    # Without cones, no plan feeds a disturbance back, and nothing constrains the terminal state.
    rows = len(problem.chance.signals)

    def chance_only(name: str) -> Array:
        return np.pad(np.asarray(tables[name], float)[:, :rows], ((0, 0), (0, pad(rows) - rows)))

    return tables | {
        "plan_steps": 0,
        "end_rows": 0,
        "gain": chance_only("gain"),
        "start": chance_only("start"),
        "noise": np.zeros(0),
        "open_variance": chance_only("open_variance")[:1],
    }


def _shortest_root(root: Array, unit: Array) -> Array:
    """A window holds more numbers than the plant has states, so the cost to go has a low rank."""
    _, sizes, axes = np.linalg.svd(root * unit)
    kept = sizes > NO_COST * sizes[0]
    return np.asarray(sizes[kept, None] * axes[kept] / unit)
