"""What a controller needs from the code that does its steps: algorithm.py in Python, native.py in C."""

from __future__ import annotations

from typing import Any, Protocol

from ddsmpc.controller.results import Solution, Step
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.target import Target
from ddsmpc.formulations.terminal.design import Terminal

# The cost squares each measurement, and that must not overflow.
LARGEST_MEASUREMENT = 1e100


class Engine(Protocol):
    """Where a method takes `inputs`, None stands for those in memory.

    Those, and a step's signals, are in the plant's units. Targets, plans and solves lie between any curves.
    """

    memory: Memory
    terminal: Terminal
    instance_type: type
    recorded: list[Any] | None  # while a list, it receives each instance that needs a solver

    @property
    def inputs(self) -> StepInputs:
        """Those in memory."""

    @property
    def uppers(self) -> Array:
        """A copy of theirs, whose first row is the last step's."""

    def draft(self) -> StepInputs:
        """A copy of those to change and give to the next call. It lasts no longer than that call."""

    @property
    def target(self) -> Target:
        """The steady state for the inputs and the estimate in memory."""

    def step(self, z: Array, inputs: StepInputs | None) -> Step:
        """A strict controller's memory stays as it was when the step is softened."""

    def update(self, y: Array, applied: Array | None, inputs: StepInputs | None) -> Step:
        """A step on the window in memory, moved on by `applied` or the last input, and by `y`."""

    def solve(
        self, z_mean: Array, z_spread: Array | None, xi: float, inputs: StepInputs | None
    ) -> Solution: ...

    def solve_instance(self, instance: Any, after: Solution | None = None) -> Solution: ...
