"""The margins of `distribution="adaptive"`. docs/guarantees.md derives their bound on the violations."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.step_inputs import Estimate

LEAST_STD = 1e-2  # in a constraint's unit, so that a margin can grow where the record showed no noise
# One violation adds at most this many standard deviations. At a risk of 10%, the margin then wanders by
# about a sixth of one.
LARGEST_STEP_SIZE = 0.1
# A margin aims below its risk, and the rest pays for the violations that raise it. Their number hardly
# depends on the risk, so they take more of a small one: the aim is risk / (1 + LEARNING / risk), or at least
# this share. With less, a margin for a very small risk would hardly ever shrink.
LEARNING, LEAST_USED_RISK = 0.012, 0.65
# The share under a price. Such a plan often rests on a loose bound, where it earns credit, and spends that in
# the few hours in which the bound is tight.
USED_RISK_UNDER_PRICES = 0.7
# A new load breaks a bound for about the loop's rise time. A slow loop expects one load in this many steps,
# and lowers its aim by the violations that it would cause beyond the first 2 / LARGEST_STEP_SIZE.
STEPS_BETWEEN_LOADS = 1250
# A run of violations is ordinary noise until it has added this over the risk to the margin, and then a shock.
# A large risk soon repays a shock, and a small one cannot afford a second.
ORDINARY_RUN, SHORTEST_ORDINARY_RUN, LONGEST_ORDINARY_RUN = 0.03, 0.3, 1.5
# Where the steady target is backed off by the whole margin, the horizon's rows are backed off by this share.
# With all of it, noise would activate them at every other step, and push the plant away from the bound.
ROW_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class MarginRule:
    """The constants of each side of each chance constraint. Distances are in that constraint's unit."""

    risk: Array
    aim: Array  # the share of violations that the margin settles at
    gaussian: Array  # the first margin, in standard deviations
    std: Array  # steps x sides: of each row, under u = K z
    step_size: Array  # eta: the standard deviations that one violation adds
    ordinary: Array  # how much a run of violations adds before it counts as a shock

    def distances(self, estimate: Estimate) -> Array:
        """Steps x sides: how far each row's mean must stay from its bound. The last is the steady state's."""
        std, margin = self.std, estimate.margin
        # It grows ever faster, so that a load far above the record's noise costs few violations.
        learnt = margin * (1 + np.maximum(margin, 0.0)) + np.maximum(self.step_size * estimate.burst - 1, 0.0)
        return np.asarray(np.maximum(self.gaussian * std + learnt * np.maximum(std, LEAST_STD), 0.0))


def margin_rule(spec: Specification, std: Array, rise: Array) -> MarginRule:
    """A slow loop's violations come in runs as long as its `rise`, and a run must not add many deviations."""
    risk = spec.half_spaces.risk
    left = risk / (1 + np.maximum(rise - 2 / LARGEST_STEP_SIZE, 0) / (STEPS_BETWEEN_LOADS * risk))
    gaussian = np.array([max(0.0, -NormalDist().inv_cdf(share)) for share in left])
    used = np.maximum(1 / (1 + LEARNING / risk), LEAST_USED_RISK)
    ordinary = np.clip(ORDINARY_RUN / risk, SHORTEST_ORDINARY_RUN, LONGEST_ORDINARY_RUN)
    if spec.is_economic:  # its violations come in runs as a rule, in the hours in which a bound is tight
        used, ordinary = np.full_like(risk, USED_RISK_UNDER_PRICES), np.maximum(ordinary, 1.0)
    return MarginRule(risk, left * used, gaussian, std, np.minimum(LARGEST_STEP_SIZE, 2 / rise), ordinary)
