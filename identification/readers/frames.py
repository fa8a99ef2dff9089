"""Tables from data frames."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.arrays import first_cell, loaded_columns
from ddsmpc.identification.readers.table import LogTable


def frame_table(frame: Any, origin: str = "The data frame") -> LogTable:
    index_names, levels = index_columns(frame.index)
    names = column_names(frame) + index_names
    if not len(frame) or not names:
        raise DataError(f"{origin} is empty. Give one with a row for each sample.")
    columns = [from_series(frame.iloc[:, position]) for position in range(frame.shape[1])] + levels
    return LogTable(
        origin=origin,
        names=names,
        first_cells=[first_cell(column) for column in columns],
        load=lambda positions: loaded_columns(origin, names, columns, positions),
    )


def column_names(frame: Any) -> list[str]:
    return [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]


def index_columns(index: Any) -> tuple[list[str], list[Any]]:
    """A named or dated index counts as one more column, after the others."""
    levels = map(index.get_level_values, range(index.nlevels))
    kept = [level for level in levels if level.name is not None or level.dtype.kind in "mMf"]
    names = ["time" if level.name is None else str(level.name) for level in kept]
    return names, [from_series(level.to_series()) for level in kept]


def from_series(series: Any) -> Any:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if series.dtype.name == "category" and series.cat.categories.dtype.kind == "O":
        # Each row then refers to its text, where pandas would copy it. A missing one has the code -1.
        return np.array([*series.cat.categories, np.nan], dtype=object)[series.cat.codes]
    if getattr(series.dtype, "tz", None) is not None:
        return series.dt.tz_convert(None).to_numpy()
    return series.to_numpy()
