"""Tables from data frames and Parquet files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.arrays import first_cell, loaded_columns
from ddsmpc.identification.readers.table import LogTable, require_few_bytes


def parquet_table(path: Path, origin: str) -> LogTable:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise DataError(
            f"{origin} is a Parquet file. Run pip install 'ddsmpc[parquet]', or export it as CSV."
        ) from None
    try:
        with path.open("rb") as file:
            content = ParquetFile(file)
            require_few_bytes(
                f"{origin}, unpacked,", 8 * content.metadata.num_rows * content.metadata.num_columns
            )
            frame = content.read().to_pandas()
    except DataError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise DataError(f"{origin} cannot be read as a Parquet file ({error}). Save it again.") from None
    return frame_table(frame, origin)


def frame_table(frame: Any, origin: str = "The data frame") -> LogTable:
    """A named or dated index counts as one more column, after the others."""
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    for index in map(frame.index.get_level_values, range(frame.index.nlevels)):
        if index.name is not None or index.dtype.kind in "mMf":
            series.append(index.to_series())
            names.append("time" if index.name is None else str(index.name))
    if not len(frame) or not names:
        raise DataError(f"{origin} is empty. Give one with a row for each sample.")
    columns = [_from_series(entry) for entry in series]
    return LogTable(
        origin=origin,
        names=names,
        first_cells=[first_cell(column) for column in columns],
        load=lambda positions: loaded_columns(origin, names, columns, positions),
    )


def _from_series(series: Any) -> Any:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if getattr(series.dtype, "tz", None) is not None:
        return series.dt.tz_convert(None).to_numpy()
    return series.to_numpy()
