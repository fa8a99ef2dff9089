"""A step's inputs as they look between the curves. controller/c/curves.c does the same in C."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.straightening import straight_uppers

# In the input's units. A price follows the curve's mean slope this far to each side, so that it does not
# jump at a point of the table.
PRICE_REACH = 0.25


def straight_inputs(problem: Problem, inputs: StepInputs, previous: Array | None = None) -> StepInputs:
    """Rate limits and prices follow the curve's slope at the `previous` input, in the plant's units."""
    if not (curves := problem.curves):
        return inputs
    sides, unit = problem.stated.half_spaces, problem.plant.input_unit
    nu, limits, prices = len(unit), inputs.limits.copy(), inputs.prices
    own = limits[: 4 * nu].reshape(4, nu)
    own[:2] = curves.straight(own[:2])
    if previous is not None:
        is_curved = curves.counts[:nu] > 0
        moves = curves.straight(previous + own[2:]) - curves.straight(previous)
        own[2:] = np.where(is_curved, moves, own[2:])
        reach = PRICE_REACH * unit
        rise = curves.straight(previous + reach) - curves.straight(previous - reach)
        prices = np.where(is_curved, prices * (2 * reach / rise), prices)
    return replace(
        inputs,
        setpoints=curves.straight(inputs.setpoints, nu),
        input_targets=curves.straight(inputs.input_targets),
        prices=prices,
        uppers=straight_uppers(curves, sides, inputs.uppers),
        limits=limits,
    )
