"""The engine that does each step, and each solve, in one call to C. algorithm.py does the same in Python.

A solve takes microseconds, so the Python around it is written for speed.
"""

from __future__ import annotations

from collections.abc import Callable
from ctypes import c_void_p
from dataclasses import replace
from functools import cached_property, partial
from struct import Struct
from time import perf_counter

import numpy as np

from ddsmpc.controller.alerts import alerts_in
from ddsmpc.controller.guard.misfit import allowance
from ddsmpc.controller.results import Solution, Step
from ddsmpc.controller.step_tables import LAST_SCALARS, linear_layout, native_sources, settings_tables
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.core.layout import RecordLayout
from ddsmpc.core.status import Status
from ddsmpc.formulations.design_inputs import sizes_of
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.linear.plan import LinearPlan
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import LastPlan, Memory
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.target import Target
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.structured.backend import tables_for
from ddsmpc.solvers.structured.host import (
    BAD_INPUT,
    INSTANCE_SCALARS,
    RESULT_SCALARS,
    STATUSES,
    CTables,
    Host,
    InstanceLayout,
    failures,
)
from ddsmpc.solvers.structured.library import library
from ddsmpc.solvers.structured.tables import constraint_count

_read_result = Struct(f"{RESULT_SCALARS}d").unpack_from
_write_instance = Struct(f"{INSTANCE_SCALARS}d").pack_into

# By C status code. A strict controller's DDSMPC_INFEASIBLE becomes SOFTENED, on which `Controller` raises.
_STEP_STATUSES = (Status.OPTIMAL, Status.CANDIDATE, Status.SOFTENED, Status.SOFTENED)


class StoredPlan(LinearPlan):
    """Keeps the C code's result as bytes until someone asks for its details."""

    def __init__(self, problem: Problem, result: bytes) -> None:
        self.problem, self._result = problem, result

    @cached_property
    def instance(self) -> Instance:  # type: ignore[override]
        return InstanceLayout(self.problem).read_instance(self._numbers)

    @cached_property
    def plan(self) -> Array:  # type: ignore[override]
        layout = InstanceLayout(self.problem)
        return layout.read_plan(self._numbers[layout.instance_size :])

    @property
    def _numbers(self) -> Array:
        return np.frombuffer(self._result)[RESULT_SCALARS + self.problem.predictor.n_inputs :]


