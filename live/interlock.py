"""When the readings no longer allow driving the plant: a trip, or a long blindness."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.live.alerts import LoopAlert
from ddsmpc.live.loop_file import LoopFile


class Interlock:
    def __init__(self, loop: LoopFile) -> None:
        self._outputs, self._blind_after = loop.outputs, loop.blind_after
        self._lost = np.zeros(len(loop.outputs), dtype=int)  # periods in a row
        self.last = np.full(len(loop.outputs), np.nan)  # each output's newest believed reading
        self._found_blind: Collection[str | None] = ()

    def observe(self, y: Array, missed: int, blind: Collection[str | None] = ()) -> None:
        """`y` is NaN where a reading was lost or not believed. A controller may be `blind` sooner."""
        self._found_blind = blind
        self._lost = np.where(np.isnan(y), self._lost + 1 + missed, 0)
        self.last = np.where(np.isnan(y), self.last, y)

    @property
    def has_seen_all(self) -> bool:
        return not np.isnan(self.last).any()

    @property
    def beyond(self) -> str | None:
        """Says which output is outside its trip range. A lost reading does not bring it back."""
        for (name, output), value in zip(self._outputs.items(), self.last.tolist(), strict=True):
            lower, upper = output.trip
            if value < lower or value > upper:
                return f"{name} read {value:g}, outside its trip range of {lower:g} to {upper:g}."
        return None

    @property
    def blind(self) -> list[LoopAlert]:
        return [
            LoopAlert("blind", name, f"{name} has had no believed reading for {lost} periods.")
            for name, lost in zip(self._outputs, self._lost.tolist(), strict=True)
            if lost >= self._blind_after or name in self._found_blind
        ]
