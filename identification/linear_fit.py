"""The linear predictor of a record, by least squares."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ddsmpc.core.arguments import flag, matrix_or_diagonal, require_semidefinite
from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import Curves
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification import size_limits
from ddsmpc.identification.armax import Armax
from ddsmpc.identification.calibration import cross_validated_errors, needed_variance, widened
from ddsmpc.identification.curves.choice import CurveChoice
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.folds import split_into_folds
from ddsmpc.identification.identifiability import excitation_fault, require_moving_inputs, too_few_samples
from ddsmpc.identification.lag_selection import LagChoice, choose_lag
from ddsmpc.identification.measured_disturbances import check_measured_disturbances
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import Regression, positive_scale, units
from ddsmpc.identification.windows import paired

# Windows x coefficients up to which a fit is refined in extended precision. That is slow, and a long record
# averages its rounding errors out anyway.
MOST_REFINED = 2e7


@dataclass(frozen=True, eq=False, kw_only=True)
class FitSettings:
    """The keywords of `ddsmpc.fit`, as the user gave them."""

    lag: int | str = "auto"
    horizon: int | str = 10
    disturbance_cov: Any = None
    calibrate: bool = True
    intercept: bool = True
    feedthrough: bool = True
    use_current_output: bool = False
    features: Callable[..., Any] | None = None
    noise_model: str = "auto"
    sparse: bool = False
    curves: Any = None

    def straight_channels(self, recording: Recording) -> dict[int, str]:
        """For each channel of [u; y] on which no curve can serve these settings, why not."""
        nu = recording.u.shape[1]
        channels = range(nu + recording.y.shape[1])
        if self.features is not None:
            return dict.fromkeys(channels, "features read the plant's own units")
        if not self.intercept:
            return dict.fromkeys(channels, "a curve needs an intercept")
        if self.disturbance_cov is not None or recording.w is not None:
            return dict.fromkeys(channels[nu:], "the disturbances are given in the plant's own units")
        return {}


@dataclass(frozen=True, eq=False)
class Fit:
    """A predictor, and what was learnt on the way to it."""

    predictor: Predictor  # with any exogenous signals as its last inputs: see separation.py
    lag_choice: LagChoice | None  # None where the lag was given
    regression: Regression
    factor: Array
    windows: int
    residual_cov: Array
    # With coloured noise: each output's model, and the least-squares fit that the four fields above belong
    # to.
    models: tuple[Armax, ...] = ()
    plain: Fit | None = None
    notes: tuple[str, ...] = ()
    # All of the above is of the record as these curves straighten it.
    curve_choice: CurveChoice = field(default_factory=CurveChoice)
    doubts: tuple[str, ...] | None = None  # about the record, once `tune` has judged it

    @property
    def curves(self) -> Curves:
        return self.curve_choice.curves


def linear_fit(recording: Recording, settings: FitSettings) -> Fit:
    """The paper's one-step representation (39), with disturbances estimated as in (38)."""
    lag, disturbance_cov = settings.lag, settings.disturbance_cov
    exogenous, recording = len(recording.exogenous_names), as_inputs(recording)
    automatic = isinstance(lag, str) and lag == "auto"
    lag = 1 if automatic else size_limits.count(lag, "lag", size_limits.MAX_LAG, ', or "auto"')
    horizon = size_limits.count(settings.horizon, "horizon", size_limits.MAX_HORIZON)
    calibrate, intercept = flag(settings.calibrate, "calibrate"), flag(settings.intercept, "intercept")
    feedthrough = flag(settings.feedthrough, "feedthrough")
    use_current_output = flag(settings.use_current_output, "use_current_output")
    nu, ny = recording.u.shape[1], recording.y.shape[1]
    size_limits.require_few_channels(len(recording), nu + ny)
    size_limits.require_small_fit(len(recording), lag, nu + ny)
    given = None if disturbance_cov is None else _covariance(disturbance_cov, recording.output_names, horizon)

    pairs = paired(recording, use_current_output)
    # Estimating the disturbances takes at least one window more than there are unknowns.
    needed = intercept + feedthrough * nu + lag * (nu + ny) + (recording.w is None and given is None)
    if (windows := len(pairs.starts(lag))) < needed:
        purpose = f"lag {lag} with {nu} input(s) and {ny} output(s)"
        shortage = too_few_samples(recording, windows, needed, lag + use_current_output, purpose)
        hint = (
            " Time runs along rows: check that u and y are not transposed."
            if nu + ny > len(recording)
            else ""
        )
        raise DataError(f"{shortage} Record for longer{', or lower the lag' if lag > 1 else ''}.{hint}")
    require_moving_inputs(recording)

    regression = Regression(pairs, units(pairs, intercept), lag, intercept, feedthrough, exogenous)
    choice = choose_lag(regression, recording.input_names) if automatic else None
    regression = replace(regression, lag=choice.lag if choice else lag)
    check_measured_disturbances(pairs, regression.lag, recording.output_names)
    starts = pairs.starts(regression.lag)
    folds = split_into_folds(starts, regression.factor)
    factor, windows = folds.whole, len(starts)
    if fault := excitation_fault(regression, factor, windows, recording.input_names):
        raise DataError(fault)

    fitted = regression.solve(factor, windows)
    if recording.w is not None and windows * fitted.Phi.size <= MOST_REFINED:
        fitted = regression.refined(fitted, starts)
    predictor = Predictor(
        lag=regression.lag,
        horizon=horizon,
        Phi=fitted.Phi,
        D=fitted.D,
        intercept=fitted.intercept,
        disturbance_cov=fitted.scatter / max(windows - fitted.rank, 1),
        input_names=recording.input_names,
        output_names=recording.output_names,
        input_mean=recording.u.mean(axis=0),
        output_mean=recording.y.mean(axis=0),
        input_scale=positive_scale(recording.u),
        output_scale=positive_scale(recording.y),
        use_current_output=use_current_output,
        sample_time=recording.sample_time,
    )
    covariance = residual_cov = predictor.disturbance_cov
    if given is not None:
        covariance = given
    elif recording.w is not None:
        residuals = predictor.residuals(recording)
        covariance = residual_cov = residuals.T @ residuals / windows
    elif calibrate:
        errors = cross_validated_errors(predictor, regression, folds, fitted.rank)
        if len(errors) == 0:
            warnings.warn(
                f"The record is too short to cross-validate {fitted.rank} coefficients for each output, so "
                "the disturbance covariance is not calibrated and is likely too small. Record for longer.",
                DataWarning,
                stacklevel=4,
            )
        else:
            covariance = widened(predictor, needed_variance(errors))
    return Fit(
        replace(predictor, disturbance_cov=covariance), choice, regression, factor, windows, residual_cov
    )


def _covariance(value: Any, names: Sequence[str], horizon: int) -> Array:
    name, ny = "disturbance_cov", len(names)
    matrices = matrix_or_diagonal(value, name, names, "output")
    if matrices.shape not in ((ny, ny), (horizon, ny, ny)):
        raise SettingsError(
            f"{name} has shape {matrices.shape}, but the plant has {ny} output(s). Give a scalar, {ny} "
            f"variances, a {ny} x {ny} matrix, or one matrix for each step, with shape {(horizon, ny, ny)}."
        )
    for step, matrix in enumerate(matrices.reshape(-1, ny, ny)):
        which = f"{name}[{step}]" if matrices.ndim == 3 else name
        require_semidefinite(matrix, which, "a covariance, whose variances are not negative")
    return (matrices + matrices.swapaxes(-1, -2)) / 2
