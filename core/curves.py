"""Static curves on a plant's inputs and outputs, between which its dynamics are linear.

controller/c/curves.c reads the same tables in C.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.core.arrays import Array
from ddsmpc.core.read_only import explains_refusal


def along(values: Array, knots: Array, heights: Array) -> Array:
    """The line through the points, whose first and last pieces go on for good."""
    piece = np.searchsorted(knots[1:-1], values, side="right")
    slope = (heights[piece + 1] - heights[piece]) / (knots[piece + 1] - knots[piece])
    return np.asarray(heights[piece] + (values - knots[piece]) * slope)


@explains_refusal
@dataclass(frozen=True, eq=False, repr=False)
class Curves(Mapping[str, Array]):
    """From the name of each curved channel to its points: rows of a value and the straightened value.

    Both columns rise. Channels are numbered as in [u; y].
    """

    names: tuple[str, ...] = ()  # of all channels, or of none if none is curved
    counts: Array = field(default_factory=lambda: np.zeros(0))  # each channel's points; zero if straight
    points: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @classmethod
    def of(cls, names: Sequence[str], tables: Mapping[int, Array]) -> Curves:
        if not tables:
            return cls()
        counts = np.array([len(tables.get(channel, ())) for channel in range(len(names))], dtype=float)
        return cls(tuple(names), counts, np.vstack([tables[channel] for channel in sorted(tables)]))

    def __post_init__(self) -> None:
        is_whole = self.counts.shape == (len(self.names),) and self.points.shape == (self.counts.sum(), 2)
        if not is_whole or not all(map(_rises, self.tables.values())):
            raise ValueError("a curve does not rise")

    @cached_property
    def tables(self) -> dict[int, Array]:
        parts = np.split(np.asarray(self.points), np.cumsum(self.counts, dtype=int)[:-1])
        return {channel: part for channel, part in enumerate(parts) if len(part)}

    def straight(self, values: ArrayLike, first: int = 0) -> Array:
        """The last axis holds the channels from `first` on."""
        return self._mapped(values, first, 0)

    def bent(self, values: ArrayLike, first: int = 0) -> Array:
        """Back in the plant's own units."""
        return self._mapped(values, first, 1)

    def bent_spread(self, mean: Array, spread: Array, first: int) -> Array:
        """Half the width, in the plant's units, of a straightened `mean` plus and minus `spread`."""
        return (self.bent(mean + spread, first) - self.bent(mean - spread, first)) / 2

    def magnification(self, straight: Array, first: int) -> Array:
        """How many times larger a small change is between the curves, at these straightened values."""
        found = np.ones(len(straight))
        for channel, table in self.tables.items():
            if 0 <= (at := channel - first) < len(straight):
                piece = np.searchsorted(table[1:-1, 1], straight[at], side="right")
                width, height = table[piece + 1] - table[piece]
                found[at] = height / width
        return found

    def straight_window(self, z: Array, lag: int, n_inputs: int) -> Array:
        """The last axis is an extended state."""
        parts = [
            self.straight(part.reshape(*z.shape[:-1], lag, -1), first).reshape(part.shape)
            for part, first in zip(np.split(z, [lag * n_inputs], axis=-1), (0, n_inputs), strict=True)
        ]
        return np.concatenate(parts, axis=-1)

    def _mapped(self, values: ArrayLike, first: int, source: int) -> Array:
        if not self.names:
            return np.asarray(values)
        result = np.array(values, dtype=float)
        for channel, table in self.tables.items():
            if 0 <= (at := channel - first) < result.shape[-1]:
                result[..., at] = along(result[..., at], table[:, source], table[:, 1 - source])
        return result

    def __getitem__(self, name: str) -> Array:
        return {self.names[channel]: table for channel, table in self.tables.items()}[name].copy()

    def __iter__(self) -> Iterator[str]:
        return (self.names[channel] for channel in self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def __repr__(self) -> str:
        return f"<Curves of {', '.join(self) or 'no channel'}>"


def _rises(table: Array) -> bool:
    return bool(len(table) > 1 and np.isfinite(table).all() and np.all(np.diff(table, axis=0) > 0))
