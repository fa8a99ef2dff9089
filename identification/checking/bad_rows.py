"""Rows that do not show the plant: error codes, shutdowns, and frozen or saturated sensors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.checking.channels import clipped_levels, resolution
from ddsmpc.identification.regression import positive_scale
from ddsmpc.identification.windows import triangle

# A value is held for long from this many rows on, and this many times as long as 95% of the channel's values.
LONG_HOLD = 8
IMPOSSIBLE_JUMP = 3.0  # times the largest step elsewhere
# A spike is further from its neighbours than each of: this many of the channel's largest lasting steps; this
# many of its usual steps, which is ten standard deviations of sensor noise; and this share of its spread.
SPIKE_STEPS, SPIKE_NOISE, SPIKE_SPREAD = 1.5, 6.0, 0.5
SPIKE_EVIDENCE = 25.0  # twice the log-likelihood that a fit must gain without the spikes
UNEXPLAINED = 0.05  # the share of an output's squared spikes that must stay in that fit's errors
TESTED_LAG, TESTED_COLUMNS = 30, 90  # of that fit

Fault = Literal["wild", "shutdown", "frozen", "saturated"]


@dataclass(frozen=True, eq=False)
class BadRows:
    fault: Fault
    channel: int | None  # among the inputs, the exogenous signals and the outputs; None for all
    rows: Indices


def runs(values: Array | Mask) -> tuple[Indices, Indices]:
    """The first row and the length of each stretch of equal rows."""
    changed = (values[1:] != values[:-1]).reshape(len(values) - 1, -1).any(axis=1)
    starts = np.flatnonzero(np.r_[True, changed])
    return starts, np.diff(starts, append=len(values))


def bad_stretches(u: Array, y: Array, age: Indices, first_output: int) -> list[BadRows]:
    """`age` counts the rows since the last hole."""
    resting, off, found = _long_holds(u), np.zeros(len(y), dtype=bool), []
    starts, lengths = runs(u)
    for channel, samples in enumerate(y.T, first_output):
        holds = _long_holds(samples)
        held = _marked(holds, len(y))
        if held.all():
            continue
        steps = np.abs(np.diff(samples, prepend=samples[0], append=samples[-1]))
        steps[:-1][age == 0] = 0.0
        edges = [edge for stretch in (*holds, *resting) for edge in (stretch.start, stretch.stop)]
        answers = steps[np.setdiff1d(starts[1:], edges)]  # with feedthrough, these are the largest
        largest = max(_largest_step(np.delete(steps, edges)), 2 * np.median(answers) if len(answers) else 0)
        impossible = IMPOSSIBLE_JUMP * largest
        settled, digit = 1e-9 * samples.std(), 1.5 * resolution(samples)
        is_noisy = _is_noisy(samples[~held])
        frozen = np.zeros(len(y), dtype=bool)
        for rows in holds:
            is_idle = not np.ptp(u[rows], axis=0).any()
            if not is_noisy and 0 < steps[rows.start] < settled + is_idle * digit:  # it crept to a rest
                continue
            if max(steps[rows.start], steps[rows.stop]) > impossible or (
                is_noisy and not _came_to_rest(samples[: rows.start + 1], is_idle)
            ):
                (off if is_idle else frozen)[rows] = True
        # The sensor of a stopped plant may go on reading its noise. The log's ends are no jumps.
        steps[[0, -1]] = np.inf
        is_cut_off = np.minimum(steps[starts], steps[starts + lengths]) > impossible
        for first, length in np.c_[starts, lengths][is_cut_off & (lengths >= LONG_HOLD) & (lengths < len(y))]:
            inside = steps[first + 1 : first + length].max()
            off[first : first + length] |= steps[[first, first + length]].min() > IMPOSSIBLE_JUMP**2 * inside
        found.append(BadRows("frozen", channel, np.flatnonzero(frozen)))
    return [BadRows("shutdown", None, np.flatnonzero(off)), *found]


def saturated_rows(samples: Array, sound: Mask) -> Mask:
    """Rows that pile up at an end of the `sound` rows' range, or one ordinary step beyond it."""
    reach = _largest_step(np.abs(np.diff(samples[sound])))
    near = samples[(samples >= samples[sound].min() - reach) & (samples <= samples[sound].max() + reach)]
    found = np.zeros(len(samples), dtype=bool)
    for level, _ in clipped_levels(near):
        # Without noise, a plant that rests at its extreme piles up too, but it lingers on the way there.
        if _is_noisy(near[near != level]) or _is_reached_at_speed(near, level):
            found |= samples == level
    return found


