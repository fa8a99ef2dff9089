"""`tune`'s verdict on a log: a refusal, or the doubts of `check`, with the experiment that would help."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ddsmpc.core.arrays import Mask
from ddsmpc.core.errors import DataError
from ddsmpc.identification.checking.advice import NEEDS_MORE_DATA, next_experiment
from ddsmpc.identification.checking.feedback import NoFreeMoves
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.influence import BEYOND_DOUBT, UNCLEAR, excitations
from ddsmpc.identification.checking.model import is_exact
from ddsmpc.identification.checking.model_choice import Model
from ddsmpc.identification.checking.problems import POOR, Evidence
from ddsmpc.identification.recording import Recording

CARE = "Try this controller with care."
REFUSAL = "This record cannot support a controller."


@contextmanager
def advising_an_experiment(recording: Recording) -> Iterator[None]:
    """Adds the experiment to an error that says why no predictor can be fitted."""
    try:
        yield
    except DataError as error:
        experiment = next_experiment(recording, None, in_closed_loop=isinstance(error, NoFreeMoves))
        raise DataError(f"{REFUSAL} {error} {experiment}") from None


@contextmanager
def naming_the_cause(recording: Recording, model: Model, doubted: Sequence[str]) -> Iterator[None]:
    """Adds what is known against the log to an error that says why its model gives no controller."""
    try:
        yield
    except DataError as error:
        causes = [note.removeprefix(f"{CARE} ") for note in doubted]
        if model.feedback and not causes:
            experiment = next_experiment(recording, None, in_closed_loop=True)
            causes = [f"The log was taken under feedback, which may have misled the fit. {experiment}"]
        raise DataError(" ".join([str(error), *causes])) from None


def refusal(recording: Recording, model: Model, shown: Evidence, controlled: Mask) -> str | None:
    """`controlled` marks the outputs that are tracked or bounded. With none, any output will do."""
    uncertainty = shown.responses.uncertainty[: model.fit.regression.controls]
    causes = [f.message for f in shown.findings if f.level == "problem" and f.topic in ("length", "feedback")]
    best = uncertainty.min(axis=0)
    wanted = controlled if controlled.any() else best == best.min()
    hidden = wanted & (best > UNCLEAR)
    # A plan that trusts a chance fit to keep a bound can drive the plant anywhere.
    unforeseen = wanted & ~hidden & (best > BEYOND_DOUBT)
    unforeseen &= shown.held_out.is_useless if shown.held_out and not is_exact(model.fit) else False
    if (failed := hidden | unforeseen).any() and not causes:
        names = ", ".join(repr(recording.output_names[j]) for j in np.flatnonzero(failed))
        remedy = "Check the sensor, and that the inputs which drive it are listed."
        if (wanted & ~failed).any():
            remedy = "Leave it out of the setpoint and the bounds, or record again."
        acting = " or ".join(map(repr, recording.input_names))
        how = "stands out from the noise" if hidden.any() else "holds on rows that the fit has not seen"
        causes = [f.message for f in shown.findings if (f.level, f.topic) == ("caution", "feedback")]
        causes.append(f"It shows no effect of {acting} on {names} that {how}. {remedy}")
    if not causes:
        return None
    inputs = excitations(recording, uncertainty[:, failed if failed.any() else wanted])
    experiment = next_experiment(recording, model.fit, inputs, in_closed_loop=bool(model.feedback))
    return f"{REFUSAL} {' '.join(causes)} {experiment}"


def doubts(
    recording: Recording, model: Model, shown: Evidence | None, findings: Sequence[Finding]
) -> list[str]:
    """The problems and the cautions as one note, or none."""
    doubted = [finding for finding in findings if finding.level != "note"]
    if not doubted:
        return []
    start = POOR if any(finding.level == "problem" for finding in doubted) else CARE
    note = " ".join([start, *(finding.message for finding in doubted)])
    if shown and any(finding.topic in NEEDS_MORE_DATA for finding in doubted):
        experiment = next_experiment(recording, model.fit, shown.inputs, doubted, bool(model.feedback))
        note += f" A better log would come from this experiment. {experiment}"
    return [note]
