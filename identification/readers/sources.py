"""Opening a log with the reader for its format."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers import arrays
from ddsmpc.identification.readers.clocks.units import SECONDS
from ddsmpc.identification.readers.compressed import is_compressed, unpacked, without_strays
from ddsmpc.identification.readers.frames import frame_table
from ddsmpc.identification.readers.matlab import mat_table
from ddsmpc.identification.readers.parquet import parquet_table
from ddsmpc.identification.readers.table import LogTable, ReadOptions, require_few_bytes
from ddsmpc.identification.readers.text import WHITESPACE, text_table
from ddsmpc.identification.readers.workbook import workbook_table

if TYPE_CHECKING:
    from pandas import DataFrame

LogSource: TypeAlias = "str | os.PathLike[str] | DataFrame | Mapping[str, ArrayLike] | NDArray[np.generic]"


@contextmanager
def opened(source: LogSource, options: ReadOptions) -> Iterator[LogTable]:
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        yield frame_table(source)
    elif isinstance(source, Mapping):
        yield arrays.variables_table({str(k): _array(v) for k, v in source.items()}, "The mapping", options)
    elif isinstance(source, np.ndarray):
        yield arrays.variables_table({"array": source}, "The array", options)
    elif isinstance(source, str | os.PathLike):
        try:
            path = Path(os.path.expanduser(source))
            with _opened_file(path, str(path), options) as table:
                yield table
        except OSError as error:
            raise DataError(f"{source} cannot be read: {error.strerror or error}. Check the path.") from None
    else:
        raise DataError(f"A log cannot be read from a {type(source).__name__}. Give a path or a data frame.")


def _array(value: Any) -> Any:
    try:
        array = np.asanyarray(value)
    except ValueError:  # entries of unequal length are no column, and count as absent
        return None
    # Such as a list of dates, or of numbers with None among them.
    return array.astype(str) if array.dtype.kind == "O" and array.ndim == 1 else array


@contextmanager
def _opened_file(path: Path, origin: str, options: ReadOptions) -> Iterator[LogTable]:
    """The content decides the format, since loggers name their files freely."""
    require_few_bytes(origin, path.stat().st_size)
    if not path.is_file():
        raise DataError(f"{origin} is a folder, a pipe or a device. Give the path of a saved log.")
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        raise DataError(f"{origin} is empty. Give a log with one row per sample.")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{origin} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    members = _archive_members(path, origin) if start.startswith(b"PK\x03\x04") else None
    if start.startswith(b"\x93NUMPY") or (members and all(name.endswith(".npy") for name in members)):
        yield arrays.numpy_table(path, origin, options)
    elif is_compressed(start) or (members is not None and "[Content_Types].xml" not in members):
        if origin != str(path):  # an archive can hold itself, so this must end
            raise DataError(f"{origin} holds another archive. Unpack it, and give the log.")
        with unpacked(path, start, members) as content, _opened_file(content, origin, options) as table:
            yield table
    elif (start[126:] in (b"IM", b"MI") and b"\0" in start[124:]) or (
        path.suffix.lower() == ".mat" and b"\0" in start[:4]
    ):
        yield mat_table(path, origin, options)
    elif start.startswith(b"PAR1\x15"):
        yield parquet_table(path, origin)
    else:
        with (text_table if members is None else workbook_table)(path, origin, options) as table:
            yield table


def _archive_members(path: Path, origin: str) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            require_few_bytes(f"{origin}, unpacked,", sum(member.file_size for member in archive.infolist()))
            return without_strays(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        raise DataError(f"{origin} is damaged or was cut short. Copy or save it again.") from None


def checked_options(wanted: tuple[str, ...], given: dict[str, Any]) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions) if field.name != "wanted"]
    for name in given.keys() - set(known):
        raise SettingsError(
            f"There is no option {name!r} for reading a log. The options are {', '.join(known)}."
        )
    missing = given.get("missing", ())
    given = given | {"missing": tuple(missing) if isinstance(missing, list | tuple | set) else (missing,)}
    if isinstance(delimiter := given.get("delimiter"), str):
        given["delimiter"] = {"tab": "\t", "\\t": "\t", "whitespace": WHITESPACE}.get(delimiter, delimiter)
    rules = {
        "header": (
            lambda v: isinstance(v, bool) or (isinstance(v, int) and v > 0),
            "a row counted from 1, or False",
        ),
        "skip": (lambda v: isinstance(v, int) and 0 <= v < 2**62, "the number of rows to pass over"),
        "delimiter": (
            lambda v: isinstance(v, str) and len(v) == 1 and v not in '"\r\n',
            'one character, or "whitespace"',
        ),
        "decimal": (lambda v: v in (".", ","), '"." or ","'),
        "encoding": (lambda v: isinstance(v, str), 'a name such as "cp1252"'),
        "dayfirst": (lambda v: isinstance(v, bool), "True or False"),
        "time_unit": (
            lambda v: isinstance(v, str) and v in SECONDS,
            '"ns", "us", "ms", "s", "min", "h" or "d"',
        ),
        "missing": (lambda v: all(isinstance(entry, str | int | float) for entry in v), "a list of cells"),
        "sheet": (lambda v: isinstance(v, str | int), "a sheet's name or position"),
        "variable": (lambda v: isinstance(v, str), "an array's name"),
    }
    given = {name: value for name, value in given.items() if value is not None}
    for name, value in given.items():
        if not rules[name][0](value):
            raise SettingsError(f"{name} is {value!r}. Give {rules[name][1]}.")
    return ReadOptions(wanted=wanted, **given)
