"""Fitting features by reweighted ridge regression, with its weight chosen by cross-validated forecasts.

Only what the linear regressors cannot explain is penalised. So the heaviest weight gives back the linear
predictor, and a feature that is itself linear changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from ddsmpc.formulations import limits
from ddsmpc.formulations.calibration import FOLDS, forecast_errors, needed_variance, thinned, widened
from ddsmpc.formulations.errors import DataError, SettingsError
from ddsmpc.formulations.nonlinear.features import Polynomial, feature_tape
from ddsmpc.formulations.nonlinear.predictor import FeatureMap, FeaturePredictor
from ddsmpc.formulations.nonlinear.tape import record
from ddsmpc.formulations.predictor import Predictor
from ddsmpc.formulations.recording import Array, Indices
from ddsmpc.formulations.regression import Regression
from ddsmpc.formulations.windows import blocks, gather, streamed_triangle, triangle

if TYPE_CHECKING:
    from ddsmpc.formulations.fitting import Fit

# Relative to the mean square of a feature's nonlinear part. The heaviest comes first.
WEIGHTS = (1e6, *np.logspace(1, -8, 19), 1e-10, 1e-12)
# A controller makes moves that the record lacks, which no cross-validation sees. So the heaviest weight
# is taken whose squared errors are within this fraction of the least.
CAUTION = 0.1
REWEIGHTINGS = 6
MOST_FORECASTS = 400  # in each block, for each weight
MOST_AUTOMATIC_FEATURES = 300
WORTH_A_LAG = 0.02  # the fraction by which a longer lag must lower the squared errors


@dataclass(frozen=True, eq=False)
class FeatureFit:
    predictor: FeaturePredictor  # with the covariance of its residuals
    errors: list[Array]  # of the cross-validated forecasts in each block: starts x steps x outputs
    variances: Array  # that the predictor gives those forecasts, averaged: steps x outputs

    @property
    def score(self) -> float:
        return _score(self.errors)

    def calibrated_cov(self) -> Array:
        """`widened` reasons with the linear predictor's variances, so the need is put in those terms."""
        linear = self.predictor.spread(len(self.variances)) ** 2
        ratio = np.divide(linear, self.variances, out=np.ones_like(linear), where=self.variances > 0)
        return widened(self.predictor, needed_variance(self.errors) * ratio)


def feature_predictor(
    linear_fit: Callable[..., Fit], features: Any, *, given_cov: bool, calibrate: bool
) -> FeaturePredictor:
    """`linear_fit` is the fit that the user's other keywords describe. It takes overrides."""
    base = linear_fit(calibrate=False)
    linear, regression = base.predictor, base.regression
    # A user's function is written for one size of z, so only a polynomial gets a lag of its own.
    if base.lag_choice is None or not isinstance(features, Polynomial) or features.degree == 1:
        best = fit_features(linear, regression, features)
    else:
        # A linear fit buys with a long lag what features give directly, and their number grows fast.
        sizes = {lag: regression.unknowns(lag) - regression.intercept for lag in range(2, linear.lag + 1)}
        lags = [1, *(lag for lag, size in sizes.items() if features.count(size) <= MOST_AUTOMATIC_FEATURES)]
        shorter = (linear_fit(lag=lag, calibrate=False) for lag in lags)
        fits = (fit_features(fit.predictor, fit.regression, features) for fit in shorter)
        best = min(fits, key=lambda fit: fit.score + WORTH_A_LAG * fit.predictor.lag)
    if given_cov or best.predictor.is_linear:
        covariance = (base if given_cov else linear_fit(lag=best.predictor.lag)).predictor.disturbance_cov
        return replace(best.predictor, disturbance_cov=covariance)
    if calibrate and regression.pairs.w is None:
        return replace(best.predictor, disturbance_cov=best.calibrated_cov())
    return best.predictor


