"""Why a lag was chosen, and which experiment would give a better log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.influence import GOOD, UNCLEAR, InputExcitation, rise_time
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.excitation import MAX_SAMPLES, excitation_signal
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor, without_curves
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated

# Without a predictor the plant's speed and order are unknown. These suit a plant that is sampled about 15
# times in its rise time, and is of up to fourth order.
DEFAULT_HOLD, LEAST_LAG = 5, 4
# The suggested length is the largest of three needs.
LEAST_SAMPLES = 500  # leaves 150 rows to hold out, enough to judge a risk of 10%
SAMPLES_PER_COEFFICIENT = 30  # three times what `check` accepts, since held inputs carry less information
LEVELS_PER_INPUT = 20  # so that the inputs are nearly uncorrelated
# After a log that shows an effect too weakly, the next aims at half of what `check` accepts. It is at most
# this many times as long, since slower and larger moves do the rest.
WANTED_UNCERTAINTY, MOST_GROWTH = UNCLEAR / 2, 6
# Its levels last this many times longer, which triples a slow plant's response, but no longer than if the
# last log had had this many. A longer memory cannot be measured from that log.
LONGER_HOLD, FEWEST_LEVELS = 8, 15
LEAST_SHARE = 0.1  # of the inputs' range; a fit that runs away would ask for no move at all
LONGEST_TRIAL = 20_000  # samples of the signal that are tried on the fit
SETPOINT_STEPS, SHORTEST_STEP = 40, 30  # the second in samples
SETPOINT_ROOM = 0.05  # the share of the log's rows beyond each setpoint, which leaves room to overshoot
NEEDS_MORE_DATA = frozenset({"excitation", "collinear", "held-out", "length", "feedback"})  # topics


@dataclass(frozen=True)
class SuggestedExperiment:
    """The first three are the arguments of `excitation_signal` that would give a better log."""

    samples: int
    hold: int
    input_limits: list[list[float]] | None  # None where the log does not show every input's range
    output_ranges: dict[str, tuple[float, float]]  # to stay within, or to move the setpoints within
    moves_setpoints: bool = False

    def __str__(self) -> str:
        ranges = ", ".join(f"{name!r} from {a:.5g} to {b:.5g}" for name, (a, b) in self.output_ranges.items())
        if self.moves_setpoints:
            return (
                f"Keep the loop closed, and record {self.samples} samples. Step each setpoint up and down "
                f"every {self.hold} samples or so, never two at once, within what the log has shown: "
                f"{ranges}. Larger steps, where they are safe, give a better model sooner."
            )
        limits = "(lower, upper)" if self.input_limits is None else str(tuple(self.input_limits))
        watch = f" Narrow them if an output leaves its range in the log: {ranges}." if ranges else ""
        return (
            f"Record {self.samples} samples while all inputs switch at random and independently, each level "
            f"held for {self.hold}, between the limits below.{watch} If the plant needs a controller, keep "
            "it on and add the signal's moves to its output."
            f"\n    ddsmpc.excitation_signal({self.samples}, {limits}, hold={self.hold})"
        )


def next_experiment(
    recording: Recording,
    fit: Fit | None,
    inputs: Sequence[InputExcitation] = (),
    findings: Sequence[Finding] = (),
    in_closed_loop: bool = False,
) -> SuggestedExperiment:
    """Levels last about a third of the rise time, so that both the quick and the slow response show."""
    if in_closed_loop:
        return _setpoint_steps(recording)
    rows, nu = recording.u.shape
    channels = nu + len(recording.exogenous_names) + len(recording.output_names)
    weakest = max((entry.uncertainty for entry in inputs), default=0.0)
    hold, lag, least = DEFAULT_HOLD, LEAST_LAG, LEAST_SAMPLES
    forecasts_fail = any(f.level == "problem" and f.topic == "held-out" for f in findings)
    if inputs and min(entry.uncertainty for entry in inputs) > (GOOD if forecasts_fail else UNCLEAR):
        hold = _hold_without_a_fit(recording, inputs)
    elif fit:
        # An estimated rise time above a third of the log is an extrapolation, so it is capped there.
        hold = max(1, min(rise_time(separated(fit)), rows // 3) // 3)
    if fit:
        lag = max(fit.regression.lag, LEAST_LAG)
    if weakest > UNCLEAR:  # a standard error falls with the root of the length
        least = max(least, int(rows * min((weakest / WANTED_UNCERTAINTY) ** 2, MOST_GROWTH)))
    elif forecasts_fail:
        least = max(least, 2 * rows)  # so that the fitted part holds all that this log showed
    samples = max(least, SAMPLES_PER_COEFFICIENT * (lag + 1) * channels, LEVELS_PER_INPUT * (nu + 1) * hold)
    samples = -(-min(samples, MAX_SAMPLES) // 100) * 100
    low, high = recording.u.min(axis=0), recording.u.max(axis=0)
    if fit and inputs and min(entry.uncertainty for entry in inputs) <= UNCLEAR:
        middle, share = recording.u.mean(axis=0), _safe_share(recording, separated(fit), samples, hold)
        low, high = middle + share * (low - middle), middle + share * (high - middle)
    return SuggestedExperiment(samples, hold, _limits(low, high), _ranges(recording, 0.0))


def _setpoint_steps(recording: Recording) -> SuggestedExperiment:
    """Opening the loop may lose the plant. Steps that stay in the log's range are small, so it takes many."""
    hold = int(
        np.clip(_memory(recording.u), SHORTEST_STEP, max(len(recording) // FEWEST_LEVELS, SHORTEST_STEP))
    )
    hold *= recording.u.shape[1]
    samples = -(-max(LEAST_SAMPLES, SETPOINT_STEPS * hold) // 100) * 100
    limits = _limits(*np.quantile(recording.u, [0.25, 0.75], axis=0))
    return SuggestedExperiment(samples, hold, limits, _ranges(recording, SETPOINT_ROOM), moves_setpoints=True)


def _safe_share(recording: Recording, predictor: Predictor, samples: int, hold: int) -> float:
    """Of the inputs' range, so that the fit's response to the signal stays within the outputs' range."""
    recording, predictor = straightened(recording, predictor.curves), without_curves(predictor)
    moves = (recording.u.min(axis=0), recording.u.max(axis=0)) - recording.u.mean(axis=0)
    if not np.all(moves[0] < moves[1]) or predictor.n_inputs != recording.u.shape[1]:
        return 1.0
    u = excitation_signal(min(samples, LONGEST_TRIAL), tuple(moves), hold=hold)
    with np.errstate(all="ignore"):
        rest = np.zeros((1, predictor.n_states))
        y = replace(predictor, intercept=0 * predictor.intercept).simulate(rest, u[None])[0]
        room = np.abs([recording.y.min(axis=0), recording.y.max(axis=0)] - recording.y.mean(axis=0))
        shares = room / np.abs([y.min(axis=0), y.max(axis=0)])
    return max(float(np.nanmin(shares, initial=1.0)), LEAST_SHARE)


def _limits(low: Array, high: Array) -> list[list[float]] | None:
    sides = [[float(f"{value:.6g}") for value in side] for side in (low, high)]
    return sides if np.all(np.less(sides[0], sides[1])) else None


def _ranges(recording: Recording, share: float) -> dict[str, tuple[float, float]]:
    """Of the outputs that move, without this share of the rows at each end."""
    low, high = np.quantile(recording.y, [share, 1 - share], axis=0).tolist()
    return {name: (a, b) for name, a, b in zip(recording.output_names, low, high, strict=True) if a < b}


def _hold_without_a_fit(recording: Recording, inputs: Sequence[InputExcitation]) -> int:
    """A rejected fit has no rise time. Twice the outputs' own memory then stands for it.

    A slow plant also hides under sensor noise, which has no memory, so levels that were short get longer.
    """
    rows = len(recording)
    before = rows // (1 + max(entry.moves for entry in inputs))
    return max(DEFAULT_HOLD, min(max(2 * _memory(recording.y), LONGER_HOLD * before), rows // FEWEST_LEVELS))


def _memory(samples: Array) -> int:
    """Of the slowest channel. It is measured from one sample apart, which leaves out the sensor's noise."""
    rows, centred = len(samples), samples - samples.mean(axis=0)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * rows, axis=0)) ** 2, axis=0)[1:rows]
    return int(np.argmax(correlation <= correlation[0] / np.e, axis=0).max()) + 1


def explain_lag(fit: Fit) -> str:
    choice, lag = fit.lag_choice, fit.predictor.lag
    if fit.models:
        own = max(model.lag for model in fit.models)
        return (
            f"Under a model of coloured noise, the plant's order and dead time take {own} samples, and the "
            "rest averages the noise."
        )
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
