"""Putting a log on an even grid."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.clocks.ticks import spread, ticks, typical_step
from ddsmpc.identification.readers.holes import Samples, require_numbers, runs_backwards
from ddsmpc.identification.readers.table import LogTable, listed, require_few_cells
from ddsmpc.identification.readers.tracks import Track

# A pause is a gap if it is longer than either of these multiples of a channel's steps. For samples that come
# at random, both are passed by one step in a thousand. An even channel may lose two samples in a row.
GAP_OVER_LONG_STEP = 3.2  # of the step that 90% stay under
GAP_OVER_MEDIAN_STEP = 10  # for a log of bursts, in which over a tenth of the steps are gaps
OVER_SAMPLED = 1.9  # samples in a step of the grid from which they are averaged: two, less some jitter
JITTER, JITTER_SHARE = 0.25, 0.95  # samples belong on the grid if this share is within so many steps of it
REPEAT_SHARE = 0.1  # a channel logged on change repeats a value only now and then, as after a restart
ROUNDING = 1e-3  # of a step; times that are nearer than this are the same


@dataclass(frozen=True, eq=False)
class _Channel:
    times: Array
    values: Array
    rows: Indices
    gaps: Array  # gaps x 2: nothing is known between the two times
    end: float
    on_change: bool


def resampled(
    table: LogTable,
    tracks: Sequence[Track],
    outputs: Sequence[int],
    step: float,
    max_gap: float | None,
    sample_time: float | None,
) -> Samples:
    """The `outputs` are interpolated, and all other channels are held."""
    pieces: list[dict[int, Array]] = []
    rows, starts, notes = [], [], []
    for track in tracks:
        require_numbers(table, track.columns)
    leader = outputs[0] if outputs else next(iter(tracks[0].columns))
    for run in _runs(table, tracks, sample_time):
        if any(np.isnan(values).all() for _, values, _, _ in run.values()):
            continue
        first = max(times[~np.isnan(values)][0] for times, values, _, _ in run.values())
        leading = run[leader][0]
        origin = leading[min(np.searchsorted(leading, first - JITTER * step), len(leading) - 1)]
        channels = {
            p: _channel(times - origin, values, own_rows, marked, step, max_gap, held=p not in outputs)
            for p, (times, values, own_rows, marked) in run.items()
        }
        lower, upper = _stretches(list(channels.values()))
        if not outputs:  # nothing else ends a series, so its last value lasts as long as the others did
            end = max(c.times[-1] + (typical_step(c.times) or step) for c in channels.values())
            upper = np.minimum(upper, end - 2 * ROUNDING * step)
        firsts = np.ceil(lower / step - ROUNDING)
        counts = np.maximum(np.floor(upper / step + ROUNDING) - firsts + 1, 0)
        require_few_cells(f"{table.origin}, with resample={step:g},", int(counts.sum()), len(channels))
        stretch = np.repeat(np.arange(len(counts)), counts.astype(int))
        grid = step * (firsts[stretch] + np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch])
        pieces.append(
            {
                p: (_interpolated if p in outputs else _held)(c, grid, step, lower[stretch], upper[stretch])
                for p, c in channels.items()
            }
        )
        lead = channels[leader]
        rows.append(
            lead.rows[np.searchsorted(lead.times, grid - ROUNDING * step).clip(0, len(lead.rows) - 1)]
        )
        starts.append(np.diff(stretch, prepend=-1) > 0)
        notes += _notes(table, channels, outputs, step)

    if not sum(map(len, rows)):
        raise DataError(
            f"{table.origin}: no point of a grid of {step:g} s has all chosen channels around it. Check that "
            "they cover the same period, or let longer pauses be bridged with max_gap= in seconds."
        )
    source_rows, breaks = np.concatenate(rows), np.flatnonzero(np.concatenate(starts))[1:]
    if len(breaks):
        notes.append(
            f"{table.origin}: the log has a gap before row(s) {listed(source_rows[breaks])}, and is split "
            "into segments there. If the logger was only idle, give its longest pause in seconds as max_gap=."
        )
    columns = {p: np.concatenate([piece[p] for piece in pieces]) for p in pieces[0]}
    return Samples(columns, source_rows, breaks, step, list(dict.fromkeys(notes)))


def _runs(
    table: LogTable, tracks: Sequence[Track], sample_time: float | None
) -> Iterator[dict[int, tuple[Array, Array, Indices, bool]]]:
    """Each channel's times, values and rows, for every stretch over which the clock runs forward."""
    parts = [_forward_parts(table, track, sample_time, alone=len(tracks) == 1) for track in tracks]
    for run in zip(*parts, strict=True):
        yield {
            p: (times, values[kept], track.loaded.rows[kept], track.marks_outages)
            for track, (kept, times) in zip(tracks, run, strict=True)
            for p, values in track.columns.items()
        }


def _forward_parts(
    table: LogTable, track: Track, sample_time: float | None, alone: bool
) -> list[tuple[Indices, Array]]:
    clock, loaded = track.clock, track.loaded
    if clock is not None and alone and not typical_step(np.sort(clock.times)):
        clock = None
    if not sample_time and (clock is None or not clock.timed):
        raise SettingsError(
            f"{table.origin} has no clock to resample by. Name its column with time=, or give the seconds "
            "between its rows as sample_time=."
        )
    times: Array = np.arange(len(loaded.rows), dtype=float) if clock is None else clock.times
    kept = np.flatnonzero(~np.isnan(times))
    kept = kept[::-1] if runs_backwards(times[kept]) else kept
    times = times[kept]
    if sample_time and alone:
        found = ticks(times)
        times = sample_time * (times / found.period if found else np.arange(len(times), dtype=float))
    cuts = np.flatnonzero(np.diff(times) < -typical_step(times)) + 1
    if clock is None:
        empty = loaded.empty if len(loaded.empty) < len(times) / 2 else ()
        cuts = np.unique([*loaded.breaks, *empty]).astype(int)
    parts = [part[np.argsort(times[part], kind="stable")] for part in np.split(np.arange(len(times)), cuts)]
    return [(kept[part], spread(times[part])) for part in parts if len(part)]


