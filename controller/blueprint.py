"""Everything that defines a controller, and the engine that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ddsmpc.controller.engine import Engine, Memory
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.dynamics import dynamics
from ddsmpc.formulations.problem import Problem, build_problem
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import Backend, SolverSettings

if TYPE_CHECKING:
    from ddsmpc.formulations.deepc.ocp import DeepcSettings
    from ddsmpc.formulations.nonlinear.terms import Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Blueprint:
    predictor: Predictor
    spec: Specification
    K: Array
    gain_method: str
    formulation: str
    hankel: Array | None  # the compressed Hankel matrix, in the formulations that use one
    backend: str | Backend
    solver_settings: SolverSettings
    terms: Terms | None = None  # the user's own costs and constraints
    deepc: DeepcSettings | None = None

    @property
    def needs_nlp(self) -> bool:
        return self.terms is not None or type(self.predictor) is not Predictor

    @property
    def is_variation(self) -> bool:
        """Whether the OCP is another than the paper's: see variations.py."""
        return self.needs_nlp or self.deepc is not None

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.predictor, dynamics(self.predictor), self.spec, self.K, self.gain_method)

    def fresh_memory(self) -> Memory:
        zero = np.zeros(self.predictor.n_outputs)
        setpoint = zero if self.spec.setpoint is None else self.spec.setpoint
        return Memory(setpoint, zero, parameters=self.terms.defaults if self.terms else None)

    def resolve_backend(self) -> Backend:
        if isinstance(self.backend, str):
            name = self.backend
            if name == "auto" and self.is_variation:
                name = "ipopt" if self.needs_nlp else "clarabel"
            elif name == "auto":
                name = registry.automatic(self.formulation)
            return registry.backend(name, **vars(self.solver_settings))
        if isinstance(self.backend, type) or not callable(getattr(self.backend, "prepare", None)):
            raise SettingsError(
                f"backend is {self.backend!r}. Give a name ({', '.join(registry.available())}), "
                "or an object with a method prepare(ocp)."
            )
        if self.solver_settings != SolverSettings():
            raise SettingsError(
                "solver_options, time_limit and tolerance apply to a backend given by name. "
                "Set them on the backend object, for example with ddsmpc.backend(name, time_limit=...)."
            )
        return self.backend

    def engine(self, backend: Backend) -> Engine:
        if self.is_variation:
            from ddsmpc.controller.variations import ladder

            return ladder(self, backend)
        # A wrapper that forwards unknown attributes must not lose its own `prepare` to this one.
        if host := getattr(type(backend), "native_host", None):
            from ddsmpc.controller.native import Native

            return Native(self.problem, host(backend, self.problem, self.formulation), self.fresh_memory())

        from ddsmpc.controller.algorithm import Algorithm
        from ddsmpc.controller.planner import Planner

        formulation = self.problem.formulation(self.formulation, self.hankel)
        return Algorithm(Planner(self.problem, formulation, backend), self.fresh_memory())
