"""What `tune` has to say of a log and a task before it returns a controller."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.synthesis import specification
from ddsmpc.controller.tuning.weights import tracked_outputs
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.checking.channels import channel_findings
from ddsmpc.identification.checking.model_choice import Model
from ddsmpc.identification.checking.problems import Evidence, evidence
from ddsmpc.identification.checking.screening import Screened
from ddsmpc.identification.checking.support import doubts, refusal
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated

# In widths of a channel's range in the log. The plant must go to a setpoint, or inside a bound or a limit. It
# reaches the far side of a limit only for moments, and tests seldom span more than a fifth of that.
FAR_TARGET, FAR_LIMIT = 3.0, 15.0
GUESS = "The model is a guess there. Check the units, or record nearer to it."


@dataclass(frozen=True, eq=False)
class Verdict:
    refusal: str | None
    doubts: list[str]


def last_check(screened: Screened, model: Model, settings: DesignSettings) -> Verdict:
    recording, predictor = screened.recording, separated(model.fit)
    spec, tracked = specification(predictor, settings), tracked_outputs(settings.setpoint, predictor)
    controlled = tracked | spec.half_spaces.outputs.any(axis=0)
    findings, shown = list(channel_findings(recording)), None
    # The other rules judge a linear fit, and would blame the log for what only the features explain.
    if type(predictor) is Predictor:
        shown = _evidence(screened, model, controlled)
        findings += shown.findings
    return Verdict(
        refusal(recording, model, shown, controlled) if shown else None,
        [*doubts(recording, model, shown, findings), *_far_from_the_log(recording, spec, tracked)],
    )


def _evidence(screened: Screened, model: Model, controlled: Mask) -> Evidence:
    with np.errstate(all="ignore"):
        return evidence(
            screened.recording,
            model,
            int(FitSettings.horizon),
            wanted=controlled if controlled.any() else None,
            where=screened.where_kept,
        )


def _far_from_the_log(recording: Recording, spec: Specification, tracked: Mask) -> Iterator[str]:
    def far(what: str, value: float, samples: Array, widths: float, sides: tuple[int, ...]) -> Iterator[str]:
        low, high = samples.min(), samples.max()
        beyond = max(value - high if side > 0 else low - value for side in sides)
        if np.isfinite(value) and beyond > widths * (high - low) > 0:
            yield f"{what} is {value:g}, far outside the log's {low:.4g} to {high:.4g}. {GUESS}"

    for j, setpoint in enumerate(() if spec.setpoint is None else spec.setpoint):
        if tracked[j]:
            what = f"The setpoint of {recording.output_names[j]!r}"
            yield from far(what, setpoint, recording.y[:, j], FAR_TARGET, (-1, 1))
    for i, name in enumerate(recording.input_names):
        for word, limit, side in (
            ("lower", spec.actuators.lower[i], -1),
            ("upper", spec.actuators.upper[i], 1),
        ):
            yield from far(f"The {word} limit of {name!r}", limit, recording.u[:, i], FAR_LIMIT, (side,))
            yield from far(f"The {word} limit of {name!r}", limit, recording.u[:, i], FAR_TARGET, (-side,))
    spaces, samples = spec.half_spaces, np.hstack([recording.u, recording.y])
    for name, row, upper in zip(spaces.names, spaces.rows, spaces.upper, strict=True):
        values = samples @ row
        if values.min() - upper > FAR_TARGET * np.ptp(values) > 0:
            yield f"Every row of the log is far beyond the bound {name}. {GUESS}"
