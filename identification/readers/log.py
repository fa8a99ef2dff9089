"""From an opened table to a Recording, with all that there is to say about the reading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import SettingsError
from ddsmpc.identification.readers.clocks.clock import Clock
from ddsmpc.identification.readers.clocks.finding import unread_clocks
from ddsmpc.identification.readers.clocks.ticks import typical_step
from ddsmpc.identification.readers.holes import Samples, lacks_first_sample, split_at_holes
from ddsmpc.identification.readers.long import long_tracks, may_be_long
from ddsmpc.identification.readers.pairing import on_one_clock, paired
from ddsmpc.identification.readers.resampling import resampled
from ddsmpc.identification.readers.table import Key, LogTable, ReadOptions
from ddsmpc.identification.readers.tracks import TimeKey, wide_tracks
from ddsmpc.identification.recording import CLOCK_TOLERANCE, Recording


@dataclass(frozen=True, eq=False)
class Log:
    """A recording, and where its samples came from."""

    recording: Recording
    origin: str
    rows: Indices
    notes: tuple[str, ...]  # each deserves a warning
    problems: tuple[str, ...] = ()  # likewise, and they leave too little to fit
    remarks: tuple[str, ...] = ()  # what holds for many sound logs too, so only `check` says it


@dataclass(frozen=True)
class Timing:
    """The keywords of `read_recording` that say when the samples were taken, or are wanted."""

    time: TimeKey
    sample_time: float | None
    resample: float | None
    max_gap: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Columns:
    """The chosen columns of a table, on one clock."""

    origin: str
    chosen: list[list[tuple[int, str]]]  # for each role, its columns' positions and names
    samples: Samples
    sample_time: float | None
    times: Array | None  # of the rows in the source, if it has a clock and was not resampled
    starts_late: bool  # the oldest row lacks a value
    notes: tuple[str, ...]
    remarks: tuple[str, ...]


def read_log(table: LogTable, roles: list[list[Key]], timing: Timing, options: ReadOptions) -> Log:
    """`roles` are the inputs, the outputs, the exogenous signals and, if measured, the disturbances."""
    read = read_columns(table, roles, timing, options)
    chosen, samples = read.chosen, read.samples
    none = np.empty((len(samples.rows), 0))
    u, y, d, *w = (np.column_stack([none, *(samples.columns.pop(p) for p, _ in c)]) for c in chosen)
    input_names, output_names, exogenous_names = map(_distinct, chosen, "uyd")
    recording = Recording(
        u,
        y,
        w[0] if w else None,
        exogenous=d,
        input_names=input_names,
        output_names=output_names,
        exogenous_names=exogenous_names,
        sample_time=read.sample_time,
        breaks=samples.breaks.tolist(),
    )
    problems = (samples.uneven,) if samples.uneven else ()
    return Log(recording, read.origin, samples.rows, read.notes, problems, read.remarks)


def read_columns(table: LogTable, roles: list[list[Key]], timing: Timing, options: ReadOptions) -> Columns:
    long = long_tracks(table, timing.time, options) if may_be_long(table, options) else None
    table = long[0] if long else table
    chosen = [[channel for key in keys for channel in _channels(table, key)] for keys in roles]
    positions = [position for channels in chosen for position, _ in channels]
    for position in positions:
        if positions.count(position) > 1:
            raise SettingsError(
                f"{table.origin}: {table.label(position)} is chosen twice. Give each column one role."
            )
    tracks = on_one_clock(table, long[1] if long else wide_tracks(table, positions, timing.time, options))
    outputs = [position for channels in (chosen[1], *chosen[3:]) for position, _ in channels]
    clock, starts_late = tracks[0].clock, any(map(lacks_first_sample, tracks))
    given = timing.sample_time or table.sample_time
    timed = clock is not None and clock.timed and typical_step(np.sort(clock.times)) > 0
    known = given or (None if timed else table.stated_period)
    if timing.resample:
        # A setting in the file says less about uneven rows than their clock does.
        spacing = timing.sample_time if timed else known
        samples = resampled(table, tracks, outputs, timing.resample, timing.max_gap, spacing)
    else:
        tracks = [paired(table, tracks, outputs or positions)]
        samples = split_at_holes(table, tracks[0], outputs or positions)

    notes = [*table.notes, *(note for track in tracks for note in track.loaded.notes)]
    notes += [*(clock.notes if clock else ()), *samples.notes]
    remarks: list[str] = []
    if timing.sample_time and not timing.resample and samples.period and not (clock and clock.doubtful):
        if abs(samples.period / timing.sample_time - 1) > CLOCK_TOLERANCE:
            notes.append(
                f"{table.origin}: its clock ticks every {samples.period:g} s, but "
                f"sample_time={timing.sample_time:g} is used."
            )
    elif clock and clock.assumed and timed and not given:
        (notes if clock.doubtful else remarks).append(_assumption(table, clock))
    if not timed and not known and timing.time is None:
        notes += [
            f"{table.origin}: {table.label(p)} looks like a clock, but {table.first_cells[p][:60]!r} is no "
            "known way to write a time, so pauses cannot be seen. Write it like 2024-05-06 10:00:00, or "
            "pass time=False."
            for p in unread_clocks(table)[:1]
            if p not in positions
        ]
        unseen = "" if clock else " and a pause in the log cannot be seen"
        remarks.append(
            f"{table.origin}: no clock was found, so the sample time is unknown{unseen}. Name the clock's "
            "column with time=, or give the seconds between rows as sample_time=."
        )

    return Columns(
        origin=table.origin,
        chosen=chosen,
        samples=samples,
        sample_time=timing.resample or known or samples.period,
        times=tracks[0].clock.times if tracks[0].clock and not timing.resample else None,
        starts_late=starts_late,
        notes=tuple(dict.fromkeys(notes)),
        remarks=tuple(remarks),
    )


def _assumption(table: LogTable, clock: Clock) -> str:
    other = {"hh:mm, not mm:ss": "s", "milliseconds": "us"}.get(str(clock.assumed), "ms")
    return (
        f"{table.origin}: the clock in {table.label(clock.position)} states no unit, and is assumed to be in "
        f"{clock.assumed}. That gives steps of {typical_step(np.sort(clock.times)):.6g} s. If this is wrong, "
        f'pass its unit, such as time_unit="{other}", or the seconds between rows as sample_time=.'
    )


def _channels(table: LogTable, key: Key) -> list[tuple[int, str]]:
    """A channel keeps the name that it was asked for by, so that the user's other settings find it."""
    positions = table.find(key)
    by_name = isinstance(key, str) and not key.strip().isdigit() and len(positions) == 1
    return [(p, str(key) if by_name else "" if table.unnamed else table.names[p]) for p in positions]


def _distinct(channels: list[tuple[int, str]], prefix: str) -> list[str]:
    names = [name or f"{prefix}{index}" for index, (_, name) in enumerate(channels)]
    return [
        name if names.count(name) == 1 else f"{name} ({p})"
        for name, (p, _) in zip(names, channels, strict=True)
    ]
