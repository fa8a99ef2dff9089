"""From a logger's file to a Recording."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.readers.cells import numeric_columns
from ddsmpc.identification.readers.clock import ClockColumns, find_clock, holds_timestamps, read_clock
from ddsmpc.identification.readers.holes import find_holes
from ddsmpc.identification.readers.sources import LogSource, checked_options, opened
from ddsmpc.identification.readers.table import Key, LogTable, ReadOptions
from ddsmpc.identification.recording import CLOCK_TOLERANCE, Recording, checked_sample_time, joined

Keys = Key | Sequence[Key]


@dataclass(frozen=True, eq=False)
class Log:
    """A recording, and where its samples came from."""

    recording: Recording
    origin: str
    rows: Indices
    notes: tuple[str, ...]


def read_recording(
    source: LogSource | Sequence[LogSource],
    inputs: Keys,
    outputs: Keys,
    *,
    exogenous: Keys | None = None,
    disturbances: Keys | None = None,
    time: Key | Literal[False] | None = None,
    sample_time: float | None = None,
    header: int | bool | None = None,
    skip: int = 0,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    missing: Sequence[str | float] = (),
    sheet: Key | None = None,
    variable: str | None = None,
) -> Recording:
    r"""Read a log into a `Recording`.

    The format, the header, the clock and the way numbers are written are detected. The options are needed
    only where a file is ambiguous, and an error then names the one to give. A missing value or a jump of the
    clock is a hole, which splits the recording into segments.

    Parameters
    ----------
    source : path, data frame, dict of arrays, array, or a list of them
        A file may be a text table, or an xlsx, MAT, NPZ or NPY file. Several logs are joined with a hole
        between each and the next.
    inputs, outputs : str, int, or a sequence of them
        Columns, by name or by position from 0. A name that does not match exactly is matched regardless of
        case, spacing and a unit in brackets.
    exogenous : str, int, or a sequence of them, optional
        The columns of signals that act on the plant but cannot be chosen, such as the weather.
    disturbances : str, int, or a sequence of them, optional
        The columns of measured disturbances, one for each output.
    time : str, int or False, optional
        The clock's column, or False to read without a clock.
    sample_time : float, optional
        The seconds between samples, instead of what the clock shows.
    header : int or bool, optional
        The header's row, counted from 1. True is the first row, and False means that there is none.
    skip : int, default 0
        The number of rows to pass over at the top.
    delimiter : str, optional
        One character, "tab" or "whitespace".
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    missing : sequence of str or float, optional
        Further cells that mean "no value", such as ``["Bad", -999]``.
    sheet : str or int, optional
        The sheet of a workbook.
    variable : str, optional
        The matrix to read from a MAT or NPZ file.

    Returns
    -------
    Recording
        Its channels have the names that they were asked for by.

    Raises
    ------
    DataError
        If the log cannot be read, lacks a column, or has a cell that is not a number.
    SettingsError
        If an option is invalid, or a column is chosen twice.

    Warns
    -----
    DataWarning
        For holes and other oddities, with their rows.

    Examples
    --------
    >>> import ddsmpc, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("time;heater;T (degC)\n0;1;20,5\n10;1;20,9\n20;0;21,2\n")
    ...     data = ddsmpc.read_recording(log, inputs="heater", outputs="T")
    >>> data
    <Recording of heater -> T: 3 rows, every 10 s>
    >>> data.y.ravel().tolist()
    [20.5, 20.9, 21.2]
    """
    logs = read_logs(
        source,
        inputs,
        outputs,
        exogenous=exogenous,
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
    source: LogSource | Sequence[LogSource],
    inputs: Keys,
    outputs: Keys,
    *,
    exogenous: Keys | None = None,
    disturbances: Keys | None = None,
    time: Key | Literal[False] | None = None,
    sample_time: float | None = None,
    **file_options: Any,
) -> list[Log]:
    """As `read_recording`, but it keeps the logs apart and returns their warnings."""
    roles = [_keys(inputs, "inputs"), _keys(outputs, "outputs")]
    roles.append([] if exogenous is None or np.size(exogenous) == 0 else _keys(exogenous, "exogenous"))
    if disturbances is not None:
        roles.append(_keys(disturbances, "disturbances"))
    if not (time is None or isinstance(time, str | int)) or time is True:
        raise SettingsError(f"time is {time!r}. Give the clock's column, or False to read without a clock.")
    wanted = tuple(
        key for keys in roles for key in keys if isinstance(key, str) and not key.strip().isdigit()
    )
    options, sample_time = checked_options(wanted, file_options), checked_sample_time(sample_time)
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("The list of logs is empty. Give at least one.")
    logs = []
    for entry in sources:
        with opened(entry, options) as table:
            logs.append(_read(table, roles, time, sample_time, options))
    return logs


def _read(
    table: LogTable, roles: list[list[Key]], time: Key | None, sample_time: float | None, options: ReadOptions
) -> Log:
    chosen = [[channel for key in keys for channel in _channels(table, key)] for keys in roles]
    positions = [position for channels in chosen for position, _ in channels]
    for position in positions:
        if positions.count(position) > 1:
            raise SettingsError(
                f"{table.origin}: {table.label(position)} is chosen twice. Give each column one role."
            )
    if time is None:
        source = find_clock(table, positions)
    else:
        source = None if time is False else ClockColumns((table.find(time)[0],), certain=True)

    loaded = table.load(list(dict.fromkeys([*positions, *(source.positions if source else ())])))
    for position in positions:
        if holds_timestamps(table, position) and not isinstance(loaded.columns[position], str):
            raise DataError(
                f"{table.origin}: {table.label(position)} holds times, not numbers. Choose another."
            )
    columns: dict[int, Array] = numeric_columns(table, loaded, positions, options)
    times = read_clock(table, loaded, source, options) if source else None
    loaded.columns.clear()  # the text is several times larger than the numbers
    holes = find_holes(
        table, loaded, columns, None if times is None or not source else (source.positions[0], times)
    )

    measured = holes.period if source and source.timed else None
    notes = [*table.notes, *loaded.notes, *holes.notes]
    if sample_time and measured and abs(measured / sample_time - 1) > CLOCK_TOLERANCE:
        notes.append(
            f"{table.origin}: its clock ticks every {measured:g} s, but sample_time={sample_time:g} is used."
        )
    none = np.empty((len(holes.kept), 0))
    u, y, d, *w = (np.column_stack([none, *(columns.pop(p)[holes.kept] for p, _ in c)]) for c in chosen)
    input_names, output_names, exogenous_names = (
        _distinct(channels, prefix) for channels, prefix in zip(chosen, "uyd", strict=False)
    )
    recording = Recording(
        u,
        y,
        w[0] if w else None,
        exogenous=d,
        exogenous_names=exogenous_names,
        input_names=input_names,
        output_names=output_names,
        sample_time=sample_time or table.sample_time or measured,
        breaks=holes.breaks.tolist(),
    )
    return Log(recording, table.origin, loaded.rows[holes.kept], tuple(notes))


def _channels(table: LogTable, key: Key) -> list[tuple[int, str]]:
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
