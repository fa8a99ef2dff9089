"""Choosing what is tracked, the weights, and the gain of the offset estimator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.controller.synthesis import predictor_of, specification
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.search import MOVE_WEIGHTS, OFFSET_GAINS, best_tuning, feedback_gain
from ddsmpc.controller.tuning.trial import TrialSetup
from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arguments import channel
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.core.errors import DataError
from ddsmpc.core.labels import labelled
from ddsmpc.formulations.dynamics import dynamics, require_stabilisable
from ddsmpc.formulations.outlook import bill
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.straightening import between_curves
from ddsmpc.formulations.terminal.regulator import regulator
from ddsmpc.formulations.timing import timings
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor, step_responses, without_curves
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated

# R, as a share of the weight on moves. It brings spare inputs back to their target in about thirty steps.
INPUT_SHARE = 1e-3
# The weight of an output that is not tracked but would drift away for good, as a share of a tracked one's.
DRIFT_SHARE = 1e-4
# With nothing to track, R and the weight on moves are these shares of a typical bill. They raise it by about
# as much, and with less a plan would chase small errors of the fit.
PRICED_INPUT, PRICED_MOVE = 0.002, 0.001
OPPOSED = 0.9  # the cosine beyond which one input's effect is the reverse of another's
SHORTEST_PHASE, LONGEST_PHASE = 60, 400  # steps in each part of a trial
LOST = 10.0  # a trial's mean error, in standard deviations of the record, beyond which its plant ran away


def choose_weights(recording: Recording, fitted: Fit, choices: Choices) -> None:
    predictor = predictor_of(fitted, choices.settings)
    plant = dynamics(predictor)
    require_stabilisable(predictor, plant, len(recording) if recording.w is None else None)
    tracked = tracked_outputs(choices.settings.setpoint, predictor)
    _choose_input_target(recording, predictor, tracked, choices)
    choices.make(
        "Q",
        (tracked / predictor.output_scale**2).tolist(),
        "Each tracked output counts by its standard deviation in the record, and the others do not count.",
    )

    def spec_for(weight: float) -> Specification:
        """The choice of weights, in those of `R` and `rate_weight` that are open."""
        settings = replace(choices.settings, **_input_weights(weight, predictor, choices))
        return between_curves(predictor, specification(predictor, settings))[1]

    residuals = without_curves(separated(fitted)).residuals(straightened(recording, fitted.curves))
    setup = TrialSetup(
        without_curves(predictor), plant, spec_for(1.0), residuals - residuals.mean(axis=0), SHORTEST_PHASE
    )
    if choices.is_open("Q") and not tracked.all() and not _is_stabilised(setup):
        _hold_loosely(tracked, predictor, choices)
    if not setup.spec.Q.any():
        _choose_for_prices(predictor, choices)
        return
    setup = _timed(replace(setup, spec=spec_for(1.0)))

    open_weights = choices.is_open("rate_weight") or choices.is_open("R")
    gains = (
        OFFSET_GAINS
        if choices.is_open("offset_gain") and setup.spec.offset_gain
        else (setup.spec.offset_gain,)
    )
    tuning = best_tuning(setup, spec_for, MOVE_WEIGHTS if open_weights else (1.0,), gains)
    if tuning is None or (open_weights and not tuning.error < LOST):
        raise DataError(
            "No feedback holds the plant that this record shows, within these limits. Check that the inputs "
            "can move every tracked output, and run ddsmpc check on the log."
        )
    trial = (
        "In trials of a setpoint step and a load, it balanced error, input moves and robustness best: "
        f"a mean error of {tuning.error:.2g} standard deviations, with moves of {tuning.movement:.2%} of the "
        "inputs' range a step."
    )
    for name, value in _input_weights(tuning.move_weight, predictor, choices).items():
        small = "It is small, so that the inputs go wherever the setpoint needs them."
        choices.make(name, value, small if name == "R" and choices.is_open("rate_weight") else trial)
    if setup.spec.offset_gain:
        choices.make("offset_gain", tuning.offset_gain, "It was chosen in the same trials as the weights.")


def _choose_input_target(recording: Recording, predictor: Predictor, tracked: Mask, choices: Choices) -> None:
    limits = specification(predictor, choices.settings).actuators
    target = np.clip(predictor.input_mean, limits.lower, limits.upper)
    reason = "Where several inputs would do, those nearest to the record's are the best known."
    opposed = _opposed(predictor, tracked, np.isfinite(limits.lower) & (limits.lower >= 0))
    if opposed.any():
        target = np.where(opposed, limits.lower, target)
        names = " and ".join(np.array(predictor.input_names)[opposed])
        reason = f"{names} work against each other, so each is drawn to its lower limit."
    choices.make("input_target", target.tolist(), reason)


def _opposed(predictor: Predictor, tracked: Mask, one_sided: Mask) -> Mask:
    """The inputs that can only add, and whose effect on the tracked outputs another such input undoes."""
    if predictor.n_inputs <= tracked.sum() or not tracked.any():
        return np.zeros(predictor.n_inputs, dtype=bool)
    effects = step_responses(predictor, predictor.lag + SHORTEST_PHASE)[:, -1, tracked]
    effects = effects * one_sided[:, None] / (np.linalg.norm(effects, axis=1, keepdims=True) + 1e-300)
    return np.asarray((effects @ effects.T < -OPPOSED).any(axis=1))


def _choose_for_prices(predictor: Predictor, choices: Choices) -> None:
    """With nothing to track, the bill is the cost, and the weights only make its optimum unique and calm."""
    prices = specification(replace(predictor, horizon=1), choices.settings).input_price
    typical = bill(prices if prices is not None and prices.any() else np.ones(1), predictor.input_scale)
    # A weight or a cost of the user's own is in money, and the prices must then stay in it too.
    if all(map(choices.is_open, ("Q", "R", "rate_weight", "extra_cost"))):
        reason = "Each step scales its prices to this, so the weights suit prices in any unit."
        choices.make("typical_bill", typical, reason)
    typical = choices.settings.typical_bill or typical
    choices.make(
        "input_price", 0.0, "Nothing is tracked, so any price that a step is given decides the plan."
    )
    reason = "It is a small share of what one standard deviation of an input costs, so the price decides."
    choices.make("R", (PRICED_INPUT * typical / predictor.input_scale**2).tolist(), reason)
    choices.make("rate_weight", (PRICED_MOVE * typical / predictor.input_scale**2).tolist(), reason)
    if choices.is_open("Q"):  # a faint pull must stay faint beside the bill too
        choices.make("Q", (typical * np.array(choices.settings.Q)).tolist(), choices.reasons["Q"])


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


def _is_stabilised(setup: TrialSetup) -> bool:
    """Whether the optimal feedback brings every mode to rest well within the record's length."""
    try:
        closed_loop = setup.plant.A + setup.plant.B @ feedback_gain(setup, setup.spec)
    except np.linalg.LinAlgError:
        return False
    return spectral_radius(closed_loop) < 1 - min(1e-3, 1 / len(setup.residuals))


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


def _timed(setup: TrialSetup) -> TrialSetup:
    """With a phase that lets a moderate tuning settle."""
    try:
        law = regulator(setup.predictor, setup.plant, setup.spec, feedback_gain(setup, setup.spec))
    except np.linalg.LinAlgError:
        return setup
    nu, tracked = setup.predictor.n_inputs, np.diag(setup.spec.Q) > 0
    found = timings(setup.plant, law, np.eye(nu + len(tracked))[nu:][tracked])
    phase = int(np.clip(5 * max(timing.rise for timing in found), SHORTEST_PHASE, LONGEST_PHASE))
    return replace(setup, phase=phase)
