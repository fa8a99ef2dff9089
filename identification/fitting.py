"""From a record to a predictor: the one entry to fitting."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.linear_fit import Fit, FitSettings, linear_fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined


def fit(
    data: Recording | Sequence[Recording],
    *,
    lag: int | Literal["auto"] = "auto",
    horizon: int = 10,
    disturbance_cov: Any = None,
    calibrate: bool = True,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    features: Callable[..., Any] | None = None,
) -> Predictor:
    """The least-squares predictor y = Phi z + D u + intercept + w."""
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
