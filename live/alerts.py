"""What is wrong with a live loop: as an alert while it runs, and as the error that ends it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ddsmpc.controller import messages
from ddsmpc.controller.results import Step
from ddsmpc.core.errors import Error
from ddsmpc.core.status import Status

PYTHON_HINT = re.compile(r" See (step|controller)\.\w+\.")  # of no use to an operator


class PlantError(Error, RuntimeError):
    """The plant could not be reached, tripped, or was not left safe."""


class LoopAlert(NamedTuple):
    """Like a step's `Alert`, with the kinds that only a live loop has."""

    kind: str
    channel: str | None
    message: str

    @property
    def label(self) -> str:
        return f"{self.kind}:{self.channel}" if self.channel else self.kind


def alerts_of(step: Step, *, applied: bool) -> list[LoopAlert]:
    """The step's own alerts, and what else it would warn of. A risk counts only while steps are `applied`."""
    found = [LoopAlert(alert.kind, alert.channel, alert.message) for alert in step.alerts]
    if step.failures or step.status is not Status.OPTIMAL:
        found.append(LoopAlert("plan", None, messages.about_step(step)))
    if step.outside_data:
        found.append(LoopAlert("extrapolation", None, messages.about_extrapolation(step.outside_data)))
    if step.unkept and applied:
        found.append(LoopAlert("unkept", None, messages.about_unkept(step.unkept)))
    return [alert._replace(message=PYTHON_HINT.sub("", alert.message)) for alert in found]


class Announcer:
    """Says each alert once when it starts, and once when it ends."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._active: dict[str, LoopAlert] = {}

    def update(self, alerts: Iterable[LoopAlert]) -> None:
        before, self._active = self._active, {alert.label: alert for alert in alerts}
        for label, alert in self._active.items():
            if label not in before:
                self._say(f"ALERT ({label}) {alert.message}")
        for label in before:
            if label not in self._active:
                self._say(f"Over: {label}")
