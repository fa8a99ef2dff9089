"""From a logger's file to a Recording."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.readers.log import Log, Timing, read_log
from ddsmpc.identification.readers.sources import LogSource, checked_options, opened
from ddsmpc.identification.readers.table import Key, ReadOptions
from ddsmpc.identification.recording import Recording, checked_sample_time, joined

Keys = Key | Sequence[Key]


def read_recording(
    source: LogSource | Sequence[LogSource],
    inputs: Keys,
    outputs: Keys,
    *,
    exogenous: Keys | None = None,
    disturbances: Keys | None = None,
    time: Key | Literal[False] | None = None,
    time_unit: str | None = None,
    sample_time: float | None = None,
    resample: float | None = None,
    max_gap: float | None = None,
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
        A file may be text, or an xlsx, MAT, Parquet, NPZ or NPY file, and may be compressed. Several logs are
        joined with a hole between each and the next.
    inputs, outputs : str, int, or a sequence of them
        Columns, by name or by position from 0. A name that does not match exactly is matched regardless of
        case, spacing and a unit in brackets. In a table of tag, time and value, give the tags.
    exogenous : str, int, or a sequence of them, optional
        The columns of signals that act on the plant but cannot be chosen, such as the weather.
    disturbances : str, int, or a sequence of them, optional
        The columns of the one-step errors w, one for each output. For outside signals, use `exogenous`.
    time : str, int or False, optional
        The clock's column, or False to read without a clock.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        What the clock counts. For a clock such as 12:30, "s" means mm:ss and "min" means hh:mm.
    sample_time : float, optional
        The seconds between the log's rows, instead of what the clock shows.
    resample : float, optional
        Puts the log on an even grid of this many seconds. Inputs and exogenous signals are held, and outputs
        are interpolated. A channel with several samples in each step is averaged. Gaps stay holes.
    max_gap : float, optional
        With `resample`, the longest pause in seconds that is no gap. By default it follows from each
        channel's own steps.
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
        time_unit=time_unit,
        sample_time=sample_time,
        resample=resample,
        max_gap=max_gap,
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
    for note in (note for log in logs for note in (*log.problems, *log.notes)):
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
    resample: float | None = None,
    max_gap: float | None = None,
    **file_options: Any,
) -> list[Log]:
    """As `read_recording`, but it keeps the logs apart and returns their warnings."""
    roles = [_keys(inputs, "inputs"), _keys(outputs, "outputs")]
    roles.append([] if exogenous is None or np.size(exogenous) == 0 else _keys(exogenous, "exogenous"))
    if disturbances is not None:
        roles.append(_keys(disturbances, "disturbances"))
    timing, options = checked_keywords(roles, time, sample_time, resample, max_gap, **file_options)
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise DataError("The list of logs is empty. Give at least one.")
    logs = []
    for entry in sources:
        with opened(entry, options) as table:
            logs.append(read_log(table, roles, timing, options))
    return logs


def checked_keywords(
    roles: list[list[Key]],
    time: Key | Literal[False] | None = None,
    sample_time: float | None = None,
    resample: float | None = None,
    max_gap: float | None = None,
    **file_options: Any,
) -> tuple[Timing, ReadOptions]:
    if not (time is None or isinstance(time, str | int)) or time is True:
        raise SettingsError(f"time is {time!r}. Give the clock's column, or False to read without a clock.")
    wanted = tuple(
        key for keys in roles for key in keys if isinstance(key, str) and not key.strip().isdigit()
    )
    options = checked_options(wanted, file_options)
    timing = Timing(
        time, checked_sample_time(sample_time), _seconds(resample, "resample"), _seconds(max_gap, "max_gap")
    )
    if max_gap is not None and resample is None:
        raise SettingsError("max_gap applies only to resampling. Give the grid's seconds as resample= too.")
    return timing, options


def _seconds(value: Any, name: str) -> float | None:
    try:
        return checked_sample_time(value)
    except DataError:
        raise SettingsError(f"{name} is {value!r}. Give a number of seconds, above zero.") from None


def _keys(given: Any, role: str) -> list[Key]:
    keys = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not keys or any(isinstance(key, bool) or not isinstance(key, str | int | np.integer) for key in keys):
        raise SettingsError(f"{role} is {given!r}. Give at least one column, by name or by position from 0.")
    return [key if isinstance(key, str) else int(key) for key in keys]
