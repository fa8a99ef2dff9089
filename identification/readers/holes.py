"""Which rows of a log are usable, and where it must be split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.clocks.ticks import resample_advice, ticks, typical_step
from ddsmpc.identification.readers.table import LogTable, listed
from ddsmpc.identification.readers.tracks import Track
from ddsmpc.identification.recording import SLOW_OUTPUT, hold_between_samples

UNEVEN_SHARE = 0.05  # of the rows; with more holes than this, few segments are long enough to fit
LEAST_UNEVEN = 5  # holes; fewer are accidents, however short the log


@dataclass(frozen=True, eq=False)
class Samples:
    columns: dict[int, Array]  # the usable samples, oldest first
    rows: Indices  # where each is in the source
    breaks: Indices  # the samples that follow a hole
    period: float | None
    notes: list[str]
    uneven: str | None = None  # says so, where uneven sampling has cut the log into fragments


def runs_backwards(times: Array) -> bool:
    """A clock that was reset steps back a few times. A log in reverse order does so nearly always."""
    steps = np.diff(times)
    return bool(np.sum(steps < 0) > 4 * np.sum(steps > 0))


def lacks_first_sample(track: Track) -> bool:
    """Whether the oldest row that holds anything lacks a value or its time."""
    clocks = [track.clock.times] if track.clock else []
    absent = np.array([np.isnan(values) for values in (*track.columns.values(), *clocks)])
    incomplete = np.asarray(absent.any(axis=0))[~absent.all(axis=0)]
    return bool((incomplete[-1:] if any(map(runs_backwards, clocks)) else incomplete[:1]).any())


def require_numbers(table: LogTable, columns: dict[int, Array]) -> None:
    for position, values in columns.items():
        if np.isnan(values).all():
            raise DataError(
                f"{table.origin}: {table.label(position)} holds no numbers. Choose another column; if it "
                "holds formulas, save the workbook from a spreadsheet so that their values are stored."
            )


def split_at_holes(table: LogTable, track: Track, outputs: Sequence[int]) -> Samples:
    loaded, columns, clock = track.loaded, track.columns, track.clock
    origin, rows, notes = table.origin, loaded.rows, []
    require_numbers(table, columns)
    usable, follows_hole = np.ones(len(rows), dtype=bool), np.zeros(len(rows) + 1, dtype=bool)
    follows_hole[list(loaded.breaks)] = True
    period, backwards, wanders = None, False, False

    if clock is not None:
        position, times = clock.position, clock.times
        timed = np.flatnonzero(~np.isnan(times))
        steps = np.diff(times[timed])
        backwards = runs_backwards(times[timed])
        found = ticks(-times[timed] if backwards else times[timed], clock.timed)
        label = f"{origin}, {table.label(position)}"
        if found is None:
            clock = None
            if len(rows) > 1 and (len(timed) or not table.stated_period):
                notes.append(f"{label}: this clock stands still, so jumps in time cannot be seen.")
        else:
            columns, period, wanders = (
                columns | {position: times},
                float(f"{found.period:.7g}"),
                found.wanders,
            )
            # A row without a time is reported as missing, not again as a jump.
            jumps = found.jumps[np.diff(timed)[found.jumps - 1] == 1]
            jumps = jumps[~follows_hole[timed[jumps]]]
            follows_hole[timed[jumps]] = True
            if backwards:
                notes.append(f"{label}: the newest row comes first, so the rows are read in reverse.")
            if found.remark:
                notes.append(f"{label}: {found.remark}.")
            if len(jumps):
                where = listed(
                    [f"{rows[timed[j]]} (by {steps[j - 1]:.6g})" for j in jumps[:5]] + [""] * (len(jumps) - 5)
                )
                notes.append(
                    f"{label}: the clock steps by {period:.6g} but jumps at row(s) {where}. "
                    "The log is split into segments there."
                )

    # Without a clock an empty row may be a lost sample, unless empty rows separate most of the samples.
    empty = np.unique([sample for sample in loaded.empty if 0 < sample < len(rows)])
    if clock is None and 0 < len(empty) < len(rows) / 2:
        follows_hole[empty] = True
        notes.append(
            f"{origin}: the row above row(s) {listed(rows[empty])} holds no values, and no clock shows "
            "whether a sample was lost. The log is split into segments there."
        )

    # Where the inputs have gaps too, the sampling is uneven, which only resampling mends.
    if all(np.isnan(columns[p]).mean() < UNEVEN_SHARE for p in columns if p not in outputs):
        for position in outputs if len(outputs) < len(track.columns) else ():
            if rows_apart := hold_between_samples(columns[position][:: -1 if backwards else 1]):
                notes.append(f"{origin}: {table.label(position)} {SLOW_OUTPUT.format(rows_apart)}")

    for position, values in columns.items():
        absent = np.isnan(values)
        if absent.any():
            usable &= ~absent
            notes.append(
                f"{origin}: {table.label(position)} is missing in row(s) {listed(rows[absent])}. "
                "Each such row is left out as a hole, which splits the log into segments."
            )
    kept = np.flatnonzero(usable)
    advice = None
    if clock is not None and clock.timed and (wanders or len(kept) < len(rows) or follows_hole.any()):
        known = (np.sort(clock.times[~np.isnan(columns[p] + clock.times)]) for p in outputs)
        advice = resample_advice(max(map(typical_step, known)))
    if len(kept) == 0:
        raise DataError(
            f"{origin} has no row in which all chosen columns hold a number. "
            + (f"Its sampling is uneven. {advice}" if advice else "Log them at the same times.")
        )
    holes_so_far = np.cumsum(follows_hole[:-1] | ~usable)[kept]
    order = slice(None, None, -1 if backwards else 1)
    kept, breaks, uneven = kept[order], np.flatnonzero(np.diff(holes_so_far[order])) + 1, None
    if advice and len(breaks) >= max(LEAST_UNEVEN, UNEVEN_SHARE * len(kept)):
        uneven = (
            f"{origin}: the sampling is uneven, which cuts the log into {len(breaks) + 1} segments. {advice} "
            "If only the timestamps are uneven, pass time=False instead."
        )
    elif advice and wanders:
        notes.append(f"{origin}: the sampling is uneven, but the fit assumes one sample time. {advice}")
    # One at a time, so that a long log is never held twice.
    samples = {position: track.columns.pop(position)[kept] for position in list(track.columns)}
    return Samples(samples, rows[kept], breaks, period if clock and clock.timed else None, notes, uneven)
