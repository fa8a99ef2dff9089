"""The folder of a running loop: its journal, its events, and the state from which it resumes."""

from __future__ import annotations

import json
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from ddsmpc.controller import storage
from ddsmpc.controller.controller import Controller
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.live.alerts import LoopAlert
from ddsmpc.live.journal import Journal
from ddsmpc.live.loop_file import LoopFile
from ddsmpc.scenarios.schema import Section

FORMAT, VERSION = "ddsmpc-loop-state", 1
STATE, CONTROLLER, JOURNAL, EVENTS = "state.json", "state.npz", "journal.csv", "events.csv"
JOURNAL_BYTES, EVENTS_BYTES = 16_000_000, 1_000_000  # of each of their four files


class State(Section):
    """Only the trip outlasts a change of the design."""

    design: str = ""  # a digest of all that the controller was made from
    time: float = 0.0  # of the last step that the saved controller took
    trip: str | None = None
    setpoints: dict[str, float] = Field(default_factory=dict)
    inputs: dict[str, float] = Field(default_factory=dict)
    violations: dict[str, list[int]] = Field(default_factory=dict)  # steps beyond a bound, and steps in all


def read_state(folder: Path) -> State | None:
    path = folder / STATE
    try:
        content = json.loads(path.read_bytes())
        if content.pop("format") != FORMAT:
            raise ValueError
        if (version := content.pop("version")) <= VERSION:
            return State(**content)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, ValidationError, LookupError, TypeError, AttributeError):
        return State(trip=f"{path} is damaged, so the last run may have tripped.")
    raise DataError(
        f"{path} has format version {version}, from a newer ddsmpc. Upgrade ddsmpc, or give another --out."
    )


class Folder:
    """A disk that is full gives an alert, and never stops the plant."""

    def __init__(self, path: Path, loop: LoopFile) -> None:
        self.path, self._controller_time = path, 0.0
        columns = [*loop.names, *(f"setpoint.{name}" for name in loop.outputs)]
        columns += [*(f"proposed.{name}" for name in loop.inputs), "mode", "status", "alerts"]
        self.journal = Journal(path / JOURNAL, columns, JOURNAL_BYTES)
        self._events = Journal(path / EVENTS, ["event"], EVENTS_BYTES)
        self._failures: dict[str, str | None] = dict.fromkeys((JOURNAL, EVENTS, STATE, CONTROLLER))
        self._saver = ThreadPoolExecutor(1)
        for scratch in path.glob(f".{'[0-9a-f]' * 32}.tmp"):  # of a save that a kill cut short
            scratch.unlink()

    @property
    def alerts(self) -> list[LoopAlert]:
        causes = [f"{name}: {cause}" for name, cause in self._failures.items() if cause]
        message = f"Cannot write in {self.path} ({'; '.join(causes)}). The loop goes on. Make room."
        return [LoopAlert("disk", None, message)] if causes else []

    def add_row(self, time: float, cells: Sequence[float | str]) -> None:
        if self._attempt(JOURNAL, self.journal.append, time, cells):
            self._failures[EVENTS] = None  # the next event may be days away

    def add_event(self, time: float, message: str) -> None:
        self._attempt(EVENTS, self._events.append, time, [message])

    def save(self, state: State, controller: Controller) -> Future[None]:
        """Copies the controller's memory now, and writes it on another thread."""
        return self._saver.submit(self._save, state, controller.__reduce__()[1])

    def close(self) -> None:
        self._saver.shutdown()

    def _save(self, state: State, definition_and_memory: tuple[Any, ...]) -> None:
        if self._attempt(CONTROLLER, storage.save, *definition_and_memory, self.path / CONTROLLER):
            self._controller_time = state.time
        # The trip must be kept even so, but not a claim that the file of another design belongs to this one.
        known = {"time": self._controller_time} if self._controller_time else {"design": ""}
        content = {"format": FORMAT, "version": VERSION} | state.model_dump() | known
        self._attempt(STATE, self._replace, json.dumps(content, indent=1))

    def _replace(self, text: str) -> None:
        with replacing(self.path / STATE) as file:
            file.write(text.encode())
        self.journal.sync()

    def _attempt(self, name: str, write: Any, *arguments: Any) -> bool:
        try:
            write(*arguments)
            self._failures[name] = None
        except (OSError, SettingsError) as error:
            cause = error.__context__ if isinstance(error, SettingsError) else error
            self._failures[name] = getattr(cause, "strerror", None) or str(error)
        return self._failures[name] is None
