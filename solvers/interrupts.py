"""Getting Ctrl-C past solvers that swallow it."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# Those whose handlers commonly raise: Ctrl-C, a request to shut down, and a watchdog.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


@contextmanager
def interruptible(*, hold: bool = False) -> Iterator[list[BaseException]]:
    """What a signal's handler raises in this block also leaves it, whoever catches it on the way.

    CasADi, for one, turns a KeyboardInterrupt into a failed solve. An exception in a solver's callback does
    worse: it is dropped, or ends the process. So with `hold` it waits for the block's end, and the block
    gets the list of what waits, to stop early.
    """
    raised: list[BaseException] = []
    if threading.current_thread() is not threading.main_thread():  # no other thread runs handlers
        yield raised
        return
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in _SIGNALS}
    handlers = {number: handler for number, handler in handlers.items() if callable(handler)}

    def watch(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            if not hold:
                raise

    try:
        for number in handlers:
            signal.signal(number, watch)
        yield raised
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is watch:  # a handler may have put another in its place
                signal.signal(number, handler)
        if raised:
            raise raised[0] from None


def repeat_interrupt() -> None:
    """Sends again a Ctrl-C that a library's own handler took, so that the program's handler gets it."""
    if hasattr(signal, "pthread_kill") and (main := threading.main_thread().ident):
        signal.pthread_kill(main, signal.SIGINT)  # also wakes that thread where it waits for this one
    else:
        signal.raise_signal(signal.SIGINT)
