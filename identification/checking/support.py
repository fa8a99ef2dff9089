"""Refusing a log that cannot support any controller, with the experiment that would."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ddsmpc.core.arrays import Mask
from ddsmpc.core.errors import DataError
from ddsmpc.identification.checking.advice import next_experiment
from ddsmpc.identification.checking.influence import UNCLEAR, excitations
from ddsmpc.identification.checking.model import is_exact, length_findings
from ddsmpc.identification.checking.responses import responses
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording

REFUSAL = "This record cannot support a controller."


@contextmanager
def advising_an_experiment(recording: Recording) -> Iterator[None]:
    """Adds the experiment to an error that says why no predictor can be fitted."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{REFUSAL} {error} {next_experiment(recording, None)}") from None


def require_support(recording: Recording, fit: Fit, controlled: Mask) -> None:
    """`controlled` marks the outputs that are tracked or bounded. With none, any output will do."""
    if type(fit.predictor) is not Predictor:  # features may show an effect that a linear fit misses
        return
    uncertainty = responses(fit, int(FitSettings.horizon)).uncertainty[: fit.regression.controls]
    causes = [] if is_exact(fit) else [f.message for f in length_findings(fit) if f.level == "problem"]
    best = uncertainty.min(axis=0)
    wanted = controlled if controlled.any() else best == best.min()
    hidden = wanted & (best > UNCLEAR)
    if hidden.any() and not causes:
        names = ", ".join(repr(recording.output_names[j]) for j in np.flatnonzero(hidden))
        remedy = "Check the sensor, and that the inputs which drive it are listed."
        if (wanted & ~hidden).any():
            remedy = "Leave it out of the setpoint and the bounds, or record again."
        acting = " or ".join(map(repr, recording.input_names))
        causes.append(f"It shows no effect of {acting} on {names} that stands out from the noise. {remedy}")
    if causes:
        inputs = excitations(recording, uncertainty[:, hidden if hidden.any() else wanted])
        raise DataError(f"{REFUSAL} {' '.join(causes)} {next_experiment(recording, fit, inputs)}")
