"""The lengths of the two arrays that the C code works in. c/workspace.c and c/solver.c divide them."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace

from ddsmpc.solvers.structured.tables import Tables, pad

MEMORY_SCALARS = 4  # has a window, has a plan, xi, and the plan's steps
SOLVER_VECTORS, SOLVER_MATRICES = 32, 5


@dataclass(frozen=True)
class Workspace:
    memory: int  # the leading reals, which hold all that one step leaves for the next
    step_reals: int  # enough for the step over some other solver
    step_indices: int
    reals: int  # with the structured solver
    indices: int


def workspace(tables: Tables) -> Workspace:
    p = SimpleNamespace(**tables)
    chance, hard, columns = p.horizon * p.sides, p.horizon * p.limits, (p.horizon - 1) * p.ny
    plan, signals = (2 + columns) * p.n, pad(chance + p.nz)
    moments = signals + pad(p.ball_rows + p.longest_tail * p.sides)
    constraints = 2 * chance + p.longest_tail * p.sides + hard + 2
    target = (p.sides + p.limits) * (p.directions + 2) + p.directions * (2 * p.directions + 4)
    scratch = max(target + p.nu + 2 * p.ny, 3 * p.nz + p.nu + p.ny + 1, moments, p.n)
    memory = MEMORY_SCALARS + 2 * p.ny + 3 * p.nz + plan

    step = [memory, p.ny, p.ny, chance, p.nu + p.ny, *2 * [p.nz, p.nz, p.n], plan, plan]
    judge = [p.nz, p.sides, hard, hard, signals, signals, *3 * [moments], constraints + 3, scratch]
    step_reals, step_indices = sum(map(pad, step + judge)), p.directions + 1
    solver = p.capacity * (SOLVER_VECTORS + p.n + 2 * columns + SOLVER_MATRICES * p.capacity)
    return Workspace(
        memory=memory,
        step_reals=step_reals,
        step_indices=step_indices,
        reals=step_reals + solver,
        indices=step_indices + 4 * p.capacity + constraints,
    )
