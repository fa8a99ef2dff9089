"""What a step is given: the user's values, and what the estimator knows of the plant.

The C code's structs are generated from these two classes. A new field also needs a key in saved_keys.py.
"""

from __future__ import annotations

from dataclasses import dataclass

from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import shaped
from ddsmpc.formulations.problem import Problem


@dataclass(frozen=True, eq=False)
class StepInputs:
    """The values that a user may change at each step. Each holds until it is replaced."""

    setpoint: Array = shaped("ny", meaning="the outputs to hold, as requested")
    parameters: Array = shaped("parameters", meaning="of the user's own terms")


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the measurements so far say about the plant."""

    has_z: Array = shaped(meaning="zero before the first step")
    z: Array = shaped("nz", meaning="the newest window of inputs and outputs")
    offset: Array = shaped("ny", meaning="the constant part of the disturbance")


def sizes_of(problem: Problem, parameters: int = 0) -> dict[str, int]:
    """The sizes that the fields above may name as their dimensions."""
    predictor = problem.predictor
    return {
        "nu": predictor.n_inputs,
        "ny": predictor.n_outputs,
        "nz": predictor.n_states,
        "lag": predictor.lag,
        "horizon": predictor.horizon,
        "parameters": parameters,
    }
