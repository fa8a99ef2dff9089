"""What a record says about healthy readings, and how slow an estimator holds a plant that has changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.guard.misfit import CLIPPED, SMOOTHING
from ddsmpc.controller.guard.screening import NO_REPEAT_LIMIT
from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.load_filter import LEAST_NOISE, drift_for, load_filter
from ddsmpc.formulations.loop_response import LinearLoop, holds
from ddsmpc.formulations.specification import Guard, Specification
from ddsmpc.formulations.steady_state import steady_states
from ddsmpc.formulations.straightening import between_curves
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording

UNLIKELY_RUN = 1e-7  # the chance, at each step, that a healthy sensor passes for frozen
# The chance of one repeat is never taken to be lower, since a log may hold more digits than the running loop
# gets. From the second on, the sensor is coarse, and at rest may repeat itself for good.
LEAST_REPEAT_CHANCE, COARSE = 0.02, 0.8
# A loop is blind after the longer of these, or sooner if its plant drifts fast.
FEWEST_LOST, LOST_HORIZONS = 20, 2
SHORTEST_MEMORY = 30  # steps; a longer horizon takes its place
BUSY = 0.04  # of an input's range: its mean distance from its mean, in an oscillation that does harm
# The gains and the further delays that a calm loop should hold, in rising order of difficulty.
CHANGED_PLANTS = ((1.5, 0), (1.0, 1), (2.0, 0), (1.0, 2), (0.5, 0), (2.6, 0), (1.0, 3), (1.5, 2))
# The slow filter is the first of these to hold the most: its `offset_gain` and its share of sensor noise.
SLOW_FILTERS = tuple((gain, sensed) for gain in (0.3, 0.15, 0.08, 0.04, 0.02, 0.01) for sensed in (0.5, 0.95))
SLOW_SHARE = 0.25  # of `offset_gain`, where no such filter can be made


def with_guard(
    spec: Specification, predictor: Predictor, plant: Dynamics, K: Array, data: Recording
) -> Specification:
    """An earlier guard keeps what it knows of the sensors, which a closed loop's log may not show."""
    stated, logged, data = spec, data, straightened(data, predictor.curves)
    predictor, spec = between_curves(predictor, spec)
    errors, limits = predictor.residuals(data), spec.actuators
    errors -= errors.mean(axis=0) * bool(spec.offset_gain)
    # A record may hold no noise, or have it measured, where the running plant has what the design was told.
    least = np.maximum(np.linalg.norm(plant.noise[0], axis=1), LEAST_NOISE * plant.output_unit)
    noise = np.maximum(np.sqrt(np.mean(errors**2, axis=0)), least)
    smoothed = np.maximum(_smoothed_spread(errors / noise), np.sqrt(SMOOTHING / (2 - SMOOTHING)))

    is_unstable = spectral_radius(plant.A) > 1.01
    guard = Guard(
        noise=np.array([noise, noise * smoothed]),
        most_repeats=spec.guard.most_repeats if spec.guard else _most_repeats(logged, errors),
        most_lost=_most_lost(predictor),
        most_refused=1 if is_unstable else 2,
        busy=np.minimum(BUSY * (limits.upper - limits.lower), predictor.input_scale),
        memory=max(SHORTEST_MEMORY, predictor.horizon),
        slow_gains=_slow_gains(spec, predictor, plant, K, is_unstable),
    )
    return replace(stated, guard=guard)


def _smoothed_spread(errors: Array) -> Array:
    from scipy.signal import lfilter

    smoothed = lfilter([SMOOTHING], [1, SMOOTHING - 1], np.clip(errors, -CLIPPED, CLIPPED), axis=0)
    return np.asarray(np.sqrt(np.mean(smoothed**2, axis=0)))


def _most_repeats(data: Recording, errors: Array) -> Array:
    """The record moves and a loop at rest does not, so this follows from the noise and the resolution."""
    found = []
    for y, own in zip(data.y.T, errors.T, strict=True):
        resolution = np.diff(np.unique(y)).min(initial=np.inf)
        # The one-step errors and the third differences each hold the sensor's noise, and more. Half is safe.
        noise = 0.5 * 1.48 * min(np.median(np.abs(own)), np.median(np.abs(np.diff(y, 3))) / 20**0.5)
        if not (noise > LEAST_NOISE * y.std() and (chance := resolution / (2 * np.pi**0.5 * noise)) < COARSE):
            found.append(NO_REPEAT_LIMIT)
            continue
        longest = np.diff(np.flatnonzero(np.r_[True, np.diff(y) != 0, True])).max() - 1
        found.append(max(2 * longest, np.log(UNLIKELY_RUN) // np.log(max(chance, LEAST_REPEAT_CHANCE))))
    return np.array(found, dtype=float)


def _most_lost(predictor: Predictor) -> Array:
    """For an unstable plant, the steps until a forecast is no surer than the record's spread."""
    most = max(FEWEST_LOST, LOST_HORIZONS * predictor.horizon)
    with np.errstate(all="ignore"):
        sure = predictor.forecast_std(most) < 2 * predictor.output_scale
    return np.maximum(sure.sum(axis=0), 3).astype(float)


def _slow_gains(
    spec: Specification, predictor: Predictor, plant: Dynamics, K: Array, is_unstable: bool
) -> Array:
    if not (spec.offset_gain and predictor.is_linear):
        return SLOW_SHARE * spec.offset_gain * np.eye(predictor.n_outputs)
    loop, best, most = LinearLoop(predictor, steady_states(predictor, plant, spec)), np.zeros(0), -1
    for gain, sensed in SLOW_FILTERS:
        gains = load_filter(predictor, plant, drift_for(min(gain, spec.offset_gain)), sensed).gains
        T = loop.response(K, gains)
        if (held := sum(holds(T, *change) for change in CHANGED_PLANTS)) > most:
            best, most = gains, held
        if most == len(CHANGED_PLANTS):
            return best
    # A slow filter that only half helps lets an unstable plant run beyond the reach of its inputs.
    return best[:0] if is_unstable else best