def fit_features(linear: Predictor, regression: Regression, features: Callable[..., Any]) -> FeatureFit:
    """`linear` is the solution of `regression`."""
    pairs, starts = regression.pairs, regression.pairs.starts(linear.lag)
    if len(starts) < 2 * regression.unknowns(linear.lag) + FOLDS:
        raise DataError(
            f"The record has {len(starts)} windows, too few to cross-validate features at lag {linear.lag}. "
            f"Record at least {2 * regression.unknowns(linear.lag) + FOLDS}, or leave features out."
        )
    design = _Design(linear, regression, _feature_map(linear, regression, features))
    limits.require_little_work(len(starts), design.width, "Use fewer features, or a part of the log.")
    folds = np.array_split(starts, FOLDS)
    factors = [streamed_triangle(design.rows, fold, design.width) for fold in folds]
    design, factors = design.without_linear_features(factors, len(starts))
    whole = _Path(design, triangle(np.vstack(factors)), len(starts))
    others = [triangle(np.vstack(factors[:held] + factors[held + 1 :])) for held in range(FOLDS)]
    paths = [
        _Path(design, rest, len(starts) - len(fold), whole) for rest, fold in zip(others, folds, strict=True)
    ]
    span = np.ptp(pairs.y, axis=0)

    def forecasts(weight: float, chosen: list[Indices]) -> list[Array]:
        parts, ahead = [], np.arange(linear.horizon)
        for path, block in zip(paths, chosen, strict=True):
            errors = forecast_errors(path.predictor(weight), pairs, block, linear.horizon)
            ages = pairs.age[np.minimum(block[:, None] + ahead, len(pairs.y) - 1)]
            ended = (ages - pairs.age[block, None] != ahead)[..., None]
            # A forecast that runs away counts as a miss by the whole range, and cannot hide as NaN.
            parts.append(
                np.where(ended, np.nan, np.clip(np.where(np.isnan(errors), span, errors), -span, span))
            )
        return parts

    few = [_spread_out(fold, MOST_FORECASTS) for fold in folds]
    scores = np.array([_score(forecasts(weight, few)) for weight in (WEIGHTS if design.count else WEIGHTS[:1])])
    weight = WEIGHTS[int(np.argmax(scores <= scores.min() + np.log1p(CAUTION)))]
    predictor = whole.predictor(weight)
    scatter = sum(
        (missed := forecast_errors(predictor, pairs, block, 1)[:, 0]).T @ missed
        for block in blocks(starts, design.width)
    )
    freedom = len(starts) - (whole.fitted_numbers(weight) if pairs.w is None else 0)
    predictor = replace(predictor, disturbance_cov=np.asarray(scatter) / max(freedom, 1))

    many = [thinned(fold, FOLDS * linear.horizon * design.width) for fold in folds]
    some = _spread_out(starts, MOST_FORECASTS)
    ahead = np.minimum(some[:, None] + np.arange(linear.horizon), len(pairs.y) - 1)
    variances = predictor.variances(pairs.states(some, linear.lag), pairs.u[ahead], pairs.y[ahead])
    finite = np.isfinite(variances)
    mean = np.where(finite, variances, 0.0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
    return FeatureFit(predictor, forecasts(weight, many), mean)


@dataclass(frozen=True, eq=False)
class _Design:
    """The regression's columns: a constant, the scaled [z; u], the features, and the scaled outputs."""

    linear: Predictor
    regression: Regression
    features: FeatureMap

    @property
    def first(self) -> int:
        return self.regression.unknowns(self.linear.lag)

    @property
    def count(self) -> int:
        return len(self.features.tape)

    @property
    def width(self) -> int:
        return self.first + self.count + self.linear.n_outputs

    def rows(self, starts: Indices) -> Array:
        pairs, constant = self.regression.pairs, int(self.regression.intercept)
        centre, scale = _units(self.linear, self.regression)
        v = np.hstack([pairs.states(starts, self.linear.lag), gather(pairs.u, starts, 0, 1)])
        values = self.features(v)
        if not np.all(np.abs(values) < 1e150):
            row, feature = np.argwhere(~(np.abs(values) < 1e150))[0]
            raise SettingsError(
                f"Feature {feature} is {values[row, feature]:g} at row {pairs.rows[starts[row]]} of the record. "
                "Keep every feature finite: for a square root, write casadi.sqrt(casadi.fmax(x, 1e-6))."
            )
        scaled = ((v - centre) / scale)[:, : self.first - constant]
        target = self.regression.rows(starts)[:, self.first :]
        return np.hstack([np.ones((len(v), constant)), scaled, values, target])

    def without_linear_features(self, factors: list[Array], windows: int) -> tuple[_Design, list[Array]]:
        """Leaves out the features that the linear regressors reproduce on this record."""
        whole = triangle(np.vstack(factors))
        sizes = np.linalg.norm(whole[:, self.first : self.first + self.count], axis=0)
        kept = _Path(self, whole, windows).lengths > 100 * self.regression.units.resolution * sizes
        v = ca.SX.sym("v", len(self.features.scale))
        values = ca.vertcat(ca.SX(0, 1), *np.array(ca.vertsplit(self.features.tape(v)), dtype=object)[kept])
        columns = np.r_[np.ones(self.first, dtype=bool), kept, np.ones(self.linear.n_outputs, dtype=bool)]
        features = replace(self.features, tape=record(v, values, "features"))
        return replace(self, features=features), [factor[:, columns] for factor in factors]


class _Path:
    """The solutions for every weight, from one triangular factor of the design."""

    def __init__(self, design: _Design, factor: Array, windows: int, whole: _Path | None = None) -> None:
        self.design, count = design, design.count
        regressors, rest = factor[:, : design.first], factor[:, design.first :]
        left, strengths, right = np.linalg.svd(regressors, full_matrices=False)
        self.rank = rank = int(np.sum(strengths > design.regression.noise_floor(windows)))
        self.explained = right[:rank].T @ (left[:, :rank].T @ rest / strengths[:rank, None])
        unexplained = rest - regressors @ self.explained
        self.windows, self.lengths = windows, np.linalg.norm(unexplained[:, :count], axis=0)
        if whole is not None:
            self.lengths = whole.lengths * np.sqrt(windows / whole.windows)
        scaled = unexplained[:, :count] / np.where(self.lengths > 0, self.lengths, 1.0)
        self.gram, self.moments = scaled.T @ scaled, scaled.T @ unexplained[:, count:]

    def shrunk(self, weight: float) -> tuple[Array, Array]:
        """The scaled coefficients and their penalties, each outputs x features.

        Each pass penalises a coefficient in inverse proportion to its last size, as a lasso would. Of many
        features that agree on the record, few then remain to disagree elsewhere.
        """
        penalties = np.full(self.moments.T.shape, weight)
        for last in (*[False] * REWEIGHTINGS, True):
            systems = self.gram + penalties[:, None] * np.eye(len(self.gram))
            solved = np.linalg.solve(systems, self.moments.T[..., None])[..., 0]
            sizes = np.abs(solved) + 1e-6 * np.abs(solved).max(axis=1, keepdims=True, initial=0.0) + 1e-150
            if not last:
                penalties = weight * (sizes**2).sum(axis=1)[:, None] / sizes.sum(axis=1)[:, None] / sizes
        return solved, penalties

    def fitted_numbers(self, weight: float) -> float:
        """The degrees of freedom of the output that has most."""
        systems = (self.gram + np.diag(penalties) for penalties in self.shrunk(weight)[1])
        return self.rank + max(float(np.trace(np.linalg.solve(system, self.gram))) for system in systems)

    def predictor(self, weight: float) -> FeaturePredictor:
        design, linear, regression = self.design, self.design.linear, self.design.regression
        weights = self.shrunk(weight)[0].T / self.lengths[:, None]
        on_linear = self.explained[:, design.count :] - self.explained[:, : design.count] @ weights
        (centre, scale), constant = _units(linear, regression), int(regression.intercept)
        y_centre, y_scale = (
            unit[linear.n_inputs :] for unit in (regression.units.centre, regression.units.scale)
        )
        gains = np.zeros((linear.n_outputs, len(scale)))
        gains[:, : design.first - constant] = on_linear[constant:].T
        gains *= y_scale[:, None] / scale
        channels = regression.pairs.u, regression.pairs.y
        return FeaturePredictor(
            **{name: getattr(linear, name) for name in Predictor.__dataclass_fields__},
            features=design.features,
            constant=y_centre + y_scale * on_linear[:constant].sum(axis=0) - gains @ centre,
            gains=gains,
            weights=y_scale[:, None] * weights.T,
            regularisation=float(weight),
            lowest=np.concatenate([samples.min(axis=0) for samples in channels]),
            highest=np.concatenate([samples.max(axis=0) for samples in channels]),
        )


def _units(linear: Predictor, regression: Regression) -> tuple[Array, Array]:
    """The centre and the scale of [z; u]."""
    nu, units = linear.n_inputs, regression.units
    centre, scale = (np.r_[linear.held_state(a[:nu], a[nu:]), a[:nu]] for a in (units.centre, units.scale))
    return centre, scale


def _feature_map(linear: Predictor, regression: Regression, features: Callable[..., Any]) -> FeatureMap:
    tape = feature_tape(features, linear.n_states, linear.n_inputs, regression.feedthrough)
    centre, scale = _units(linear, regression)
    if isinstance(features, Polynomial):
        return FeatureMap(tape=tape, centre=centre, scale=scale)
    # A user's features are physics, so they see the plant's own units.
    return FeatureMap(tape=tape, centre=np.zeros_like(centre), scale=np.ones_like(scale))


def _score(errors: list[Array]) -> float:
    """Each output counts alike, whatever its units and however well it can be predicted."""
    return float(np.log(np.nanmean(np.concatenate(errors) ** 2, axis=(0, 1)) + 1e-300).mean())


def _spread_out(starts: Indices, most: int) -> Indices:
    if len(starts) <= most:
        return starts
    return np.sort(np.random.default_rng(0).choice(starts, most, replace=False))
