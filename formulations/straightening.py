"""A specification as it looks between a predictor's curves.

Curves only rise, so a limit on one channel is the same limit on its straightened value, with the same risk.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.curves import Curves
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.predictor import Predictor, without_curves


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
