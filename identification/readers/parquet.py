"""Parquet files, of which only the chosen columns are unpacked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.arrays import first_cell, loaded_columns
from ddsmpc.identification.readers.frames import column_names, from_series, index_columns
from ddsmpc.identification.readers.table import LoadedColumns, LogTable, require_few_bytes, require_few_cells

HEAD_ROWS = 1000  # searched for each column's first cell


def parquet_table(path: Path, origin: str) -> LogTable:
    with _opened(path, origin) as content:
        schema, rows = content.schema_arrow, content.metadata.num_rows
        if not rows:
            raise DataError(f"{origin} is empty. Give a log with one row per sample.")
        require_few_cells(origin, rows, 1)
        in_index = (schema.pandas_metadata or {}).get("index_columns", [])
        fields = [name for name in schema.names if name not in in_index]
        index_names, levels = index_columns(content.read([], use_pandas_metadata=True).to_pandas().index)
        names = column_names(schema.empty_table().to_pandas()) + index_names
        first_cells = [*(_first_cell(content, field) for field in fields), *map(first_cell, levels)]

    def load(positions: Sequence[int]) -> LoadedColumns:
        require_few_cells(origin, rows, len(positions))
        with _opened(path, origin) as content:
            columns = [_column(content, f, origin) if p in positions else None for p, f in enumerate(fields)]
        return loaded_columns(origin, names, columns + levels, positions)

    return LogTable(origin=origin, names=names, first_cells=first_cells, load=load)


@contextmanager
def _opened(path: Path, origin: str) -> Iterator[Any]:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise DataError(
            f"{origin} is a Parquet file. Run pip install 'ddsmpc[parquet]', or export it as CSV."
        ) from None
    try:
        with path.open("rb") as file:
            # As a dictionary, a text that is repeated on each row is held only once.
            texts = [leaf.path for leaf in ParquetFile(file).schema if leaf.physical_type == "BYTE_ARRAY"]
            yield ParquetFile(file, read_dictionary=texts)
    except DataError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise DataError(f"{origin} cannot be read as a Parquet file ({error}). Save it again.") from None


def _first_cell(content: Any, field: str) -> str:
    if content.schema_arrow.field(field).type.num_fields:  # a list or a record, such as a picture
        return ""
    return first_cell(from_series(next(content.iter_batches(HEAD_ROWS, columns=[field]))[field].to_pandas()))


def _column(content: Any, field: str, origin: str) -> Any:
    groups = map(content.metadata.row_group, range(content.num_row_groups))
    parts = (group.column(leaf) for group in groups for leaf in range(group.num_columns))
    size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema == field)
    require_few_bytes(f"{origin}, unpacked,", size)
    series = content.read([field])[field].to_pandas()
    if series.dtype.name == "category":
        counts = series.value_counts()
        require_few_bytes(f"{origin}, unpacked,", int(np.dot([len(str(t)) for t in counts.index], counts)))
    return from_series(series)
