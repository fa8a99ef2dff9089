"""Time, and the even beat of a loop."""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

LONGEST_NAP = 0.1  # seconds; a stop is noticed within this time
# Ctrl-Z would freeze the loop with its inputs on, so it stops it too.
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def wall(self) -> float:
        """Seconds since 1970. It may jump, so it only labels rows and places the schedule."""

    def sleep(self, seconds: float) -> None:
        """It may return early."""


class SystemClock:
    def monotonic(self) -> float:
        if hasattr(time, "CLOCK_BOOTTIME"):  # unlike time.monotonic, it counts the time spent suspended
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(min(seconds, LONGEST_NAP))


class SimulatedClock:
    """Time passes only by sleeping, which takes none."""

    def __init__(self, epoch: float) -> None:
        self.now, self.epoch = 0.0, epoch

    def monotonic(self) -> float:
        return self.now

    def wall(self) -> float:
        return self.epoch + self.now

    def sleep(self, seconds: float) -> None:
        self.now = max(self.now + seconds, math.nextafter(self.now, math.inf))


class Ticker:
    """Ticks at whole periods from its start. A tick that is over half a period late is left out."""

    def __init__(self, clock: Clock, period: float) -> None:
        self.clock, self.period = clock, period
        self.stopped = False  # a plain flag, since a signal handler must not take a lock
        self.time = clock.wall()  # of the newest tick, counted evenly from the first one's wall time

    def __iter__(self) -> Iterator[int]:
        """Yields how many ticks were left out before this one."""
        start, epoch, last = self.clock.monotonic(), self.clock.wall(), -1
        while not self.stopped:
            elapsed = self.clock.monotonic() - start
            index = max(last + 1, math.ceil(elapsed / self.period - 0.5))
            if elapsed < index * self.period:
                self.clock.sleep(index * self.period - elapsed)
                continue
            self.time = epoch + index * self.period
            yield index - last - 1
            last = index

    @contextmanager
    def stopping_on_signals(self) -> Iterator[None]:
        """No signal interrupts the block, so a second Ctrl-C cannot cut the safe stop short."""
        numbers = [getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
            numbers.remove(signal.SIGHUP)
        before = {n: signal.signal(n, lambda *_: setattr(self, "stopped", True)) for n in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
