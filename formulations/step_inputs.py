"""What a step is given: the user's values, and what the estimator knows of the plant.

The C code's structs are generated from these two classes. A new field also needs a key in saved_keys.py.
"""

from __future__ import annotations

from dataclasses import dataclass

from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import shaped
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.predictor import Predictor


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
    correction: Array = shaped("corrections", meaning="of the inputs in z, for a load that has changed")
    commanded: Array = shaped("nu", meaning="the input that the last step gave")
    margin: Array = shaped("adaptive", meaning="standard deviations beyond the Gaussian margin")
    burst: Array = shaped("adaptive", meaning="recent violations, which fade")
    debt: Array = shaped("adaptive", meaning="violations in shocks that are still to be repaid")
    counted: Array = shaped("adaptive", meaning="steps on which the bound was broken or near")
    violations: Array = shaped("adaptive", meaning="steps on which it was broken")
    unkept: Array = shaped("adaptive", meaning="violations beyond what any margin makes up for")

    @property
    def state(self) -> Array:
        """The extended state to predict from."""
        if not len(self.correction):
            return self.z
        state = self.z.copy()
        state[: len(self.correction)] += self.correction
        return state


def sizes_of(predictor: Predictor, spec: Specification, parameters: int = 0) -> dict[str, int]:
    """The sizes that the fields above may name as their dimensions."""
    return {
        "nu": predictor.n_inputs,
        "ny": predictor.n_outputs,
        "nz": predictor.n_states,
        "lag": predictor.lag,
        "horizon": predictor.horizon,
        "parameters": parameters,
        "corrections": predictor.lag * predictor.n_inputs * spec.estimates_loads,
        "adaptive": len(spec.half_spaces) * spec.adaptive,
    }
