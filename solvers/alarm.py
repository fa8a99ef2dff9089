"""Telling a solver's callback when to stop."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

from ddsmpc.solvers.interrupts import interruptible


class Alarm:
    """A call gives True past the deadline, and after Ctrl-C."""

    def __init__(self) -> None:
        self._deadline = inf
        self._interrupts: list[BaseException] = []

    def __call__(self, *_progress: object) -> bool:
        return bool(perf_counter() >= self._deadline or self._interrupts)

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Goes around a run of the solver. `deadline` is on the clock of `time.perf_counter`."""
        self._deadline = deadline
        with interruptible(hold=True) as self._interrupts:
            yield
