"""How fast a clock ticks, where it jumps, and whether it is even at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices

# In units of the median time step. One lost sample makes a step of 2, and jitter stays near 1.
JITTER = 0.5  # a step that is further than this from 1 is examined
LASTING_SHIFT = 0.6  # it is a jump if the later samples stay shifted by this much
CERTAIN_JUMP = 2.5  # more than a sample that is one whole step late can explain
JUMP_NEAR_END = 1.8  # at either end of the log, too few samples remain to measure a shift
COARSE_CLOCK_SHARE = 0.2  # if more of the steps are zero, the timestamps are coarser than the sampling
DRIFT_RATIO = 1.2  # of the slowest part of the log to the fastest; the fitted time constants differ as much
WANDER = 0.25  # the spread of the steps from which sampling is uneven, unless they make up for each other
LEAST_CARRIES = 4  # fewer odd steps could be evenly spaced by chance, and are taken for lost samples
CARRY_SPREAD = 0.3  # by this share their spacing may vary, as the logger's loop does
MOST_DIGITS = 7  # of a time that was rounded to significant digits; single precision has this many
_RESOLUTIONS = (60, 1, 0.1, 1 / 64, 0.01, 0.001)  # of timestamps, in seconds; 1/64 is the tick of Windows


@dataclass(frozen=True, eq=False)
class Ticks:
    period: float
    jumps: Indices  # the samples that follow a jump in time
    remark: str | None = None
    wanders: bool = False  # the steps vary too much for jitter


def ticks(times: Array, timed: bool = True) -> Ticks | None:
    """The sample time and the jumps, or None where the clock stands still.

    A late sample is jitter if the next ones are on time again.
    """
    steps = np.diff(times)
    if not np.any(steps > 0):
        return None
    typical = float(np.median(steps[steps > 0]))
    if np.mean(steps == 0) > COARSE_CLOCK_SHARE and np.mean(steps > 0) * len(steps) >= 2:
        jumping = (steps > (1 + JITTER) * typical) | (steps < 0)
        remark = (
            f"its timestamps repeat, so they resolve only {typical:g} s and a shorter hole cannot be seen"
        )
        changes = np.flatnonzero(steps > 0)
        inner = slice(changes[0], changes[-1])  # the first and last ticks are incomplete
        return Ticks(
            float(steps[inner][~jumping[inner]].mean() or typical), np.flatnonzero(jumping) + 1, remark
        )

    odd = np.flatnonzero(np.abs(steps - typical) > JITTER * typical)
    if timed and len(odd) >= LEAST_CARRIES and (rounded := _rounded_ticks(steps)):
        return rounded
    lateness = np.pad(
        times - typical * np.arange(len(times)), 4, mode="reflect" if len(times) > 4 else "edge"
    )
    # Compare how late the five samples before each odd step are with the five after it.
    window = odd[:, None] + np.arange(5)
    shift = np.median(lateness[window + 5], axis=1) - np.median(lateness[window], axis=1)
    near_end = (odd < 4) | (odd >= len(steps) - 4)
    certain = (steps[odd] >= CERTAIN_JUMP * typical) | (steps[odd] <= 0)
    certain |= near_end & (steps[odd] > JUMP_NEAR_END * typical)
    jumps = odd[certain | (np.abs(shift) > LASTING_SHIFT * typical)]
    regular = np.delete(steps, jumps)
    if len(regular) == 0:
        return Ticks(typical, jumps + 1)
    rates = [part.mean() for part in np.array_split(regular, max(1, min(10, len(regular) // 30)))]
    uneven = max(rates) > DRIFT_RATIO * min(rates)
    remark = f"its sample time drifts between {min(rates):.3g} and {max(rates):.3g} s; the fit assumes one"
    return Ticks(float(regular.mean()), jumps + 1, remark if uneven else None, _wanders(regular))


def typical_step(times: Array) -> float:
    """The median of the steps that go forward, or 0 if none does."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0


def resample_advice(step: float) -> str:
    return f"Pass resample={float(f'{step or 1:.2g}'):g} to put the log on an even grid of that many seconds."


