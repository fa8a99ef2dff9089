"""What `tune` makes of a log, with limits, bounds and a setpoint that stand in for the user's."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.last_check import Verdict, last_check
from ddsmpc.controller.tuning.model import PAIRINGS, model_for_control
from ddsmpc.controller.tuning.tune import tuned
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning, DesignWarning, StepWarning
from ddsmpc.formulations.constraints import Bound
from ddsmpc.identification.checking.screening import Screened
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated
from ddsmpc.scenarios.starter.operating_points import start_and_target

RISK = 0.1  # the paper's
# Each bound lies this share of the output's range outside that range. A log shows what is safe, and a
# setpoint near its edge still needs room for noise.
ROOM = 0.1
SHORTEST_RUN, LONGEST_RUN = 60, 600
ARRIVED = 0.05  # of the first distance from where the outputs end


@dataclass(frozen=True, eq=False, kw_only=True)
class Suggestion:
    predictor: Predictor
    chosen: dict[str, Any]  # keywords of `design`
    reasons: dict[str, str]
    setpoint: Array
    start_input: Array
    start_output: Array
    input_range: tuple[Array, Array]
    output_bounds: tuple[Array, Array]
    steps: int
    verdict: Verdict  # of `tune` on this log


def suggest(screen: Screened, lag: int | str, horizon: int | None, current: bool | None) -> Suggestion:
    """Unlike `tune`, it goes on where the log shows too little, since a scenario harms no plant."""
    flags = {"lag": None if lag == "auto" else lag, "horizon": horizon, "use_current_output": current}
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return _suggestion(screen, given)
    except DataError as error:
        raise DataError(f"{error} `ddsmpc check` says more about this log.") from None


def _suggestion(screen: Screened, given: dict[str, Any]) -> Suggestion:
    recording = screen.recording
    nu, (lower, upper) = recording.u.shape[1], _output_bounds(recording)
    limits = recording.u.min(axis=0), recording.u.max(axis=0)
    bounds = [Bound(output=j, lower=lower[j], upper=upper[j], risk=RISK) for j in range(len(lower))]
    # The setpoint follows from the model. Until then the mean stands in, to say that all outputs are tracked.
    task = DesignSettings(**given, input_limits=limits, constraints=bounds, setpoint=recording.y.mean(axis=0))
    choices = Choices(task, frozenset(given))
    model = model_for_control(recording, choices)
    fitted = model.fit
    if choices.reasons.get("use_current_output") == PAIRINGS["feedback"]:
        warnings.warn(
            "The inputs seem to be computed from the outputs of their own row, so each is paired with the "
            "next row's output. If instead they act within the row, pass --no-use-current-output.",
            DataWarning,
            stacklevel=3,
        )
    start, target = fitted.curves.bent(
        start_and_target(straightened(recording, fitted.curves), separated(fitted))
    )
    choices.settings = replace(choices.settings, setpoint=target[nu:])
    verdict = last_check(screen, model, choices.settings)
    fitted = replace(fitted, doubts=())
    with warnings.catch_warnings():
        for category in (DesignWarning, StepWarning):  # `run` gives them, for the user's own limits
            warnings.simplefilter("ignore", category)
        controller = tuned(recording, fitted, choices)
        steps = _run_length(controller, start[:nu], start[nu:])
    reasons, settings = (
        dict.fromkeys(given, "As given to `ddsmpc init`.") | controller.reasons,
        controller.settings,
    )
    return Suggestion(
        predictor=controller.predictor,
        chosen={name: settings[name] for name in reasons},
        reasons=reasons,
        setpoint=target[nu:],
        start_input=start[:nu],
        start_output=start[nu:],
        input_range=limits,
        output_bounds=(lower, upper),
        steps=steps,
        verdict=verdict,
    )


def _output_bounds(recording: Recording) -> tuple[Array, Array]:
    low, high = recording.y.min(axis=0), recording.y.max(axis=0)
    room = ROOM * np.where(high > low, high - low, np.maximum(np.abs(high), 1.0))
    return low - room, high + room


def _run_length(controller: Controller, u: Array, y: Array) -> int:
    """Twice what the controller takes to arrive on its own predictor, without noise."""
    predictor = controller.predictor
    inputs, outputs = [u] * predictor.lag, [y] * predictor.lag
    signals = predictor.exogenous.mean if predictor.exogenous else None
    for _ in range(LONGEST_RUN // 2):
        applied = controller.step(inputs, outputs, exogenous=signals).u
        outputs.append(predictor.predict(inputs, outputs, applied[None], exogenous=signals).mean[0])
        inputs.append(applied)
        if not np.all(np.abs(outputs[-1] - y) < 1e6 * predictor.output_scale):  # it has run away
            return SHORTEST_RUN
    distance = np.linalg.norm((outputs[predictor.lag - 1 :] - outputs[-1]) / predictor.output_scale, axis=1)
    arrival = int(np.flatnonzero(distance >= ARRIVED * distance[0])[-1]) + 1
    return int(np.clip(-(-2 * arrival // 20) * 20, SHORTEST_RUN, LONGEST_RUN))