def _channel(
    times: Array, values: Array, rows: Indices, marked: bool, step: float, max_gap: float | None, held: bool
) -> _Channel:
    known = np.flatnonzero(~np.isnan(values))
    nearest = step * np.round(times / step)
    near = np.abs(times - nearest) <= JITTER * step
    # Left as it is, an input that is stamped a moment after a point of the grid would come a whole step late.
    if np.mean(near[known]) >= JITTER_SHARE and typical_step(times[known]) > step / 2:
        times = np.where(near, nearest, times)
    known = known[np.r_[np.diff(times[known]) > 0, True]]  # the last value at each time
    own, steps = times[known], np.diff(times[known])
    median, long = np.quantile(steps, [0.5, 0.9]) if len(steps) else (0.0, 0.0)
    longest = max_gap or min(GAP_OVER_LONG_STEP * long, GAP_OVER_MEDIAN_STEP * median)
    polled = len(steps) > 0 and long < 1.5 * median and median < 1.5 * step
    repeats = np.sum(values[known][1:] == values[known][:-1], where=np.diff(known) == 1 if marked else True)
    on_change = held and not polled and repeats <= REPEAT_SHARE * len(steps)

    gaps = [
        np.column_stack([own[:-1], own[1:]])[(steps > max(longest, step) + ROUNDING * step) & (not on_change)]
    ]
    end = np.inf if on_change else own[-1] + (median if held else 0)
    if marked:
        lost = np.flatnonzero(np.isnan(values))
        lost = lost[lost > known[0]]
        after = np.searchsorted(known, lost)
        # A held value stands until the outage is logged, but an output is unknown from its last sample on.
        since = times[lost] - 2 * ROUNDING * step if held else own[after - 1]
        gaps.append(np.column_stack([since, np.r_[own, np.inf][after]]))
    bridged = on_change and max(steps, default=0) > GAP_OVER_MEDIAN_STEP * max(median, step)
    return _Channel(own, values[known], rows[known], np.vstack(gaps), end, bool(bridged))


def _stretches(channels: Sequence[_Channel]) -> tuple[Array, Array]:
    """The first and last times of the periods over which every channel is known."""
    outside = [[-np.inf, max(c.times[0] for c in channels)], [min(c.end for c in channels), np.inf]]
    gaps = np.vstack([outside, *(channel.gaps for channel in channels)])
    gaps = gaps[np.argsort(gaps[:, 0])]
    lower, upper = np.maximum.accumulate(gaps[:-1, 1]), gaps[1:, 0]
    return lower[lower <= upper], upper[lower <= upper]


def _held(channel: _Channel, grid: Array, step: float, lower: Array, upper: Array) -> Array:
    """The value in force at each point. Over-sampled, it is the mean of that until the next point."""
    times, values = channel.times, channel.values
    at = (np.searchsorted(times, grid + ROUNDING * step, "right") - 1).clip(0)
    result = values[at]
    if OVER_SAMPLED * typical_step(times) <= step:
        stops = np.minimum(grid + step, upper)
        last = np.maximum(np.searchsorted(times, stops - ROUNDING * step) - 1, at)
        changes = np.r_[0, np.cumsum(np.diff(values) != 0)]
        moving = changes[last] > changes[at]  # elsewhere the logged level stays exact
        offsets = values - values[0]
        area = np.r_[0, np.cumsum(offsets[:-1] * np.diff(times))]
        before, after = (area[i] + offsets[i] * (t - times[i]) for i, t in ((at, grid), (last, stops)))
        result[moving] = values[0] + (after - before)[moving] / (stops - grid)[moving]
    return result


def _interpolated(channel: _Channel, grid: Array, step: float, lower: Array, upper: Array) -> Array:
    """Over-sampled, it is the mean over one step, against aliasing. That is centred, so it adds no delay."""
    times, values = channel.times, channel.values
    result = np.interp(grid, times, values)
    if OVER_SAMPLED * typical_step(times) <= step:
        offsets = values - values[0]
        area = np.r_[0, np.cumsum((offsets[1:] + offsets[:-1]) / 2 * np.diff(times))]

        def area_until(ends: Array) -> Array:
            i = (np.searchsorted(times, ends, "right") - 1).clip(0)
            return area[i] + (offsets[i] + np.interp(ends, times, offsets)) / 2 * (ends - times[i])

        half = np.minimum(step / 2, np.minimum(grid - lower, upper - grid))
        wide = half > ROUNDING * step
        result[wide] = values[0] + (area_until(grid + half) - area_until(grid - half))[wide] / (
            2 * half[wide]
        )
    return result


def _notes(
    table: LogTable, channels: dict[int, _Channel], outputs: Collection[int], step: float
) -> list[str]:
    notes = []
    for position, channel in channels.items():
        label, own = f"{table.origin}: {table.label(position)}", typical_step(channel.times)
        if channel.on_change:
            notes.append(
                f"{label} seems to be logged only when it changes, so it is held through pauses of up to "
                f"{np.diff(channel.times).max():.6g} s."
            )
        if position in outputs and own > 2 * step * (1 + ROUNDING):
            notes.append(
                f"{label} has a sample only every {own:.3g} s, so most of its rows are interpolated and a "
                f"fit will look better than it is. Pass resample={float(f'{own:.2g}'):g} instead."
            )
    return notes
