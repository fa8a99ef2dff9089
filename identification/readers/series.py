"""Columns of a file as signals over time, read as a log is but with no hole allowed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.identification.readers.log import Columns, read_columns
from ddsmpc.identification.readers.reading import checked_keywords
from ddsmpc.identification.readers.sources import LogSource, opened
from ddsmpc.identification.readers.table import Key

JITTER = 0.25  # of the usual step between rows, by which another may differ


def read_series(source: LogSource, keys: Sequence[Key], **keywords: Any) -> tuple[Array, float | None]:
    """Rows x keys, and the seconds between rows if they are known. The keywords are `read_recording`'s."""
    distinct = list(dict.fromkeys(keys))
    timing, options = checked_keywords([distinct], **keywords)
    with opened(source, options) as table:
        read = read_columns(table, [distinct, [], []], timing, options)
    origin, samples, channels = read.origin, read.samples, read.chosen[0]
    if len(channels) != len(distinct):
        raise DataError(f"{origin}: one of {distinct} stands for several columns. Give each by its position.")
    # A row that is left out would move all later ones to another time.
    if read.starts_late:
        raise DataError(f"{origin} lacks a value in its oldest row, where a series starts. Fill it in.")
    if len(samples.breaks):
        raise DataError(
            f"{origin} has a missing value or a jump in time before row {samples.rows[samples.breaks[0]]}, "
            "but a series needs a value at every time. Fill it in, or hold values across it with the "
            "options resample and max_gap."
        )
    if not keywords.get("resample"):
        _require_even_rows(read)
    for note in (*read.notes, *(read.remarks if read.sample_time else ())):  # such as a unit that is assumed
        warnings.warn(note, DataWarning, stacklevel=2)
    values = np.column_stack([samples.columns[channels[distinct.index(key)][0]] for key in keys])
    return values, read.sample_time


def _require_even_rows(read: Columns) -> None:
    rows = read.samples.rows
    steps = np.abs(np.diff(rows if read.times is None else read.times[~np.isnan(read.times)][: len(rows)]))
    usual = np.median(steps) if len(steps) else 0.0
    if not np.any(uneven := np.abs(steps - usual) > JITTER * usual):
        return
    if read.times is None:
        raise DataError(
            f"{read.origin} has an empty row before row {rows[np.argmax(uneven) + 1]}, and no clock shows "
            "whether a value is missing. Fill it in, or remove it."
        )
    raise DataError(
        f"{read.origin} has rows at uneven times. Give one row for each step, or hold each value until the "
        "next with the option resample, in seconds."
    )
