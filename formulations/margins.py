"""The margins of `distribution="adaptive"`. docs/guarantees.md derives their bound on the violations."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.step_inputs import Estimate

LEAST_STD = 1e-2  # in a constraint's unit, so that a margin can grow where the record showed no noise
# One violation adds at most this many standard deviations. At a risk of 10%, the margin then wanders by
# about a sixth of one.
QUICKEST = 0.1
# The share of the risk that a margin aims at. The rest pays for the violations that raise it.
USED_RISK = 0.8
# The same under a price. Such a plan often rests on a loose bound, where it earns credit, and spends that in
# the few hours in which the bound is tight.
USED_RISK_UNDER_PRICES = 0.7
# A new load breaks a bound for about the loop's rise time. Where that is longer than the quickest pace allows
# for, the aim leaves room for the rest of one such run in this many steps.
STEPS_BETWEEN_LOADS = 1250


@dataclass(frozen=True, eq=False)
class MarginRule:
    """The constants of each side of each chance constraint. Distances are in that constraint's unit."""

    risk: Array
    aim: Array  # the share of violations that the margin settles at
    gaussian: Array  # the first margin, in standard deviations
    std: Array  # steps x sides: of each row, under u = K z
    pace: Array  # eta: the standard deviations that one violation adds

    def distances(self, estimate: Estimate) -> Array:
        """Steps x sides: how far each row's mean must stay from its bound. The last is the steady state's."""
        learnt = estimate.margin + np.maximum(self.pace * estimate.burst - 1, 0.0)
        return np.maximum(self.gaussian * self.std + learnt * np.maximum(self.std, LEAST_STD), 0.0)


def margin_rule(risk: Array, std: Array, rise: Array, *, is_economic: bool) -> MarginRule:
    """A slow loop's violations come in runs as long as its `rise`, and a run must not add many deviations."""
    left = risk / (1 + np.maximum(rise - 2 / QUICKEST, 0) / (STEPS_BETWEEN_LOADS * risk))
    gaussian = np.array([max(0.0, -NormalDist().inv_cdf(share)) for share in left])
    aim = left * (USED_RISK_UNDER_PRICES if is_economic else USED_RISK)
    return MarginRule(risk, aim, gaussian, std, np.minimum(QUICKEST, 2 / rise))
