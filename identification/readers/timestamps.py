"""Seconds from timestamps, in the usual spellings."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import is_missing

DAY = 86400.0
TIME_OF_DAY = re.compile(
    r"(?:(-?\d+) days? \+?)?(\d+):(\d\d)(?::(\d\d))?(?:[.:](\d+))?(?: ?([ap])\.?m\.?)?", re.I
)
_DAY_OR_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1\d{2,4}\b")


def seconds(text: str, dayfirst: bool | None, place: Callable[[int], str]) -> Array:
    """Each line of `text` as seconds from an arbitrary origin. NaN marks a missing cell."""
    text = re.sub(r"(:\d\d),(?=\d)", r"\1.", text) if "," in text else text
    cells = [cell.strip(" \t\"'") for cell in text.replace("\u202f", " ").replace("\u00a0", " ").split("\n")]
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if TIME_OF_DAY.fullmatch(first):
        readings = [_times_of_day(cells)]
    elif dayfirst is None and _DAY_OR_MONTH.match(first):
        readings = [_dates(cells, first, order) for order in (False, True)]
    else:
        readings = [_dates(cells, first, bool(dayfirst and _DAY_OR_MONTH.match(first)))]

    unread = [np.isnan(reading).sum() for reading in readings]
    best = readings[int(np.argmin(unread))]
    for index in np.flatnonzero(np.isnan(best)).tolist():
        if not is_missing(cells[index]):
            raise DataError(
                f"{place(index)}: {cells[index][:60]!r} is not a timestamp like the others. Correct the "
                "cell, or pass time=False to read the log without its clock."
            )
    if len(readings) == 1 or unread[0] != unread[1]:
        return best
    return _likelier_date_order(readings, f"{place(cells.index(first))}: {first!r}")


def _likelier_date_order(readings: Sequence[Array], where: str) -> Array:
    """Only the steps between timestamps matter, so the order of day and month often does not."""
    steps = [np.diff(reading[~np.isnan(reading)]) for reading in readings]
    if np.array_equal(steps[0], steps[1]):
        return readings[0]
    # Read the wrong way round, a log that runs through midnight seems to pause for a month.
    if all(np.median(np.abs(step)) < DAY for step in steps):
        return readings[int(np.argmin([np.abs(step).sum() for step in steps]))]
    raise DataError(
        f"{where} is ambiguous: the day or the month may come first. Pass dayfirst=True or dayfirst=False."
    )


def _times_of_day(cells: Sequence[str]) -> Array:
    result, period = np.full(len(cells), np.nan), DAY
    for index, cell in enumerate(cells):
        if found := TIME_OF_DAY.fullmatch(cell):
            days, hours, minutes, second, fraction, half = found.groups()
            if second is None and fraction:  # 59:30.5 is how a spreadsheet shows minutes and seconds
                hours, minutes, second, period = "0", hours, minutes, 3600.0
            hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
            result[index] = (
                int(days or 0) * DAY
                + hour * 3600
                + int(minutes) * 60
                + float(f"{second or 0}.{fraction or 0}")
            )
    known = ~np.isnan(result)
    if known.any() and result[known].max() < period:  # such a clock starts again at midnight
        result[known] += period * np.cumsum(np.diff(result[known], prepend=0) < -period / 2)
    return result


def _dates(cells: Sequence[str], first: str, dayfirst: bool) -> Array:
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
    return result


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
