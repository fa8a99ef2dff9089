"""What a step is given: the user's values, and what the estimator knows of the plant.

The C code's structs are generated from these two classes. A new field also needs a key in saved_keys.py.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import takewhile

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
    # Last, since only these may be infinite.
    limits: Array = shaped(
        "limit_values", meaning="each input's lower, upper, fall and rise; then the shared"
    )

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
    planned: Array = shaped("low_authority_steps", "nu", meaning="the inputs that it planned to give next")
    # The rest outlives a fresh start of the estimator.
    margin: Array = shaped("adaptive", meaning="what was learnt beyond the Gaussian margin")
    burst: Array = shaped("adaptive", meaning="recent violations, which fade")
    backlog: Array = shaped("adaptive", meaning="violations that later steps must make up for")
    counted: Array = shaped("adaptive", meaning="steps on which the bound was broken or near")
    violations: Array = shaped("adaptive", meaning="steps on which it was broken")
    unkept: Array = shaped("adaptive", meaning="violations beyond what any margin makes up for")
    alerts: Array = shaped("ny", meaning="the sum of the bits of each output's alerts")
    out_of_reach: Array = shaped(
        "ny", meaning="steps on which its setpoint was, less those on which it was not"
    )
    # The guard's: see controller/guard.
    given: Array = shaped("lag", "guarded", meaning="the outputs in z as they were given, wild ones too")
    reading: Array = shaped("guarded", meaning="the newest that was a number")
    repeats: Array = shaped("guarded", meaning="how often in a row that has been the same")
    holds: Array = shaped("guarded", meaning="whether the sensor is known to hold its value")
    refused: Array = shaped("guarded", meaning="wild readings in a row")
    lost: Array = shaped("guarded", meaning="readings in a row that were missing or not believed")
    scatter: Array = shaped("guarded", meaning="the recent innovations' variance over the fit's, less one")
    smoothed: Array = shaped("bands", "guarded", meaning="the innovation, in the fit's standard deviations")
    large_share: Array = shaped("bands", "guarded", meaning="of recent steps on which that was large")
    swings: Array = shaped("bands", "guarded", meaning="how often it has lately changed sides")
    side: Array = shaped("bands", "guarded", meaning="its sign when it last was large")
    since_swing: Array = shaped("bands", "guarded", meaning="steps since that changed")
    input_mean: Array = shaped("guarded_inputs", meaning="of the recent inputs")
    input_travel: Array = shaped("guarded_inputs", meaning="their mean distance from that")
    error_mean: Array = shaped("guarded", meaning="of the predictor's recent errors")
    effect_mean: Array = shaped("guarded", "followed", meaning="of each input's part in its predictions")
    excitation: Array = shaped("followed", meaning="the recent sum of squares of that part's departures")
    gain_error: Array = shaped("followed", meaning="each input's gain over the model's, less one")
    misfit_left: Array = shaped(meaning="steps until the model is trusted again")
    calm_steps: Array = shaped(meaning="how long the last calm was to last")
    screened: Array = shaped(meaning="whether a reading has been compared with a prediction yet")

    @property
    def state(self) -> Array:
        """The extended state to predict from."""
        if not len(self.correction):
            return self.z
        state = self.z.copy()
        state[: len(self.correction)] += self.correction
        return state

    def restarted(self) -> Estimate:
        """As before the first step, but for the margins, the alerts and the guard."""
        own = takewhile(lambda name: name != "margin", vars(self))
        return replace(self, **{name: 0 * getattr(self, name) for name in own})

    def planning(self, steps: int) -> Estimate:
        """With this many planned inputs. The last command stands in for those that are missing."""
        planned = np.tile(self.commanded, (steps, 1))
        planned[: len(self.planned)] = self.planned[:steps]
        return replace(self, planned=planned)
