"""The plant of the built-in scenario `tanks`."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array

SUBSTEPS = 4  # Euler steps in each sample; part of the plant's definition, so changing it changes results


def cascade(x: Array, u: Array, w: Array, inflow: float, outflow: float) -> tuple[Array, Array]:
    """A pump fills the upper tank, which drains into the lower one. Each outflow follows Torricelli's law.

    The output is the lower level at the end of the step, after the disturbance `w` has been added to it.
    """
    upper, lower = x.tolist()
    for _ in range(SUBSTEPS):
        between, drained = (outflow * max(level, 0.0) ** 0.5 for level in (upper, lower))
        upper += (inflow * max(float(u[0]), 0.0) - between) / SUBSTEPS
        lower += (between - drained) / SUBSTEPS
    state = np.maximum([upper, lower + w[0]], 0.0)
    return state, state[1:]
