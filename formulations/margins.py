"""The margins of `distribution="adaptive"`. docs/guarantees.md derives their bound on the violations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.step_inputs import Estimate

LEAST_STD = 1e-2  # in a constraint's unit, so that a margin can grow where the record showed no noise
# One violation adds at most this many standard deviations. At a risk of 10%, the margin then wanders by
# about a sixth of one.
QUICKEST = 0.1


@dataclass(frozen=True, eq=False)
class MarginRule:
    """The constants of each side of each chance constraint. Distances are in that constraint's unit."""

    risk: Array
    gaussian: Array  # the first margin, in standard deviations
    std: Array  # steps x sides: of each row, under u = K z
    pace: Array  # eta: the standard deviations that one violation adds

    def distances(self, estimate: Estimate) -> Array:
        """Steps x sides: how far each row's mean must stay from its bound. The last is the steady state's."""
        learnt = estimate.margin + np.maximum(self.pace * estimate.burst - 1, 0.0)
        return np.maximum(self.gaussian * self.std + learnt * np.maximum(self.std, LEAST_STD), 0.0)


def margin_pace(rise: Array) -> Array:
    """A slow loop's violations come in runs as long as its `rise`, and a run must not add many deviations."""
    return np.minimum(QUICKEST, 2 / rise)
