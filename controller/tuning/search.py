"""Choosing the weight on input moves and the estimator's gain, by trials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.controller.tuning.trial import LIKELY, TrialSetup, trial
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.load_filter import load_gains, on_whole_state
from ddsmpc.formulations.loop_response import LinearLoop
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.steady_state import steady_states
from ddsmpc.formulations.terminal.regulator import doubling_gain, stage_cost

# Weights on a move of one standard deviation of the input, against one of the outputs.
MOVE_WEIGHTS = tuple(10.0 ** np.arange(-4, 5))
OFFSET_GAINS = (0.01, 0.03, 0.08, 0.2, 0.45, 0.75, 0.93)
# Twice the movement must lower the error by 2 to this power, or 3.5%. So of nearly equal tunings the calmest
# wins. The switching estimator is calm by itself while nothing happens, so its trials ask for less.
MOVEMENT_EXPONENT, SWITCHED_EXPONENT = 0.05, 0.008
# A bound on a signal that is not tracked limits the loop's speed, which the trials do not see. A plan on
# that bound oscillates unless moves cost enough, so their weight is at least this.
UNTRACKED_BOUND_WEIGHT = 0.03
# Inputs that move by this share of their range at each step saturate on noise, which costs as much as a
# threefold error.
BUSY = 0.1
# Times the likely error, on the plant that suits a tuning least, before that one counts instead.
TOLERATED = 3.0
# Among tunings whose score is within FLAT of the best, twice the peak of the complementary sensitivity must
# lower the error by 2 to the power STURDINESS.
FLAT, STURDINESS = 0.03, 0.1


@dataclass(frozen=True)
class Tuning:
    move_weight: float
    offset_gain: float
    error: float  # in standard deviations of the record, on the fitted plant
    movement: float  # the mean change of an input in a step, as a share of its range


def best_tuning(
    setup: TrialSetup,
    spec_for: Callable[[float], Specification],
    weights: Sequence[float],
    gains: Sequence[float],
) -> Tuning | None:
    """A coarse search, and then one between the best's neighbours. None where no feedback stabilises."""
    if setup.spec.switches and setup.spec.bounds_untracked and len(weights) > 1:
        on_outputs = np.max(np.diag(setup.spec.Q) * setup.predictor.output_scale**2)
        least = float(f"{UNTRACKED_BOUND_WEIGHT * on_outputs:.2g}")
        weights = [least, *(weight for weight in weights if weight > least)]
    best = _best_of(setup, spec_for, weights, gains)
    if best is None:
        return None
    nearby = _around(best.move_weight, weights), _around(best.offset_gain, gains)
    # Robustness counts only among neighbours. It favours slow estimators, and the trials' load is too small
    # to show what a much slower one loses.
    return _best_of(setup, spec_for, *nearby, sturdy=True)


def _around(best: float, tried: Sequence[float]) -> list[float]:
    at = tried.index(best)
    neighbours = [*tried[max(at - 1, 0) : at], *tried[at + 1 : at + 2]]
    return [
        best,
        *(float(f"{best * (other / best) ** share:.2g}") for other in neighbours for share in (0.33, 0.67)),
    ]


def _best_of(
    setup: TrialSetup,
    spec_for: Callable[[float], Specification],
    weights: Sequence[float],
    gains: Sequence[float],
    *,
    sturdy: bool = False,
) -> Tuning | None:
    feedbacks = {}
    for weight in weights:
        with suppress(np.linalg.LinAlgError):
            feedbacks[weight] = feedback_gain(setup, spec_for(weight))
    if not feedbacks:
        return None
    estimators = np.array([_estimator(setup, gain) for gain in gains])
    error, movement = trial(setup, np.array(list(feedbacks.values())), estimators)
    likely = error[..., :LIKELY].mean(axis=2)
    score = np.log(np.maximum(likely, error.max(axis=2) / TOLERATED) + 1e-12)
    exponent = SWITCHED_EXPONENT if setup.spec.switches else MOVEMENT_EXPONENT
    score += exponent * np.log(movement[..., 0] + 1e-12) + (movement[..., 0] / BUSY) ** 2
    if sturdy:
        score += _fragility(setup, list(feedbacks.values()), estimators, score <= score.min() + FLAT)
    at = np.unravel_index(np.argmin(score), score.shape)
    found = error[at][0], movement[at][0]
    return Tuning(float(list(feedbacks)[at[0]]), gains[int(at[1])], *map(float, found))


def _fragility(setup: TrialSetup, feedbacks: list[Array], estimators: Array, considered: Mask) -> Array:
    """What each tuning adds to its score for the peak of its complementary sensitivity at the inputs."""
    loop = LinearLoop(setup.predictor, steady_states(setup.predictor, setup.plant, setup.spec))
    found = np.full(considered.shape, np.inf)
    for column in np.flatnonzero(considered.any(axis=0)):
        estimates = loop.estimates(on_whole_state(estimators[column], setup.predictor))
        for row in np.flatnonzero(considered[:, column]):
            own = np.abs(np.diagonal(loop.answer(feedbacks[row], estimates), axis1=1, axis2=2))
            found[row, column] = STURDINESS * np.log(np.max(own) + 1e-12)
    return found


def feedback_gain(setup: TrialSetup, spec: Specification) -> Array:
    plant, (F, G) = setup.plant, stage_cost(setup.predictor, spec)
    unit, input_unit = plant.state_unit, plant.input_unit
    A, B = plant.A * unit / unit[:, None], plant.B * input_unit / unit[:, None]
    return input_unit[:, None] * doubling_gain(A, B, F * unit, G * input_unit) / unit


def _estimator(setup: TrialSetup, gain: float) -> Array:
    predictor = setup.predictor
    if replace(setup.spec, offset_gain=gain).estimates_loads:
        return load_gains(predictor, setup.plant, gain)
    return np.vstack(
        [
            np.zeros((predictor.lag * predictor.n_inputs, predictor.n_outputs)),
            gain * np.eye(predictor.n_outputs),
        ]
    )
