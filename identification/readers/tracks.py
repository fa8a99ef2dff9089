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
    own = (table.own_clocks or own_clocks(table, positions)) if time is None else {}
    if all(position in own for position in positions):
        clocks = dict.fromkeys(own[position] for position in positions)
        groups = [([p for p in positions if own[p] == clock], [Candidate((clock,))]) for clock in clocks]
    else:
        groups = [(list(positions), clock_candidates(table, positions, time))]

    needed = [[*channels, *(p for entry in found for p in entry.positions)] for channels, found in groups]
    # A file's rows can be read only once. Arrays with their own clocks may differ in length.
    shared = None if table.own_clocks else table.load(list(dict.fromkeys(p for ps in needed for p in ps)))
    tracks = []
    for (channels, found), wanted in zip(groups, needed, strict=True):
        loaded = shared or table.load(list(dict.fromkeys(wanted)))
        for position in channels:
            if holds_timestamps(table, position) and not isinstance(loaded.columns[position], str):
                raise DataError(
                    f"{table.origin}: {table.label(position)} holds times, not numbers. Choose another."
                )
        columns = numeric_columns(table, loaded, channels, options)
        tracks.append(Track(columns, loaded, best_clock(table, loaded, found, options)))
    for track in tracks:
        track.loaded.columns.clear()  # the text is several times larger than the numbers
    return tracks


def clock_candidates(table: LogTable, taken: Sequence[int], time: TimeKey) -> list[Candidate]:
    if time is None:
        return candidates(table, taken)
    return [] if time is False else [Candidate((table.find(time)[0],))]
