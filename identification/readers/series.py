"""Columns of a file as signals over time, read as a log is but with no hole allowed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.identification.readers.log import read_columns
from ddsmpc.identification.readers.reading import checked_keywords
from ddsmpc.identification.readers.sources import LogSource, opened
from ddsmpc.identification.readers.table import Key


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
    if len(samples.breaks) or read.starts_late:
        raise DataError(
            f"{origin} has a missing value or a jump in time before row "
            f"{samples.rows[0 if read.starts_late else samples.breaks[0]]}, but a series needs a value at "
            "every time. Fill it in, or hold values across it with the options resample and max_gap."
        )
    for note in read.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    values = np.column_stack([samples.columns[channels[distinct.index(key)][0]] for key in keys])
    return values, read.sample_time
