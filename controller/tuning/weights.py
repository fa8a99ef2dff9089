"""Choosing what is tracked, the weights, and the gain of the offset estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.controller.synthesis import specification
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.search import MOVE_WEIGHTS, OFFSET_GAINS, best_tuning, feedback_gain
from ddsmpc.controller.tuning.trial import Course
from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arguments import channel
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.core.errors import DataError
from ddsmpc.core.labels import labelled
from ddsmpc.formulations.dynamics import dynamics, require_stabilisable
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.terminal.regulator import regulator
from ddsmpc.formulations.timing import timings
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated
from ddsmpc.identification.size_limits import MAX_HORIZON

# R, as a share of the weight on moves. It brings spare inputs back to their target in about thirty steps.
INPUT_SHARE = 1e-3
# The weight of an output that is not tracked but would drift away for good, as a share of a tracked one's.
DRIFT_SHARE = 1e-4
# With nothing to track, R and the weight on moves are these shares of a typical bill. They raise it by about
# as much, and with less a plan would chase small errors of the fit.
PRICED_INPUT, PRICED_MOVE = 0.004, 0.002
SHORTEST_PHASE, LONGEST_PHASE = 60, 400  # steps in each part of a trial
LOST = 10.0  # a trial's mean error, in standard deviations of the record, beyond which its plant ran away


def choose_weights(recording: Recording, fitted: Fit, choices: Choices) -> None:
    predictor = separated(fitted)
    plant = dynamics(predictor)
    require_stabilisable(predictor, plant, len(recording) if recording.w is None else None)
    tracked = tracked_outputs(choices.settings.setpoint, predictor)
    limits = specification(predictor, choices.settings).actuators
    choices.make(
        "input_target",
        np.clip(predictor.input_mean, limits.lower, limits.upper).tolist(),
        "Where several inputs would do, those nearest to the record's are the best known.",
    )
    choices.make(
        "Q",
        (tracked / predictor.output_scale**2).tolist(),
        "Each tracked output counts by its standard deviation in the record, and the others do not count.",
    )

    def spec_for(weight: float) -> Specification:
        """The choice of weights, in those of `R` and `rate_weight` that are open."""
        return specification(
            predictor, replace(choices.settings, **_input_weights(weight, predictor, choices))
        )

    residuals = predictor.residuals(recording)
    course = Course(predictor, plant, spec_for(1.0), residuals - residuals.mean(axis=0), SHORTEST_PHASE, 1)
    if choices.is_open("Q") and not tracked.all() and not _is_stabilised(course):
        _hold_loosely(tracked, predictor, choices)
    if not course.spec.Q.any():
        _choose_for_prices(predictor, choices)
        return
    course = _timed(replace(course, spec=spec_for(1.0)))

    open_weights = choices.is_open("rate_weight") or choices.is_open("R")
    gains = (
        OFFSET_GAINS
        if choices.is_open("offset_gain") and course.spec.offset_gain
        else (course.spec.offset_gain,)
    )
    tuning = best_tuning(course, spec_for, MOVE_WEIGHTS if open_weights else (1.0,), gains)
    if tuning is None or (open_weights and not tuning.error < LOST):
        raise DataError(
            "No feedback holds the plant that this record shows, within these limits. Check that the inputs "
            "can move every tracked output, and run ddsmpc check on the log."
        )
    trial = (
        f"In trials of a setpoint step and a load, it gave the best trade between a mean error of "
        f"{tuning.error:.2g} standard deviations and input moves of {tuning.movement:.2%} of their range a "
        f"step."
    )
    for name, value in _input_weights(tuning.move_weight, predictor, choices).items():
        small = "It is small, so that the inputs go wherever the setpoint needs them."
        choices.make(name, value, small if name == "R" and choices.is_open("rate_weight") else trial)
    if course.spec.offset_gain:
        choices.make("offset_gain", tuning.offset_gain, "It was chosen in the same trials as the weights.")


def _choose_for_prices(predictor: Predictor, choices: Choices) -> None:
    """With nothing to track, the bill is the cost, and the weights only make its optimum unique and calm."""
    prices = specification(replace(predictor, horizon=MAX_HORIZON), choices.settings).input_price
    typical = np.ones(predictor.n_inputs) if prices is None else np.abs(prices).mean(axis=0)
    bill = float(np.mean(typical * predictor.input_scale)) or float(np.mean(predictor.input_scale))
    choices.make(
        "input_price", 0.0, "Nothing is tracked, so any price that a step is given decides the plan."
    )
    reason = "It is a small share of what one standard deviation of an input costs, so the price decides."
    choices.make("R", (PRICED_INPUT * bill / predictor.input_scale**2).tolist(), reason)
    choices.make("rate_weight", (PRICED_MOVE * bill / predictor.input_scale**2).tolist(), reason)
    if choices.is_open("Q"):  # a faint pull must stay faint beside the bill too
        choices.make("Q", (bill * np.array(choices.settings.Q)).tolist(), choices.reasons["Q"])


def tracked_outputs(setpoint: object, predictor: Predictor) -> Mask:
    if not isinstance(setpoint := labelled(setpoint, predictor.output_names), Mapping):
        return np.full(predictor.n_outputs, setpoint is not None)
    named = [channel(key, predictor.output_names, "output") for key in setpoint]
    return np.isin(np.arange(predictor.n_outputs), named)


def _input_weights(weight: float, predictor: Predictor, choices: Choices) -> dict[str, Any]:
    on_moves: Array = weight / predictor.input_scale**2
    found = {
        "rate_weight": on_moves,
        "R": on_moves * (INPUT_SHARE if choices.is_open("rate_weight") else 1.0),
    }
    return {name: value.tolist() for name, value in found.items() if choices.is_open(name)}


def _is_stabilised(course: Course) -> bool:
    """Whether the optimal feedback brings every mode to rest well within the record's length."""
    try:
        closed_loop = course.plant.A + course.plant.B @ feedback_gain(course, course.spec)
    except np.linalg.LinAlgError:
        return False
    return spectral_radius(closed_loop) < 1 - min(1e-3, 1 / len(course.residuals))


def _hold_loosely(tracked: Mask, predictor: Predictor, choices: Choices) -> None:
    """Gives the outputs that are not tracked a faint pull towards the record's mean."""
    spec = specification(predictor, choices.settings)
    setpoint = np.where(tracked, 0.0 if spec.setpoint is None else spec.setpoint, predictor.output_mean)
    choices.settings = replace(
        choices.settings, setpoint=dict(zip(predictor.output_names, setpoint.tolist(), strict=True))
    )
    choices.make(
        "Q",
        (np.where(tracked, 1.0, DRIFT_SHARE) / predictor.output_scale**2).tolist(),
        "Each tracked output counts by its standard deviation in the record. Some other would drift away for "
        "good, so those are drawn faintly to the record's mean.",
    )


def _timed(course: Course) -> Course:
    """With a phase that lets a moderate tuning settle, and a lateness in proportion to the dead time."""
    try:
        law = regulator(course.predictor, course.plant, course.spec, feedback_gain(course, course.spec))
    except np.linalg.LinAlgError:
        return course
    nu, tracked = course.predictor.n_inputs, np.diag(course.spec.Q) > 0
    found = timings(course.plant, law, np.eye(nu + len(tracked))[nu:][tracked])
    phase = int(np.clip(5 * max(timing.rise for timing in found), SHORTEST_PHASE, LONGEST_PHASE))
    return replace(course, phase=phase, lateness=1 + max(timing.dead_time for timing in found) // 20)
