"""Why a lag was chosen, and which experiment would give a better log."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.identification.checking.influence import rise_time
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import standard_deviation

# Without a predictor the plant's speed and order are unknown. These suit a plant that is sampled about 15
# times in its rise time, and is of up to fourth order.
DEFAULT_HOLD, LEAST_LAG = 5, 4
# The suggested length is the largest of three needs.
LEAST_SAMPLES = 500  # leaves 150 rows to hold out, enough to judge a risk of 10%
SAMPLES_PER_COEFFICIENT = 30  # three times what `check` accepts, since held inputs carry less information
LEVELS_PER_INPUT = 20  # so that the inputs are nearly uncorrelated


@dataclass(frozen=True)
class SuggestedExperiment:
    """The arguments of `excitation_signal` that would give a better log."""

    samples: int
    hold: int
    input_limits: list[list[float]] | None  # None where the log does not show every input's range

    def __str__(self) -> str:
        limits = "(lower, upper)" if self.input_limits is None else str(tuple(self.input_limits))
        source = "" if self.input_limits is None else "; these are the log's"
        return (
            f"Record {self.samples} samples while all inputs switch at random and independently, each level "
            f"held for {self.hold}, between the widest limits that are safe{source}. Under feedback, add the "
            f"signal to the controller's output.\n    ddsmpc.excitation_signal({self.samples}, {limits}, "
            f"hold={self.hold})"
        )


def next_experiment(recording: Recording, predictor: Predictor | None) -> SuggestedExperiment:
    """Levels last about a third of the rise time, so that both the quick and the slow response show."""
    nu, ny = recording.u.shape[1], recording.y.shape[1]
    # An estimated rise time above a third of the log is an extrapolation, so it is capped there.
    hold = DEFAULT_HOLD if predictor is None else max(1, min(rise_time(predictor), len(recording) // 3) // 3)
    lag = LEAST_LAG if predictor is None else max(predictor.lag, LEAST_LAG)
    samples = max(
        LEAST_SAMPLES, SAMPLES_PER_COEFFICIENT * (lag + 1) * (nu + ny), LEVELS_PER_INPUT * (nu + 1) * hold
    )
    sides = [
        [float(f"{value:.6g}") for value in side]
        for side in (recording.u.min(axis=0), recording.u.max(axis=0))
    ]
    known = standard_deviation(recording.u).all() and np.all(np.less(sides[0], sides[1]))
    return SuggestedExperiment(-(-samples // 100) * 100, hold, sides if known else None)


def explain_lag(fit: Fit) -> str:
    choice, lag = fit.lag_choice, fit.predictor.lag
    if choice is None:
        return "It was given."
    if choice.exact:
        return "It is the shortest that predicts the log exactly."
    tried = len(choice.criterion)
    if tried == 1:
        return "The log is too short to try a longer one."
    among = "" if lag == np.argmin(choice.criterion) + 1 else " that the inputs excite"
    reason = f"It has the best Bayesian information criterion of the lags from 1 to {tried}{among}."
    with np.errstate(all="ignore"):
        relative = np.nanmean(choice.rms / choice.rms[lag - 1], axis=1)
    if lag > 1:
        reason += f" Its one-step error is {1 - 1 / relative[0]:.0%} below that of lag 1."
    if (longer := min(2 * lag, tried)) > lag:
        reason += (
            f" Lag {longer} would lower the error by {max(0, 1 - relative[longer - 1]):.1%}, "
            "too little for its extra coefficients."
        )
    return reason
