"""Messages and the state on standard error. A terminal that blocks or closes must not stop the plant."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from ddsmpc.core.text import printable

REFRESH_SECONDS = 0.2
SECONDS_BETWEEN_LINES = 10  # where the output is a file
MOST_WAITING = 1000  # messages
LAST_WORDS_SECONDS = 5


def say_now(message: str) -> None:
    """For the time before anything is written to the plant."""
    print(printable(message), file=sys.stderr)


class Terminal:
    def __init__(self) -> None:
        self._waiting: deque[str] = deque(maxlen=MOST_WAITING)
        self._done = threading.Event()

    def say(self, message: str) -> None:
        self._waiting.append(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}")

    @contextmanager
    def showing(self, state: Callable[[], list[str]]) -> Iterator[None]:
        thread = threading.Thread(target=self._show, args=(state,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._done.set()
            thread.join(LAST_WORDS_SECONDS)

    def _show(self, state: Callable[[], list[str]]) -> None:
        console, due, last, shown = Console(file=sys.stderr, soft_wrap=True), 0.0, False, list[str]()
        live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        with suppress(OSError, SystemExit), live:  # rich exits when its pipe closes
            while not last:
                last = self._done.wait(REFRESH_SECONDS)
                while self._waiting:
                    message = printable(self._waiting.popleft())
                    console.print(Text(message, "bold red" if "ALERT" in message else ""))
                lines = [printable(line) for line in state()]
                if console.is_terminal:
                    live.update(Text("\n".join(lines), no_wrap=True, overflow="ellipsis"), refresh=True)
                elif lines != shown and (last or time.monotonic() >= due):
                    due, shown = time.monotonic() + SECONDS_BETWEEN_LINES, lines
                    console.print(Text(" | ".join(lines)))
