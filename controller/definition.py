"""Everything that defines a controller, and the engine that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ddsmpc.controller.algorithm import Algorithm
from ddsmpc.controller.engine import Engine
from ddsmpc.controller.native import Native
from ddsmpc.controller.schedules import first_schedules
from ddsmpc.controller.settings import FormulationName
from ddsmpc.controller.step_tables import native_sources
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.layout import RecordLayout
from ddsmpc.formulations.design_inputs import first_inputs, sizes_of
from ddsmpc.formulations.dynamics import dynamics
from ddsmpc.formulations.problem import Problem, build_problem
from ddsmpc.formulations.protocol import Formulation, Memory, OcpKind
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.step_inputs import Estimate
from ddsmpc.formulations.terminal.regulator import GainMethod
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import Backend, SolverSettings, require_solvable
from ddsmpc.solvers.structured.backend import Structured

# These load CasADi, which a linear controller on the structured backend does without.
if TYPE_CHECKING:
    from ddsmpc.formulations.deepc.settings import DeepcSettings
    from ddsmpc.formulations.nonlinear.terms import Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Definition:
    predictor: Predictor
    spec: Specification
    K: Array
    gain_method: GainMethod
    formulation: FormulationName
    hankel: Array | None  # the compressed Hankel matrix, in the formulations that use one
    backend: str | Backend
    solver_settings: SolverSettings
    terms: Terms | None = None  # the user's own costs and constraints
    deepc: DeepcSettings | None = None
    notes: tuple[str, ...] = ()  # the warnings that need the record or the keywords
    keywords: str = "{}"  # as resolved, in the form of keywords.py
    reasons: str = "{}"  # for those that `tune` chose, likewise

    @property
    def kind(self) -> OcpKind:
        if self.terms is not None or type(self.predictor) is not Predictor:
            return OcpKind.SMOOTH
        return OcpKind.CONIC | OcpKind.REDUCED if self.formulation == "reduced" else OcpKind.CONIC

    @property
    def is_papers_ocp(self) -> bool:
        return self.kind is not OcpKind.SMOOTH and self.deepc is None

    @property
    def sizes(self) -> dict[str, int]:
        return sizes_of(self.problem, len(self.terms.defaults) if self.terms else 0)

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.predictor, dynamics(self.predictor), self.spec, self.K, self.gain_method)

    def fresh_memory(self) -> Memory:
        inputs = first_inputs(self.problem, self.terms.defaults if self.terms else None)
        later = first_schedules(self.spec, self.predictor.horizon)
        return Memory(inputs, RecordLayout(Estimate, self.sizes).zeros(), later=later)

    def resolve_backend(self) -> Backend:
        if isinstance(self.backend, str):
            name = self.backend
            if name == "auto":
                is_smooth = self.kind is OcpKind.SMOOTH
                name = "ipopt" if is_smooth else registry.fastest(self.formulation, native_sources)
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
        if isinstance(backend, Structured):
            require_solvable(backend.name, backend.solves, self.kind)
            return Native(self.problem, backend.settings, self.fresh_memory())
        tolerance = getattr(
            getattr(backend, "settings", backend), "tolerance", self.solver_settings.tolerance
        )
        return Algorithm(self.formulate(), backend, self.fresh_memory(), tolerance)

    def formulate(self) -> Formulation:
        if self.deepc is not None and self.hankel is not None:
            from ddsmpc.formulations.deepc.formulation import DeepcFormulation

            return DeepcFormulation(self.problem, self.hankel, self.deepc)
        if self.kind is OcpKind.SMOOTH:
            from ddsmpc.formulations.nonlinear.formulation import NonlinearFormulation
            from ddsmpc.formulations.nonlinear.problem import NonlinearProblem

            model = NonlinearProblem(self.problem, self.terms)
            return NonlinearFormulation(model, self.fresh_memory().inputs.setpoint)
        from ddsmpc.formulations.linear.formulation import LinearFormulation

        return LinearFormulation(self.problem, self.problem.parametrisation(self.formulation, self.hankel))

    def plan_shape(self) -> tuple[int, ...]:
        """The shape of the plan in a controller's memory."""
        if self.deepc is not None:
            return self.predictor.horizon, self.predictor.n_inputs
        if self.kind is OcpKind.SMOOTH:
            return (self.problem.causal.size + (len(self.terms.first_values) if self.terms else 0),)
        return self.problem.causal.shape
