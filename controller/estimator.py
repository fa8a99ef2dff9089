"""Estimates the newest disturbance and its constant part, the offset. c/estimator.c does the same in C."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate
from ddsmpc.identification.predictor import advanced, newest_input

# The relative difference up to which two samples are the same. It allows for single-precision rounding.
SAME_SAMPLE = 1e-6
# In output units. The offset filter clips its input here, which limits the effect of one faulty reading.
LARGEST_INNOVATION = 5.0


def observe(problem: Problem, last: Estimate, z: Array) -> tuple[Estimate, Array | None]:
    """The estimate after measuring `z`, and the innovation: the output minus its prediction and the offset.

    The innovation is None where `z` is not the last extended state moved on by one sample.
    """
    predictor, plant = problem.predictor, problem.plant
    restarted = replace(last, has_z=np.ones(()), z=z)
    u, y = z[newest_input(predictor)], z[-predictor.n_outputs :]
    mismatch = np.abs(z - advanced(predictor, last.z, u, y))
    if not last.has_z or np.any(mismatch > SAME_SAMPLE * (plant.state_unit + np.abs(z))):
        return restarted, None
    w = y - predictor.simulate(last.z[None], u[None, None])[0, 0] - last.offset
    if not np.isfinite(w).all():  # a feature overflowed
        return restarted, None
    most = LARGEST_INNOVATION * plant.output_unit
    return replace(restarted, offset=last.offset + problem.spec.offset_gain * np.clip(w, -most, most)), w
