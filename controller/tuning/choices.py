"""The settings as `tune` fills them in, with its reasons."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ddsmpc.controller.settings import DesignSettings


@dataclass(eq=False)
class Choices:
    settings: DesignSettings
    given: frozenset[str]  # the user's keywords, which stay as they are; None counts as left out
    reasons: dict[str, str] = field(default_factory=dict)

    def is_open(self, name: str) -> bool:
        return name not in self.given

    def make(self, name: str, value: Any, reason: str) -> None:
        if self.is_open(name):
            self.settings, self.reasons[name] = replace(self.settings, **{name: value}), reason
