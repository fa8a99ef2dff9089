"""What a controller needs from the code that does its steps, in Python or in C."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ddsmpc.controller.results import Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.linear.instance import Instance, Target


@dataclass(frozen=True, eq=False)
class Memory:
    """All that one step leaves for the next."""

    setpoint: Array  # as requested
    offset: Array  # the estimate of a constant disturbance
    z: Array | None = None  # the last measurement
    # The last plan and its initial condition, unless that step was softened.
    plan: Array | None = None
    z_mean: Array | None = None
    z_spread: Array | None = None
    xi: float = 0.0
    parameters: Array | None = None  # of the user's own terms


class Engine(Protocol):
    memory: Memory
    recorded: list[Instance] | None  # while a list, it receives each instance that needs a solver

    @property
    def target(self) -> Target:
        """The steady state for the setpoint and the offset in memory."""

    def step(self, z: Array, setpoint: Array | None) -> Step:
        """A strict controller's memory stays as it was when the step is softened."""

    def solve(self, z_mean: Array, z_spread: Array | None, xi: float) -> Solution: ...

    def solve_instance(self, instance: Instance) -> Solution: ...
