"""What the commands that take logs share."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ddsmpc.core.errors import DataError, SettingsError

if TYPE_CHECKING:
    from ddsmpc.identification.readers.log import Log

_COLUMNS = "separated by commas: names, or positions from 0."

Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Text, xlsx, MAT, Parquet or NPZ files.")]
Inputs = Annotated[str, typer.Option(metavar="A,B", help=f"The input columns, {_COLUMNS}")]
Outputs = Annotated[str, typer.Option(metavar="C,D", help=f"The output columns, {_COLUMNS}")]
Exogenous = Annotated[
    str | None, typer.Option(metavar="E,F", help=f"Measured signals that cannot be chosen, {_COLUMNS}")
]
Lag = Annotated[str, typer.Option(metavar="N", help="Past samples that the predictor uses.")]
Time = Annotated[str | None, typer.Option(metavar="COLUMN", help="The clock's column, or 'false' for none.")]
SampleTime = Annotated[float | None, typer.Option(metavar="SECONDS", help="Instead of the clock's.")]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The clock's: ns, us, ms, s, min, h or d.")
]
Resample = Annotated[float | None, typer.Option(metavar="SECONDS", help="Put the log on an even grid.")]
MaxGap = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The longest pause that --resample bridges.")
]
Header = Annotated[
    str | None, typer.Option(metavar="ROW", help="The header's row from 1, or 'false' for none.")
]
Skip = Annotated[int | None, typer.Option(metavar="N", help="Rows to pass over at the top.")]
Delimiter = Annotated[str | None, typer.Option(metavar="CHAR", help="Or 'tab', or 'whitespace'.")]
Decimal = Annotated[str | None, typer.Option(metavar="CHAR", help="The decimal mark: '.' or ','.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1252.")]
Dayfirst = Annotated[bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")]
Missing = Annotated[
    list[str] | None, typer.Option(metavar="CELL", help="Marks a missing value. Can be repeated.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Variable = Annotated[str | None, typer.Option(metavar="NAME", help="The matrix in a MAT or NPZ file.")]

_READING = (
    "exogenous",
    "time",
    "time_unit",
    "sample_time",
    "resample",
    "max_gap",
    "header",
    "skip",
    "delimiter",
    "decimal",
    "encoding",
    "dayfirst",
    "missing",
    "sheet",
    "variable",
)
_KEYWORD = re.compile(
    rf"(?<![\w'\"])({'|'.join(_READING)})=(?:\[(?P<listed>.*?)\](?= to)|(?P<truth>True|False))?"
)


def columns(text: str) -> list[str]:
    """A name that holds a comma is given in double quotes."""
    found = [
        name.strip()
        for name in next(csv.reader([text.replace("\n", " ").replace("\r", " ")], skipinitialspace=True), [])
    ]
    if not found or not all(found):
        raise SettingsError(
            f"The list of columns {text!r} has an empty entry. Give names or positions, such as a,b."
        )
    return found


def number_or_word(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else text


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read_recording` among a command's arguments."""
    options = {name: arguments[name] for name in _READING if arguments[name] not in (None, [], ())}
    if "exogenous" in options:
        options["exogenous"] = columns(options["exogenous"])
    for name in ("time", "header"):
        if options.get(name, "").lower() in ("false", "none"):
            options[name] = False
    if isinstance(options.get("header"), str):
        options["header"] = number_or_word(options["header"])
    return options


def read(paths: Sequence[Path], inputs: str, outputs: str, options: dict[str, Any]) -> list[Log]:
    from ddsmpc.identification.readers.reading import read_logs

    try:
        logs = read_logs(list(paths), columns(inputs), columns(outputs), **options)
    except (DataError, SettingsError) as error:
        raise type(error)(_keywords_as_flags(str(error))) from None
    return [
        replace(
            log, notes=_flagged(log.notes), problems=_flagged(log.problems), remarks=_flagged(log.remarks)
        )
        for log in logs
    ]


def _flagged(messages: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(_keywords_as_flags, messages))


def _keywords_as_flags(message: str) -> str:
    """Rewrites a Python keyword in a message, such as decimal=",", as its flag."""

    def flag(found: re.Match[str]) -> str:
        if found[1] == "dayfirst":
            return "--monthfirst" if found["truth"] == "False" else "--dayfirst"
        value = found["listed"] or (found["truth"] or "").lower()
        bare = not value and message[found.end() : found.end() + 1] in " ,."
        return f"--{found[1].replace('_', '-')}{'' if bare else '='}{value}"

    return _KEYWORD.sub(flag, message)
