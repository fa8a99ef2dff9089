"""From the plant's own dynamics to the paper's predictor, whose errors are white.

The residuals r = A(q) y - B(q) u of the low-order model are coloured. A filter F(q) of finite length makes
them white, so F A y = F B u + w is an ARX model with the same dynamics. Its long lag averages the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.armax import Armax, polynomials
from ddsmpc.identification.windows import gather, streamed_triangle

# The gain from a longer filter falls as one over its length, while a design's work grows with the cube of the
# state's size.
LONGEST_FILTER, MOST_STATES, ALWAYS_ALLOWED = 40, 240, 4
LONGEST_MEMORY = 200  # samples. A slower drift is left to the estimate of the offset.


@dataclass(frozen=True, eq=False)
class Whitened:
    """A(q) y = B(q) u + constant + w, in centred and scaled channels."""

    A: Array  # powers x outputs x outputs
    B: Array
    constant: Array
    covariance: Array  # of w


def whitened(
    models: Sequence[Armax], u: Array, y: Array, age: Indices, lag: int | None, longest_lag: int
) -> Whitened:
    """Without a `lag`, Akaike's criterion chooses it, up to `longest_lag` where the models leave room."""
    nu, ny, own = u.shape[1], y.shape[1], max(model.lag for model in models)
    A, B = (
        np.stack(parts, axis=1) for parts in zip(*(polynomials(m, own, nu, ny) for m in models), strict=True)
    )
    rows = np.flatnonzero(age >= own)
    residuals = np.zeros_like(y)
    for power in range(own + 1):
        residuals[rows] += y[rows - power] @ A[power].T - u[rows - power] @ B[power].T

    affordable = min(longest_lag, MOST_STATES // (nu + ny)) - own
    length = _best_length(residuals, age - own, affordable) if lag is None else lag - own
    F = _filter(residuals, np.flatnonzero(age >= own + length), length)
    rows = np.flatnonzero(age >= own + len(F) - 1)
    w = sum(residuals[rows - power] @ weights.T for power, weights in enumerate(F))
    return Whitened(
        _product(F, A), _product(F, B), np.mean(w, axis=0), np.atleast_2d(np.cov(w, rowvar=False))
    )


def _factor(residuals: Array, rows: Indices, length: int) -> Array:
    """Of the centred regression of each residual on those before it, newest first."""
    ny = residuals.shape[1]

    def rows_at(block: Indices) -> Array:
        past = gather(residuals, block, -length, 0).reshape(len(block), length, ny)[:, ::-1]
        return np.hstack([np.ones((len(block), 1)), past.reshape(len(block), -1), residuals[block]])

    return streamed_triangle(rows_at, rows, 1 + (length + 1) * ny)[1:, 1:]


def _best_length(residuals: Array, age: Indices, affordable: int) -> int:
    """`age` is negative where a row has no residual."""
    ny, known = residuals.shape[1], age[age >= 0]
    supported = min(int(np.quantile(known, 0.25)), len(known) // (10 * ny))
    lengths = np.arange(min(LONGEST_FILTER, max(affordable, ALWAYS_ALLOWED), supported) + 1)
    rows = np.flatnonzero(age >= lengths[-1])
    factor = _factor(residuals, rows, lengths[-1])
    sizes = np.array([np.linalg.svd(factor[length * ny :, -ny:], compute_uv=False) for length in lengths])
    return int(np.argmin(len(rows) * np.log(sizes + 1e-300).sum(axis=1) + ny**2 * lengths))


def _filter(residuals: Array, rows: Indices, length: int) -> Array:
    """F(q), powers x outputs x outputs, by least squares."""
    ny, factor = residuals.shape[1], _factor(residuals, rows, length)
    size = length * ny
    weights = np.linalg.lstsq(factor[:size, :size], factor[:size, -ny:], rcond=1e-12)[0].T
    F = np.concatenate([np.eye(ny)[None], -weights.reshape(ny, length, ny).swapaxes(0, 1)])
    if not length:
        return F
    # The filter's modes are the disturbance's, and no input can move them. So they must decay.
    slowest = spectral_radius(np.vstack([weights, np.eye(size - ny, size)]))
    return F * min(1.0, (1 - 1 / LONGEST_MEMORY) / max(slowest, 1e-9)) ** np.arange(length + 1)[:, None, None]


def _product(left: Array, right: Array) -> Array:
    result = np.zeros((len(left) + len(right) - 1, *right.shape[1:]))
    for power, weights in enumerate(left):
        result[power : power + len(right)] += weights @ right
    return result