class Native:
    instance_type: type = Instance

    def __init__(self, problem: Problem, settings: SolverSettings, memory: Memory) -> None:
        nu, nz = problem.predictor.n_inputs, problem.predictor.n_states
        self.problem, self.terminal = problem, problem.terminal.summary
        self.recorded: list[Instance] | None = None
        self._inputs = RecordLayout(StepInputs, sizes_of(problem))
        self._estimate = RecordLayout(Estimate, sizes_of(problem))
        given, layout = self._inputs.vector.size, linear_layout(problem)
        self._host = host = Host(
            problem, tables_for(problem, settings), settings.time_limit, layout.size, given
        )
        self._layout, self._stored = host.layout, layout.arrays(host.reals)

        # The C code keeps pointers to the settings and to its own state.
        code, self._settings = library(native_sources), CTables(settings_tables(problem, memory.inputs))
        self._state = np.zeros(code.host_size() // 8 + 1)
        state = c_void_p(self._state.ctypes.data)
        code.host_bind(state, host.pointer, self._settings.pointer)
        self._step, self._step_with, self._update, self._find_target = (
            partial(getattr(code, f"host_{name}"), state)
            for name in ("step", "step_with", "update", "target")
        )
        self._solve, self._solve_instance, self._solve_after = (
            partial(getattr(code, f"host_{name}"), state)
            for name in ("solve", "solve_instance", "solve_after")
        )

        request = host.request
        self._given, self._z = request[:given], request[given : given + nz]
        self._spread_and_xi = request[given + nz : given + 2 * nz + 1]
        ny = problem.predictor.n_outputs
        self._y, self._applied, self._flags, _ = np.split(request[given:], np.cumsum([ny, nu, 2]))
        self._request, self._parts = request.data, self._layout.instance_parts(request)[1:]
        self._result, self._u = host.result.data, host.result[RESULT_SCALARS : RESULT_SCALARS + nu]
        self._last_plan = np.split(self._stored["last_plan"], np.cumsum([LAST_SCALARS, nz, nz]))
        self._count = count = constraint_count(problem)
        self._multipliers = self._stored["last_multipliers"][:count]
        self._warm = request[self._layout.instance_size :][:count]
        self._draft = StepInputs(**self._inputs.vector.arrays(self._given))
        self._kept = self._stored["inputs"][:given]
        self._uppers = self._inputs.vector.arrays(self._kept)["uppers"]
        self._last = Estimate(**self._estimate.vector.arrays(self._stored["estimate"]))
        self.memory = memory

    def draft(self) -> StepInputs:
        """Views of the request, which then needs no packing."""
        self._given[...] = self._kept
        return self._draft

    @property
    def inputs(self) -> StepInputs:
        return self._inputs.unpack(self._stored["inputs"])

    @property
    def uppers(self) -> Array:
        return self._uppers.copy()

    @property
    def memory(self) -> Memory:
        estimate = self._estimate.unpack(self._stored["estimate"])
        memory = Memory(self.inputs, estimate, None, self._multipliers.copy() if estimate.has_z else None)
        if not self._stored["has_plan"][0]:
            return memory
        (xi, steps), z_mean, z_spread, columns = self._last_plan
        size = (2 + int(steps) * self.problem.predictor.n_outputs) * len(self.problem.causal)
        plan = LastPlan(self._layout.read_plan(columns[:size]), z_mean.copy(), z_spread.copy(), float(xi))
        return replace(memory, last_plan=plan)

    @memory.setter
    def memory(self, memory: Memory) -> None:
        packed = {
            "inputs": self._inputs.pack(memory.inputs),
            "estimate": self._estimate.pack(memory.estimate),
        }
        for name, numbers in packed.items():
            self._stored[name][: len(numbers)] = numbers
        # A refit can change the length of the terminal's tail, and so the number of constraints.
        given = memory.multipliers
        self._multipliers[:] = given if given is not None and given.shape == (self._count,) else 0.0
        last, ny = memory.last_plan, self.problem.predictor.n_outputs
        self._stored["has_plan"][0] = False
        if last and last.z_mean is not None and last.z_spread is not None:
            scalars, z_mean, z_spread, columns = self._last_plan
            plan = np.where(self.problem.causal, last.plan, 0.0)
            steps = int(np.flatnonzero(plan[:, 2:].any(axis=0)).max(initial=-1)) // ny + 1
            used = plan.T[: 2 + steps * ny].ravel()
            scalars[:], z_mean[:], z_spread[:] = (last.xi, steps), last.z_mean, last.z_spread
            columns[: len(used)] = used
            self._stored["has_plan"][0] = True

    @property
    def target(self) -> Target:
        self._find_target()
        return self._layout.read_instance(self._host.recorded[0]).target

    def step(self, z: Array, inputs: StepInputs | None) -> Step:
        self._z[...] = z
        if inputs is None:
            size = self._step()
        else:
            if inputs is not self._draft:
                self._given[...] = self._inputs.pack(inputs)
            size = self._step_with()
        return self._result_of_step(size)

    def update(self, y: Array, applied: Array | None, inputs: StepInputs | None) -> Step:
        self._y[...], self._flags[...] = y, (inputs is not None, applied is not None)
        if inputs is not None and inputs is not self._draft:
            self._given[...] = self._inputs.pack(inputs)
        if applied is not None:
            self._applied[...] = applied
        return self._result_of_step(self._update())

    def _result_of_step(self, size: int) -> Step:
        code, cost, solves, iterations, failed, is_backup, moved, recorded, unkept, alerted = _read_result(
            self._result
        )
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
            0.0,
            (),
            self.problem.chance.names[int(unkept) - 1] if unkept else None,
            alerts_in(self._last.alerts, self.problem.predictor.output_names) if alerted else (),
            allowance(self.problem.spec.guard, self._last) if alerted else None,
        )

    def solve(self, z_mean: Array, z_spread: Array | None, xi: float, inputs: StepInputs | None) -> Solution:
        """Only parameters can be given to a solve, and the paper's OCP has none."""
        began = perf_counter()
        self._z[...] = z_mean
        if z_spread is None:
            self._spread_and_xi.fill(0.0)
        else:
            self._spread_and_xi[:-1], self._spread_and_xi[-1] = z_spread, xi
        return self._solution(self._solve, began)

    def solve_instance(self, instance: Instance, after: Solution | None = None) -> Solution:
        began, target = perf_counter(), instance.target
        u, y, z_mean, z_spread, anchor, ceilings, tightening, signals, cost, known, limits = self._parts
        try:
            u[...], y[...], anchor[...] = target.u, target.y, instance.anchor
            limits[...] = target.limits.values
            z_mean[...], z_spread[...] = instance.z_mean, instance.z_spread
            if instance.ceilings is not None:
                ceilings[...] = instance.ceilings
            if instance.tightening is not None:
                tightening[...] = instance.tightening
            if ahead := instance.lookahead:
                signals[...], cost[...], known[...] = ahead.signals.ravel(), ahead.cost, ahead.known
        except ValueError:
            raise _foreign_instance() from None
        terminal = -1 if target.terminal is None else target.terminal
        flags = (
            target.moved,
            target.admissible,
            instance.soft,
            instance.ceilings is not None,
            instance.tightening is not None,
            instance.lookahead is not None,
        )
        _write_instance(self._request, 0, instance.xi, target.radius, terminal, *flags)
        if after is None or len(after._multipliers) != self._warm.nbytes:
            return self._solution(self._solve_instance, began)
        self._warm[:] = np.frombuffer(after._multipliers)
        return self._solution(self._solve_after, began)

    def _solution(self, solve: Callable[[], int], began: float) -> Solution:
        called = perf_counter()
        size = solve()
        own = perf_counter() - called
        code, cost, solves, iterations, failed, _, _, _, _, _ = _read_result(self._result)
        if not code:
            u, plan = self._u.copy(), StoredPlan(self.problem, self._result[:size].tobytes())
            multipliers = self._result[size : size + self._count].tobytes()
            return Solution(
                Status.OPTIMAL,
                cost,
                u,
                int(iterations),
                perf_counter() - began,
                int(solves),
                "",
                plan,
                multipliers,
                own,
            )
        if code == BAD_INPUT:
            raise _foreign_instance()
        proof = "the multipliers prove it" if solves else "a constraint that no input affects is broken"
        message = "; ".join(failures(failed)) or proof
        status = STATUSES[int(code)]
        return Solution(
            status, cost, None, int(iterations), perf_counter() - began, int(solves), message, None, b"", own
        )


def _foreign_instance() -> SettingsError:
    return SettingsError(
        "This instance comes from a controller with other sizes or terminal sets. "
        "Record it with one that differs at most in backend and formulation."
    )
