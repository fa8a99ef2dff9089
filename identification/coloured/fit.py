"""The predictor of `noise_model="coloured"`, and when `"auto"` takes it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.arrays import Array
from ddsmpc.identification.armax import Armax, polynomials
from ddsmpc.identification.calibration import forecast_errors, needed_variance, thinned, widened
from ddsmpc.identification.coloured.structure import LONGEST_DELAY, best_models
from ddsmpc.identification.coloured.whitening import whitened
from ddsmpc.identification.folds import FOLDS
from ddsmpc.identification.lag_selection import LONGEST_SEARCH
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor, step_responses
from ddsmpc.identification.size_limits import MAX_LAG, MAX_STATES
from ddsmpc.identification.windows import Pairs

NEARLY_UNSTABLE = 0.998  # a mode this slow may be on either side of the unit circle
# The test for a lag that is too short: its largest regression, and its level. The level is strict, so that a
# plant that is exactly of its fitted order never pays for the search.
TESTED_COLUMNS, TESTED_WINDOWS, SIGNIFICANCE = 400, 6000, 1e-4
COMPARED_STEPS = 2000  # at most; twice the longest horizon
EARLY_RESPONSE = 200  # steps: more than the longest dead time
# Over this many steps, an output's squared error may be this many times that of least squares. More means
# that a model leaves out something that matters.
FORECAST_STEPS, WORST_FORECAST = 20, 2.0
DIFFERENT_RESPONSE = 0.2  # feedback copes with a smaller relative error in the step response


def coloured_fit(
    plain: Fit, settings: FitSettings, lag: int | None, earlier: Fit | None = None
) -> Fit | None:
    """`plain` is the least-squares fit of the same record. None where the record is too short.

    An `earlier` fit of that record, with another horizon, saves the search.
    """
    pairs, units, nu = plain.regression.pairs, plain.regression.units, plain.regression.nu
    u, y = np.hsplit((np.hstack([pairs.u, pairs.y]) - units.centre) / units.scale, [nu])
    longest = min(MAX_LAG - 40, MAX_STATES // len(units.scale) - 4)  # the rest is for the noise filter
    models = earlier.models if earlier and earlier.models else _models(plain, u, y, longest)
    if models and lag is not None and max(model.lag for model in models) > lag:
        models = _models(plain, u, y, lag)
    if not models:
        return None
    # Three rows for each coefficient of the noise filter.
    own = max(model.lag for model in models)
    if len(pairs.starts(lag or own)) < 3 * max((lag or own) - own, 1) * y.shape[1]:
        return None

    # A caller that leaves the choice to "auto" may keep only as much history as least squares can ask for.
    found = whitened(
        models, u, y, pairs.age, lag, LONGEST_SEARCH if settings.noise_model == "auto" else MAX_LAG
    )
    u_scale, y_scale = np.split(units.scale, [nu])
    A, B = found.A * y_scale[:, None] / y_scale, found.B * y_scale[:, None] / u_scale
    covariance = found.covariance * np.outer(y_scale, y_scale)
    predictor = replace(
        plain.predictor,
        lag=len(A) - 1,
        Phi=np.hstack([*B[:0:-1], *-A[:0:-1]]),
        D=B[0],
        intercept=found.constant * y_scale + np.hstack([-B.sum(axis=0), A.sum(axis=0)]) @ units.centre,
    )
    if settings.disturbance_cov is None:
        predictor = replace(predictor, disturbance_cov=covariance)
        if settings.calibrate:
            predictor = replace(predictor, disturbance_cov=_calibrated(predictor, pairs))
    return replace(plain, predictor=predictor, residual_cov=covariance, models=models, plain=plain)


def lag_falls_short(plain: Fit) -> bool:
    """Whether a much longer past predicts some output better, by an F-test."""
    regression, age = plain.regression, plain.regression.pairs.age
    channels = regression.nu + regression.ny
    affordable = min(TESTED_COLUMNS, min(len(age), TESTED_WINDOWS) // 5) // channels
    longer = replace(regression, lag=min(LONGEST_DELAY, affordable, int(np.quantile(age, 0.25))))
    if longer.lag <= regression.lag:
        return longer.lag == regression.lag >= 4
    starts = regression.pairs.starts(longer.lag)[:TESTED_WINDOWS]
    few, many = regression.unknowns(regression.lag), longer.unknowns(longer.lag)
    squares = longer.factor(starts)[:, many:] ** 2
    gained, left = squares[few:many].sum(axis=0), squares[many:].sum(axis=0) + 1e-300
    spare = len(starts) - many
    return bool(np.any(fdtrc(many - few, spare, gained / (many - few) / left * spare) < SIGNIFICANCE))


def predicts_better(coloured: Fit, plain: Fit, allowance: float = 0.0) -> bool:
    """One step ahead, or worse by no more than this share of the variance; and not far worse further on."""
    sizes = [np.linalg.slogdet(fit.residual_cov)[1] for fit in (coloured, plain)]
    return bool(sizes[0] < sizes[1] + plain.regression.ny * allowance) and forecasts_tolerably(
        coloured, plain
    )


def forecasts_tolerably(other: Fit, plain: Fit) -> bool:
    pairs, predictors = plain.regression.pairs, (other.predictor, plain.predictor)
    starts = thinned(pairs.starts(max(each.lag for each in predictors)), 10 * other.predictor.n_states)
    with np.errstate(all="ignore"):
        errors = [
            np.nanmean(forecast_errors(each, pairs, starts, FORECAST_STEPS) ** 2, axis=(0, 1))
            for each in predictors
        ]
    return bool(np.all(errors[0] <= WORST_FORECAST * errors[1]))


def response_difference(coloured: Fit, plain: Fit) -> float:
    """How far least squares is off in an output's step responses, relative to them, for the worst output."""
    steps = min(COMPARED_STEPS, plain.windows // 4 + 1)
    right, found = (step_responses(fit.predictor, steps) for fit in (coloured, plain))
    # An unstable or integrating response is compared until it has passed the record's range.
    shown = np.cumprod(np.abs(right).max(axis=(0, 2)) < 4).astype(bool) | (np.arange(steps) == 0)
    # The early part is also compared alone, or a right steady gain would hide a missed dead time.
    spans = np.array([shown, shown & (np.arange(steps) < max(4 * coloured.predictor.lag, EARLY_RESPONSE))])
    error, size = (
        spans[:, shown] @ np.sum(np.nan_to_num(part[:, shown]) ** 2, axis=0)
        for part in (found - right, right)
    )
    return float(np.sqrt(np.max(error[size > 0] / size[size > 0], initial=0.0)))


def _models(plain: Fit, u: Array, y: Array, longest: int) -> tuple[Armax, ...]:
    regression = plain.regression
    search = partial(
        best_models,
        u,
        y,
        regression.pairs.age,
        feedthrough=regression.feedthrough,
        exogenous=regression.exogenous,
        longest_lag=longest,
    )
    models = search() or []
    # Two outputs that each hold a copy of one unstable mode would make a plant that no input can stabilise.
    if sum(_own_radius(model, u, y) > NEARLY_UNSTABLE for model in models if not model.coupled) > 1:
        models = search(coupled=True) or []
    return tuple(models)


def _own_radius(model: Armax, u: Array, y: Array) -> float:
    A = polynomials(model, model.lag, u.shape[1], y.shape[1])[0]
    return float(np.abs(np.roots(A[: model.order + 1, model.output])).max(initial=0.0))


def _calibrated(predictor: Predictor, pairs: Pairs) -> Array:
    """With so few coefficients, its own forecasts in each block stand in for cross-validated ones."""
    steps = predictor.horizon
    size = FOLDS * (steps * (predictor.n_inputs + predictor.n_outputs) + predictor.n_states)
    blocks = np.array_split(pairs.starts(predictor.lag), FOLDS)
    errors = [forecast_errors(predictor, pairs, thinned(block, size), steps) for block in blocks]
    return widened(predictor, needed_variance(errors))
