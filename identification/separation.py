"""From a fit, in which exogenous signals are inputs like any other, to the predictor that users get."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.exogenous import Exogenous, own_entries
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.windows import Pairs


def separated(fitted: Fit) -> Predictor:
    """It has the curves, and its intercept holds the effect of the exogenous signals at their means."""
    wide, count = fitted.predictor, fitted.regression.exogenous
    if fitted.curves:
        wide = replace(wide, curves=fitted.curves)
    if not count:
        return wide
    nu, own = wide.n_inputs - count, own_entries(wide.lag, wide.n_inputs, wide.n_outputs, count)
    mean, linear = wide.input_mean[nu:], np.hstack([wide.Phi, wide.D])
    means, gains = np.tile(mean, wide.lag + 1), np.delete(linear, own, axis=1)
    changes: dict[str, Any] = {
        "Phi": linear[:, own[:-nu]],
        "D": linear[:, own[-nu:]],
        "intercept": wide.intercept + gains @ means,
        **{name: getattr(wide, name)[:nu] for name in ("input_names", "input_mean", "input_scale")},
    }
    if type(wide) is not Predictor:
        gains, more = _separated_features(wide, own, means, nu)
        changes |= more
    moves = _change_covariance(fitted.regression.pairs, nu, wide.horizon)
    return replace(wide, **changes, exogenous=Exogenous(wide.input_names[nu:], gains, mean, moves))


def _separated_features(wide: Any, own: Indices, means: Array, nu: int) -> tuple[Array, dict[str, Any]]:
    """The exogenous signals' gains, and the other fields of a FeaturePredictor. No feature reads them."""
    gains, outside = np.delete(wide.gains, own, axis=1), np.arange(nu, wide.n_inputs)
    return gains, {
        "gains": wide.gains[:, own],
        "constant": wide.constant + gains @ means,
        "features": wide.features.of_entries(own),
        "lowest": np.delete(wide.lowest, outside),
        "highest": np.delete(wide.highest, outside),
    }


def _change_covariance(pairs: Pairs, nu: int, steps: int) -> Array:
    """Each sum is divided by the same count, which keeps every variance that follows from it positive."""
    inside = pairs.age[1:] > 0
    changes = np.diff(pairs.u[:, nu:], axis=0) * inside[:, None]
    sums = [np.sum(changes[gap:] * changes[: max(len(changes) - gap, 0)], axis=0) for gap in range(steps)]
    return np.array(sums) / max(int(inside.sum()), 1)
