"""From a record to a predictor: the one entry to fitting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

from ddsmpc.core.arrays import MatrixOrDiagonal
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.linear_fit import Fit, FitSettings, linear_fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined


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
) -> Predictor:
    """Fit a predictor to a record by least squares.

    The model is ``y = Phi z + D u + intercept + w``. The extended state z holds the last `lag` inputs and
    then the last `lag` outputs, oldest first, and w is a disturbance with mean zero.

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

    Returns
    -------
    Predictor

    Raises
    ------
    DataError
        If the record is too short, or its inputs do not excite the plant.
    SettingsError
        If a keyword is invalid, or the fit would be too large.

    Warns
    -----
    DataWarning
        If the record is too short to calibrate the covariance.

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
    )
    return identify(data, settings).predictor


def identify(
    data: Recording | Sequence[Recording],
    settings: FitSettings,
    bounded: Callable[[Predictor], Iterable[int]] = lambda _: (),
) -> Fit:
    """Every fit goes through here. `bounded` gives the outputs whose dead times must be exact zeros."""
    recording = joined(data)
    linear = linear_fit(recording, settings)
    outputs = list(bounded(linear.predictor))
    if settings.features is None:
        return replace(linear, predictor=with_dead_times(linear, outputs))
    from ddsmpc.identification.features.selection import feature_fit  # it loads CasADi

    return feature_fit(linear, recording, settings, outputs)


def every_output(predictor: Predictor) -> range:
    return range(predictor.n_outputs)
