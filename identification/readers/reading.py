"""From a logger's file to a Recording."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Indices
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.readers.cells import numeric_columns
from ddsmpc.identification.readers.clock import Source, clock_source, is_stamped, read_clock
from ddsmpc.identification.readers.holes import find_holes
from ddsmpc.identification.readers.sources import checked_options, opened
from ddsmpc.identification.readers.table import Key, Options, Table
from ddsmpc.identification.recording import (
    CLOCK_TOLERANCE,
    Array,
    Recording,
    checked_sample_time,
    joined,
)

Keys = Key | Sequence[Key]


@dataclass(frozen=True, eq=False)
class Log:
    """A recording, and where its samples came from."""

    recording: Recording
    origin: str
    rows: Indices
    notes: tuple[str, ...]


def read_recording(
    source: Any,
    inputs: Keys,
    outputs: Keys,
    *,
    disturbances: Keys | None = None,
    time: Key | bool | None = None,
    sample_time: float | None = None,
    header: int | bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    missing: Sequence[str | float] = (),
    sheet: Key | None = None,
    variable: str | None = None,
) -> Recording:
    """Reads a text table, an xlsx, MAT or NumPy file, a data frame, or a list of them.

    A column is a header name or a position counted from 0. Holes split the log, with a DataWarning.
    docs/logs.md describes the options, which are needed only where a file is ambiguous.
    """
    logs = read_logs(
        source,
        inputs,
        outputs,
        disturbances=disturbances,
        time=time,
        sample_time=sample_time,
        header=header,
        skip=skip,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        missing=missing,
        sheet=sheet,
        variable=variable,
    )
    for note in (note for log in logs for note in log.notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    return joined([log.recording for log in logs])


def read_logs(
    source: Any,
    inputs: Keys,
    outputs: Keys,
    *,
    disturbances: Keys | None = None,
    time: Key | bool | None = None,
    sample_time: float | None = None,
    **spelling: Any,
) -> list[Log]:
    """As `read_recording`, but it keeps the logs apart and returns their warnings."""
    roles = [_keys(inputs, "inputs"), _keys(outputs, "outputs")]
    if disturbances is not None:
        roles.append(_keys(disturbances, "disturbances"))
    if not (time is None or isinstance(time, str | int)) or time is True:
        raise SettingsError(f"time is {time!r}. Give the clock's column, or False to read without a clock.")
    wanted = tuple(
        key for keys in roles for key in keys if isinstance(key, str) and not key.strip().isdigit()
    )
    options, sample_time = checked_options(wanted, spelling), checked_sample_time(sample_time)
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("The list of logs is empty. Give at least one.")
    logs = []
    for entry in sources:
        with opened(entry, options) as table:
            logs.append(_read(table, roles, time, sample_time, options))
    return logs


def _read(
    table: Table, roles: list[list[Key]], time: Any, sample_time: float | None, options: Options
) -> Log:
    chosen = [[channel for key in keys for channel in _channels(table, key)] for keys in roles]
    positions = [position for channels in chosen for position, _ in channels]
    for position in positions:
        if positions.count(position) > 1:
            raise SettingsError(
                f"{table.origin}: {table.label(position)} is chosen twice. Give each column one role."
            )
    if time is None:
        source = clock_source(table, positions)
    else:
        source = None if time is False else Source((table.find(time)[0],), certain=True)

    loaded = table.load(list(dict.fromkeys([*positions, *(source.positions if source else ())])))
    for position in positions:
        if is_stamped(table, position) and not isinstance(loaded.columns[position], str):
            raise DataError(
                f"{table.origin}: {table.label(position)} holds times, not numbers. Choose another."
            )
    columns: dict[int, Array] = numeric_columns(table, loaded, positions, options)
    times = read_clock(table, loaded, source, options) if source else None
    loaded.columns.clear()  # the text is several times larger than the numbers
    holes = find_holes(
        table, loaded, columns, None if times is None or not source else (source.positions[0], times)
    )

    measured, notes = (
        holes.period if source and source.timed else None,
        [*table.notes, *loaded.notes, *holes.notes],
    )
    if sample_time and measured and abs(measured / sample_time - 1) > CLOCK_TOLERANCE:
        notes.append(
            f"{table.origin}: its clock ticks every {measured:g} s, but sample_time={sample_time:g} is used."
        )
    u, y, *w = (np.column_stack([columns.pop(p)[holes.kept] for p, _ in channels]) for channels in chosen)
    input_names, output_names = (
        _distinct(channels, prefix) for channels, prefix in zip(chosen, "uy", strict=False)
    )
    recording = Recording(
        u,
        y,
        w[0] if w else None,
        input_names=input_names,
        output_names=output_names,
        sample_time=sample_time or table.sample_time or measured,
        breaks=holes.breaks.tolist(),
    )
    return Log(recording, table.origin, loaded.rows[holes.kept], tuple(notes))


def _channels(table: Table, key: Key) -> list[tuple[int, str]]:
    """A channel keeps the name that it was asked for by, so that the user's other settings find it."""
    positions = table.find(key)
    by_name = isinstance(key, str) and not key.strip().isdigit() and len(positions) == 1
    return [(p, str(key) if by_name else "" if table.unnamed else table.names[p]) for p in positions]


def _distinct(channels: list[tuple[int, str]], prefix: str) -> list[str]:
    names = [name or f"{prefix}{index}" for index, (_, name) in enumerate(channels)]
    return [
        name if names.count(name) == 1 else f"{name} ({p})"
        for name, (p, _) in zip(names, channels, strict=True)
    ]


def _keys(given: Any, role: str) -> list[Key]:
    keys = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not keys or any(isinstance(key, bool) or not isinstance(key, str | int | np.integer) for key in keys):
        raise SettingsError(f"{role} is {given!r}. Give at least one column, by name or by position from 0.")
    return [key if isinstance(key, str) else int(key) for key in keys]
