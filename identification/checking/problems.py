"""The rules that put a log in doubt. `check`, `design` and `tune` all apply them from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Indices, Mask
from ddsmpc.identification.checking import influence, validation
from ddsmpc.identification.checking.channels import channel_findings
from ddsmpc.identification.checking.feedback import FADED
from ddsmpc.identification.checking.finding import Finding, Where, rows_in_words
from ddsmpc.identification.checking.model import is_exact, lag_findings, length_findings
from ddsmpc.identification.checking.model_choice import Model
from ddsmpc.identification.checking.responses import Responses, responses
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated

# Where setpoint moves are all the excitation, a step response is further off than its standard error says.
GOOD_BY_SETPOINTS = influence.GOOD / 2
POOR = "The record is too poor to trust this controller."


@dataclass(frozen=True, eq=False)
class Evidence:
    """How well a log supports one fit."""

    responses: Responses
    inputs: list[influence.InputExcitation]
    held_out: validation.HeldOut | None
    whiteness: validation.Whiteness
    outliers: list[Indices]
    findings: list[Finding]


def evidence(
    recording: Recording,
    model: Model,
    horizon: int,
    steps: int = 0,
    *,
    wanted: Mask | None = None,
    where: Where = rows_in_words,
) -> Evidence:
    """`steps` asks for longer step responses than the rules need. Only `wanted` outputs get findings."""
    fit, names = model.fit, recording.output_names
    predictor, pairs = fit.predictor, fit.regression.pairs
    found = responses(fit, horizon, steps)
    uncertainty, exogenous = np.split(found.uncertainty, [fit.regression.controls])
    inputs = influence.excitations(recording, uncertainty)
    held = validation.held_out(as_inputs(recording), fit, horizon)
    straight = as_inputs(straightened(recording, fit.curves))
    residuals, rows = predictor.residuals(straight), pairs.rows[pairs.starts(predictor.lag)]
    white = validation.whiteness(residuals, rows, predictor)
    if fit.curves:  # a curve magnifies the sensor's noise in places, and that is no outlier
        residuals = separated(fit).residuals(recording)
    outliers = validation.outliers(recording, residuals, rows, predictor)
    outputs = list(range(len(names))) if wanted is None else np.flatnonzero(wanted).tolist()
    findings = [
        *_feedback_findings(model, inputs, found),
        *influence.influence_findings(inputs, {names[j]: uncertainty[:, j].min() for j in outputs}),
        *influence.exogenous_findings(recording.exogenous_names, exogenous),
    ]
    if not is_exact(fit):  # an exact fit needs neither more rows nor a test on others
        is_clear = bool(uncertainty.min() <= influence.BEYOND_DOUBT)
        findings += [
            *validation.held_out_findings(held, outputs, effect_is_clear=is_clear),
            *length_findings(fit),
        ]
    findings += [*lag_findings(fit), *validation.whiteness_findings(white, names)]
    for j in outputs:
        findings += validation.outlier_findings(names[j], outliers[j], residuals[:, j], where)
    return Evidence(found, inputs, held, white, outliers, findings)


def log_problems(recording: Recording, fit: Fit) -> list[str]:
    """The messages of what makes `check` call this log poor, for a fit that is already at hand."""
    findings = list(channel_findings(recording))
    # The other rules judge a linear fit, and would blame the log for what only the features explain.
    if type(fit.predictor) is Predictor and not is_exact(fit):
        with np.errstate(all="ignore"):
            findings += evidence(recording, Model(fit, None, None), int(FitSettings.horizon)).findings
    return [finding.message for finding in findings if finding.level == "problem"]


def poor_log_notes(recording: Recording, fit: Fit) -> list[str]:
    """One note for a design, or none. `tune` has judged its fit already."""
    if fit.doubts is not None:
        return list(fit.doubts)
    problems = " ".join(log_problems(recording, fit))
    return [f"{POOR} {problems} `ddsmpc check` says which experiment to run."] if problems else []


def _feedback_findings(
    model: Model, inputs: list[influence.InputExcitation], found: Responses
) -> Iterator[Finding]:
    """Under feedback, a load that the model of the noise misses passes for the plant's own response."""
    if (feedback := model.feedback) is None:
        return
    start, moves = "The log was taken under feedback", feedback.fewest_moves
    uncertainty = max(entry.uncertainty for entry in inputs)
    if _has_no_lasting_effect(found, len(inputs)) or (moves in (0, 1) and uncertainty > influence.GOOD):
        cause = "only one setpoint move" if moves == 1 else "little else to move the inputs"
        yield Finding(
            "problem",
            "feedback",
            f"{start}, with {cause}. That is too little to tell the plant from the controller and the loads.",
        )
        return
    yield Finding("note", "feedback", f"{start}. `design` needs use_current_output=True for it.")
    if model.link == "feedback" and not model.fit.predictor.use_current_output:
        doubt = "which use_current_output=False takes for the plant's response"
    elif feedback.is_thermostat:
        doubt = (
            "by a thermostat. That shows the plant only at the pace of its cycle, so its gain may be far off"
        )
    elif moves is not None and moves < influence.FEW_MOVES:
        count = f"only {moves} clear setpoint move(s)" if moves else "no clear setpoint step"
        doubt = (
            f"with {count}. The model cannot tell the plant's answer from a load that came at the same time"
        )
    elif uncertainty > (influence.GOOD if moves is None else GOOD_BY_SETPOINTS):
        doubt = f"and little else moved the inputs: their effect is uncertain by {uncertainty:.0%} or more"
    else:
        return
    yield Finding("caution", "feedback", f"{start}, {doubt}.")


def _has_no_lasting_effect(found: Responses, inputs: int) -> bool:
    """Each response is unclear, or fades as that of a PI law does when it is read backwards."""
    sizes = np.nan_to_num(np.abs(found.mean[:inputs, : found.spans[-1] + 1]), nan=np.inf)
    fades = sizes[:, -sizes.shape[1] // 4 :].max(axis=1) < FADED * sizes.max(axis=1)
    return bool(np.all(fades | (found.uncertainty[:inputs] > influence.UNCLEAR)))
