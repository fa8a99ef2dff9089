"""Reading a schedule: a table with a column `time`, whose values each hold until the next."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.numbers import numeric_columns
from ddsmpc.identification.readers.sources import checked_options, opened
from ddsmpc.identification.readers.table import LogTable, matches

LARGEST_FILE = 5_000_000  # bytes; it is read between two steps
LARGEST_VALUE = 1e12
TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d(?:[ T].*)?")
REMARKS = re.compile(r"(?:note|remark|comment)s?", re.IGNORECASE)  # a column for people


@dataclass(frozen=True, eq=False)
class Column:
    times: Array  # seconds since 1970, or since the local midnight if it is `daily`
    values: Array
    daily: bool

    def at(self, times: Array, default: float) -> Array:
        """`times` are of the same kind as its own. `default` stands before the first row."""
        rows = np.searchsorted(self.times, times, side="right") - 1
        return self.values[rows] if self.daily else np.where(rows < 0, default, self.values[rows])


def seconds_of_day(times: Array) -> Array:
    moments = map(datetime.fromtimestamp, times.tolist())
    return np.array([3600 * m.hour + 60 * m.minute + m.second for m in moments], dtype=float)


def read_schedule(path: Path, valid: Sequence[str]) -> dict[str, Column]:
    """The columns by their names in `valid`. An empty cell changes nothing."""
    if path.is_file() and path.stat().st_size > LARGEST_FILE:
        raise DataError(f"{path} is past the limit of 5 MB for a schedule. Remove the rows that are over.")
    options = checked_options(("time",), {})
    with opened(path, options) as table:
        (clock,) = table.find("time")
        names = _names(table, clock, valid)
        loaded = table.load([clock, *names])
        stamps = loaded.columns[clock]
        cells = stamps.split("\n") if isinstance(stamps, str) else stamps.astype(str).tolist()
        places = [table.cell(row, clock) for row in loaded.rows]
        try:
            columns = numeric_columns(table, loaded, list(names), options)
        except DataError as error:  # a schedule has no options to pass
            raise DataError(re.sub(r", or pass missing=.*", ".", str(error))) from None
    if not places or not names:
        raise DataError(f"{path} holds no values. Give rows under `time` and any of {', '.join(valid)}.")
    daily = TIME_OF_DAY.fullmatch(cells[0].strip(" \t\"'")) is not None
    times = np.array([_seconds(cell, daily, place) for cell, place in zip(cells, places, strict=True)])
    for index in np.flatnonzero(np.diff(times) <= 0):
        raise DataError(f"{places[index + 1]} is no later than the row above. Put the rows in rising order.")
    found = {}
    for position, values in columns.items():
        for index in np.flatnonzero(np.abs(values) > LARGEST_VALUE):
            raise DataError(f"{table.cell(loaded.rows[index], position)} is {values[index]:g}. Give less.")
        if (given := ~np.isnan(values)).any():
            found[names[position]] = Column(times[given], values[given], daily)
    return found


def _names(table: LogTable, clock: int, valid: Sequence[str]) -> dict[int, str]:
    """A column that is misspelt must not be passed over."""
    names = {position: name for name in valid for position in matches(name, table.names)}
    for position, name in enumerate(table.names):
        if name and position != clock and position not in names and not REMARKS.fullmatch(name):
            raise DataError(
                f"{table.origin}: {table.label(position)} means nothing to this loop. Remove it, or call it "
                f"one of: {', '.join(valid)}."
            )
        if position in names and list(names.values()).count(names[position]) > 1:
            raise DataError(f"{table.origin} has {table.label(position)} twice. Remove one.")
    return names


def _seconds(cell: str, daily: bool, place: str) -> float:
    """Only spellings in which the day and the month cannot be confused. With no zone, a time is local."""
    cell = cell.strip(" \t\"'")
    if daily and (found := TIME_OF_DAY.fullmatch(cell)):
        return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
    if not daily and DATE.fullmatch(cell):
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(cell.replace("/", "-")).timestamp()
    raise DataError(
        f"{place}: {cell[:40]!r} is not a time. Write every row like 2025-03-01 06:00, or every row like "
        "06:00 for a schedule that repeats each day."
    )
