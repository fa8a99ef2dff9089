"""What the backends for QP solvers share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from time import perf_counter
from typing import ClassVar

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.formulations.qp import QpData, QpForm
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer, SolverSettings, require_solvable

# Tolerances are absolute, since the rows are in their own units. A relative part only allows for rounding.
ROUNDING = 1e-13


class QpSolver(ABC):
    """One workspace, kept from solve to solve. A backup problem's matrices change, so it gets a new one."""

    title: ClassVar[str]
    takes_multipliers = True

    def __init__(self, qp: QpForm, settings: SolverSettings) -> None:
        self.qp, self.settings = qp, settings
        typical = qp.data()
        np.minimum(typical.lower, typical.upper, out=typical.lower)
        try:
            self.set_up(typical)
        except SettingsError:
            raise
        except Exception as error:  # each solver has its own way to refuse an option
            if not settings.options:
                raise
            raise SettingsError(
                f"{self.title} refused solver_options={dict(settings.options)!r}: {error}. "
                "Use the names and types in its manual."
            ) from None

    @abstractmethod
    def set_up(self, data: QpData) -> None: ...

    @abstractmethod
    def run(self, data: QpData, guess: Array, multipliers: Array) -> Answer:
        """Solves with the vectors of `data`. The multipliers, given and returned, are those of its rows."""

    def needs_set_up(self, data: QpData) -> bool:
        return not self.qp.fixed_matrices

    def solve(self, parameters: Array, guess: Array, multipliers: Array | None = None) -> Answer:
        deadline = perf_counter() + (self.settings.time_limit or np.inf)
        data = self.qp.data(parameters)
        # Some solvers refuse crossed sides, and others overlook them.
        if np.any(data.lower - data.upper > self.settings.tolerance):
            return Answer(Status.INFEASIBLE, message="a lower bound is above its upper bound")
        np.minimum(data.lower, data.upper, out=data.lower)
        start = np.zeros(len(data.upper)) if multipliers is None else self.qp.by_row(multipliers)
        if (began := perf_counter()) > deadline:
            return Answer(Status.FAILED, message=OUT_OF_TIME)
        if self.needs_set_up(data):
            self.set_up(data)
        answer = self.run(data, guess, start)
        seconds = perf_counter() - began
        # PIQP has no clock, and the others look at theirs only now and then.
        if began + seconds > deadline:
            return Answer(Status.FAILED, None, answer.iterations, OUT_OF_TIME, seconds)
        found = None if answer.multipliers is None else self.qp.by_side(answer.multipliers)
        return replace(answer, seconds=seconds, multipliers=found)


@dataclass(frozen=True)
class QpBackend:
    settings: SolverSettings
    name: ClassVar[str]
    solver: ClassVar[type[QpSolver]]
    solves = OcpKind.QP

    def prepare(self, ocp: Ocp) -> QpSolver:
        require_solvable(self.name, self.solves, ocp.kind)
        return self.solver(ocp.qp, self.settings)
