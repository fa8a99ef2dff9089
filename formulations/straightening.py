"""A specification and a step's inputs as they look between a predictor's curves.

Curves only rise, so a limit on one channel is the same limit on its straightened value, with the same risk.
controller/c/curves.c does the same for each step in C.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.curves import Curves
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.identification.predictor import Predictor, without_curves

if TYPE_CHECKING:
    from ddsmpc.formulations.problem import Problem

# In the input's units. A price follows the curve's mean slope this far to each side, so that it does not
# jump at a point of the table.
PRICE_REACH = 0.25


def between_curves(predictor: Predictor, spec: Specification) -> tuple[Predictor, Specification]:
    """The linear predictor, and what is asked of it. Rate limits stay, since a curve's mean slope is one."""
    curves, nu, limits = predictor.curves, predictor.n_inputs, spec.actuators
    if not curves:
        return predictor, spec
    setpoint = np.zeros(predictor.n_outputs) if spec.setpoint is None else spec.setpoint
    target = np.zeros((predictor.horizon, nu)) if spec.input_target is None else spec.input_target
    return without_curves(predictor), replace(
        spec,
        setpoint=curves.straight(setpoint, nu),
        input_target=curves.straight(target),
        half_spaces=replace(spec.half_spaces, upper=straight_uppers(curves, spec.half_spaces)),
        actuators=replace(limits, lower=curves.straight(limits.lower), upper=curves.straight(limits.upper)),
    )


def bounded_channels(sides: HalfSpaces) -> tuple[Indices, Array]:
    """Each side's channel in [u; y], and its weight. No channel in a sum of several has a curve."""
    channels = np.abs(sides.rows).argmax(axis=1)
    return channels, sides.rows[np.arange(len(sides)), channels]


def straight_uppers(curves: Curves, sides: HalfSpaces, uppers: Array | None = None) -> Array:
    """The last axis holds a limit for each side. By default they are the sides' own."""
    return _on_sides(curves, sides, sides.upper if uppers is None else uppers, bends=False)


def bent_distances(curves: Curves, sides: HalfSpaces, uppers: Array, distances: Array) -> Array:
    """Straightened `distances` inside each side's limit, in the plant's units as `uppers` are."""
    if not curves:
        return distances
    return uppers - _on_sides(curves, sides, straight_uppers(curves, sides, uppers) - distances, bends=True)


def _on_sides(curves: Curves, sides: HalfSpaces, uppers: Array, *, bends: bool) -> Array:
    result, mapped = np.array(uppers, dtype=float), curves.bent if bends else curves.straight
    for side, (channel, weight) in enumerate(zip(*bounded_channels(sides), strict=True)):
        if channel in curves.tables:
            result[..., side] = weight * mapped(result[..., side, None] / weight, channel)[..., 0]
    return result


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
