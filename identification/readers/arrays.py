"""Tables from what is already numeric: named arrays, and NumPy files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.cells import is_missing
from ddsmpc.identification.readers.table import (
    Column,
    LoadedColumns,
    LogTable,
    ReadOptions,
    as_text,
    folded,
    listed,
    matches,
    require_few_cells,
)

_SAMPLE_TIME_NAMES = ("ts", "dt", "sample_time", "sampletime")


def numpy_table(path: Path, origin: str, options: ReadOptions) -> LogTable:
    try:
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            variables = (
                {"array": content}
                if isinstance(content, np.ndarray)
                else dict(_arrays_without_pickle(content))
            )
    except Exception as error:
        raise DataError(
            f"{origin} cannot be read as a NumPy file ({error}). Save plain arrays of numbers."
        ) from None
    return variables_table(variables, origin, options)


def _arrays_without_pickle(archive: Any) -> Iterator[tuple[str, Any]]:
    """The arrays that load without running code. The others are treated as absent."""
    for name in archive.files:
        try:
            yield name, archive[name]
        except ValueError as error:
            if "pickle" not in str(error):
                raise


def variables_table(
    variables: Mapping[str, Any], origin: str, options: ReadOptions, labels: Mapping[str, str] | None = None
) -> LogTable:
    """A vector is a column. A matrix `u` is `u[0]`, `u[1]`, .., and a struct's field is `name.field`.

    `labels` maps further names to those.
    """
    arrays = dict(_flattened(variables))
    scalars = [a.item() for name, a in arrays.items() if a.ndim == 0 and _short(name) in _SAMPLE_TIME_NAMES]
    arrays = {name: array for name, array in arrays.items() if array.ndim in (1, 2) and array.size}
    if options.variable is not None:
        names = list(arrays)
        found = matches(options.variable, names)
        if not found:
            raise SettingsError(
                f"{origin} has no array {options.variable!r}. Its arrays are {listed(names, 50)}."
            )
        arrays = {names[found[0]]: arrays[names[found[0]]]}
    if not arrays:
        raise DataError(
            f"{origin} holds no vector or matrix of numbers. Save plain arrays, not tables, timeseries or "
            "objects."
        )

    names, columns, aliases, transposed = [], [], {}, {}
    for name, array in arrays.items():
        if array.ndim == 2 and array.shape[1] > len(array):
            array = array.T
            transposed.update(dict.fromkeys(range(len(names), len(names) + array.shape[1]), name))
        first = len(names)
        names += [name] if array.ndim == 1 else [f"{name}[{position}]" for position in range(array.shape[1])]
        columns += [array] if array.ndim == 1 else list(array.T)
        aliases[name] = list(range(first, len(names)))
    shorts = [name.rpartition(".")[2] for name in arrays]
    aliases |= {s: aliases[name] for s, name in zip(shorts, arrays, strict=True) if shorts.count(s) == 1}
    aliases = {label: aliases[name] for label, name in (labels or {}).items() if name in aliases} | aliases

    def load(positions: Sequence[int]) -> LoadedColumns:
        loaded = loaded_columns(origin, names, columns, positions)
        notes = [
            f"{origin}: {name!r} has more columns than rows, so its time is taken to run along the columns."
            for name in dict.fromkeys(
                transposed[position] for position in positions if position in transposed
            )
        ]
        return LoadedColumns(loaded.columns, loaded.rows, notes=notes)

    longest = max(map(len, columns))
    # Only columns as long as the samples can be their clock.
    wanted = [len(columns[aliases[name][0]]) for name in options.wanted if name in aliases] or [longest]
    several = (
        len({name for name, own in aliases.items() if name in arrays and len(columns[own[0]]) == longest}) > 1
    )
    if not several and not options.wanted and len(arrays) > 1:  # one matrix, with a few settings beside it
        main = next(name for name in arrays if len(columns[aliases[name][0]]) == longest)
        return variables_table(variables, origin, ReadOptions(variable=main))
    return LogTable(
        origin=origin,
        names=names,
        aliases=aliases,
        load=load,
        first_cells=[first_cell(column) for column in columns],
        not_clocks=frozenset(p for p, column in enumerate(columns) if len(column) != wanted[0]),
        unnamed=len(arrays) == 1,
        sample_time=next((float(s) for s in scalars if isinstance(s, int | float) and 0 < s < np.inf), None),
        no_positions=(
            f"a position is ambiguous among the arrays {listed(list(arrays), 50)}. "
            "Give columns by name, such as 'u' or 'u[0]', or choose one matrix with variable=."
            if len(arrays) > 1
            else None
        ),
    )


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "biufcmMU":
            yield f"{prefix}{name}", np.squeeze(_unmasked(value))


def _unmasked(value: Any) -> Any:
    if not np.ma.isMaskedArray(value):
        return value
    if value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(float), np.nan)
    return np.ma.filled(value, "" if value.dtype.kind == "U" else value.dtype.type("NaT"))


def _short(name: str) -> str:
    return folded(name.rpartition(".")[2])


def first_cell(column: Any) -> str:
    return (
        "0:00:00"
        if column.dtype.kind == "m"
        else next((c for c in map(str, column[:1000]) if not is_missing(c)), "")
    )


def loaded_columns(
    origin: str, names: Sequence[str], columns: Sequence[Any], positions: Sequence[int]
) -> LoadedColumns:
    lengths = {names[position]: len(columns[position]) for position in positions}
    if len(set(lengths.values())) > 1:
        found = listed([f"{name!r} has {length}" for name, length in lengths.items()], 50)
        raise DataError(
            f"{origin}: the columns differ in their number of samples: {found}. Give equal lengths."
        )
    rows = len(columns[positions[0]])
    require_few_cells(origin, rows, len(positions))
    return LoadedColumns({position: _column(columns[position]) for position in positions}, np.arange(rows))


def _column(values: Any) -> Column:
    if values.dtype.kind in "biuf":
        return values.astype(float)
    if values.dtype.kind in "mM":
        return values
    return as_text([str(value) for value in values])
