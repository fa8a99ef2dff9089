"""Calling ECOS so that Ctrl-C still reaches the program.

For each solve ECOS installs its own handler, and keeps the old one in a variable that all threads share.
Its exit code does not show an interrupt that comes near the optimum, and two of its exits leave the handler.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Iterable
from typing import Any

import _ecos
import ecos

from ddsmpc.solvers.interrupts import repeat_interrupt

_INTERRUPTED = -4
_EARLY_EXITS = (-3, -7)  # an iterate outside the cone, and a fatal error

_ONE_AT_A_TIME = threading.Lock()
_library = ctypes.CDLL(_ecos.__file__)
# A build that hides these two leaves only the exit code to go by.
_was_interrupted = getattr(_library, "check_ctrlc", lambda: 0)
_restore_handler = getattr(_library, "remove_ctrlc", lambda: 0)


def call_ecos(arguments: Callable[[], Iterable[Any]], options: dict[str, Any]) -> dict[str, Any]:
    """`ecos.solve`. Where the program lives through an interrupt, the solve is made again."""
    while True:
        with _ONE_AT_A_TIME:
            result = ecos.solve(*arguments(), **options)
            code = result["info"]["exitFlag"]
            if code in _EARLY_EXITS:
                _restore_handler()
            if code != _INTERRUPTED and not _was_interrupted():
                return result
            repeat_interrupt()  # inside the lock, or another thread's solve would take it again
