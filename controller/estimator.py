"""What the measurements say: the newest disturbance, and its constant part. c/estimator.c is its twin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate
from ddsmpc.identification.predictor import advanced, newest_input

SAME_SAMPLE = 1e-6  # relative: a history that went through single precision still continues the last one
LARGEST_SURPRISE = 5.0  # in output units, so that one wild reading moves the offset only so far


def observe(problem: Problem, last: Estimate, z: Array) -> tuple[Estimate, Array | None]:
    """The estimate after the window `z`, and the disturbance that the predictor and the offset missed.

    That disturbance is None where `z` does not continue the last window.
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
    most = LARGEST_SURPRISE * plant.output_unit
    return replace(restarted, offset=last.offset + problem.spec.offset_gain * np.clip(w, -most, most)), w
