"""The lengths of the C code's two arrays. workspace.c, solver.c and interior.c divide them."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from numpy.typing import NDArray

SOLVER_VECTORS, SOLVER_MATRICES = 33, 5  # as lay_out in solver.c takes them
ROW_VECTORS, CONE_VECTORS = 13, 12  # the interior-point method's, as in interior.h

# An int, a float, or a contiguous array of C ints or of doubles. Arrays may be empty or hold infinities.
Tables = dict[str, int | float | NDArray[Any]]


def pad(count: int) -> int:
    """Rows are filled up to a multiple of four, so that vector instructions need no remainder loops."""
    return (count + 3) // 4 * 4


@dataclass(frozen=True)
class Workspace:
    ocp_reals: int  # enough to check plans, with some other solver
    ocp_indices: int
    reals: int  # with the structured solver
    indices: int


def workspace(tables: Tables) -> Workspace:
    p = SimpleNamespace(**tables)
    chance, hard, columns = p.horizon * p.sides, p.horizon * p.limits, (p.horizon - 1) * p.ny
    signals = pad(chance) + pad(p.end_rows)
    moments = signals + pad(p.ball_rows + p.longest_tail * p.sides)
    constraints = 2 * chance + p.longest_tail * p.sides + hard + 2
    target = (p.sides + p.limits) * (p.directions + 2) + p.directions * (2 * p.directions + 4)
    scratch = max(
        target + p.nu + 2 * p.ny, 3 * p.nz + 4 * (p.nu + p.ny), moments, p.n, max(p.sides, p.limits) + 4
    )

    checks = [
        p.nz,
        p.sides,
        chance,
        hard,
        hard,
        signals,
        signals,
        *3 * [moments],
        constraints + 3,
        constraints,
        scratch,
    ]
    ocp_reals, ocp_indices = sum(map(pad, checks)), p.directions + 1
    solver = (5 + p.capacity) * pad(p.n) + p.capacity * (7 + p.capacity)  # as lay_out in qp.c takes them
    indices = 3 * p.capacity + 1 + constraints
    if not p.is_qp:
        newton = _newton_reals(p.capacity, p.n, columns)
        solver = max(solver, newton, _fallback_reals(p.fallback_capacity, p.n, columns))
        indices = 4 * p.capacity + constraints
    return Workspace(
        ocp_reals=ocp_reals,
        ocp_indices=ocp_indices,
        reals=ocp_reals + solver,
        indices=ocp_indices + indices,
    )


def fallback_rows_within(rows: int, n: int, columns: int) -> int:
    """How many rows the interior-point method can hold in the memory that Newton's needs for `rows`."""
    room = _newton_reals(pad(rows), n, columns)
    beyond = bisect_right(range(0, rows + 4, 4), room, key=lambda size: _fallback_reals(size, n, columns))
    return 4 * max(beyond - 1, 1)


def _newton_reals(rows: int, n: int, columns: int) -> int:
    return rows * (SOLVER_VECTORS + n + 2 * columns + SOLVER_MATRICES * rows)


def _fallback_reals(rows: int, n: int, columns: int) -> int:
    """The interior-point method's memory. Its vectors overwrite the duals of Newton's method."""
    return (
        _newton_reals(rows, n, columns)
        + rows * (ROW_VECTORS + CONE_VECTORS * (3 + columns) - columns)
        + 4 * n
    )
