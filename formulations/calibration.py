"""Widening the disturbance covariance until it covers cross-validated errors over the horizon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddsmpc.formulations.predictor import Predictor
from ddsmpc.formulations.recording import Array, Indices
from ddsmpc.formulations.regression import Regression
from ddsmpc.formulations.windows import Pairs, gather, triangle

FOLDS = 5
# Forecasts are made from at most this many evenly spread starts, and hold at most this many numbers.
MOST_STARTS, MOST_NUMBERS = 20_000, 2_000_000


def forecast_errors(predictor: Predictor, pairs: Pairs, starts: Indices, steps: int) -> Array:
    """Measured minus predicted outputs, starts x steps x outputs. NaN where a segment has ended."""
    ahead = starts[:, None] + np.arange(steps)
    rows = np.minimum(ahead, len(pairs.y) - 1)
    inside = pairs.age[rows] - pairs.age[starts, None] == np.arange(steps)
    inputs = gather(pairs.u, rows.ravel(), 0, 1).reshape(len(starts), steps, predictor.n_inputs)
    errors = pairs.y[rows] - predictor.simulate(pairs.states(starts, predictor.lag), inputs)
    return np.where(inside[..., None], errors, np.nan)


def thinned(starts: Indices, numbers_each: int) -> Indices:
    most = min(MOST_STARTS, max(MOST_NUMBERS // numbers_each, 50))
    if len(starts) <= most:
        return starts
    # A regular stride could fall in step with a periodic input.
    return np.sort(np.random.default_rng(0).choice(starts, most, replace=False))


def cross_validated_errors(
    predictor: Predictor,
    regression: Regression,
    folds: Sequence[Indices],
    factors: Sequence[Array],
    rank: int,
) -> Array:
    """Each block of the record, forecast by a fit to the other blocks."""
    steps, windows = predictor.horizon, sum(map(len, folds))
    errors = [np.zeros((0, steps, predictor.n_outputs))]
    for held, fold in enumerate(folds):
        rest = triangle(np.vstack([factor for other, factor in enumerate(factors) if other != held]))
        if len(fold) == 0 or windows - len(fold) <= rank:
            continue
        fitted = regression.solve(rest, windows - len(fold))
        # Where one block holds all of an input's moves, the others say nothing about the full fit.
        model = predictor
        if fitted.rank >= rank:
            model = replace(predictor, Phi=fitted.Phi, D=fitted.D, intercept=fitted.intercept)
        starts = thinned(fold, FOLDS * (steps * (regression.nu + regression.ny) + predictor.n_states))
        errors.append(forecast_errors(model, regression.pairs, starts, steps))
    return np.concatenate(errors)


def widened(predictor: Predictor, errors: Array) -> Array:
    """The least covariance a Sigma + diag(d), with a >= 1 and d >= 0, whose forecasts' variance covers `errors`."""
    covariance = predictor.disturbance_cov
    counts = np.sum(~np.isnan(errors), axis=0)
    with np.errstate(all="ignore"):
        needed = np.nansum(errors**2, axis=0) / counts
        responses = predictor.impulse_responses(errors.shape[1])
        variance = np.cumsum(np.einsum("tij,jk,tik->ti", responses, covariance, responses), axis=0)
        ratio = needed / variance
        per_output = np.cumsum(responses**2, axis=0) * np.diag(covariance) / variance[..., None]
    judged = np.isfinite(ratio) & (counts >= counts[0] / 4) & np.isfinite(per_output).all(axis=2)
    if not judged.any() or ratio[judged].max() <= 1:
        return covariance
    uniform = covariance * ratio[judged].max()
    if predictor.n_outputs == 1:
        return uniform

    from scipy.optimize import linprog

    # One badly predicted output should not widen the bands of all the others.
    growth = np.column_stack([np.ones(judged.sum()), per_output[judged]])
    best = linprog(growth.sum(axis=0), A_ub=-growth, b_ub=1 - ratio[judged])
    if not best.success:
        return uniform
    amounts = np.maximum(best.x, 0)
    return covariance * (1 + amounts[0]) + np.diag(amounts[1:] * np.diag(covariance))
