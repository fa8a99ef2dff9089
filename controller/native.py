"""The engine that does each step, and each solve, in one call to C. algorithm.py is its twin in Python.

A solve takes microseconds, so every line on these paths shows in the time.
"""

from __future__ import annotations

from functools import cached_property
from struct import Struct
from time import perf_counter

import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.controller.results import LinearPlan, Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.formulations.linear.instance import Instance, Target
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.interface import Status
from ddsmpc.solvers.structured.host import (
    BAD_INPUT,
    INSTANCE_SCALARS,
    RESULT_SCALARS,
    STATUSES,
    Host,
    Layout,
    failures,
)
from ddsmpc.solvers.structured.workspace import MEMORY_SCALARS

_read_result = Struct(f"{RESULT_SCALARS}d").unpack_from
_write_instance = Struct(f"{INSTANCE_SCALARS}d").pack_into

# A strict controller's refusal is a softened step here, and the controller raises.
_STEP_STATUSES = (Status.OPTIMAL, Status.CANDIDATE, Status.SOFTENED, Status.SOFTENED)


class StoredPlan(LinearPlan):
    """Keeps the C code's result as bytes until someone asks for its details."""

    def __init__(self, problem: Problem, result: bytes) -> None:
        self.problem, self._result = problem, result

    @cached_property
    def instance(self) -> Instance:  # type: ignore[override]
        return Layout(self.problem).read_instance(self._numbers)

    @cached_property
    def plan(self) -> Array:  # type: ignore[override]
        layout = Layout(self.problem)
        return layout.read_plan(self._numbers[layout.instance_size :])

    @property
    def _numbers(self) -> Array:
        return np.frombuffer(self._result)[RESULT_SCALARS + self.problem.predictor.n_inputs :]


class Native:
    def __init__(self, problem: Problem, host: Host, memory: Memory) -> None:
        nu, ny, nz = problem.predictor.n_inputs, problem.predictor.n_outputs, problem.predictor.n_states
        self.problem, self._host, self._layout = problem, host, host.layout
        self.recorded: list[Instance] | None = None
        self._step, self._step_to = host.call("step"), host.call("step_to")
        self._solve, self._solve_instance = host.call("solve"), host.call("solve_instance")

        request = host.request
        self._z, self._setpoint = request[:nz], request[nz : nz + ny]
        self._spread_and_xi = request[nz : 2 * nz + 1]
        self._request, self._parts = request.data, self._layout.instance_parts(request)[1:]
        self._result, self._u = host.result.data, host.result[RESULT_SCALARS : RESULT_SCALARS + nu]
        self._stored = np.split(host.reals, np.cumsum([MEMORY_SCALARS, ny, ny, nz, nz, nz]))
        self.memory = memory

    @property
    def memory(self) -> Memory:
        has_z, has_plan, xi, steps = self._stored[0].tolist()
        setpoint, offset, z, z_mean, z_spread = (vector.copy() for vector in self._stored[1:-1])
        if not has_plan:
            return Memory(setpoint, offset, z if has_z else None)
        size = (2 + int(steps) * len(offset)) * len(self.problem.causal)
        return Memory(
            setpoint, offset, z, self._layout.read_plan(self._stored[-1][:size]), z_mean, z_spread, xi
        )

    @memory.setter
    def memory(self, memory: Memory) -> None:
        scalars, *vectors, columns = self._stored
        given = memory.setpoint, memory.offset, memory.z, memory.z_mean, memory.z_spread
        for vector, value in zip(vectors, given, strict=True):
            vector[:] = 0.0 if value is None else value
        scalars[:] = memory.z is not None, False, 0.0, 0
        if memory.plan is not None and memory.z_mean is not None and memory.z_spread is not None:
            plan, ny = np.where(self.problem.causal, memory.plan, 0.0), len(memory.offset)
            steps = int(np.flatnonzero(plan[:, 2:].any(axis=0)).max(initial=-1)) // ny + 1
            used = plan.T[: 2 + steps * ny].ravel()
            columns[: len(used)] = used
            scalars[1:] = True, memory.xi, steps

    @property
    def target(self) -> Target:
        self._host.call("target")()
        return self._layout.read_instance(self._host.recorded[0]).target

    def step(self, z: Array, setpoint: Array | None) -> Step:
        self._z[...] = z
        if setpoint is None:
            size = self._step()
        else:
            self._setpoint[...] = setpoint
            size = self._step_to()
        code, cost, solves, iterations, failed, is_backup, moved, recorded = _read_result(self._result)
        if code == BAD_INPUT:
            raise DataError("A measurement or the setpoint is too large to compute with. Check its source.")
        if self.recorded is not None:
            self.recorded.extend(map(self._layout.read_instance, self._host.recorded[: int(recorded)]))
        return Step(
            self._u.copy(),
            _STEP_STATUSES[int(code)],
            cost,
            "backup" if is_backup else "measured",
            int(solves),
            int(iterations),
            failures(failed) if failed else (),
            moved != 0.0,
            StoredPlan(self.problem, self._result[:size].tobytes()),
        )

    def solve(self, z_mean: Array, z_spread: Array | None, xi: float) -> Solution:
        began = perf_counter()
        self._z[...] = z_mean
        if z_spread is None:
            self._spread_and_xi.fill(0.0)
        else:
            self._spread_and_xi[:-1], self._spread_and_xi[-1] = z_spread, xi
        return self._solution(self._solve(), began)

    def solve_instance(self, instance: Instance) -> Solution:
        began, target = perf_counter(), instance.target
        u, y, z_mean, z_spread, anchor, ceilings = self._parts
        try:
            u[...], y[...], anchor[...] = target.u, target.y, instance.anchor
            z_mean[...], z_spread[...] = instance.z_mean, instance.z_spread
            if instance.ceilings is not None:
                ceilings[...] = instance.ceilings
        except ValueError:
            raise _foreign_instance() from None
        terminal = -1 if target.terminal is None else target.terminal
        flags = target.moved, target.admissible, instance.soft, instance.ceilings is not None
        _write_instance(self._request, 0, instance.xi, target.radius, terminal, *flags)
        return self._solution(self._solve_instance(), began)

    def _solution(self, size: int, began: float) -> Solution:
        code, cost, solves, iterations, failed, _, _, _ = _read_result(self._result)
        if not code:
            u, plan = self._u.copy(), StoredPlan(self.problem, self._result[:size].tobytes())
            return Solution(
                Status.OPTIMAL, cost, u, int(iterations), perf_counter() - began, int(solves), "", plan
            )
        if code == BAD_INPUT:
            raise _foreign_instance()
        proof = "the multipliers prove it" if solves else "a constraint that no input affects is broken"
        message = "; ".join(failures(failed)) or proof
        status = STATUSES[int(code)]
        return Solution(
            status, cost, None, int(iterations), perf_counter() - began, int(solves), message, None
        )


def _foreign_instance() -> SettingsError:
    return SettingsError(
        "This instance comes from a controller with other sizes or terminal sets. "
        "Record it with one that differs at most in backend and formulation."
    )
