"""From a record to a nonlinear predictor: cross-validated forecasts choose its regularisation and its lag."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification import size_limits
from ddsmpc.identification.calibration import FOLDS, forecast_errors, needed_variance, thinned, widened
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.features.maps import Polynomial
from ddsmpc.identification.features.predictor import FeaturePredictor
from ddsmpc.identification.features.ridge import RidgePath, feature_regression
from ddsmpc.identification.fitting import Fit, detailed_fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import Pairs, blocks, streamed_triangle, triangle

# Relative to the mean square of a feature's nonlinear part. The heaviest comes first.
WEIGHTS = (1e6, *np.logspace(1, -8, 19), 1e-10, 1e-12)
# A controller makes moves that the record lacks, which no cross-validation sees. So the heaviest weight
# is taken whose squared errors are within this fraction of the least.
CAUTION = 0.1
MOST_FORECASTS = 400  # in each block, for each weight
MOST_AUTOMATIC_FEATURES = 300
WORTH_A_LAG = 0.05  # the fraction by which one more lag must lower the squared errors


@dataclass(frozen=True, eq=False)
class _FeatureFit:
    predictor: FeaturePredictor  # with the covariance of its residuals
    errors: list[Array]  # of the cross-validated forecasts in each block: starts x steps x outputs


def feature_predictor(
    recording: Recording,
    features: Any,
    keywords: Mapping[str, Any],
    bounded: Callable[[Predictor], Iterable[int]] = lambda _: (),
) -> FeaturePredictor:
    """`keywords` are those of the linear fit. `bounded` gives the outputs whose dead times matter."""
    base = detailed_fit(recording, **keywords)
    regression, outputs = base.regression, list(bounded(base.predictor))
    # A user's function is written for one size of z, so only a polynomial gets a lag of its own.
    if base.lag_choice is None or not isinstance(features, Polynomial) or features.degree == 1:
        best = _fit(base, features, outputs)
    else:
        # A linear fit buys with a long lag what features give directly, and their number grows fast.
        sizes = {lag: regression.unknowns(lag) - regression.intercept for lag in range(2, regression.lag + 1)}
        lags = [1, *(lag for lag, size in sizes.items() if features.count(size) <= MOST_AUTOMATIC_FEATURES)]
        fits = (_fit(detailed_fit(recording, **{**keywords, "lag": lag}), features, outputs) for lag in lags)
        best = min(fits, key=lambda fit: _score(fit.errors) + WORTH_A_LAG * fit.predictor.lag)
    predictor = best.predictor
    if keywords["disturbance_cov"] is not None:
        return replace(predictor, disturbance_cov=base.predictor.disturbance_cov)
    if keywords["calibrate"] and recording.w is None and not predictor.is_linear:
        return replace(predictor, disturbance_cov=_calibrated(best, regression.pairs))
    return predictor


def _fit(base: Fit, features: Any, bounded: list[int]) -> _FeatureFit:
    linear, regression = with_dead_times(base, bounded), base.regression
    pairs, starts, windows = regression.pairs, regression.pairs.starts(linear.lag), base.windows
    if windows < (needed := 2 * regression.unknowns(linear.lag) + FOLDS):
        raise DataError(
            f"The record has {windows} windows, too few to cross-validate features at lag {linear.lag}. "
            f"Record at least {needed}, or leave features out."
        )
    design = feature_regression(linear, regression, features)
    size_limits.require_little_work(windows, design.width, "Use fewer features, or a part of the log.")
    folds = np.array_split(starts, FOLDS)
    factors = [streamed_triangle(design.rows, fold, design.width) for fold in folds]
    design, kept = design.without_linear_features(triangle(np.vstack(factors)), windows)
    factors = [factor[:, kept] for factor in factors]
    factor, everything = triangle(np.vstack(factors)), np.ones(design.first + design.count, dtype=bool)
    whole = [
        RidgePath(
            design,
            factor,
            windows,
            i,
            design.after_dead_time(factor, windows, i) if i in bounded else everything,
        )
        for i in range(linear.n_outputs)
    ]
    if not design.count:
        same: dict[str, Any] = {
            "gains": np.hstack([linear.Phi, linear.D]),
            "constant": linear.intercept,
            "regularisation": 0.0,
        }
        return _FeatureFit(replace(design.predictor(whole, 1.0), **same), [np.ones((1, 1, 1))])
    parts = []
    for held, fold in enumerate(folds):
        rest = triangle(np.vstack(factors[:held] + factors[held + 1 :]))
        parts.append(
            [RidgePath(design, rest, windows - len(fold), path.output, path.allowed, path) for path in whole]
        )

    def errors(weight: float, chosen: list[Indices]) -> list[Array]:
        pairings = zip(parts, chosen, strict=True)
        return [_misses(design.predictor(paths, weight), pairs, block) for paths, block in pairings]

    few = [_spread_out(fold) for fold in folds]
    scores = np.array([_score(errors(weight, few)) for weight in WEIGHTS])
    weight = WEIGHTS[int(np.argmax(scores <= scores.min() + np.log1p(CAUTION)))]
    predictor, scatter = design.predictor(whole, weight), np.zeros((linear.n_outputs, linear.n_outputs))
    for block in blocks(starts, design.width):
        missed = forecast_errors(predictor, pairs, block, 1)[:, 0]
        scatter += missed.T @ missed
    spent = max(path.degrees_of_freedom(weight) for path in whole) if pairs.w is None else 0
    many = [thinned(fold, FOLDS * linear.horizon * design.width) for fold in folds]
    return _FeatureFit(
        replace(predictor, disturbance_cov=scatter / max(windows - spent, 1)), errors(weight, many)
    )


def _misses(predictor: FeaturePredictor, pairs: Pairs, starts: Indices) -> Array:
    """A forecast that runs away misses by the output's whole range. NaN only marks the end of a segment."""
    ahead = np.arange(predictor.horizon)
    rows = np.minimum(starts[:, None] + ahead, len(pairs.y) - 1)
    # Measured disturbances are no error of the predictor's, and would drown those that are.
    known = None if pairs.w is None else pairs.w[rows]
    errors = pairs.y[rows] - predictor.simulate(pairs.states(starts, predictor.lag), pairs.u[rows], known)
    ended = pairs.age[rows] - pairs.age[starts, None] != ahead
    span = (predictor.highest - predictor.lowest)[predictor.n_inputs :]
    return np.where(ended[..., None], np.nan, np.clip(np.where(np.isnan(errors), span, errors), -span, span))


