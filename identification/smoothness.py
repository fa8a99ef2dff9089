"""Inputs that move only smoothly, and so do not show how a plant answers a sudden change."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.windows import triangle

SMOOTH = 0.02  # an input whose innovation is below this share has almost no power at high frequencies
LEAST_INNOVATION = SMOOTH / 2


def innovation_share(u: Array, age: Indices, order: int = 2) -> float:
    """The residual of an autoregression, as a share of the standard deviation.

    `age` counts the rows since the last hole, since a jump over a hole is no move.
    """
    if len(rows := np.flatnonzero(age >= order)) < 4 * order or not u.std():
        return 1.0
    u = (u - u.mean()) / u.std()
    table = np.column_stack([np.ones(len(rows)), *(u[rows - back] for back in range(order, -1, -1))])
    return float(abs(triangle(table)[-1, -1]) / np.sqrt(len(rows)))


def roughened(u: Array, age: Indices, controls: int, order: int) -> Array:
    """With faint white noise on each smooth input among the first `controls`, for a model of this `order`.

    The outputs did not answer that noise. So a fit takes the answer to sudden changes to be small, where it
    would otherwise make one up from huge coefficients that cancel.
    """
    u, rng = u.copy(), np.random.default_rng(0)
    for column in u.T[:controls]:
        missing = LEAST_INNOVATION**2 - innovation_share(column, age, order) ** 2
        if missing > 0 and np.mean(np.diff(column) != 0) > 0.5:  # a long step test is rough enough
            column += rng.normal(0, missing**0.5 * column.std(), len(column))
    return u
