"""The array types that signatures use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# One number for all channels, a sequence with one for each, or a dict by name or position. A mapping is
# invariant in its key, so `str | int` there would refuse a dict[str, float].
PerChannel = ArrayLike | Mapping[Any, float]
# A value for each channel, or rows of them over time: steps x channels, or a dict of sequences.
OverTime = ArrayLike | Mapping[Any, ArrayLike]
# New limits by a constraint's name: (lower, upper), each a number, a sequence over time, or None to leave it.
MovedBounds = Mapping[str, Sequence[ArrayLike | None]]
# A matrix, or its diagonal as a value for each channel: a weight or a covariance.
MatrixOrDiagonal = PerChannel
# One side of a pair of limits. None is no limit, for all channels or for one.
Limit = PerChannel | Sequence[float | None] | None
# The pair (lower, upper), or such a pair for each channel by name or position.
Limits = Sequence[Limit] | NDArray[Any] | Mapping[Any, Sequence[float | None]]
# Numbers, vectors or matrices by name: the parameters and the variables of the user's own terms.
NamedArrays = Mapping[str, ArrayLike]
