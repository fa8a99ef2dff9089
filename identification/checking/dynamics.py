"""What the step responses show: dead time, over-sampling, drift, and a gain that depends on the lag."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.influence import UNCLEAR
from ddsmpc.identification.checking.responses import Responses
from ddsmpc.identification.coloured.fit import DIFFERENT_RESPONSE
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording

MAIN_PATH = 0.3  # an input with less of the strongest one's effect does not set an output's pace
CLEAR = 3.0  # standard errors, beyond which a response or a difference is no chance
FAINT = 0.05  # of a response's largest change in one sample; a biased fit shows as much inside a dead time
STARTED = 0.25  # of its steepest slope: a chain of lags reaches that at once, and a dead time does not
# In samples, and as a share of the rise time. Less does no harm, and cannot be told from a second, quick lag.
LEAST_DEAD_TIME, LEAST_DEAD_SHARE = 3, 0.1
# Samples in a rise time. The usual advice for digital control is about ten, and five times that is wasteful.
USUAL_RISE, OVER_SAMPLED_RISE = 10, 50
# Drift is judged on the means of this many stretches. It counts from this share of the output's standard
# deviation on, if their variance is also this many times what white noise would give.
STRETCHES, LEAST_DRIFT, BEYOND_NOISE = 20, 0.15, 5.0


@dataclass(frozen=True)
class Path:
    """An input's clear effect on an output. The field names are keys of the JSON report."""

    input: str
    output: str
    dead_time: int  # samples by which the answer comes later than the next row
    rise_time: int | None  # samples from then to 63% of the peak; None where the response does not settle
    gain: float | None  # the steady one, in the log's units
    gain_error: float | None  # its standard error


def main_paths(fit: Fit, found: Responses) -> list[Path]:
    paths, uncertainty = [], found.uncertainty[: fit.regression.controls]
    for j, output in enumerate(fit.predictor.output_names):
        shown, settles = found.shown(j), found.settling_time(j) is not None
        peaks = np.abs(shown[: len(uncertainty)]).max(axis=1)
        for i in np.flatnonzero((uncertainty[:, j] <= UNCLEAR) & (peaks >= MAIN_PATH * peaks.max())):
            start = _start(shown[i], found.error[i, :, j])
            if fit.models:  # its dead time is at most a tap or two short, and any more is a slow start
                start = min(start, max(fit.models[j].delays[i], 0) + 2)
            rise = int(np.argmax(np.abs(shown[i]) >= 0.63 * peaks[i])) + 1 - start
            gain, error = (
                float(part[i, -1, j] * found.gain_unit[i, j]) for part in (found.mean, found.error)
            )
            steady = (max(rise, 1), gain, error if np.isfinite(error) else None) if settles else (None,) * 3
            paths.append(
                Path(fit.predictor.input_names[i], output, max(start + found.first_row - 1, 0), *steady)
            )
    return paths


def _start(response: Array, error: Array) -> int:
    """Weak excitation delays the first sign and high order the second, but only a dead time delays both."""
    size, slope = np.abs(response), np.abs(np.diff(response, prepend=0.0))
    is_clear = (size > CLEAR * error[: len(size)]) & (size > FAINT * slope.max())
    steep = int(np.argmax(slope >= STARTED * slope.max()))
    return int(np.flatnonzero(~is_clear[:steep]).max(initial=-1)) + 1


def dead_time_findings(paths: list[Path], lag: int, horizon: int) -> Iterator[Finding]:
    """`lag` is that of the predictor which the user will get."""
    for path in paths:
        if path.dead_time < max(LEAST_DEAD_TIME, LEAST_DEAD_SHARE * (path.rise_time or 0)):
            continue
        found = (
            f"Output {path.output!r} answers {path.input!r} after a dead time of about {path.dead_time} "
            "samples."
        )
        if lag < path.dead_time:
            remedy = (
                f'A lag of {lag} cannot hold that: give a longer lag, or leave it and noise_model "auto".'
            )
            yield Finding("caution", "dead-time", f"{found} {remedy}")
        else:
            remedy = ' The horizon must outlast it: use `tune`, or horizon="auto".'
            yield Finding("note", "dead-time", found + remedy * (2 * path.dead_time >= horizon))


