"""How long a horizon a plant needs: `horizon="auto"`, and the warning where a given one is too short."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.problem import LONG_START
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.terminal.regulator import Regulator
from ddsmpc.formulations.timing import Timing, braking_time, stopping_time, timings
from ddsmpc.identification.predictor import Predictor

SHORTEST = 10  # the paper's
# A slow rise alone lengthens the horizon only to these, since a solve's work grows with the cube of the
# plan's size. A dead time, an inverse response or braking may take it to the second pair.
USUAL_STEPS, USUAL_INPUTS = 60, 120
MOST_STEPS, MOST_INPUTS = 250, 400


def automatic_horizon(
    predictor: Predictor, plant: Dynamics, law: Regulator, spec: Specification
) -> tuple[int, str]:
    """The horizon, and why."""
    nu, tracked = len(law.K), np.diag(spec.Q) > 0
    rows = np.vstack([spec.half_spaces.rows, np.eye(nu + len(tracked))[nu:][tracked]])
    found = timings(plant, law, rows) or [Timing(0, 0, 0)]
    rise = min(max(timing.rise for timing in found), USUAL_STEPS, USUAL_INPUTS // nu)
    needs = {
        "that is the least that leaves a plan room to act": SHORTEST,
        "that covers the loop's rise": rise,
        "that outlasts the dead time": max(timing.dead_time for timing in found) * 5 // 4 + SHORTEST,
        "that is well past the inverse response": max(timing.inverse_response for timing in found) * 5 // 2,
        "that covers the time which the rate limits need to brake": braking_time(plant, spec),
        "that covers the time which the input limits need to brake": stopping_time(
            predictor, plant, spec, MOST_STEPS
        ),
    }
    reason = max(needs, key=lambda why: needs[why])
    return max(SHORTEST, min(needs[reason], MOST_STEPS, MOST_INPUTS // nu)), reason


def horizon_notes(predictor: Predictor, plant: Dynamics, law: Regulator, spec: Specification) -> list[str]:
    """Only a constraint needs a long horizon: the terminal cost already holds the rest of the future."""
    rows: Array = spec.half_spaces.rows
    horizon, notes = predictor.horizon, []

    def note(problem: str, needed: int) -> None:
        remedy = 'Give horizon="auto".'
        if automatic_horizon(predictor, plant, law, spec)[0] < needed:
            remedy = f"Give horizon={needed}, which makes each step slow, or sample more slowly."
        notes.append(f"The horizon of {horizon} is too short for {problem} {remedy}")

    for name, timing in zip(spec.half_spaces.names, timings(plant, law, rows), strict=True):
        if horizon < timing.least_horizon and (timing.start >= LONG_START or horizon <= timing.start):
            cause = f"a dead time of about {timing.dead_time} steps"
            if timing.inverse_response > timing.dead_time:
                cause = f"an inverse response of about {timing.inverse_response} steps"
            effect = "The plan cannot see in time whether it keeps that bound."
            note(f"{name}, whose signal has {cause}. {effect}", timing.least_horizon)
    if spec.half_spaces.outputs.any() and horizon < (braking := braking_time(plant, spec)) / 2:
        effect = "The plant may overshoot a bound."
        note(f"the rate limits, which need about {braking} steps to brake. {effect}", (braking + 1) // 2)
    return notes
