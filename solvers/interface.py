"""The narrow interface between a controller and a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from ddsmpc.core.arguments import positive
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError, SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind, not_conic

OUT_OF_TIME = "the time limit was reached"


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver claims. The controller checks `x` before it uses it."""

    status: Status
    x: Array | None = None
    iterations: int = 0
    message: str = ""


class Solver(Protocol):
    def solve(self, parameters: Array, guess: Array) -> Answer:
        """Must depend on its arguments alone, so that a run does not depend on the runs before it."""


class Backend(Protocol):
    """Called a few times at design, once for each variant of the OCP, and never during a step."""

    @property
    def name(self) -> str: ...

    def prepare(self, ocp: Ocp) -> Solver: ...


def require_solvable(name: str, solves: OcpKind, kind: OcpKind) -> None:
    """`solves` is what the backend of this name declares: the most general kind of OCP that it takes."""
    kinds = list(OcpKind)
    if kinds.index(kind) <= kinds.index(solves):
        return
    if kind is OcpKind.SMOOTH:
        raise not_conic()
    raise BackendError(
        f'The backend "{name}" takes only a linear predictor with formulation="reduced". '
        'Use that formulation, or backend="auto".'
    )


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """What every named backend is built from."""

    options: Mapping[str, Any] = field(default_factory=dict)  # in the solver's own names
    time_limit: float | None = None  # seconds for each solve
    tolerance: float = 1e-9


def solver_settings(options: Any, time_limit: Any, tolerance: Any) -> SolverSettings:
    if not isinstance(options, Mapping | None):
        raise SettingsError(f"solver_options is {options!r}. Give a dict of the solver's own options.")
    return SolverSettings(
        options=dict(options or {}),
        time_limit=None if time_limit is None else positive(time_limit, "time_limit"),
        tolerance=SolverSettings.tolerance if tolerance is None else positive(tolerance, "tolerance"),
    )
