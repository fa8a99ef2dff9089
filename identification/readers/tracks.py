"""Channels with the clock that they share. Most logs are one such track; some have one for each channel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.clocks.clock import Clock, best_clock
from ddsmpc.identification.readers.clocks.finding import Candidate, candidates, holds_timestamps, own_clocks
from ddsmpc.identification.readers.numbers import numeric_columns
from ddsmpc.identification.readers.table import Key, LoadedColumns, LogTable, ReadOptions

TimeKey = Key | Literal[False] | None


@dataclass(frozen=True, eq=False)
class Track:
    columns: dict[int, Array]  # by position in the table; NaN marks a missing value
    loaded: LoadedColumns  # for its rows and breaks
    clock: Clock | None
    marks_outages: bool = False  # a missing value was logged as an event, and lasts until the next value


def wide_tracks(
    table: LogTable, positions: Sequence[int], time: TimeKey, options: ReadOptions
) -> list[Track]:
    """The tracks of a table with a column for each channel."""
    usual = clock_candidates(table, positions, time)
    own = (table.own_clocks or own_clocks(table, positions)) if time is None else {}
    clocks = list(dict.fromkeys(own[p] for p in positions)) if own.keys() >= set(positions) else []
    groups = {clock: [p for p in positions if own[p] == clock] for clock in clocks}
    if groups and table.own_clocks:  # arrays with their own clocks may differ in length, so each loads alone
        return [
            _track(table, table.load([*channels, clock]), channels, [Candidate((clock,))], options)
            for clock, channels in groups.items()
        ]

    loaded = table.load(list(dict.fromkeys([*positions, *clocks, *(p for c in usual for p in c.positions)])))
    tracks = [
        _track(table, loaded, channels, [Candidate((clock,), "rise")], options)
        for clock, channels in groups.items()
    ]
    if not tracks or not all(track.clock for track in tracks):  # t1 and t2 may be temperatures
        tracks = [_track(table, loaded, positions, usual, options)]
    loaded.columns.clear()  # the text is several times larger than the numbers
    return tracks


def _track(
    table: LogTable,
    loaded: LoadedColumns,
    channels: Sequence[int],
    found: list[Candidate],
    options: ReadOptions,
) -> Track:
    for position in channels:
        if holds_timestamps(table, position) and not isinstance(loaded.columns[position], str):
            raise DataError(
                f"{table.origin}: {table.label(position)} holds times, not numbers. Choose another."
            )
    return Track(
        numeric_columns(table, loaded, channels, options), loaded, best_clock(table, loaded, found, options)
    )


def clock_candidates(table: LogTable, taken: Sequence[int], time: TimeKey) -> list[Candidate]:
    if time is None:
        return candidates(table, taken)
    return [] if time is False else [Candidate((table.find(time)[0],))]
