"""From a record to a predictor: the one entry to fitting."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from ddsmpc.core.arguments import choice, flag
from ddsmpc.core.arrays import MatrixOrDiagonal
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.coloured.fit import (
    DIFFERENT_RESPONSE,
    coloured_fit,
    lag_falls_short,
    predicts_better,
    response_difference,
)
from ddsmpc.identification.curves.choice import choose_curves
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.linear_fit import Fit, FitSettings, linear_fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.separation import separated
from ddsmpc.identification.size_limits import MAX_LAG, count
from ddsmpc.identification.sparse import sparse_fit

NoiseModel = Literal["auto", "white", "coloured"]
MOST_CHANNELS = 8  # with more, the search for a coloured model takes over ten seconds


def fit(
    data: Recording | Sequence[Recording],
    *,
    lag: int | Literal["auto"] = "auto",
    horizon: int = 10,
    disturbance_cov: MatrixOrDiagonal | None = None,
    calibrate: bool = True,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    features: Callable[..., Any] | None = None,
    noise_model: NoiseModel = "auto",
    sparse: bool = False,
    curves: Literal["auto"] | Mapping[str, Any] | None = None,
) -> Predictor:
    """Fit a predictor to a record by least squares.

    The model is ``y = Phi z + D u + intercept + w``. The extended state z holds the last `lag` inputs and
    then the last `lag` outputs, oldest first, and w is a disturbance with mean zero. Exogenous signals in the
    record add a linear term in their present and last `lag` values.

    Parameters
    ----------
    data : Recording or sequence of Recording
        The plant's inputs and outputs.
    lag : int or "auto", default "auto"
        The number of past samples in z. "auto" chooses it by the Bayesian information criterion.
    horizon : int, default 10
        The number of steps ahead that the calibration covers.
    disturbance_cov : array_like or dict, optional
        The covariance of w, used as given: a variance for each output, a matrix, or one matrix for each
        step of the horizon. By default it is estimated.
    calibrate : bool, default True
        Widen an estimated covariance until it covers the cross-validated forecast errors over the horizon.
        It has no effect where the recording holds measured disturbances.
    intercept : bool, default True
        Fit a constant term, for a plant whose operating point is not zero.
    feedthrough : bool, default True
        Let an input affect the output of the same step. False fixes D = 0.
    use_current_output : bool, default False
        Pair each input with the next row's output. Use it where each row's output is measured before its
        input is chosen. `y_past` then ends with the measurement just taken.
    features : callable, optional
        Extra regressors, which make the predictor nonlinear: `polynomial(degree)`, or a function of the
        CasADi symbols ``(z, u)`` that returns expressions.
    noise_model : {"auto", "white", "coloured"}, default "auto"
        "white" fits by least squares, as in the paper. "coloured" first finds the plant's own order and dead
        times under a model of sensor noise and drift, and then a filter that makes the errors white. "auto"
        takes that where `lag` is "auto" and least squares gets the step response clearly wrong.
    sparse : bool, default False
        Fit each output by least squares on its own past, and only on the inputs that clearly act on it.
    curves : "auto" or dict, optional
        A static curve on each input and output, for a plant such as a valve or a pH loop. "auto" takes those
        that clearly improve the forecasts. A dict gives a channel "auto" or its points: each a value of the
        channel, and what it stands for in any unit, as in ``{"valve": [(0, 0), (50, 14), (100, 100)]}``.

    Returns
    -------
    Predictor

    Raises
    ------
    DataError
        If the record is too short, its inputs do not excite the plant, or its `w` is an outside signal.
    SettingsError
        If a keyword is invalid, or the fit would be too large.

    Warns
    -----
    DataWarning
        If the record is too short to calibrate the covariance, its `w` may be an outside signal, or a
        curve is left out or contradicts the record.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> predictor = ddsmpc.fit(data)
    >>> predictor.lag, predictor.Phi.round(3).tolist()
    (1, [[0.5, 0.5]])
    """
    settings = FitSettings(
        lag=lag,
        horizon=horizon,
        disturbance_cov=disturbance_cov,
        calibrate=calibrate,
        intercept=intercept,
        feedthrough=feedthrough,
        use_current_output=use_current_output,
        features=features,
        noise_model=noise_model,
        sparse=sparse,
        curves=curves,
    )
    fitted = identify(data, settings)
    for note in fitted.curve_choice.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return separated(fitted)


def identify(
    data: Recording | Sequence[Recording],
    settings: FitSettings,
    bounded: Callable[[Predictor], Iterable[int]] = lambda _: (),
    earlier: Fit | None = None,
) -> Fit:
    """The fit that `settings` ask for. `bounded` gives the outputs whose dead times must be exact zeros.

    An `earlier` fit of the same record, with another horizon, saves the searches for curves and for a
    coloured model, and passes on its doubts.
    """
    recording, current = joined(data), flag(settings.use_current_output, "use_current_output")
    if earlier:
        found = earlier.curve_choice
    else:
        barred = {} if settings.curves is None else settings.straight_channels(recording)
        found = choose_curves(recording, settings.curves, barred, use_current_output=current)
    fitted = _fit(straightened(recording, found.curves), settings, bounded, earlier)
    return replace(fitted, curve_choice=found, doubts=earlier.doubts if earlier else None)


def _fit(
    recording: Recording,
    settings: FitSettings,
    bounded: Callable[[Predictor], Iterable[int]],
    earlier: Fit | None,
) -> Fit:
    sparse = flag(settings.sparse, "sparse")
    if sparse and (
        settings.features is not None or settings.noise_model == "coloured" or recording.w is not None
    ):
        raise SettingsError(
            'sparse=True takes neither features, nor noise_model="coloured", nor measured disturbances. '
            "Leave it out."
        )
    if choice(settings.noise_model, "noise_model", get_args(NoiseModel)) == "coloured":
        return _coloured(recording, settings, earlier)
    plain = linear_fit(recording, settings)
    outputs = list(bounded(separated(plain)))
    if sparse:
        return sparse_fit(plain, outputs, keeps_covariance=settings.disturbance_cov is not None)
    linear = replace(plain, predictor=with_dead_times(plain, outputs))
    if (
        settings.noise_model == "auto"
        and plain.lag_choice
        and plain.regression.nu + plain.regression.ny <= MOST_CHANNELS
        and may_be_coloured(plain, settings)
        and lag_falls_short(plain)
    ):
        coloured = coloured_fit(plain, settings, None, earlier)
        if (
            coloured
            and predicts_better(coloured, plain)
            and response_difference(coloured, plain) > DIFFERENT_RESPONSE
        ):
            linear = coloured
    if settings.features is None:
        return linear
    from ddsmpc.identification.features.selection import feature_fit  # it loads CasADi

    return feature_fit(plain, linear, recording, settings, outputs)


def may_be_coloured(plain: Fit, settings: FitSettings) -> bool:
    """Whether the record has errors that a model of the noise could explain."""
    noisy = np.any(np.diag(plain.residual_cov) > (1e-6 * plain.predictor.output_scale) ** 2)
    return bool(noisy and settings.intercept and plain.regression.pairs.w is None)


def _coloured(recording: Recording, settings: FitSettings, earlier: Fit | None) -> Fit:
    if settings.features is not None or recording.w is not None or not settings.intercept:
        raise SettingsError(
            'noise_model="coloured" needs an intercept, and takes neither features nor measured '
            'disturbances. Give noise_model="white".'
        )
    lag = None if str(settings.lag) == "auto" else count(settings.lag, "lag", MAX_LAG, ', or "auto"')
    plain = linear_fit(recording, replace(settings, lag="auto", calibrate=False))
    fitted = coloured_fit(plain, settings, lag, earlier)
    if fitted is None:
        raise DataError(
            'The record is too short for noise_model="coloured", or the lag is. Record for longer, or give '
            'noise_model="white".'
        )
    return fitted


def every_output(predictor: Predictor) -> range:
    return range(predictor.n_outputs)
