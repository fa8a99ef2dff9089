"""The rules that can make a log poor. `check`, `design` and `tune` all apply them from here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.identification.checking import influence, validation
from ddsmpc.identification.checking.channels import channel_findings
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.model import is_exact, length_findings
from ddsmpc.identification.checking.responses import Responses, responses
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording


@dataclass(frozen=True, eq=False)
class Evidence:
    """How well a log supports one fit."""

    responses: Responses
    inputs: list[influence.InputExcitation]
    held_out: validation.HeldOut | None
    findings: list[Finding]


def evidence(recording: Recording, fit: Fit, horizon: int, steps: int = 0) -> Evidence:
    """`steps` asks for longer step responses than the rules need."""
    found = responses(fit, horizon, steps)
    uncertainty, exogenous = np.split(found.uncertainty, [fit.regression.controls])
    inputs = influence.excitations(recording, uncertainty)
    held = validation.held_out(as_inputs(recording), fit, horizon)
    findings = [
        *influence.influence_findings(inputs, recording.output_names, uncertainty),
        *influence.exogenous_findings(recording.exogenous_names, exogenous),
    ]
    if not is_exact(fit):  # an exact fit needs neither more rows nor a test on others
        is_clear = bool(uncertainty.min() <= influence.BEYOND_DOUBT)
        findings += [*validation.held_out_findings(held, effect_is_clear=is_clear), *length_findings(fit)]
    return Evidence(found, inputs, held, findings)


def log_problems(recording: Recording, fit: Fit) -> list[str]:
    """The messages of what makes `check` call this log poor, for a fit that is already at hand."""
    findings = list(channel_findings(recording))
    # The other rules judge a linear fit, and would blame the log for what only the features explain.
    if type(fit.predictor) is Predictor and not is_exact(fit):
        with np.errstate(all="ignore"):
            findings += evidence(recording, fit, int(FitSettings.horizon)).findings
    return [finding.message for finding in findings if finding.level == "problem"]


def poor_log_notes(recording: Recording, fit: Fit) -> list[str]:
    """One note for a design, or none."""
    problems = " ".join(log_problems(recording, fit))
    remedy = "`ddsmpc check` says which experiment to run."
    return [f"The record is too poor to trust this controller. {problems} {remedy}"] if problems else []