def sampling_findings(paths: list[Path], sample_time: float | None) -> Iterator[Finding]:
    """The quickest response sets the pace. One that does not settle may be as quick as any."""
    rise = min((path.rise_time or 0 for path in paths), default=0)
    if rise >= OVER_SAMPLED_RISE:
        # Twice the usual rate stays, since a loop is quicker than its plant.
        factor = round(rise / (2 * USUAL_RISE))
        how = f"resample={factor * sample_time:.3g}" if sample_time else f"one row in {factor}"
        yield Finding(
            "note",
            "over-sampled",
            f"The log is over-sampled: the quickest response takes {rise} samples to rise, where "
            f"{USUAL_RISE} to {2 * USUAL_RISE} are enough. If the controller may run that slowly, {how} "
            "gives a shorter lag and horizon.",
        )


def drift_findings(recording: Recording, found: Responses) -> Iterator[Finding]:
    """An output that never settles is passed over: any error in its gain would look like drift."""
    for j, name in enumerate(recording.output_names):
        if (settling := found.settling_time(j)) is None:
            continue
        left = _unexplained(recording, found.mean[..., j], j, settling)
        if len(left) < 5 * STRETCHES:
            continue
        means = np.array([stretch.mean() for stretch in np.array_split(left, STRETCHES)])
        by_chance = left.var() * STRETCHES / len(left)
        if means.std() > LEAST_DRIFT * recording.y[:, j].std() and means.var() > BEYOND_NOISE * by_chance:
            yield Finding(
                "note",
                "drift",
                f"Output {name!r} drifts over a range of about {np.ptp(means):.2g} that the log does not "
                "explain. `tune` cancels such a load, and `design` needs offset_free. If its cause is "
                "measured, list that as exogenous.",
            )


def _unexplained(recording: Recording, response: Array, output: int, settling: int) -> Array:
    """The output, less the best cubic of its simulation, so that a curved gain does not pass for drift."""
    from scipy.signal import fftconvolve  # slow to import

    impulse, scale = np.diff(response, axis=1, prepend=0.0).T, recording.u.std(axis=0)
    edges, simulated, measured = [0, *recording.breaks, len(recording)], [], []
    for first, stop in pairwise(edges):
        if stop - first > settling:  # before that, the unknown past still acts
            u = (recording.u[first:stop] - recording.u.mean(axis=0)) / scale
            simulated.append(fftconvolve(u, impulse, axes=0)[settling : stop - first].sum(axis=1))
            measured.append(recording.y[first + settling : stop, output])
    if not measured:
        return np.zeros(0)
    powers, y = np.vander(np.concatenate(simulated), 4), np.concatenate(measured)
    return np.asarray(y - powers @ np.linalg.lstsq(powers, y)[0])


def gain_change(fit: Fit, short: Responses, better: Responses) -> str | None:
    """Where the responses of `fit` end clearly apart from better ones, the worst case in words."""
    worst, words = DIFFERENT_RESPONSE, None
    for j, output in enumerate(fit.predictor.output_names):
        shown = better.shown(j)
        last = min(shown.shape[1], short.mean.shape[1]) - 1
        if not better.settling_time(j):  # further on, both fits only extrapolate
            last = min(last, fit.windows // 4)
        gaps = np.nan_to_num(np.abs(short.mean[:, last, j] - shown[:, last]), nan=np.inf)
        is_clear = (gaps > CLEAR * better.error[:, last, j]) & (better.uncertainty[:, j] <= UNCLEAR)
        shares = np.where(is_clear, gaps, 0.0) / max(np.abs(shown).max(), 1e-9)
        if shares.max() > worst:
            i, worst = int(np.argmax(shares)), shares.max()
            gains = [part.mean[i, last, j] * part.gain_unit[i, j] for part in (short, better)]
            what = "steady gain" if better.settling_time(j) else f"gain after {last + 1} samples"
            words = (
                f"The {what} from {fit.predictor.input_names[i]!r} to {output!r} changes with the lag: "
                f"it is {gains[0]:.3g} at lag {fit.predictor.lag}, and the automatic choice gives "
                f"{gains[1]:.3g}."
            )
    return words
