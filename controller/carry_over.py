"""A running controller's memory on a new predictor, so that the input makes no bump."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.guard.misfit import trusting
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.protocol import Memory
from ddsmpc.identification.predictor import Predictor, newest_input


def carried_over(memory: Memory, old: Definition, new: Definition) -> Memory:
    """The offset takes up the difference between the predictors, where the plant has lately been."""
    estimate, predictor = memory.estimate, new.problem.predictor
    offset = estimate.offset
    if estimate.has_z and new.deepc is None:
        split = newest_input(predictor).stop
        u, y = (part.reshape(predictor.lag, -1).mean(axis=0) for part in np.split(estimate.z, [split]))
        signals = memory.inputs.exogenous[: predictor.lag + 1].mean(axis=0)
        offset = offset + _at_rest(old.problem.predictor, u, y, signals) - _at_rest(predictor, u, y, signals)
    return replace(
        memory, estimate=replace(trusting(estimate).planning(new.sizes["low_authority_steps"]), offset=offset)
    )


def _at_rest(predictor: Predictor, u: Array, y: Array, signals: Array) -> Array:
    predicted, model = (
        predictor.simulate(predictor.held_state(u, y)[None], u[None, None])[0, 0],
        predictor.exogenous,
    )
    return np.asarray(predicted + model.steady_gain @ (signals - model.mean) if model else predicted)
