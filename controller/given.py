"""Reading what a user gives to a step or a solve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import LARGEST_MEASUREMENT, Engine
from ddsmpc.core.arguments import channel, numbers, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.formulations.nonlinear.constraint import no_parameters
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.identification.predictor import Predictor


def changed_inputs(
    definition: Definition, engine: Engine, *, setpoint: Any = None, parameters: Any = None
) -> StepInputs | None:
    """The engine's inputs with each value that is given, or None if none is. A dict changes what it names."""
    if setpoint is None and parameters is None:
        return None
    inputs = engine.inputs
    if setpoint is not None:
        names = definition.predictor.output_names
        inputs = replace(
            inputs, setpoint=per_channel(setpoint, "setpoint", names, "output", missing=inputs.setpoint)
        )
    if parameters is not None and not (isinstance(parameters, dict) and not parameters):
        if definition.terms is None or not definition.terms.parameter_names:
            raise no_parameters()
        inputs = replace(inputs, parameters=definition.terms.updated(inputs.parameters, parameters))
    return inputs


def extended_state(predictor: Predictor, value: Any, name: str) -> Array:
    # The general checks take as long as a structured solve, so a plain, finite vector skips them.
    plain = type(value) is np.ndarray and value.dtype == float and value.ndim == 1
    if plain and sum(map(abs, value.tolist())) < LARGEST_MEASUREMENT:
        z = value.copy()
    else:
        z = numbers(value, name).ravel()
        if np.any(np.abs(z) >= LARGEST_MEASUREMENT):
            raise SettingsError(f"{name} holds {np.abs(z).max():g}, too large to compute with. Check it.")
    if len(z) != predictor.n_states:
        raise SettingsError(
            f"{name} has {len(z)} entries, but the extended state has {predictor.n_states}: the last "
            f"{predictor.lag} inputs, then the last {predictor.lag} outputs, oldest first."
        )
    return z


def sample(value: Any, name: str, channels: Sequence[str], kind: str, *, may_be_lost: bool = False) -> Array:
    """One measured value for each channel. Where it `may_be_lost`, NaN and None pass."""
    if isinstance(value, Mapping):
        by_position = {channel(key, channels, kind): entry for key, entry in value.items()}
        if absent := [label for index, label in enumerate(channels) if index not in by_position]:
            raise DataError(f"{name} lacks {', '.join(absent)}. Give every {kind}{', or NaN' * may_be_lost}.")
        value = [by_position[index] for index in range(len(channels))]
    try:
        values = np.array(value.filled(np.nan) if np.ma.isMaskedArray(value) else value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise DataError(f"{name} is {value!r}. Give a number for each {kind}.") from None
    if len(values) != len(channels):
        raise DataError(
            f"{name} has {len(values)} value(s), but the plant has {len(channels)} {kind}(s): "
            f"{', '.join(channels)}. Give only the newest sample of each."
        )
    for label, entry in zip(channels, values.tolist(), strict=True):
        if not abs(entry) < LARGEST_MEASUREMENT and not (may_be_lost and entry != entry):
            remedy = "Check the sensor, and give NaN for a lost sample." if may_be_lost else "Give a number."
            raise DataError(f"{name} is {entry:g} for {label}, which cannot be computed with. {remedy}")
    return values
