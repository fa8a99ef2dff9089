"""When a huge number stands for no limit, as it does in most solvers."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.core.arrays import Array

UNLIMITED = 1e15  # a bound that is moved this far is lifted, in any units
# A limit is huge from this size on, both as a number and in its channel's standard deviations. ECOS starts to
# fail at ten times as many of those.
HUGE = 1e6
FAR_AWAY = 1e3  # typical moves of a signal: too far to reach, yet no strain on a solver


def huge(mean: ArrayLike, spread: ArrayLike) -> Array:
    """The size from which a limit on such a signal means none. A plant's own large values do not count."""
    return np.asarray(np.maximum(HUGE * np.maximum(spread, 1.0), FAR_AWAY * np.abs(mean)))
