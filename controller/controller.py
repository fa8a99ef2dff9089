"""The object that users hold: it checks their input, runs a step, and tells them what happened."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ddsmpc.controller import messages
from ddsmpc.controller.blueprint import Blueprint
from ddsmpc.controller.engine import Memory
from ddsmpc.controller.results import Solution, Step
from ddsmpc.core.arguments import number, numbers, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, InfeasibleError, SettingsError, StepWarning
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.formulations.nonlinear.constraint import no_parameters
from ddsmpc.solvers.interface import Status

LARGEST_MEASUREMENT = 1e100  # its square, which the cost needs, is still a number


class Guarantees(NamedTuple):
    """Which of the paper's results these settings keep, on a plant that the predictor describes."""

    recursive_feasibility: bool
    chance_constraints: bool  # of every plan, given its initial condition
    average_cost: bool


class Controller:
    """Made by `ddsmpc.design` or `ddsmpc.load`. It serves one plant, from one thread at a time."""

    def __init__(self, blueprint: Blueprint, memory: Memory | None = None) -> None:
        self._blueprint = blueprint
        backend = blueprint.resolve_backend()
        self._engine = blueprint.engine(backend)
        self.backend: str = getattr(backend, "name", type(backend).__name__)
        self.formulation = blueprint.formulation
        self.predictor = blueprint.predictor
        self.terminal = getattr(self._engine, "terminal", blueprint.problem.terminal.summary)
        self.half_spaces = blueprint.spec.half_spaces
        self.Q, self.R = blueprint.spec.Q, blueprint.spec.R
        self.notes = (*self._setpoint_notes(), *blueprint.problem.terminal.notes)
        self._told_at_design = self._told_of_setpoint = bool(self._setpoint_notes())
        self._requested = self._engine.memory.setpoint
        if memory is not None:
            self._engine.memory, self._requested = memory, memory.setpoint

    @property
    def setpoint(self) -> Array:
        """The steady output being held: the requested one, or the nearest that is admissible."""
        return self._engine.target.y.copy()

    @property
    def steady_input(self) -> Array:
        return self._engine.target.u.copy()

    @property
    def guarantees(self) -> Guarantees:
        spec = self._blueprint.spec
        feasible = (
            self.terminal.certified
            and not (spec.actuators.limited or spec.offset_gain)
            and self.predictor.disturbance_cov.ndim == 2
        )
        bounded = feasible and spec.selection == "paper" and spec.distribution == "any"
        return Guarantees(recursive_feasibility=feasible, chance_constraints=feasible, average_cost=bounded)

    def step(self, u_past: Any, y_past: Any, setpoint: Any = None, *, parameters: Any = None) -> Step:
        """The next input, from the newest `lag` rows of each history. A setpoint or a parameter stays set."""
        began = perf_counter()
        z = self.predictor.extended_state(u_past, y_past)
        if not max(map(abs, z.tolist())) < LARGEST_MEASUREMENT:
            raise DataError(
                f"A measurement is {np.abs(z).max():g}, too large to compute with. Check the sensor."
            )
        requested = None if setpoint is None else self._read_setpoint(setpoint)
        if parameters is None:
            step = self._engine.step(z, requested)
        else:
            step = self._engine.step(z, requested, *self._read_parameters(parameters))
        step.seconds = perf_counter() - began
        if step.status is Status.SOFTENED and self._blueprint.spec.strict:
            raise InfeasibleError(messages.about_refusal(step))
        if requested is not None and requested.tobytes() != self._requested.tobytes():
            self._requested, self._told_of_setpoint = requested, False
        if step.setpoint_moved and not self._told_of_setpoint:
            self._told_of_setpoint = True
            warnings.warn(self._setpoint_notes()[0], StepWarning, stacklevel=2)
        if step.failures or step.status is not Status.OPTIMAL:
            warnings.warn(messages.about_step(step), StepWarning, stacklevel=2)
        if step.outside_data:
            warnings.warn(messages.about_extrapolation(step.outside_data), StepWarning, stacklevel=2)
        return step

    def reset(self) -> None:
        """Forgets the last plan, the estimated offset, and setpoints and parameters set since the design."""
        self._engine.memory = memory = self._blueprint.fresh_memory()
        self._requested, self._told_of_setpoint = memory.setpoint, self._told_at_design

    def solve(
        self, z_mean: Any, z_spread: Any = None, xi: float = 0.0, *, parameters: Any = None
    ) -> Solution:
        """One OCP from the initial condition `z_mean + z_spread * xi`. The controller does not change."""
        own = self._read_parameters(parameters)
        if z_spread is None:
            return self._engine.solve(self._read_state(z_mean, "z_mean"), None, 0.0, *own)
        spread = self._read_state(z_spread, "z_spread")
        return self._engine.solve(self._read_state(z_mean, "z_mean"), spread, number(xi, "xi"), *own)

    @contextmanager
    def recording_instances(self) -> Iterator[list[Instance]]:
        """Collects the OCPs that need a solver during the steps made inside the block."""
        instances: list[Instance] = []
        self._engine.recorded = instances
        try:
            yield instances
        finally:
            self._engine.recorded = None

    def solve_instance(self, instance: Instance) -> Solution:
        """Solves an OCP recorded by a controller that differs at most in backend and formulation."""
        if not (isinstance(instance, Instance) or self._blueprint.is_variation):
            raise SettingsError(messages.OTHER_PROBLEM)
        return self._engine.solve_instance(instance)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the design and the present state to an NPZ file, for `ddsmpc.load`."""
        from ddsmpc.controller.storage import save

        save(self._blueprint, self._engine.memory, path)

    def export(self, folder: str | PathLike[str], target: str = "embedded", name: str = "controller") -> Path:
        """Writes the design as a self-contained folder of C, for the target "embedded" or "ipopt"."""
        from ddsmpc.controller.export.project import export

        return export(self, folder, target, name)

    def __reduce__(self) -> tuple[type, tuple[Blueprint, Memory]]:
        return Controller, (self._blueprint, self._engine.memory)

    def __repr__(self) -> str:
        predictor = self.predictor
        return (
            f"<Controller of {', '.join(predictor.output_names)} by {', '.join(predictor.input_names)}: "
            f"lag {predictor.lag}, horizon {predictor.horizon}, {self.formulation} on {self.backend}>"
        )

    def _setpoint_notes(self) -> list[str]:
        target = self._engine.target
        if target.admissible and not target.moved:
            return []
        return [messages.about_setpoint(self.predictor.output_names, self._engine.memory.setpoint, target)]

    def _read_setpoint(self, setpoint: Any) -> Array:
        """A mapping changes only the outputs that it names."""
        return per_channel(
            setpoint, "setpoint", self.predictor.output_names, "output", missing=self._requested
        )

    def _read_parameters(self, changes: Any) -> tuple[Array, ...]:
        """The extra argument, if any, for the engine of a controller with the user's own terms."""
        if changes is None or (isinstance(changes, dict) and not changes):
            return ()
        terms, values = self._blueprint.terms, self._engine.memory.parameters
        if terms is None or values is None or not terms.parameter_names:
            raise no_parameters()
        return (terms.updated(values, changes),)

    def _read_state(self, value: Any, name: str) -> Array:
        predictor = self.predictor
        # The general checks take as long as a structured solve, so a plain, finite vector skips them.
        plain = type(value) is np.ndarray and value.dtype == float and value.ndim == 1
        if plain and sum(map(abs, value.tolist())) < LARGEST_MEASUREMENT:
            z = value.copy()
        else:
            z = numbers(value, name).ravel()
            if np.any(np.abs(z) >= LARGEST_MEASUREMENT):
                raise SettingsError(f"{name} holds {np.abs(z).max():g}, too large to compute with. Check it.")
        if len(z) != predictor.n_states:
            raise SettingsError(
                f"{name} has {len(z)} entries, but the extended state has {predictor.n_states}: the last "
                f"{predictor.lag} inputs, then the last {predictor.lag} outputs, oldest first."
            )
        return z
