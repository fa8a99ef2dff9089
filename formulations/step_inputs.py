"""What a step is given: the user's values, and what the estimator knows of the plant.

The C code's structs are generated from these two classes. A new field also needs a key in saved_keys.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import shaped

NEVER_GIVEN = -1.0  # as a count of known rows


@dataclass(frozen=True, eq=False)
class StepInputs:
    """What a user may change at each step. Rows move on by one after it, and the last one holds."""

    setpoints: Array = shaped("horizon", "ny", meaning="the outputs to hold, as requested")
    input_targets: Array = shaped("horizon", "nu", meaning="the preferred inputs, where several would do")
    prices: Array = shaped("horizon", "nu", meaning="the cost of a unit of each input")
    uppers: Array = shaped("bound_rows", "sides", meaning="each side's limit, from the last step's on")
    exogenous: Array = shaped("exogenous_rows", "nd", meaning="from lag + 1 steps ago on")
    known: Array = shaped("nd", meaning="how many rows of each from now on were given; -1 if none ever was")
    parameters: Array = shaped("parameters", meaning="of the user's own terms")

    @property
    def setpoint(self) -> Array:
        """The one that holds in the end."""
        return np.asarray(self.setpoints[-1])

    @property
    def look_ahead(self) -> bool:
        """Whether anything changes along the horizon, or has a price."""
        changing = (
            np.any(rows != rows[-1]) for rows in (self.setpoints, self.input_targets, self.uppers[1:])
        )
        return bool(len(self.known) or self.prices.any() or any(changing))

    def moved_on(self) -> StepInputs:
        rows = {name: np.vstack([a[1:], a[-1:]]) for name, a in vars(self).items() if a.ndim == 2}
        return replace(self, **rows, known=self.known - (self.known > 0))


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the measurements so far say about the plant."""

    has_z: Array = shaped(meaning="zero before the first step")
    z: Array = shaped("nz", meaning="the newest window of inputs and outputs")
    # These two are a load filter's state, which the C code reads as one array.
    correction: Array = shaped("corrections", meaning="of z, for a load that has changed and sensor noise")
    offset: Array = shaped("ny", meaning="the constant part of the disturbance")
    departures: Array = shaped("regimes", "filter_size", meaning="of each regime's filter from those two")
    belief: Array = shaped("regimes", meaning="the probability of each; zeros before the first innovation")
    noise_change: Array = shaped("sensors", meaning="each innovation's variance over the fit's, less one")
    commanded: Array = shaped("nu", meaning="the input that the last step gave")
    planned: Array = shaped("weak_steps", "nu", meaning="the inputs that it planned to give next")
    margin: Array = shaped("adaptive", meaning="what was learnt beyond the Gaussian margin")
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

    def planning(self, steps: int) -> Estimate:
        """With this many planned inputs. The last command stands in for those that are missing."""
        planned = np.tile(self.commanded, (steps, 1))
        planned[: len(self.planned)] = self.planned[:steps]
        return replace(self, planned=planned)
