"""What instruments state above their samples: LabVIEW's header blocks, and the time between samples."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ddsmpc.identification.readers.cells import is_number
from ddsmpc.identification.readers.clocks.units import SECONDS
from ddsmpc.identification.readers.table import LogTable

_RATES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "sa/s": 1.0, "s/s": 1.0, "sps": 1.0}
_SETTING = re.compile(
    r"\W*(?P<name>delta_x|x ?increment|(?:sampl\w+|scan|log\w*)[ _]?(?:interval|period|time|rate|frequency))"
    r"\s*(?:[(\[](?P<before>[\w/]+)[)\]])?[\s\"=:,;]+(?P<number>\d+(?:(?:\.|(?P<comma>,))\d+)?(?:e[-+]?\d+)?)"
    r"(?![\d:])[ \t,;\"]*(?P<after>[^\W\d][\w/]*)?",
    re.IGNORECASE,
)
_SEGMENT = re.compile(r"(?:Channels|Notes|Test_Name|\*\*\*Start_Special\*\*\*)[\t,]")


def is_labview(head: Sequence[str]) -> bool:
    return bool(head) and head[0].startswith("LabVIEW Measurement") and any(map(_names_the_columns, head))


def labview_samples(lines: Iterable[str]) -> Iterator[str]:
    """The lines with the header blocks made blank, since their rows of numbers look like samples."""
    in_block, named, timed = True, False, False
    for line in lines:
        if _names_the_columns(line):
            # Each write may repeat the header. Only without a clock must that count as a hole.
            yield "\n" if named and timed else line
            in_block, named = False, True
        elif in_block or _SEGMENT.match(line) or not line.strip("\t, \n"):
            in_block = in_block or bool(line.strip("\t, \n"))
            yield "\n"
        else:
            timed = line[0] not in "\t,"
            yield line


def with_stated_settings(table: LogTable, head: Sequence[str]) -> LogTable:
    """The table with the sample time and the clock's unit that the top of its file gives."""
    units = [*table.units, *[""] * (len(table.names) - len(table.units))]
    for position, name in enumerate(table.names):
        if name == "X_Value":
            units[position] = "s"
    if table.names[:2] == ["Time1", "Time2"] and {"ET", "BT"} <= set(table.names):  # the roast logger Artisan
        units[:2] = ["mm:ss", "mm:ss"]
    period = next(filter(None, map(_stated_period, head[:200])), None)
    if "Increment" in table.names and "Start" in table.names:  # Rigol's oscilloscopes put it among the units
        cell = units[table.names.index("Increment")]
        period = float(cell) if re.fullmatch(r"\d*\.?\d+(?:[eE][-+]?\d+)?", cell) else period
    return replace(table, units=units, stated_period=period or None)


def _names_the_columns(line: str) -> bool:
    return line.startswith("X_Value")


def _stated_period(line: str) -> float | None:
    """Seconds, if the line gives them with a unit or the format fixes one."""
    found = _SETTING.match(line)
    if found is None or not is_number(found["number"]):
        return None
    number = float(found["number"].replace(",", "."))
    fixed = found["name"].lower().startswith(("delta", "x"))
    if found["comma"] and not re.search("[\t;]", line):  # the comma may as well separate two cells
        return None
    unit = (found["before"] or found["after"] or ("s" if fixed else "")).lower()
    if unit in _RATES and number:
        return 1 / (number * _RATES[unit])
    return number * SECONDS[unit] if unit in SECONDS else None
