"""Estimates the newest disturbance and its constant part, the offset. c/estimator.c does the same in C."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.adaptation import adapted
from ddsmpc.controller.guard.misfit import after_move, allowance, filters_slowly, watched
from ddsmpc.controller.guard.screening import as_believed, screened, unscreened
from ddsmpc.controller.switching import switched
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.identification.predictor import advanced, newest_input

# The relative difference up to which two samples are the same. It allows for single-precision rounding.
SAME_SAMPLE = 1e-6
# In output units. The offset filter clips its input here, which limits the effect of one faulty reading.
LARGEST_INNOVATION = 5.0
# In input units. An actuator that rounds stays this near to its command, and one in manual does not.
FOLLOWED = 0.25
# Without `offset_free`, only a refit sets an offset. It fades over some thirty steps, and then is dropped.
FADING, FADED = 0.9, 1e-12


def observe(problem: Problem, memory: Memory, z: Array, inputs: StepInputs) -> tuple[Estimate, Array | None]:
    """The estimate after measuring `z`, and the innovation: the output minus its prediction and the offset.

    The innovation is None where `z` is not the last extended state moved on by one sample. A newest output
    that is NaN was lost, and its prediction takes its place.
    """
    predictor, plant, last, guard = problem.predictor, problem.plant, memory.estimate, problem.spec.guard
    ny = predictor.n_outputs
    u, y, given = z[newest_input(predictor)], z[-ny:], z[len(z) - last.given.size :]
    if guard and last.has_z:
        z = as_believed(last, z)
    gaps = np.abs(z - advanced(predictor, last.z, u, y))
    continues = bool(last.has_z) and not np.any(gaps > SAME_SAMPLE * (plant.state_unit + np.abs(z)))
    if continues and (extra := allowance(guard, last)) is not None:
        last = after_move(predictor, last, u, extra)
    load = _exogenous_effect(problem, inputs)
    expected = _predicted(problem, last.state, u) + last.offset + load if continues else y
    continues = continues and bool(np.isfinite(expected).all())  # a feature may overflow

    now = last
    if guard and continues:
        if problem.curves:  # where a sensor levels off, its noise stands for more than in the record
            larger = np.maximum(problem.curves.magnification(expected, predictor.n_inputs), 1.0)
            guard = replace(guard, noise=guard.noise * larger)
        now = screened(problem, guard, now, y, expected)
        y = np.where(now.lost > 0, np.nan, y)
        now = watched(predictor, guard, now, u, y - expected, y - _predicted(problem, last.z, u) - load)
    elif guard:
        now = unscreened(guard, now, y)
    if last.has_z and len(last.margin):
        rows = problem.chance.steady
        beyond = np.where(rows != 0, rows * np.concatenate([u, y]), 0.0).sum(axis=1)
        beyond -= inputs.uppers[0] / problem.chance.unit
        followed = np.all(np.abs(u - last.commanded) <= FOLLOWED * plant.input_unit)
        now = adapted(problem.margin_rule, now, beyond, planned=bool(memory.last_plan and followed))

    filled = np.where(np.isnan(y), expected if continues else last.z[-ny:], y)
    z = np.concatenate([z[:-ny], filled])
    now = replace(
        now,
        has_z=np.ones(()),
        z=z,
        given=np.where(np.isnan(given), z[len(z) - len(given) :], given).reshape(last.given.shape),
        correction=0 * last.correction,
        departures=0 * last.departures,
        planned=last.planned if last.has_z else np.tile(u, (len(last.planned), 1)),
    )
    if not continues:
        return now, None

    def filtered(state: Array, gains: Array) -> tuple[Array, Array]:
        """A filter's next corrections and offset, and its innovation."""
        own = replace(last, correction=state[:-ny])
        predicted, most = _predicted(problem, own.state, u) + state[-ny:] + load, plant.output_unit
        w = np.nan_to_num(np.clip(y - predicted, -LARGEST_INNOVATION * most, LARGEST_INNOVATION * most))
        correction = np.pad(own.correction, (0, len(z) - len(own.correction)))
        correction = advanced(predictor, correction, 0 * u, np.where(np.isnan(y), predicted - filled, -w))
        return np.concatenate([correction[: len(own.correction)], state[-ny:]]) + gains @ w, w

    slow_gains = guard.slow_gains if guard and filters_slowly(guard, now) else None
    if problem.regimes and slow_gains is None:
        return switched(problem, last, now, filtered, y - expected), filled - expected
    gains = problem.estimator_gains[0] if slow_gains is None else slow_gains
    state, _ = filtered(np.concatenate([last.correction, last.offset]), gains)
    offset = state[-ny:]
    if not problem.spec.offset_gain:
        offset *= FADING * (np.abs(offset) > FADED * plant.output_unit)
    return replace(now, offset=offset, correction=state[:-ny]), filled - expected


def next_window(problem: Problem, last: Estimate, y: Array, applied: Array | None) -> Array:
    """The last window, one sample on.

    With `input_delay`, `applied` may be the input that arrived or the one that was sent, and it replaces the
    one that it is near. If it is near neither, someone else moves that input, and those on their way are
    void.
    """
    predictor, delays = problem.predictor, problem.spec.input_delay
    z = advanced(predictor, last.z, last.commanded, y)
    if applied is None:
        return z
    newest_first = z[: newest_input(predictor).stop].reshape(predictor.lag, -1)[::-1].T
    for index, (sent, value) in enumerate(zip(newest_first, applied, strict=True)):
        delay, near = 0 if delays is None else int(delays[index]), FOLLOWED * problem.plant.input_unit[index]
        if abs(value - sent[delay]) <= min(abs(value - sent[0]), near):
            sent[delay] = value
        else:
            sent[: 1 if abs(value - sent[0]) <= near else delay + 1] = value
    return z


def at_rest(
    problem: Problem, last: Estimate, y: Array, applied: Array | None, inputs: StepInputs
) -> Estimate:
    """The estimate of a plant that rests at `y`. With `offset_free`, the offset is what explains that."""
    u, load = applied, _exogenous_effect(problem, inputs)
    if u is None:
        u = problem.spec.actuators.at(inputs.limits).clip(problem.resting_input @ np.r_[y, load, 1])
    z = problem.predictor.held_state(u, y)
    offset = y - _predicted(problem, z, u) - load
    return replace(
        last, z=z, offset=offset if problem.spec.offset_gain and np.isfinite(offset).all() else last.offset
    )


def _predicted(problem: Problem, z: Array, u: Array) -> Array:
    return np.asarray(problem.predictor.simulate(z[None], u[None, None])[0, 0])


def _exogenous_effect(problem: Problem, inputs: StepInputs) -> Array:
    """On the newest output."""
    predictor, model = problem.predictor, problem.predictor.exogenous
    if model is None:
        return np.zeros(predictor.n_outputs)
    return np.asarray(model.effect(inputs.exogenous[: predictor.lag + 1] - model.mean)[0])
