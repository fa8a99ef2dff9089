"""From a record to a nonlinear predictor: cross-validated forecasts choose its regularisation and its lag."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.errors import DataError
from ddsmpc.identification import size_limits
from ddsmpc.identification.calibration import forecast_errors, needed_variance, thinned, widened
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.features.many_steps import forecast_factors
from ddsmpc.identification.features.maps import Polynomial
from ddsmpc.identification.features.predictor import HEAVIEST, FeaturePredictor
from ddsmpc.identification.features.ridge import FeatureRegression, RidgePath, feature_regression
from ddsmpc.identification.folds import FOLDS, Folds, split_into_folds
from ddsmpc.identification.linear_fit import Fit, FitSettings, linear_fit
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import Pairs, blocks, streamed_triangle

# The ridge weights to try, relative to the mean square of a feature's nonlinear part. They run from a linear
# fit, in effect, to an unpenalised one.
WEIGHTS = (HEAVIEST, *np.logspace(1, -8, 19), 1e-10, 1e-12)
# A controller makes moves that the record lacks, which no cross-validation sees. So the heaviest weight
# is taken whose squared errors are within this fraction of the least.
ERROR_ALLOWANCE = 0.1
# Forecasts in each block, to fit and to rank the weights. Neighbours overlap, so more would only cost time.
MOST_FORECASTS, MOST_RANKING = 400, 120
# The search for a lag stops here, since the time of a fit and of each step grows with the features.
MOST_AUTOMATIC_FEATURES = 300
# The fraction by which one more lag must lower the squared errors, so that chance does not lengthen the lag.
LAG_PENALTY = 0.05
# From the one-step fit on, each Gauss-Newton step must lower the held-out squared errors by this fraction.
MOST_ROUNDS, LEAST_GAIN = 4, 0.02
NEARBY = 4  # such a step tries this many weights to either side of the last, which bounds the time


@dataclass(frozen=True, eq=False)
class _FeatureFit:
    linear: Fit  # at the same lag
    predictor: FeaturePredictor  # with the covariance of its residuals
    errors: list[Array]  # of the cross-validated forecasts in each block: starts x steps x outputs


@dataclass(frozen=True, eq=False)
class _Ridge:
    weight: float
    coefficients: Array
    degrees_of_freedom: float
    others: list[FeaturePredictor]  # for each block, the fit to the other blocks
    errors: list[Array]  # of their forecasts


def feature_fit(
    base: Fit, linear: Fit, recording: Recording, settings: FitSettings, outputs: list[int]
) -> Fit:
    """`base` is the least-squares fit with the same settings, and `linear` the fit that no features give.

    `outputs` are those whose dead times matter.
    """
    regression, features = base.regression, settings.features
    # A user's function is written for one size of z, so only a polynomial gets a lag of its own.
    if base.lag_choice is None or not isinstance(features, Polynomial) or features.degree == 1:
        best = _fit(base, features, outputs)
    else:
        # A linear fit may use a long lag to imitate a nonlinearity, so shorter lags are tried too.
        sizes = {lag: regression.unknowns(lag) - regression.intercept for lag in range(2, regression.lag + 1)}
        lags = [1, *(lag for lag, size in sizes.items() if features.count(size) <= MOST_AUTOMATIC_FEATURES)]
        fits = (_fit(linear_fit(recording, replace(settings, lag=lag)), features, outputs) for lag in lags)
        best = min(fits, key=lambda fit: _score(fit.errors) + LAG_PENALTY * fit.predictor.lag)
    predictor = best.predictor
    if base.lag_choice and not predictor.is_linear and _linear_score(linear) < _score(best.errors):
        note = (
            "The features forecast this record worse than a linear predictor does, so that is used. Sensor "
            "noise needs a long lag, at which the features would be too many. Leave features out."
        )
        return replace(linear, notes=(note,))
    if settings.disturbance_cov is not None:
        predictor = replace(predictor, disturbance_cov=base.predictor.disturbance_cov)
    elif settings.calibrate and recording.w is None and not predictor.is_linear:
        predictor = replace(predictor, disturbance_cov=_calibrated(best, regression.pairs))
    return replace(best.linear, predictor=predictor)


def _fit(base: Fit, features: Any, bounded: list[int]) -> _FeatureFit:
    linear, regression = with_dead_times(base, bounded), base.regression
    pairs, starts, windows = regression.pairs, regression.pairs.starts(linear.lag), base.windows
    if windows < (needed := 2 * regression.unknowns(linear.lag) + FOLDS):
        raise DataError(
            f"The record has {windows} windows, too few to cross-validate features at lag {linear.lag}. "
            f"Record at least {needed}, or leave features out."
        )
    columns = feature_regression(linear, regression, features)
    size_limits.require_little_work(windows, columns.width, "Use fewer features, or a part of the log.")
    folds = split_into_folds(starts, partial(streamed_triangle, columns.rows, width=columns.width))
    columns, kept = columns.without_linear_features(folds.whole, windows)
    folds = replace(folds, factors=[factor[:, kept] for factor in folds.factors])
    everything = np.ones(columns.first + columns.count, dtype=bool)
    allowed = [
        columns.after_dead_time(folds.whole, windows, i) if i in bounded else everything
        for i in range(linear.n_outputs)
    ]
    if not columns.count:
        same = columns.predictor(np.zeros((linear.n_outputs, columns.first)), 0.0)
        same = replace(same, gains=np.hstack([linear.Phi, linear.D]), constant=linear.intercept)
        return _FeatureFit(base, same, [np.ones((1, 1, 1))])

    few = [_sampled(fold) for fold in folds.starts]
    best = _cross_validated(columns, [folds] * linear.n_outputs, allowed, few, WEIGHTS)
    for _ in range(MOST_ROUNDS):
        sizes = np.sqrt(np.nanmean(np.concatenate(best.errors) ** 2, axis=0)) + 1e-100
        factors = [forecast_factors(columns, best.coefficients, block, sizes) for block in few]
        at, by_output = (
            WEIGHTS.index(best.weight),
            [Folds(few, list(own)) for own in zip(*factors, strict=True)],
        )
        trial = _cross_validated(
            columns, by_output, allowed, few, WEIGHTS[max(at - NEARBY, 0) : at + NEARBY + 1]
        )
        if not _score(trial.errors) < _score(best.errors) - LEAST_GAIN:
            break
        best = trial

    predictor, scatter = columns.predictor(best.coefficients, best.weight), np.zeros((linear.n_outputs,) * 2)
    for block in blocks(starts, columns.width):
        missed = forecast_errors(predictor, pairs, block, 1)[:, 0]
        scatter += missed.T @ missed
    spent = best.degrees_of_freedom if pairs.w is None else 0
    many = [thinned(fold, FOLDS * linear.horizon * columns.width) for fold in folds.starts]
    errors = [_clipped_errors(other, pairs, block) for other, block in zip(best.others, many, strict=True)]
    return _FeatureFit(base, replace(predictor, disturbance_cov=scatter / max(windows - spent, 1)), errors)


def _cross_validated(
    columns: FeatureRegression,
    folds: list[Folds],
    allowed: list[Mask],
    tested: list[Indices],
    weights: Sequence[float],
) -> _Ridge:
    """`folds` and `allowed` have an entry for each output, and `tested` the starts in each block."""
    windows = sum(map(len, folds[0].starts))
    whole = [RidgePath(columns, own.whole, windows, i, allowed[i]) for i, own in enumerate(folds)]
    parts = [
        [
            RidgePath(columns, rest, others, path.output, path.allowed, path)
            for _, rest, others in own.held_out()
        ]
        for path, own in zip(whole, folds, strict=True)
    ]

    def solved(paths: Sequence[RidgePath], weight: float) -> Array:
        return np.array([path.coefficients(weight) for path in paths])

    def held_out(weight: float, chosen: list[Indices]) -> tuple[list[FeaturePredictor], list[Array]]:
        others = [columns.predictor(solved(paths, weight), weight) for paths in zip(*parts, strict=True)]
        pairings = zip(others, chosen, strict=True)
        return others, [_clipped_errors(other, columns.regression.pairs, block) for other, block in pairings]

    ranking = [block[:: 1 + len(block) // MOST_RANKING] for block in tested]
    scores = np.array([_score(held_out(weight, ranking)[1]) for weight in weights])
    weight = weights[int(np.argmax(scores <= scores.min() + np.log1p(ERROR_ALLOWANCE)))]
    spent = max(path.degrees_of_freedom(weight) for path in whole)
    return _Ridge(weight, solved(whole, weight), spent, *held_out(weight, tested))


def _clipped_errors(predictor: FeaturePredictor, pairs: Pairs, starts: Indices) -> Array:
    """Forecast errors, clipped to the output's range in case one diverges. NaN marks a segment's end."""
    ahead = np.arange(predictor.horizon)
    rows = np.minimum(starts[:, None] + ahead, len(pairs.y) - 1)
    # Measured disturbances are no error of the predictor's, and would drown those that are.
    known = None if pairs.w is None else pairs.w[rows]
    errors = pairs.y[rows] - predictor.simulate(pairs.states(starts, predictor.lag), pairs.u[rows], known)
    ended = pairs.age[rows] - pairs.age[starts, None] != ahead
    span = (predictor.highest - predictor.lowest)[predictor.n_inputs :]
    return np.where(ended[..., None], np.nan, np.clip(np.where(np.isnan(errors), span, errors), -span, span))


def _calibrated(fit: _FeatureFit, pairs: Pairs) -> Array:
    """The widened covariance. `widened` uses the linear model, so the needed variance is rescaled to it."""
    predictor, starts = fit.predictor, _sampled(pairs.starts(fit.predictor.lag))
    ahead = np.minimum(starts[:, None] + np.arange(predictor.horizon), len(pairs.y) - 1)
    variances = predictor.variances(pairs.states(starts, predictor.lag), pairs.u[ahead], pairs.y[ahead])
    # The median, because the linearisation along a few odd stretches can be wildly unstable.
    typical = np.median(np.nan_to_num(variances, nan=np.inf), axis=0)
    linear = predictor.forecast_std(predictor.horizon) ** 2
    ratio = np.divide(linear, typical, out=np.ones_like(linear), where=typical > 0)
    return widened(predictor, needed_variance(fit.errors) * ratio)


def _linear_score(linear: Fit) -> float:
    predictor, pairs = linear.predictor, linear.regression.pairs
    blocks = np.array_split(pairs.starts(predictor.lag), FOLDS)
    return _score([forecast_errors(predictor, pairs, _sampled(block), predictor.horizon) for block in blocks])


def _score(errors: list[Array]) -> float:
    """Each output counts alike, whatever its units and however well it can be predicted."""
    return float(np.log(np.nanmean(np.concatenate(errors) ** 2, axis=(0, 1)) + 1e-300).mean())


def _sampled(starts: Indices) -> Indices:
    if len(starts) <= MOST_FORECASTS:
        return starts
    return np.sort(np.random.default_rng(0).choice(starts, MOST_FORECASTS, replace=False))
