"""A record's windows in consecutive blocks, for cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.windows import triangle

FOLDS = 5  # each fit keeps 80% of the record, and each block is long enough to show a slow change


@dataclass(frozen=True, eq=False)
class Folds:
    starts: list[Indices]  # the windows of each block
    factors: list[Array]  # the triangular factor of each block's regression

    @cached_property
    def whole(self) -> Array:
        """The factor of all blocks together."""
        return triangle(np.vstack(self.factors))

    def held_out(self) -> Iterator[tuple[Indices, Array, int]]:
        """For each block: its windows, then the factor and the number of all the other windows."""
        total = sum(map(len, self.starts))
        for held, block in enumerate(self.starts):
            others = self.factors[:held] + self.factors[held + 1 :]
            yield block, triangle(np.vstack(others)), total - len(block)


def split_into_folds(starts: Indices, factor_of: Callable[[Indices], Array]) -> Folds:
    blocks = np.array_split(starts, FOLDS)
    return Folds(blocks, [factor_of(block) for block in blocks])
