"""Hard limits that change while the controller runs. Each finite limit of a design is a row of its OCP."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.unlimited import FAR_AWAY, UNLIMITED
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import Memory


def checked_limits(problem: Problem, values: Array) -> Array:
    """A row cannot be taken out of the OCP, so a limit that was lifted moves far away instead."""
    designed = problem.stated.actuators
    if np.any(designed.outwards * values <= -UNLIMITED):
        raise SettingsError("A hard limit is infinite on the wrong side. Give a limit that can be kept.")
    farthest = designed.outwards * designed.values + _far(problem)
    values = designed.outwards * np.minimum(designed.outwards * values, farthest)
    designed.at(values).require_room()
    return np.asarray(values)


def with_rows_for(limits: Actuators, old: Definition, memory: Memory) -> tuple[Definition, Memory]:
    """The same controller, with a row for each of these limits. Those that are new start far away."""
    designed, predictor = old.spec.actuators, old.predictor
    new_rows = np.isfinite(limits.values) & np.isinf(designed.values)
    middle = np.zeros(len(new_rows))
    middle[: 2 * predictor.n_inputs] = np.tile(predictor.input_mean, 2)
    far = middle + designed.outwards * _far(old.problem)
    new = replace(
        old, spec=replace(old.spec, actuators=designed.at(np.where(new_rows, far, designed.values)))
    )
    inputs = replace(memory.inputs, limits=np.where(new_rows, far, memory.inputs.limits))
    return new, replace(
        memory, inputs=inputs, estimate=memory.estimate.planning(new.sizes["low_authority_steps"])
    )


def _far(problem: Problem) -> Array:
    return np.asarray(FAR_AWAY * np.abs(problem.spec.actuators.weights) @ problem.plant.input_unit)
