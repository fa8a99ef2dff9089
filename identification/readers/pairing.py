"""One track from several, for channels that have their own clocks but were sampled together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.clocks.ticks import resample_advice, typical_step
from ddsmpc.identification.readers.table import LoadedColumns, LogTable
from ddsmpc.identification.readers.tracks import Track

SAME_RATE = 0.25  # the typical steps of two tracks may differ by this share, for jitter
PAIRED_SHARE = 0.8  # of the samples must find a partner; the rest are holes
NOTABLE_OFFSET = 0.25  # of a step; less is the time that a logger takes to poll its channels
MOST_RESTARTS = 20  # a track that steps back more often is in no order at all


def on_one_clock(table: LogTable, tracks: Sequence[Track]) -> list[Track]:
    """One track if the clocks are identical. Otherwise each in order of time, from a common start."""
    if len(tracks) == 1:
        return list(tracks)
    clocks = [track.clock for track in tracks if track.clock]
    times = [clock.times + (clock.start - clocks[0].start) for clock in clocks]
    if all(np.array_equal(other, times[0], equal_nan=True) for other in times):
        return [replace(tracks[0], columns={p: v for track in tracks for p, v in track.columns.items()})]
    return [_in_order(table, track, own) for track, own in zip(tracks, times, strict=True)]


def paired(table: LogTable, tracks: Sequence[Track], outputs: Sequence[int]) -> Track:
    """Each sample of the first output, with the nearest one of every other track."""
    if len(tracks) == 1:
        return tracks[0]
    base = next(track for track in tracks if outputs[0] in track.columns)
    times, step = times_of(base), typical_step(times_of(base))
    first, last = max(times_of(t)[0] for t in tracks), min(times_of(t)[-1] for t in tracks)
    inside = np.flatnonzero((times > first - step / 2) & (times < last + step / 2))
    columns: dict[int, Array] = {}
    notes = [note for track in tracks for note in track.loaded.notes]
    for track in tracks:
        own = times_of(track)
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, times[inside])
        offsets = np.abs(own[nearest] - times[inside])
        found = offsets < step / 2
        both = f"{_label(table, track)} and {_label(table, base)}"
        if own[0] > times[-1] + step / 2 or own[-1] < times[0] - step / 2:
            raise DataError(
                f"{table.origin}: the clocks of {both} disagree: they have no time in common. Export the "
                "same period for both, or choose one clock with time= if the rows do belong together."
            )
        if not (
            abs(typical_step(own) - step) <= SAME_RATE * step and found.sum() > PAIRED_SHARE * len(found)
        ):
            slowest = max(typical_step(times_of(t)) for t in tracks if t.columns.keys() & set(outputs))
            raise DataError(
                f"{table.origin}: the sampling is uneven, since its channels were not logged at the same "
                f"times. {resample_advice(slowest)}"
            )
        offset, late = float(np.median(offsets)), abs(own[0] - times[0])
        if offset > NOTABLE_OFFSET * step or late > 1.5 * step:
            notes.append(
                f"{table.origin}: the clocks of {both} disagree, and start {late:.6g} s apart. Their samples "
                "are paired by time, over the period that both cover."
            )
        columns |= {p: np.where(found, values[nearest], np.nan) for p, values in track.columns.items()}
    loaded = LoadedColumns({}, base.loaded.rows[inside], notes=list(dict.fromkeys(notes)))
    return Track(columns, loaded, base.clock and replace(base.clock, times=times[inside]))


def times_of(track: Track) -> Array:
    assert track.clock is not None
    return track.clock.times


def _label(table: LogTable, track: Track) -> str:
    return table.label(next(iter(track.columns)))


def _in_order(table: LogTable, track: Track, times: Array) -> Track:
    timed = np.flatnonzero(~np.isnan(times))
    if len(timed) == 0:
        raise DataError(
            f"{table.origin}: the clock of {_label(table, track)} is empty. Choose another column."
        )
    order = timed[np.argsort(times[timed], kind="stable")]
    # Exports that overlap repeat whole rows, which is harmless.
    rows = np.column_stack([times[order], *(values[order] for values in track.columns.values())])
    order = order[np.r_[True, np.any(rows[1:] != rows[:-1], axis=1)]]
    twice = _shown_twice(times[np.sort(order)], times[order])
    notes = list(track.loaded.notes)
    if twice.any():
        notes.append(
            f"{table.origin}: the clock of {_label(table, track)} runs twice through the times from row "
            f"{track.loaded.rows[order[twice][0]]} on, as when summer time ends. They are left out as a hole."
        )
    columns = {p: np.where(twice, np.nan, values[order]) for p, values in track.columns.items()}
    loaded = LoadedColumns({}, track.loaded.rows[order], notes=notes)
    clock = track.clock and replace(track.clock, times=times[order])
    return Track(columns, loaded, clock, track.marks_outages)


def _shown_twice(as_logged: Array, ordered: Array) -> NDArray[np.bool_]:
    """Which of the ordered times lie in two passes of the clock. Sorting would shuffle those together."""
    if np.sum(np.diff(as_logged) < 0) > len(as_logged) / 2:
        as_logged = as_logged[::-1]
    passes = np.split(
        as_logged, np.flatnonzero(np.diff(as_logged) < -typical_step(ordered))[:MOST_RESTARTS] + 1
    )
    covering = np.zeros(len(ordered), dtype=int)
    if len(passes) <= min(MOST_RESTARTS, len(ordered) / 10):
        for own in passes:
            covering += (ordered >= own.min()) & (ordered <= own.max())
    return covering > 1
