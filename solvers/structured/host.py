"""The arrays that Python shares with the C code. c/host.h has the same layouts."""

from __future__ import annotations

import ctypes
from itertools import accumulate

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.linear.instance import Instance, Lookahead
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.target import Target
from ddsmpc.solvers.interface import OUT_OF_TIME
from ddsmpc.solvers.structured.tables import Tables, constraint_count
from ddsmpc.solvers.structured.workspace import workspace

INSTANCE_SCALARS, RESULT_SCALARS = 9, 10
MOST_SOLVES = 5  # in one step: measured, backup, measured again, recovery, softened

# In the order of c/status.h.
STATUSES = (Status.OPTIMAL, Status.CANDIDATE, Status.SOFTENED, Status.INFEASIBLE, Status.FAILED)
BAD_INPUT = 5
FAILURES = (
    "the iteration limit was reached",
    OUT_OF_TIME,
    "more constraints are active than the options working_set and fallback_set allow",
    "the solver stalled",
    "the solver's answer breaks a constraint",
    "the solver's answer is worse than the shifted plan",
    "the state is too large to compute with",
    "the solver missed a plan that is feasible",
)


def failures(bits: float) -> tuple[str, ...]:
    return tuple(text for index, text in enumerate(FAILURES) if int(bits) >> index & 1)


class InstanceLayout:
    """Where an instance's and a plan's numbers are in a flat array."""

    def __init__(self, problem: Problem) -> None:
        nu, ny, nz = problem.predictor.n_inputs, problem.predictor.n_outputs, problem.predictor.n_states
        sizes = [INSTANCE_SCALARS, nu, ny, nz, nz, len(problem.causal), *2 * [len(problem.chance.signals)]]
        sizes += [problem.predictor.horizon * (nu + ny), 1, len(problem.predictor.exogenous_names)]
        sizes.append(len(problem.spec.actuators.values))
        self._actuators = problem.spec.actuators
        self._cuts, self._plan_shape = list(accumulate(sizes)), problem.causal.shape
        self.instance_size = self._cuts[-1]

    def instance_parts(self, numbers: Array) -> list[Array]:
        """Views of the parts that `read_instance` names."""
        return [numbers[start:end] for start, end in zip([0, *self._cuts], self._cuts, strict=False)]

    def read_instance(self, numbers: Array) -> Instance:
        parts = self.instance_parts(np.array(numbers))
        scalars, u, y, z_mean, z_spread, anchor, ceilings, tightening, signals, cost, known, limits = parts
        xi, radius, terminal, moved, admissible, soft, has_ceilings, has_tightening, ahead = scalars.tolist()
        index = None if terminal < 0 else int(terminal)
        target = Target(u, y, bool(moved), bool(admissible), index, radius, self._actuators.at(limits))
        return Instance(
            target,
            z_mean,
            z_spread,
            xi,
            anchor,
            bool(soft),
            ceilings if has_ceilings else None,
            tightening if has_tightening else None,
            Lookahead(signals.reshape(-1, len(u) + len(y)), cost.item(), known) if ahead else None,
        )

    def read_plan(self, columns: Array) -> Array:
        """The C code leaves out trailing columns of zeros."""
        plan = np.zeros(self._plan_shape)
        stored = columns.reshape(-1, len(plan))
        plan[:, : len(stored)] = stored.T
        return plan


class _Arrays(ctypes.Structure):
    _fields_ = (
        *(
            (name, ctypes.c_void_p)
            for name in ("problem", "reals", "indices", "request", "result", "recorded")
        ),
        ("time_limit", ctypes.c_double),
        ("deadline", ctypes.c_double),
        ("count", ctypes.c_int),
    )


class Host:
    """Each call reads `request`, writes `result`, and returns how many entries of it count.

    `more_reals` come before the OCP's, and `more_request` lengthens the request.
    """

    def __init__(
        self,
        problem: Problem,
        tables: Tables,
        time_limit: float | None,
        more_reals: int = 0,
        more_request: int = 0,
    ) -> None:
        self.layout = InstanceLayout(problem)
        sizes, instance = workspace(tables), self.layout.instance_size
        self.reals, self.indices = _aligned(more_reals + sizes.reals), np.zeros(sizes.indices, dtype=np.intc)
        multipliers = constraint_count(problem)  # no fewer than the bounds that solver_host.c takes
        self.request = np.zeros(more_request + instance + len(problem.chance.names) + multipliers)
        self.result = np.zeros(
            RESULT_SCALARS + problem.predictor.n_inputs + instance + problem.causal.size + multipliers
        )
        self.recorded = np.zeros((MOST_SOLVES, instance))
        self._problem = CTables(tables)
        arrays = self.reals, self.indices, self.request, self.result, self.recorded
        self._arrays = _Arrays(
            self._problem.pointer, *(array.ctypes.data for array in arrays), time_limit or 0.0
        )
        # Whoever gives this to the C code must keep this object too.
        self.pointer = ctypes.c_void_p(ctypes.addressof(self._arrays))


class CTables:
    """Tables as a C struct, with the arrays that it points to."""

    def __init__(self, tables: Tables) -> None:
        self._placed = {name: _placed(value) for name, value in tables.items()}
        self._structure = _structure(self._placed)
        self.pointer = ctypes.c_void_p(ctypes.addressof(self._structure))


def _aligned(size: int) -> Array:
    """Zeros that begin at a cache line, so that no vector load straddles two."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


def _placed(value: int | float | np.ndarray) -> int | float | np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype != float:
        return value
    placed = _aligned(value.size)
    placed[:] = value.ravel()
    return placed


def _structure(tables: Tables) -> ctypes.Structure:
    kinds = {int: ctypes.c_int, float: ctypes.c_double, np.ndarray: ctypes.c_void_p}
    fields = [(name, kinds[type(value)]) for name, value in tables.items()]
    values = [value.ctypes.data if isinstance(value, np.ndarray) else value for value in tables.values()]
    return type("Tables", (ctypes.Structure,), {"_fields_": fields})(*values)
