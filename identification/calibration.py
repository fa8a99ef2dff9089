"""Widening the disturbance covariance until it covers cross-validated errors over the horizon."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.identification.folds import FOLDS, Folds
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.regression import Regression
from ddsmpc.identification.windows import Pairs

# For the test of whether blocks differ. It is strict, since a false alarm widens every margin.
SIGNIFICANCE = 0.01
# On each side, 90% of the worst block's errors lie within this many standard deviations.
# Gaussian errors need 1.28; the rest allows for the worst of five being partly bad luck.
WORST_BLOCK_SIGMAS = 1.645
# Forecasts are made from at most this many random starts, and hold at most this many numbers. That bounds
# time and memory, and is ample for a variance.
MOST_STARTS, MOST_NUMBERS = 20_000, 2_000_000


def forecast_errors(predictor: Predictor, pairs: Pairs, starts: Indices, steps: int) -> Array:
    """Measured minus predicted outputs, starts x steps x outputs. NaN where a segment has ended."""
    ahead = starts[:, None] + np.arange(steps)
    rows = np.minimum(ahead, len(pairs.y) - 1)
    inside = pairs.age[rows] - pairs.age[starts, None] == np.arange(steps)
    errors = pairs.y[rows] - predictor.simulate(pairs.states(starts, predictor.lag), pairs.u[rows])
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
    folds: Folds,
    rank: int,
) -> list[Array]:
    """The errors in each block of the record, forecast by a fit to the other blocks."""
    steps, errors = predictor.horizon, []
    for fold, rest, windows in folds.held_out():
        if len(fold) == 0 or windows <= rank:
            continue
        fitted = regression.solve(rest, windows)
        # If the held-out block has all of an input's moves, the refit lacks that input, so use the full fit.
        model = predictor
        if fitted.rank >= rank:
            model = replace(predictor, Phi=fitted.Phi, D=fitted.D, intercept=fitted.intercept)
        starts = thinned(fold, FOLDS * (steps * (regression.nu + regression.ny) + predictor.n_states))
        errors.append(forecast_errors(model, regression.pairs, starts, steps))
    return errors


def needed_variance(blocks: Sequence[Array]) -> Array:
    """Steps x outputs; NaN at steps that too few forecasts reach.

    It is the mean square of all errors. Where the blocks differ by more than chance, the plant's future may
    resemble any one of them, so the worst block must be covered too.
    """
    errors = np.concatenate(blocks)
    counts = np.sum(~np.isnan(errors), axis=0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a block may end before the horizon does
        needed = np.nansum(errors**2, axis=0) / counts
        first = [block[:, 0] for block in blocks]
        uneven = _differ(first) | _differ([np.abs(block) for block in first])
        if uneven.any():
            tails = [np.nanquantile(block[..., uneven], [0.1, 0.9], axis=0) for block in blocks]
            worst = np.nanmax(np.abs(tails), axis=(0, 1))
            needed[:, uneven] = np.maximum(needed[:, uneven], (worst / WORST_BLOCK_SIGMAS) ** 2)
    # A step that under a quarter of the forecasts reach would be judged on a few long segments alone.
    return np.where(counts >= counts[0] / 4, needed, np.nan)


def _differ(groups: Sequence[Array]) -> Mask:
    """For each column, whether an analysis of variance finds different means."""
    from scipy.special import fdtrc

    everything = np.concatenate(groups)
    within = np.sum([len(group) * group.var(axis=0) for group in groups], axis=0)
    between = len(everything) * everything.var(axis=0) - within
    degrees = len(groups) - 1, len(everything) - len(groups)
    return fdtrc(*degrees, between * degrees[1] / (within * degrees[0])) < SIGNIFICANCE / everything.shape[1]


def widened(predictor: Predictor, needed: Array) -> Array:
    """The least a Sigma + diag(d), with a >= 1 and d >= 0, that gives forecasts the `needed` variance."""
    covariance = predictor.disturbance_cov
    with np.errstate(all="ignore"):
        responses = predictor.impulse_responses(len(needed))
        variance = np.cumsum(np.sum(responses @ covariance * responses, axis=2), axis=0)
        ratio = needed / variance
        per_output = np.cumsum(responses**2, axis=0) * np.diag(covariance) / variance[..., None]
    judged = np.isfinite(ratio) & (variance > 0) & np.isfinite(per_output).all(axis=2)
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
