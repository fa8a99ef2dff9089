"""Estimates the newest disturbance and its constant part, the offset. c/estimator.c does the same in C."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.adaptation import adapted
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.step_inputs import Estimate
from ddsmpc.identification.predictor import advanced, newest_input

# The relative difference up to which two samples are the same. It allows for single-precision rounding.
SAME_SAMPLE = 1e-6
# In output units. The offset filter clips its input here, which limits the effect of one faulty reading.
LARGEST_INNOVATION = 5.0


def observe(problem: Problem, memory: Memory, z: Array) -> tuple[Estimate, Array | None]:
    """The estimate after measuring `z`, and the innovation: the output minus its prediction and the offset.

    The innovation is None where `z` is not the last extended state moved on by one sample. A newest output
    that is NaN was lost, and its prediction takes its place.
    """
    predictor, plant, last = problem.predictor, problem.plant, memory.estimate
    u, y = z[newest_input(predictor)], z[-predictor.n_outputs :]
    now = replace(last, has_z=np.ones(()), z=z, correction=np.zeros_like(last.correction))
    if not last.has_z:
        return now, None
    if len(last.margin):
        rows = problem.chance.steady
        beyond = np.where(rows != 0, rows * np.concatenate([u, y]), 0.0).sum(axis=1) - problem.chance.upper
        now = adapted(problem.margin_rule, now, beyond, planned=memory.last_plan is not None)
    if np.any(np.abs(z - advanced(predictor, last.z, u, y)) > SAME_SAMPLE * (plant.state_unit + np.abs(z))):
        return now, None

    expected = _predicted(problem, last.state, u) + last.offset
    if not np.isfinite(expected).all():  # a feature overflowed
        return replace(now, z=np.where(np.isnan(z), last.z, z)), None
    y = np.where(np.isnan(y), expected, y)
    w, most = y - expected, LARGEST_INNOVATION * plant.output_unit
    change, past = problem.estimator_gains @ np.clip(w, -most, most), len(last.correction)
    correction = np.concatenate([last.correction[len(u) :], np.zeros(len(u))])[:past] + change[:past]
    z = np.concatenate([z[: -len(y)], y])
    return replace(now, z=z, offset=last.offset + change[past:], correction=correction), w


def at_rest(problem: Problem, last: Estimate, y: Array, applied: Array | None) -> Estimate:
    """The estimate of a plant that rests at `y`. With `offset_free`, the offset is what explains that."""
    u = applied
    if u is None:
        u = np.clip(
            problem.resting_input @ np.append(y, 1),
            problem.spec.actuators.lower,
            problem.spec.actuators.upper,
        )
    z = problem.predictor.held_state(u, y)
    offset = y - _predicted(problem, z, u)
    return replace(
        last, z=z, offset=offset if problem.spec.offset_gain and np.isfinite(offset).all() else last.offset
    )


def _predicted(problem: Problem, z: Array, u: Array) -> Array:
    return np.asarray(problem.predictor.simulate(z[None], u[None, None])[0, 0])
