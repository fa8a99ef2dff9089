"""Windows of consecutive samples, and the triangular factor of a tall matrix that is built from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrt

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.recording import Recording

# Numbers in one block of a tall matrix. It bounds memory, and keeps the factorisation in the cache.
BLOCK = 400_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """A record as the predictor sees it: each row holds an input and the output that it produces."""

    u: Array
    y: Array
    w: Array | None
    age: Indices  # how many rows of the same segment come before each row
    rows: Indices  # the row of the recording that each output comes from

    def starts(self, before: int, after: int = 1) -> Indices:
        """The rows k for which k - before .. k + after - 1 lie in one segment."""
        return np.flatnonzero(self.age >= before + after - 1) - (after - 1)

    def states(self, starts: Indices, lag: int) -> Array:
        """The extended state at each of `starts`."""
        return np.hstack([gather(self.u, starts, -lag, 0), gather(self.y, starts, -lag, 0)])


def paired(recording: Recording, use_current_output: bool) -> Pairs:
    rows = np.arange(len(recording))
    first = np.zeros_like(rows)
    first[list(recording.breaks)] = recording.breaks
    age = rows - np.maximum.accumulate(first)
    if not use_current_output:
        return Pairs(recording.u, recording.y, recording.w, age, rows)
    rows = rows[age > 0]
    w = None if recording.w is None else recording.w[rows]
    return Pairs(recording.u[rows - 1], recording.y[rows], w, age[rows] - 1, rows)


def gather(samples: Array, starts: Indices, first: int, stop: int) -> Array:
    """One row for each start k, holding samples k + first .. k + stop - 1 side by side."""
    return samples[starts[:, None] + np.arange(first, stop)].reshape(
        len(starts), (stop - first) * samples.shape[1]
    )


def blocks(starts: Indices, width: int) -> Iterator[Indices]:
    size = max(BLOCK // width, 4 * width)
    return (starts[at : at + size] for at in range(0, len(starts), size))


def triangle(matrix: Array) -> Array:
    """The square R of a QR factorisation, with rows of zeros where the matrix is short."""
    height, width = matrix.shape
    result = np.zeros((width, width))
    if height:
        # The recursive variant is several times faster on tall matrices than the one behind numpy's qr.
        result[:height] = np.triu(dgeqrt(min(32, height, width), matrix)[0][:width])
    return result


def streamed_triangle(rows_at: Callable[[Indices], Array], starts: Indices, width: int) -> Array:
    """R of the matrix `rows_at(starts)`, which is never held whole."""
    result = np.zeros((0, width))
    for block in blocks(starts, width):
        result = triangle(np.vstack([result, rows_at(block)]))
    return result if len(result) else np.zeros((width, width))
