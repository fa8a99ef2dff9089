"""Rows of cells from a sheet of an xlsx workbook."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.grid import grid_table
from ddsmpc.identification.readers.header import Row
from ddsmpc.identification.readers.table import LogTable, ReadOptions, listed, matches


@contextmanager
def workbook_table(path: Path, origin: str, options: ReadOptions) -> Iterator[LogTable]:
    from openpyxl import load_workbook

    # Given an open file, openpyxl does not judge it by its extension.
    with path.open("rb") as file:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
                book = load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # a damaged archive can fail anywhere in the library
            raise _damaged(origin, error) from None
        with closing(book):
            yield _chosen_table({sheet.title: sheet for sheet in book.worksheets}, origin, options)


def _chosen_table(sheets: dict[str, Any], origin: str, options: ReadOptions) -> LogTable:
    titles = list(sheets)

    def table(title: str) -> LogTable:
        name = f"{origin}, sheet {title!r}" if len(titles) > 1 else origin
        return grid_table(islice(_rows(sheets[title], name), options.skip, None), name, options)

    if options.sheet is not None:
        found = matches(str(options.sheet), titles) if isinstance(options.sheet, str) else []
        found = found or [position for position in range(len(titles)) if str(position) == str(options.sheet)]
        if not found:
            raise SettingsError(
                f"{origin} has no sheet {options.sheet!r}. Its sheets are {listed(titles, 50)}."
            )
        return table(titles[found[0]])

    tables, errors = {}, []
    for title in titles:
        try:
            tables[title] = table(title)
        except DataError as error:
            errors.append(error)
    if not tables:
        raise (
            errors[0] if errors else DataError(f"{origin} has no sheet of cells. Give a workbook with a log.")
        )
    fitting = [title for title, t in tables.items() if all(matches(name, t.names) for name in options.wanted)]
    if len(fitting) > 1:
        raise DataError(
            f"{origin} has a log on each of the sheets {listed(list(map(repr, fitting)), 50)}. "
            f"Pass sheet={fitting[0]!r} to choose one."
        )
    return tables[fitting[0] if fitting else max(tables, key=lambda title: len(tables[title].names))]


def _rows(sheet: Any, origin: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the sheet short
    width = 2
    try:
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = list(map(_text, values))
            # A sheet leaves out trailing empty cells. Padding keeps such a row from counting as damaged.
            width = max(width, len(cells))
            yield number, cells + [""] * (width - len(cells))
    except Exception as error:
        raise _damaged(origin, error) from None


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        # 1.234 is written as 1.2340, so that its point cannot be taken for a thousands separator.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.seconds, 60)
        return f"{value.days} days {minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _damaged(origin: str, error: Exception) -> DataError:
    return DataError(
        f"{origin} cannot be read as an xlsx workbook ({error}). Save it again, or export it as CSV."
    )
