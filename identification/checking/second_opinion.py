"""A better fit than least squares at its own lag, where the log gives a reason to look for one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.armax import NO_EFFECT
from ddsmpc.identification.checking.influence import UNCLEAR
from ddsmpc.identification.checking.responses import BEYOND_THE_LOG, LONGEST_RESPONSE, responses
from ddsmpc.identification.coloured.fit import (
    DIFFERENT_RESPONSE,
    TESTED_COLUMNS,
    TESTED_WINDOWS,
    coloured_fit,
    lag_falls_short,
    predicts_better,
    response_difference,
)
from ddsmpc.identification.coloured.structure import LONGEST_DELAY
from ddsmpc.identification.fitting import MOST_CHANNELS, identify, may_be_coloured
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import step_responses
from ddsmpc.identification.recording import Recording


def better_fit(recording: Recording, plain: Fit, settings: FitSettings, *, in_doubt: bool) -> Fit | None:
    """The model of coloured noise where it predicts better, or else least squares at a much longer lag.

    The search for that model takes seconds. So it is left out where nothing puts `plain` in doubt, and a
    longer lag gives much the same responses.
    """
    if not may_be_coloured(plain, settings):
        return None
    falls_short = lag_falls_short(plain)
    longer = _with_long_lag(recording, plain, settings) if falls_short else None
    agrees = longer is not None and _difference(longer, plain) < DIFFERENT_RESPONSE / 2
    if not in_doubt and (agrees or not falls_short):
        return None
    if plain.regression.nu + plain.regression.ny > MOST_CHANNELS:
        return longer
    coloured = coloured_fit(plain, replace(settings, noise_model="coloured"), None)
    is_better = coloured and predicts_better(coloured, plain) and not misses_an_effect(coloured, plain)
    return coloured if is_better else longer


def misses_an_effect(coloured: Fit, plain: Fit) -> bool:
    """Whether some output answers no input in its model, though least squares shows clearly that it does."""
    controls = plain.regression.controls
    deaf = [m.output for m in coloured.models if not m.coupled and set(m.delays[:controls]) == {NO_EFFECT}]
    return bool(
        deaf and responses(plain, plain.predictor.horizon).uncertainty[:controls, deaf].min() <= UNCLEAR
    )


def _difference(longer: Fit, plain: Fit) -> float:
    """Relative to the responses of `longer`: along them, or at the end of those that stay in range."""
    right, found = (step_responses(fit.predictor, LONGEST_RESPONSE) for fit in (longer, plain))
    peaks = np.abs(right).max(axis=(0, 1))
    stays = (peaks > 0) & (peaks < BEYOND_THE_LOG)
    at_end = np.nan_to_num(np.abs(found[:, -1, stays] - right[:, -1, stays]), nan=np.inf) / peaks[stays]
    return max(response_difference(longer, plain), float(at_end.max(initial=0.0)))


def _with_long_lag(recording: Recording, plain: Fit, settings: FitSettings) -> Fit | None:
    """With ten windows for each coefficient, on no more rows than it takes to see a difference."""
    regression, part = plain.regression, recording[: 4 * TESTED_WINDOWS]
    affordable = min(TESTED_COLUMNS, len(part) // 10) // (regression.nu + regression.ny)
    lag = min(LONGEST_DELAY, affordable, int(np.quantile(regression.pairs.age, 0.25)))
    if lag > regression.lag:
        with suppress(DataError):
            longer = identify(part, replace(settings, lag=lag, calibrate=False, noise_model="white"))
            scales = {key: getattr(plain.predictor, key) for key in ("input_scale", "output_scale")}
            return replace(longer, predictor=replace(longer.predictor, **scales))
    return None
