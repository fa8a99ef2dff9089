"""The controller of a live loop: one update for each period, also across gaps and refits."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.results import Step
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.identification.recording import Recording

NEWEST_ROWS = 2000

Call = Callable[[Controller], Any]


class Stepper:
    def __init__(self, controller: Controller, standing: dict[str, Any]) -> None:
        """`standing` holds keywords for every update."""
        self.controller, self._standing = controller, standing
        self._unseen = 0  # periods since any output was read
        self._backlog: list[Call] | None = None  # while a refit runs, the calls since its copy was taken

    def update(self, y: Array, in_force: Array, missed: int, keywords: dict[str, Any]) -> Step:
        """Each of the `missed` periods is a lost sample. Beyond the horizon a forecast is worth nothing, so
        the controller then starts afresh from the next reading."""
        horizon, is_lost = self.controller.predictor.horizon, bool(np.isnan(y).all())
        self._unseen += missed
        # With an input that is unknown, the best guess is the one that would hold the plant where it is.
        applied = None if np.isnan(in_force).any() else in_force.copy()
        if applied is None or (self._unseen > horizon and not is_lost):
            self._call(Controller.reset)
        elif missed <= horizon:
            for _ in range(missed):
                self._call(lambda controller: controller.update(np.nan * y, applied, **self._standing))
        self._unseen = self._unseen + 1 if is_lost else 0
        step: Step = self._call(
            lambda controller: controller.update(y, applied, **keywords, **self._standing)
        )
        return step

    def start_refit(self) -> bytes:
        """A copy of the controller, to refit elsewhere."""
        self._backlog = []
        return pickle.dumps(self.controller)

    def take_backlog(self) -> list[Call]:
        """The calls that bring the refitted copy up to date."""
        calls, self._backlog = self._backlog or [], []
        return calls

    def end_refit(self, refitted: Controller | None) -> None:
        if refitted:
            for call in self.take_backlog():
                call(refitted)
            self.controller = refitted
        self._backlog = None

    def _call(self, call: Call) -> Any:
        result = call(self.controller)
        if self._backlog is not None:
            self._backlog.append(call)
        return result


def refitted(copy: bytes, journal: Sequence[Path], first_log: Recording | None) -> Controller:
    """From the newest rows alone if they show enough, since they know the plant as it is now."""
    from ddsmpc.identification.readers.reading import read_recording

    controller: Controller = pickle.loads(copy)
    names = controller.predictor
    read = partial(read_recording, time="time", exogenous=names.exogenous_names)
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as told:
        newer = read(list(journal), names.input_names, names.output_names)
        everything = [newer] if first_log is None else [first_log, newer]
        if controller.refit(newer[-NEWEST_ROWS:]) or controller.refit(everything):
            return controller
    raise DataError(str(told[-1].message))