def _calibrated(fit: _FeatureFit, pairs: Pairs) -> Array:
    """`widened` reasons with the linear predictor's variances, so the need is put in those terms."""
    predictor, starts = fit.predictor, _spread_out(pairs.starts(fit.predictor.lag))
    ahead = np.minimum(starts[:, None] + np.arange(predictor.horizon), len(pairs.y) - 1)
    variances = predictor.variances(pairs.states(starts, predictor.lag), pairs.u[ahead], pairs.y[ahead])
    # The median, because the linearisation along a few odd stretches can be wildly unstable.
    typical = np.median(np.nan_to_num(variances, nan=np.inf), axis=0)
    linear = predictor.spread(predictor.horizon) ** 2
    ratio = np.divide(linear, typical, out=np.ones_like(linear), where=typical > 0)
    return widened(predictor, needed_variance(fit.errors) * ratio)


def _score(errors: list[Array]) -> float:
    """Each output counts alike, whatever its units and however well it can be predicted."""
    return float(np.log(np.nanmean(np.concatenate(errors) ** 2, axis=(0, 1)) + 1e-300).mean())


def _spread_out(starts: Indices) -> Indices:
    if len(starts) <= MOST_FORECASTS:
        return starts
    return np.sort(np.random.default_rng(0).choice(starts, MOST_FORECASTS, replace=False))
