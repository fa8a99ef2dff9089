"""The object that users hold: it checks their input, runs a step, and tells them what happened."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, NamedTuple

import numpy as np

from ddsmpc.controller import messages, storage
from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import LARGEST_MEASUREMENT
from ddsmpc.controller.given import changed_inputs, extended_state
from ddsmpc.controller.results import Solution, Step
from ddsmpc.core.arguments import number
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, InfeasibleError, SettingsError, StepWarning
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Memory
from ddsmpc.solvers.interface import Backend

ExportTarget = Literal["embedded", "ipopt"]


class Guarantees(NamedTuple):
    """Which of the paper's results these settings keep, on a plant that the predictor describes."""

    recursive_feasibility: bool
    chance_constraints: bool  # of every plan, given its initial condition
    average_cost: bool


class Controller:
    """Made by `ddsmpc.design` or `ddsmpc.load`. It serves one plant, from one thread at a time."""

    def __init__(self, definition: Definition, memory: Memory | None = None) -> None:
        self._definition = definition
        backend = definition.resolve_backend()
        self._engine = definition.engine(backend)
        self.backend: str = getattr(backend, "name", type(backend).__name__)
        self.formulation = definition.formulation
        self.predictor = definition.predictor
        self.terminal = self._engine.terminal
        self.half_spaces = definition.spec.half_spaces
        self.Q, self.R = definition.spec.Q, definition.spec.R
        self.notes = (*definition.notes, *self._setpoint_notes(), *definition.problem.terminal.notes)
        self._told_at_design = self._told_of_setpoint = bool(self._setpoint_notes())
        self._requested = self._engine.inputs.setpoint
        if memory is not None:
            self._engine.memory, self._requested = memory, memory.inputs.setpoint

    @property
    def setpoint(self) -> Array:
        """The steady output being held: the requested one, or the nearest that is admissible."""
        return self._engine.target.y.copy()

    @property
    def steady_input(self) -> Array:
        return self._engine.target.u.copy()

    @property
    def guarantees(self) -> Guarantees:
        spec = self._definition.spec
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
        inputs = None
        if setpoint is not None or parameters is not None:
            inputs = changed_inputs(
                self._definition, self._engine.inputs, setpoint=setpoint, parameters=parameters
            )
        step = self._engine.step(z, inputs)
        step.seconds = perf_counter() - began
        if step.status is Status.SOFTENED and self._definition.spec.strict:
            raise InfeasibleError(messages.about_refusal(step))
        if inputs and inputs.setpoint.tobytes() != self._requested.tobytes():
            self._requested, self._told_of_setpoint = inputs.setpoint, False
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
        self._engine.memory = memory = self._definition.fresh_memory()
        self._requested, self._told_of_setpoint = memory.inputs.setpoint, self._told_at_design

    def solve(
        self, z_mean: Any, z_spread: Any = None, xi: float = 0.0, *, parameters: Any = None
    ) -> Solution:
        """One OCP from the initial condition `z_mean + z_spread * xi`. The controller does not change."""
        inputs = None
        if parameters is not None:
            inputs = changed_inputs(self._definition, self._engine.inputs, parameters=parameters)
        mean = extended_state(self.predictor, z_mean, "z_mean")
        if z_spread is None:
            return self._engine.solve(mean, None, 0.0, inputs)
        spread = extended_state(self.predictor, z_spread, "z_spread")
        return self._engine.solve(mean, spread, number(xi, "xi"), inputs)

    @contextmanager
    def recording_instances(self) -> Iterator[list[Any]]:
        """Collects the OCPs that need a solver during the steps made inside the block."""
        instances: list[Any] = []
        self._engine.recorded = instances
        try:
            yield instances
        finally:
            self._engine.recorded = None

    def solve_instance(self, instance: Any) -> Solution:
        """Solves an OCP recorded by a controller that differs at most in backend and formulation."""
        if not isinstance(instance, self._engine.instance_type):
            raise SettingsError(messages.OTHER_PROBLEM)
        return self._engine.solve_instance(instance)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the design and the present state to an NPZ file, for `ddsmpc.load`."""
        storage.save(self._definition, self._engine.memory, path)

    def export(
        self,
        folder: str | PathLike[str],
        target: ExportTarget = "embedded",
        name: str = "controller",
    ) -> Path:
        """Writes the design as a self-contained folder of C, for the target "embedded" or "ipopt"."""
        from ddsmpc.controller.export.project import export

        return export(self._definition, self.backend, folder, target, name)

    def __reduce__(self) -> tuple[type, tuple[Definition, Memory]]:
        return Controller, (self._definition, self._engine.memory)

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
        return [messages.about_setpoint(self.predictor.output_names, self._engine.inputs.setpoint, target)]


def load(path: str | PathLike[str], *, backend: str | Backend | None = None) -> Controller:
    """The controller that `Controller.save` wrote, in the state that it had. `backend` replaces its own."""
    with storage.opened(path, backend) as (definition, memory):
        return Controller(definition, memory)
