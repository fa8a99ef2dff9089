"""The one choice of model, which `check`, `tune`, `init` and `refit` all make."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.checking.feedback import Feedback, Link, find_feedback, require_free_moves
from ddsmpc.identification.checking.influence import GOOD, UNCLEAR
from ddsmpc.identification.checking.responses import responses
from ddsmpc.identification.coloured.fit import coloured_fit, lag_falls_short, predicts_better
from ddsmpc.identification.fitting import identify, may_be_coloured
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.recording import Recording

# Least squares has many more coefficients, and gains this much by fitting the record's own noise and its
# nonlinearity. Its step responses are still the worse ones.
LEAST_SQUARES_HANDICAP = 0.1
# With more, the search takes long, and the limit on the state leaves too short a filter for the noise.
MOST_SEARCHED_CHANNELS = 10


@dataclass(frozen=True, eq=False)
class Model:
    fit: Fit
    link: Link  # why outputs move with the input of their own row
    feedback: Feedback | None


def choose_model(
    recording: Recording,
    settings: FitSettings,
    given: Collection[str],
    fitter: Callable[[Recording, Any], Fit] = identify,
) -> Model:
    """Chooses the pairing of rows and the model of the noise, unless `given` names their keywords.

    `recording` must be screened. Raises `NoFreeMoves` where feedback hides the plant.
    """
    link, feedback = find_feedback(recording, feedthrough=settings.feedthrough)
    require_free_moves(recording, feedback)
    if "use_current_output" not in given:
        settings = replace(settings, use_current_output=link != "feedthrough")
    if "noise_model" in given or settings.features is not None or settings.sparse:
        return Model(fitter(recording, settings), link, feedback)

    plain, coloured = fitter(recording, replace(settings, noise_model="white")), None
    if is_searchable(plain) and may_be_coloured(plain, settings) and (feedback or not _is_complete(plain)):
        lag = None if settings.lag == "auto" else plain.predictor.lag
        coloured = coloured_fit(plain, replace(settings, noise_model="coloured"), lag)
    # Under feedback, least squares is biased by noise that it does not model. It also wins any comparison of
    # forecasts unfairly, since the later inputs tell of the noise.
    if coloured and not feedback:
        is_better = predicts_better(coloured, plain, LEAST_SQUARES_HANDICAP)
        coloured = coloured if is_better and not _misses_an_effect(coloured, plain) else None
    return Model(coloured or plain, link, feedback)


def is_searchable(fit: Fit) -> bool:
    return fit.regression.nu + fit.regression.ny <= MOST_SEARCHED_CHANNELS


def _is_complete(plain: Fit) -> bool:
    """A clear fit of the first order, which no longer past improves, leaves the search nothing to find."""
    is_first_order = plain.lag_choice is not None and plain.predictor.lag == 1 and not lag_falls_short(plain)
    return is_first_order and bool(_uncertainty(plain).max() <= GOOD)


def _misses_an_effect(coloured: Fit, plain: Fit) -> bool:
    """Whether its model leaves some output with no clear effect, though least squares shows one."""
    ours, theirs = (_uncertainty(fit) for fit in (coloured, plain))
    return bool(np.any((ours > UNCLEAR) & (theirs <= UNCLEAR)))


def _uncertainty(fit: Fit) -> Array:
    """Of the clearest effect on each output."""
    with np.errstate(all="ignore"):
        return np.asarray(
            responses(fit, int(FitSettings.horizon)).uncertainty[: fit.regression.controls].min(axis=0)
        )