def spikes(samples: Array) -> Mask:
    """A few rows that are far from their neighbours, and are reached and left in one step."""
    from scipy.ndimage import median_filter  # slow to import

    found = np.zeros(len(samples), dtype=bool)
    if len(samples) < 4 * LONG_HOLD:
        return found
    level, steps = median_filter(samples, 2 * LONG_HOLD - 1, mode="mirror"), np.abs(np.diff(samples))
    least = max(
        SPIKE_STEPS * max(np.abs(np.diff(level)).max(), resolution(samples)),
        SPIKE_NOISE * np.quantile(steps, 0.75),
        SPIKE_SPREAD * level.std(),
    )
    far, steps = np.abs(samples - level) > least, np.r_[np.inf, steps, np.inf]
    starts, lengths = runs(far)
    is_abrupt = np.minimum(steps[starts], steps[starts + lengths]) > least
    return far & np.repeat(is_abrupt & (least > 0), lengths)


def fits_better(mended: Array, logged: Array, outputs: int, age: Indices, spiked: Mask) -> bool:
    """Whether the outputs, the last columns, are predicted better without the spikes of one channel.

    A true pulse is followed by its response, or explained by its cause, so taking it out spoils the fit.
    """
    lag = max(1, min(TESTED_LAG, min(TESTED_COLUMNS, len(logged) // 10) // logged.shape[1]))
    near = np.flatnonzero(np.convolve(spiked, np.ones(lag + 1))[: len(spiked)])
    rows = np.union1d(thinned(np.arange(len(age)), 4 * TESTED_COLUMNS), thinned(near, TESTED_COLUMNS))
    # Before a segment, each channel rests at its mended first value.
    back, sizes = np.arange(lag, -1, -1), []
    wanted, is_inside = rows[:, None] - np.minimum(back, age[rows, None]), back <= age[rows, None]
    for samples in (logged, mended):
        windows = np.where(is_inside[..., None], samples[wanted], mended[wanted])
        windows = (windows - mended.mean(axis=0)) / positive_scale(mended)
        factor = triangle(np.column_stack([np.ones(len(rows)), windows.reshape(len(rows), -1)]))
        sizes.append(np.sum(factor[-outputs:, -outputs:] ** 2, axis=0) + 1e-18)
    energy = np.sum(((logged - mended)[rows] / positive_scale(mended))[:, -outputs:] ** 2)
    is_unexplained = np.sum(sizes[0] - sizes[1]) > UNEXPLAINED * energy or not energy
    return bool(is_unexplained and len(rows) * np.sum(np.log(sizes[0] / sizes[1])) > SPIKE_EVIDENCE)


def _long_holds(values: Array) -> list[slice]:
    starts, lengths = runs(values)
    is_long = lengths >= LONG_HOLD * np.quantile(lengths, 0.95, method="lower")
    return [slice(a, a + n) for a, n in zip(starts[is_long].tolist(), lengths[is_long].tolist(), strict=True)]


def _marked(stretches: list[slice], rows: int) -> Mask:
    marked = np.zeros(rows, dtype=bool)
    for stretch in stretches:
        marked[stretch] = True
    return marked


def _largest_step(steps: Array) -> float:
    """Error codes make the very largest steps, so a few are passed over. Infinite if there are too few."""
    moves = steps[steps > 0]
    return float(np.quantile(moves, 0.97)) * 2 if len(moves) > 2 * LONG_HOLD else np.inf


def _is_noisy(samples: Array) -> bool:
    """Whether the noise exceeds the sensor's rounding. Third differences hold little of the plant's moves."""
    if len(samples) < 2 * LONG_HOLD:
        return False
    third = np.diff(samples, 3)
    deviation = np.median(np.abs(third)) / (0.675 * np.sqrt(20))
    reverses = np.mean(third[1:] * third[:-1] < 0) > 0.5
    return bool(reverses and deviation > max(0.5 * resolution(samples), 1e-6 * samples.std()))


def _is_reached_at_speed(samples: Array, extreme: float) -> bool:
    """Whether a coarse sensor shows the digit next to its extreme no more often than the few beyond."""
    distances, counts = np.unique(np.abs(samples - extreme), return_counts=True)
    digit = resolution(samples)
    is_coarse = digit > 1e-3 * samples.std() and np.diff(distances[:8]).max() < 1.5 * digit
    return bool(is_coarse and counts[1] < 2 * counts[2:8].mean())


def _came_to_rest(before: Array, is_idle: bool) -> bool:
    """A plant slows down before it rests, or has rested from the start. A sensor that freezes just stops."""
    steps = np.diff(before[-6:])
    if len(steps) == 0:
        return is_idle
    return bool(np.all(steps[1:] * steps[:-1] >= 0) and np.all(np.abs(steps[1:]) <= 0.8 * np.abs(steps[:-1])))
