"""Reading what a user gives to a step or a solve."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import LARGEST_MEASUREMENT
from ddsmpc.core.arguments import numbers, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.nonlinear.constraint import no_parameters
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.identification.predictor import Predictor


def changed_inputs(
    definition: Definition, inputs: StepInputs, *, setpoint: Any = None, parameters: Any = None
) -> StepInputs:
    """`inputs`, with each value that is given. A mapping changes only what it names."""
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
