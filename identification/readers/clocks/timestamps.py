"""Seconds from timestamps, in the usual spellings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import is_missing
from ddsmpc.identification.readers.clocks.units import DAY, SECONDS
from ddsmpc.identification.readers.table import Column

TIME_OF_DAY = re.compile(
    r"(?:(-?\d+) days? \+?)?(\d+):(\d\d)(?::(\d\d))?(?:[.:](\d+))?(?: ?([ap])\.?m\.?)?", re.I
)
_DAY_OR_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1\d{2,4}\b")
_NO_YEAR = re.compile(r"^(\d\d?([-/.])\d\d?|[A-Za-z]{3} +\d\d?)\.?\s+(?=\d\d?:\d\d)")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")


@dataclass(frozen=True, eq=False)
class Moments:
    times: Array  # seconds from `start`; NaN marks a missing cell
    start: float = 0.0
    assumed: str | None = None  # how they were read, if that could have been otherwise
    doubtful: bool = False
    cycle: float | None = None  # after which the cells start over


def moments(
    column: Column,
    dayfirst: bool | None,
    place: Callable[[int], str],
    *,
    unit: str = "",
    dated: bool = False,
    plus: Array | float = 0.0,
) -> Moments:
    """A column of timestamps in seconds.

    `unit` tells mm:ss from hh:mm. For a date beside a time, read the time as `dated` and give it as `plus`.
    """
    if not isinstance(column, str):
        known = column[~np.isnat(column)]
        first, second = known[0] if len(known) else column[0], np.timedelta64(1, "s")
        start = first - np.datetime64(0, "s") if column.dtype.kind == "M" else first
        return Moments((column - first) / second + plus, float(start / second))
    text = re.sub(r"(:\d\d),(?=\d)", r"\1.", column) if "," in column else column
    if "1900-01-" in text and re.search(r"(?m)^\d+:\d\d", text):  # a spreadsheet's times past 24 hours
        text = re.sub(r"(?m)^1900-(0[1-9]|1[0-2])-(\d\d)[ T]", _as_days, text)
    cells = [cell.strip(" \t\"'") for cell in text.replace("\u202f", " ").replace("\u00a0", " ").split("\n")]
    shown = next((cell for cell in cells if not is_missing(cell)), "")
    if TIME_OF_DAY.fullmatch(shown):
        readings = [_times_of_day(cells, "min" if dated else unit, wraps=not dated)]
    else:
        readings = _readings_of_dates(cells, shown, text, dayfirst)
    readings = [replace(reading, times=reading.times + plus) for reading in readings]

    absent = np.isnan(plus)
    unread = [np.sum(np.isnan(reading.times) & ~absent) for reading in readings]
    best = readings[int(np.argmin(unread))]
    for index in np.flatnonzero(np.isnan(best.times) & ~absent).tolist():
        if not is_missing(cells[index]):
            raise DataError(
                f"{place(index)}: {cells[index][:60]!r} is not a timestamp like the others. Correct the "
                "cell, or pass time=False to read the log without its clock."
            )
    if len(readings) == 1 or unread[0] != unread[1]:
        return best
    return _likelier_date_order(readings, f"{place(cells.index(shown))}: {shown!r}")


def _as_days(found: re.Match[str]) -> str:
    return f"{(date(1900, int(found[1]), 1) - date(1900, 1, 1)).days + int(found[2])} days "


def _readings_of_dates(cells: list[str], first: str, text: str, dayfirst: bool | None) -> list[Moments]:
    """One reading, or two if either the day or the month may come first."""
    yearless, late = _NO_YEAR.match(first) is not None, np.zeros(len(cells))
    if yearless:
        year = 2000 if re.search(r"(?im)^\W*(?:0?2[-/.]29|29[-/.]0?2|feb\w* +29)\b", text) else 2001
        cells = [_NO_YEAR.sub(lambda found: _with_year(found, year), cell) for cell in cells]
    if " 24:00" in text or "T24:00" in text:  # the end of a day, as building simulators and meters write it
        late = DAY * np.array([_END_OF_DAY.search(cell) is not None for cell in cells])
        cells = [_END_OF_DAY.sub("00:00", cell) for cell in cells]
    first = next((cell for cell in cells if not is_missing(cell)), "")
    numeric = _DAY_OR_MONTH.match(first) is not None
    parsed = [_dates(cells, first, bool(dayfirst) and numeric)]
    if numeric and dayfirst is None:
        parsed.append(_day_first(cells, *parsed[0]) or _dates(cells, first, True))
    readings = []
    for times, start in parsed:
        times += late
        cycle = (365 + (year == 2000)) * DAY if yearless else None
        if cycle:
            _unwrap(times, cycle, share=0.95)
        readings.append(Moments(times, start, cycle=cycle))
    return readings


def _day_first(cells: Sequence[str], month_first: Array, start: float) -> tuple[Array, float] | None:
    """The other reading, by moving each date, which is far quicker than to parse every cell again."""
    heads = [cell[:11] for cell in cells]
    found = {head: _DAY_OR_MONTH.match(head) for head in dict.fromkeys(heads)}
    if np.isnan(month_first).any() or not all(found.values()):
        return None
    days = [match[0] for match in found.values() if match]
    (old, old_start), (new, new_start) = (_dates(days, days[0], order) for order in (False, True))
    if np.isnan(old + new).any():
        return None
    moves = dict(zip(found, (new - old).tolist(), strict=True))
    return month_first + np.fromiter(map(moves.__getitem__, heads), float), start + new_start - old_start


def _with_year(found: re.Match[str], year: int) -> str:
    return f"{found[1]}{found[2]}{year} " if found[2] else f"{found[1]} {year} "


def _unwrap(times: Array, period: float, share: float = 0.5) -> None:
    """Continues a clock that starts again, where it steps back by more than `share` of its period."""
    known = ~np.isnan(times)
    steps = np.diff(times[known], prepend=times[known][:1])
    sign = -1 if np.sum(steps < 0) > 4 * np.sum(steps > 0) else 1  # the newest row may come first
    times[known] += sign * period * np.cumsum(sign * steps < -share * period)


def _likelier_date_order(readings: Sequence[Moments], where: str) -> Moments:
    """Only the steps between timestamps matter, so the order of day and month often does not."""
    steps = [np.diff(reading.times[~np.isnan(reading.times)]) for reading in readings]
    if np.array_equal(steps[0], steps[1]):
        return readings[0]
    # Read the wrong way round, a log that runs through midnight seems to pause for a month.
    if all(np.median(np.abs(step)) < DAY for step in steps):
        return readings[int(np.argmin([np.abs(step).sum() for step in steps]))]
    raise DataError(
        f"{where} is ambiguous: the day or the month may come first. Pass dayfirst=True or dayfirst=False."
    )


def _times_of_day(cells: Sequence[str], unit: str, wraps: bool) -> Moments:
    result, period, two_fields = np.full(len(cells), np.nan), DAY, True
    for index, cell in enumerate(cells):
        if found := TIME_OF_DAY.fullmatch(cell):
            days, hours, minutes, second, fraction, half = found.groups()
            if second or fraction or half or days:
                two_fields = False
            if second is None and fraction:  # 59:30.5 is how a spreadsheet shows minutes and seconds
                hours, minutes, second, period = "0", hours, minutes, 3600.0
            hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
            result[index] = (
                int(days or 0) * DAY
                + hour * 3600
                + int(minutes) * 60
                + float(f"{second or 0}.{fraction or 0}")
            )
    known, assumed, doubtful = result[~np.isnan(result)], None, False
    if two_fields:
        hours_seen, restarts = known.max() / 3600, np.abs(np.diff(known)).max(initial=0) / 3600
        if SECONDS.get(unit) == 1 or unit.endswith(("ss", ":s", ":sec")) or (not unit and 58 < restarts < 60):
            result, period = result / 60, 3600.0
        elif unit not in SECONDS and not unit.startswith("h") and not 22 < restarts <= 24:
            # A stopwatch starts at zero and runs past 24, which a time of day seldom and never does.
            assumed, doubtful = "hh:mm, not mm:ss", known.min() < 3600 or hours_seen > 24
    wraps = wraps and np.nanmax(result) <= period  # such a clock starts again at midnight
    if wraps:
        _unwrap(result, period)
    return Moments(result, 0.0, assumed, bool(doubtful), period if wraps else None)


def _dates(cells: Sequence[str], first: str, dayfirst: bool) -> tuple[Array, float]:
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    def parsed(subset: Any, spelling: str) -> Array:
        stamps = pd.to_datetime(subset, format=spelling, errors="coerce", utc=True, dayfirst=dayfirst)
        # Counting from the first keeps fractions of a second exact.
        origin.extend(stamps.dropna()[:1])
        return np.array((stamps - origin[0]).total_seconds()) if origin else np.full(len(subset), np.nan)

    origin: list[Any] = []
    # A zone's abbreviation is often not unique. Dropping it at worst splits the log where the clocks change.
    if zone := re.search(r"(?<=\d) (?![AP]M\b)[A-Z]{3,4}\b", first):
        cells = [re.sub(r"(?<=\d) (?![AP]M\b)[A-Z]{3,4}\b", "", cell) for cell in cells]
        first = first.replace(zone[0], "")
    texts, result = np.array(cells, dtype=object), np.full(len(cells), np.nan)
    with warnings.catch_warnings():
        # pandas warns of its guesses. What it cannot read is reported later.
        warnings.simplefilter("ignore")
        if re.match(r"\d{4}-\d\d-\d\d", first):
            result = parsed(texts, "ISO8601")
        # One log may spell midnight without a time, or whole seconds without a fraction. Each pass
        # reads one spelling, and the limit keeps a column of rubbish from taking a pass for each cell.
        for _ in range(6):
            rest = np.flatnonzero(np.isnan(result))
            index = next((index for index in map(int, rest) if not is_missing(cells[index])), None)
            if index is None or not re.search(r"\d.*\d.*\d", cell := cells[index]):
                break
            spelling = _numeric_spelling(cell, dayfirst) or guess_datetime_format(cell, dayfirst) or "mixed"
            if np.isnan(parsed(texts[[index]], spelling)).all():
                break
            result[rest] = parsed(texts[rest], spelling)
    return result, origin[0].timestamp() if origin else 0.0


def _numeric_spelling(cell: str, dayfirst: bool) -> str | None:
    """An explicit format for a date such as 01/02/2024.

    Left to guess, pandas would swap day and month in the cells where the order asked for is impossible.
    """
    found = re.fullmatch(
        r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)"
        r"(?:([ ,T_-]+)\d\d?([:.])\d\d(\4\d\d)?([.:]\d+)?( ?[AaPp][Mm])?( ?[-+Z].*)?)?",
        cell,
    )
    if found is None:
        return None
    mark, year, gap, colon, second, fraction, half, zone = found.groups()
    spelling = (
        mark.join(["%d", "%m"] if dayfirst else ["%m", "%d"]) + mark + ("%Y" if len(year) == 4 else "%y")
    )
    if gap:
        spelling += f"{gap}{'%I' if half else '%H'}{colon}%M" + (f"{colon}%S" if second else "")
        spelling += (f"{fraction[0]}%f" if fraction else "") + (f"{half[:-2]}%p" if half else "")
        spelling += (" %z" if zone[0] == " " else "%z") if zone else ""
    return spelling
