"""A running controller's new predictor: fitting it, and deciding whether it is better."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ddsmpc.controller.carry_over import carried_over
from ddsmpc.controller.definition import Definition
from ddsmpc.controller.input_delay import as_arrived, as_chosen, delayed
from ddsmpc.controller.keywords import lost_function
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.synthesis import with_predictor
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.formulations.protocol import Memory
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.checking.influence import GOOD, UNCLEAR
from ddsmpc.identification.checking.model_choice import choose_model
from ddsmpc.identification.checking.responses import responses
from ddsmpc.identification.checking.screening import screened
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor, step_responses, without_curves
from ddsmpc.identification.recording import Recording, in_order_of, joined
from ddsmpc.identification.separation import separated
from ddsmpc.identification.windows import paired

SAME_PERIOD = 0.01  # the share by which two logs' sample times may differ
CLEAR_CHANGE = 2.0  # standard errors by which a doubtful step response must differ from the old one
# Of the first log's standard deviation. Smaller moves are the loop's answer to its own noise, and a fit to
# them looks surer than it is.
LEAST_MOVES = 0.05
RESPONSE_HORIZONS = 4  # step responses are compared over this many horizons, or lags


class NotBetter(Exception):
    """The message says why the old predictor stays."""


def refitted(
    old: Definition, memory: Memory, data: Recording | Sequence[Recording], keywords: dict[str, Any]
) -> tuple[Definition, Memory]:
    recording, before = in_order_of(joined(data), old.predictor), old.predictor
    _require_same_plant(recording, before)
    bounded = np.flatnonzero(
        old.spec.half_spaces.outputs.any(axis=0) | bool(old.terms and len(old.terms.rows))
    )
    screen = screened(recording)
    delays = old.spec.input_delay
    recording = as_arrived(screen.recording, before, delays)
    for finding in screen.findings():
        warnings.warn(finding.message, DataWarning, stacklevel=3)
    try:
        # The running state belongs to the old pairing, lag and model of the noise, so those count as given.
        # The curves stay too, since a closed loop seldom covers their range.
        fitted = choose_model(
            straightened(recording, before.curves),
            replace(_fit_settings(before, keywords), curves=None),
            ("use_current_output", "noise_model"),
            partial(identify, bounded=lambda _: bounded.tolist()),
        ).fit
    except DataError as error:
        raise NotBetter(error) from None
    # The units and the names stay, since a closed loop's own spread says little about the plant.
    kept = [f"{side}_{part}" for side in ("input", "output") for part in ("names", "mean", "scale")]
    predictor = replace(
        separated(fitted), **{name: getattr(before, name) for name in (*kept, "sample_time", "curves")}
    )
    if predictor.exogenous:
        predictor = replace(predictor, exogenous=replace(predictor.exogenous, names=before.exogenous_names))
    predictor, recording = delayed(predictor, delays), as_chosen(recording, delays)
    _require_clear_responses(fitted, predictor, before)
    _require_better_forecasts(fitted, predictor, old, recording)
    try:
        new = with_predictor(old, predictor, recording, keywords.get("hankel_samples"))
        return new, carried_over(memory, old, new)
    except (DataError, SettingsError) as error:
        raise NotBetter(f"The new one gives no controller. {error}") from None


def _require_same_plant(recording: Recording, predictor: Predictor) -> None:
    for kind in ("input_names", "output_names", "exogenous_names"):
        expected, found = getattr(predictor, kind), getattr(recording, kind)
        if len(found) != len(expected):
            raise DataError(
                f"This record's {kind} are {list(found)}, but the controller's are {list(expected)}. "
                "Give the same channels."
            )
    periods = recording.sample_time, predictor.sample_time
    if periods[0] and periods[1] and abs(periods[0] / periods[1] - 1) > SAME_PERIOD:
        raise DataError(
            f"This record has a sample every {periods[0]:g} s, but the controller steps every "
            f"{periods[1]:g} s. Read it with resample={periods[1]:g}."
        )


def _fit_settings(predictor: Predictor, keywords: dict[str, Any]) -> FitSettings:
    """A file of format 1 holds no keywords, so they follow from its predictor."""
    evident: dict[str, Any] = {
        "lag": predictor.lag,
        "horizon": predictor.horizon,
        "use_current_output": predictor.use_current_output,
        "intercept": bool(predictor.intercept.any()),
        "noise_model": "white",
        "features": None if type(predictor) is Predictor else lost_function,
    }
    names = ["distribution", *(field.name for field in fields(FitSettings))]
    return DesignSettings(**evident | {name: keywords[name] for name in names if name in keywords})


def _require_clear_responses(fitted: Fit, new: Predictor, old: Predictor) -> None:
    """A quiet closed loop is easy to forecast, and yet says nothing about what the inputs do."""
    uncertainty = responses(fitted.plain or fitted, new.horizon).uncertainty.min(axis=1)[: new.n_inputs]
    steps = RESPONSE_HORIZONS * max(new.horizon, new.lag)
    now, before = (
        np.nan_to_num(step_responses(each, steps)).reshape(new.n_inputs, -1) for each in (new, old)
    )
    sizes = np.maximum(np.linalg.norm(now, axis=1), np.linalg.norm(before, axis=1)) + 1e-300
    change = np.linalg.norm(now - before, axis=1) / sizes
    moves = fitted.predictor.input_scale[: new.n_inputs] / old.input_scale
    for index in np.flatnonzero(moves < LEAST_MOVES):
        raise NotBetter(
            f"In these data, {new.input_names[index]} moves only {moves[index]:.1%} as much as in the "
            f"first log. "
            "Add that log, or record with moves of the setpoint or of that input."
        )
    doubtful = uncertainty > np.clip(change / CLEAR_CHANGE, GOOD, UNCLEAR)
    for index in np.flatnonzero(doubtful):
        raise NotBetter(
            f"These data leave the effect of {new.input_names[index]} uncertain by {uncertainty[index]:.0%} "
            "or more. Add the first log, or record with moves of the setpoint or of that input."
        )


def _require_better_forecasts(fitted: Fit, new: Predictor, old: Definition, recording: Recording) -> None:
    """The new predictor has seen these rows, so it must win by Akaike's allowance for its coefficients."""
    recording, offset_free = straightened(recording, new.curves), bool(old.spec.offset_gain)
    errors = [_forecast_error(without_curves(each), recording, offset_free) for each in (new, old.predictor)]
    ny = new.n_outputs
    unknowns = fitted.regression.unknowns(new.lag)
    if fitted.models:
        unknowns = max(model.unknowns(ny) for model in fitted.models)
    gain = float(np.mean(np.log(errors[1] / errors[0])))
    if not gain > 2 * unknowns / fitted.windows:
        raise NotBetter("A new one forecasts these data no better, beyond what chance explains.")


def _forecast_error(predictor: Predictor, recording: Recording, offset_free: bool) -> Array:
    """Each output's mean squared error over the horizon. Errors add up through the impulse responses."""
    residuals = predictor.residuals(recording)
    residuals -= offset_free * residuals.mean(axis=0)  # the estimator would remove that
    pairs, steps = paired(recording, predictor.use_current_output), min(predictor.horizon, len(residuals))
    ages = pairs.age[pairs.starts(predictor.lag)]
    starts = np.flatnonzero(ages[steps - 1 :] - ages[: len(ages) - steps + 1] == steps - 1)
    if not len(starts):
        return np.asarray(np.mean(residuals**2, axis=0) + 1e-300)
    windows = residuals[thinned(starts, steps * predictor.n_outputs)[:, None] + np.arange(steps)]
    errors = np.zeros_like(windows)
    with np.errstate(all="ignore"):
        for age, response in enumerate(predictor.impulse_responses(steps)):
            errors[:, age:] += windows[:, : steps - age] @ response.T
    # The floor makes two exact predictors equal.
    return np.asarray(np.mean(errors**2, axis=(0, 1)) + (1e-9 * predictor.output_scale) ** 2)
