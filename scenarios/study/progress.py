"""Progress on standard error: bars in a terminal, and now and then a line in a log."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic
from typing import Any

from rich import progress
from rich.console import Console

from ddsmpc.core.text import printable

SECONDS_BETWEEN_LINES = 10  # shows that a study is alive without flooding a log file


class Progress:
    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False, emoji=False)
        self._live = shown and (self._console.is_terminal or self._console.is_jupyter)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            refresh_per_second=4,
            redirect_stdout=False,
        )

    def __enter__(self) -> Progress:
        if self._live:
            self._bars.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._live:
            self._bars.stop()

    def say(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    def counter(self, name: str, unit: str, total: int, done: int = 0) -> Callable[[int], None]:
        """A function that takes how many more are done."""
        task, told = self._bars.add_task(printable(name), total=total, completed=done), monotonic()

        def advance(count: int) -> None:
            nonlocal done, told
            done += count
            self._bars.advance(task, count)
            if not self._live and (done == total or monotonic() > told + SECONDS_BETWEEN_LINES):
                told = monotonic()
                self.say(f"{name}: {done} of {total} {unit}")

        return advance
