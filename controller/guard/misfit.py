"""Noticing that the model no longer fits, and calming the loop. c/misfit.c does the same in C.

A wrong model shows as innovations that are large, and that swing from side to side while the inputs do. A
load makes them large too, but pushes them one way.

If an input has become stronger than the model says, the calm loop allows for that: it makes only that share
of each planned move. Otherwise the estimator changes to a slow filter, which passes less of the model's error
on to the inputs. Neither changes the OCP.

A calm loop at rest cannot tell whether the model fits again. So after a while the usual loop is tried, and
the alert ends if that goes well.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.alerts import MISFIT
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.specification import Guard
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.identification.predictor import Predictor, newest_input

SMOOTHING = 0.2  # the weight of the newest error in the second band, which finds slow oscillations
# In standard deviations. With the first, one outlier is not large once smoothed. Where the recent innovations
# exceed it, both grow with them, so that the dying ring of one shock is not large either.
CLIPPED, LARGE = 4.0, 3.0
# The model does not fit once this share of the recent innovations is large, and they have changed sides this
# often. Stray outliers do not reach the smaller share, from which the count starts.
MISFIT_SHARE, MISFIT_SWINGS, COUNTED_SHARE = 0.25, 4, 0.1
LONGEST_SWING = 1.5  # in the guard's memories. Changes of side that are farther apart are separate loads.
# In the guard's memories: the first calm, the longest, and the trial after each. A failed trial doubles it.
FIRST_CALM, LONGEST_CALM, TRIAL = 5, 40, 3

# The estimate of a gain weighs this many memories, and fades over the second number where nothing moves.
GAIN_MEMORY, GAIN_FADING = 3, 10
LEAST_EXCITATION = 100.0  # in variances of the noise. It keeps the estimate still while the inputs are.
# An input counts as stronger from the first gain error on. With more than the second it would all but stop.
STRONGER, STRONGEST = 0.3, 3.0


def watched(predictor: Predictor, guard: Guard, last: Estimate, u: Array, w: Array, error: Array) -> Estimate:
    """After the input `u`, the innovation `w` and the predictor's own `error`, which are NaN where lost.

    A quick estimator follows a slow oscillation, and leaves little of it in `w`. So the smoothed band watches
    the error, less its recent mean.
    """
    memory, seen = guard.memory, ~np.isnan(w)
    error_mean = np.where(
        seen, last.error_mean + (error - last.error_mean) * _mean_gain(guard, last), last.error_mean
    )
    signals = np.array([w, error - error_mean]) / guard.noise[0]
    recent = np.maximum(np.sqrt(1 + last.scatter) / CLIPPED, 1.0)
    clipped, band_gains = np.clip(signals / recent, -CLIPPED, CLIPPED), np.array([[1.0], [SMOOTHING]])
    if len(last.gain_error) and seen.all():
        last = _with_gains(predictor, guard, last, u, signals[1])
    smoothed = np.where(seen, last.smoothed + band_gains * (clipped - last.smoothed), last.smoothed)
    large = seen & (np.abs(smoothed) * guard.noise[0] > LARGE * guard.noise)
    share = last.large_share + seen * (large - last.large_share) / memory
    since = np.minimum(last.since_swing + seen, LONGEST_SWING * memory)
    turns = large & (smoothed * last.side <= 0)
    swings = (last.swings * (since < LONGEST_SWING * memory) + turns) * (share >= COUNTED_SHARE)

    mean = last.input_mean + (u - last.input_mean) * _mean_gain(guard, last)
    travel = last.input_travel + (np.abs(u - mean) - last.input_travel) / memory
    misfit = ((share > MISFIT_SHARE) & (swings >= MISFIT_SWINGS)).any(axis=0)
    misfit &= (travel > guard.busy).any()

    left, bits = max(float(last.misfit_left) - 1, 0.0), last.alerts.astype(int)
    calm = max(float(last.calm_steps) - (not left), 0.0)
    bits = (bits if left else bits & ~MISFIT) | MISFIT * misfit
    if misfit.any():
        calm = min(max(calm * (1 if is_calm(guard, last) else 2), FIRST_CALM * memory), LONGEST_CALM * memory)
        left, swings = calm + TRIAL * memory, 0 * swings
    elif is_calm(guard, last) and _is_stronger(last):
        left = max(left, (TRIAL + 1) * memory)
    return replace(
        last,
        smoothed=smoothed,
        large_share=share,
        swings=swings,
        side=np.where(large, np.sign(smoothed), last.side),
        since_swing=since * ~turns,
        error_mean=error_mean,
        input_mean=mean,
        input_travel=travel,
        misfit_left=np.array(float(left)),
        calm_steps=np.array(float(calm)),
        screened=np.ones(()),
        alerts=1.0 * bits,
    )


def _with_gains(predictor: Predictor, guard: Guard, last: Estimate, u: Array, error: Array) -> Estimate:
    """Fits the predictor's `error`, in standard deviations, to each input's part in it.

    This is recursive least squares. Both count only as departures from their recent means, so that a steady
    load does not.
    """
    inputs = np.r_[last.z[: newest_input(predictor).stop], u].reshape(-1, len(u))
    effects, mean_gain = np.sum(input_taps(predictor) * inputs, axis=1), _mean_gain(guard, last)
    effect_mean = last.effect_mean + (effects - last.effect_mean) * mean_gain
    effects = (effects - effect_mean) / guard.noise[0][:, None]
    gain_error = last.gain_error * (1 - 1 / (GAIN_FADING * guard.memory))
    excitation = last.excitation * (1 - 1 / (GAIN_MEMORY * guard.memory)) + np.sum(effects**2, axis=0)
    rest = error - effects @ gain_error
    for index, effect in enumerate(effects.T):
        change = rest @ effect / (excitation[index] + LEAST_EXCITATION)
        gain_error[index], rest = np.clip(gain_error[index] + change, -1, STRONGEST), rest - change * effect
    return replace(last, effect_mean=effect_mean, excitation=excitation, gain_error=gain_error)


def is_calm(guard: Guard, estimate: Estimate) -> bool:
    return bool(estimate.misfit_left > TRIAL * guard.memory)


def filters_slowly(guard: Guard, estimate: Estimate) -> bool:
    return bool(len(guard.slow_gains)) and is_calm(guard, estimate) and not _is_stronger(estimate)


def allowance(guard: Guard | None, estimate: Estimate) -> Array | None:
    """Each input's gain over the model's, less one, as the loop allows for it. None while it does not."""
    if guard and is_calm(guard, estimate) and _is_stronger(estimate):
        return np.maximum(estimate.gain_error, 0.0)
    return None


def after_move(predictor: Predictor, last: Estimate, u: Array, extra: Array) -> Estimate:
    """What a move does beyond the model acts as a new load, as in formulations/load_filter.py."""
    load, correction = extra * (u - last.z[newest_input(predictor)]), last.correction.copy()
    correction[: predictor.lag * len(u)] -= np.tile(load, predictor.lag)
    return replace(last, correction=correction, offset=last.offset + input_taps(predictor).sum(axis=1) @ load)


def as_modelled(inputs: StepInputs, previous: Array, extra: Array) -> StepInputs:
    """With the limits on the moves that the model needs, to do what the stronger inputs can."""
    limits, nu = inputs.limits.copy(), len(extra)
    own = limits[: 4 * nu].reshape(4, nu)
    own[:2], own[2:] = previous + (own[:2] - previous) * (1 + extra), own[2:] * (1 + extra)
    return replace(inputs, limits=limits)


def trusting(estimate: Estimate) -> Estimate:
    """With nothing held against the model, as after a refit."""
    names = ("scatter", "smoothed", "large_share", "swings", "gain_error", "excitation", "misfit_left")
    cleared = {name: 0 * getattr(estimate, name) for name in (*names, "calm_steps", "screened")}
    return replace(estimate, **cleared, alerts=(estimate.alerts.astype(int) & ~MISFIT).astype(float))


def input_taps(predictor: Predictor) -> Array:
    """Outputs x steps x inputs, oldest first."""
    taps = np.hstack([predictor.Phi[:, : newest_input(predictor).stop], predictor.D])
    return taps.reshape(predictor.n_outputs, -1, predictor.n_inputs)


def _is_stronger(estimate: Estimate) -> bool:
    return bool(np.any(estimate.gain_error > STRONGER))


def _mean_gain(guard: Guard, last: Estimate) -> float:
    """Of a running mean, which starts at its first value."""
    return 1 / guard.memory if last.screened else 1.0