def spread(times: Array) -> Array:
    """Rising times, with the samples that share a coarse timestamp spread evenly over its tick."""
    if len(times) < 2 or np.mean(np.diff(times) == 0) <= COARSE_CLOCK_SHARE:
        return times
    stamps, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) < 3 or np.mean(np.abs(np.diff(stamps) / typical_step(stamps) - 1) < JITTER) < 0.8:
        return times  # these are events that came together, and no ticks
    usual = np.median(counts[1:-1])
    # The first and last ticks are incomplete: the first lacks its start, and the last its end.
    slots = np.r_[max(usual, counts[0]), counts[1:-1], max(usual, counts[-1])]
    firsts = firsts - np.r_[slots[0] - counts[0], np.zeros(len(stamps) - 1)]
    places = (np.arange(len(times)) - np.repeat(firsts, counts)) / np.repeat(slots, counts)
    return times + typical_step(stamps) * places


def unrounded(times: Array) -> Array:
    """The even clock behind times that have too few significant digits to tell some rows apart.

    Any other times come back as they are. A hole shows only where it is longer than the last digit.
    """
    steps = np.diff(times)
    if len(steps) < 20 or np.mean(steps == 0) < 0.01 or not np.all(steps >= 0):
        return times
    stride = len(times) // 8
    period = float(np.median(times[stride:] - times[:-stride])) / stride
    decades = 10 ** np.floor(np.log10(np.maximum(np.abs(times), max(period, 1e-30))))
    for digits in range(2, MOST_DIGITS + 1):
        last_digit = decades / 10 ** (digits - 1)
        if np.abs(times / last_digit - np.round(times / last_digit)).max() < 1e-6:
            break
    else:
        return times
    in_coarsest = times / last_digit.max()  # whole numbers, if all times have the same decimals
    if not 0 < (1 + JITTER) * period < last_digit.max() or np.allclose(in_coarsest, np.round(in_coarsest)):
        return times
    holes = np.flatnonzero(steps > np.maximum(last_digit[1:], last_digit[:-1]) + (1 + JITTER) * period) + 1
    even = np.copy(times)
    for rows in np.split(np.arange(len(times)), holes):
        if len(rows) > 1:
            even[rows] = np.polyval(np.polyfit(rows, times[rows], 1, w=1 / last_digit[rows]), rows)
    return even if np.all(np.abs(even - times) <= 0.75 * last_digit) else times


def _rounded_ticks(steps: Array) -> Ticks | None:
    """For even sampling whose timestamps are rounded to about one step, such as 1.05 s in whole seconds.

    The odd steps then come at regular intervals, which lost samples do not.
    """
    least = steps[steps > 0].min()
    resolution = next((size for size in _RESOLUTIONS if abs(least / size - 1) < 0.05), None)
    if (
        resolution is None
        or np.abs(steps / resolution - np.round(steps / resolution))[steps < 3 * least].max() > 0.1
    ):
        return None
    units = np.round(steps / resolution)
    other = 0 if np.sum(units == 0) > np.sum(units == 2) else 2
    jumps = np.flatnonzero((units != 1) & (units != other))
    rare = other if np.sum(units == other) <= np.sum(units == 1) else 1
    carries = np.flatnonzero(units == rare)
    spacing = np.diff(carries)[np.diff(np.searchsorted(jumps, carries)) == 0]
    if len(spacing) < LEAST_CARRIES - 1:
        return None
    low, usual, high = np.quantile(spacing, [0.05, 0.5, 0.95], method="nearest")
    longest = np.diff(np.sort(np.r_[-1, carries, jumps, len(steps)])).max()
    if high - low > max(1, CARRY_SPREAD * usual) or longest > 1.5 * usual + 1:
        return None
    remark = f"its timestamps resolve only {resolution:g} s, so a single lost sample cannot be seen"
    inner = np.setdiff1d(
        np.arange(carries[0], carries[-1]), jumps
    )  # whole cycles, so that no carry is missed
    return Ticks(float(steps[inner].mean()), jumps + 1, remark)


def _wanders(steps: Array) -> bool:
    """With jitter, a long step is followed by a short one, which gives a correlation of -0.5."""
    if len(steps) < 30 or steps.std() <= WANDER * steps.mean():
        return False
    offsets = steps - steps.mean()
    return bool(offsets[1:] @ offsets[:-1] > -0.25 * (offsets @ offsets))
