"""What a cell holds: a number, a number with a unit, a timestamp, or nothing."""

from __future__ import annotations

import re

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "nat", "null", "none", "-", "--"])
MISSING |= {"unavailable", "unknown", "undefined", "no data"}  # Home Assistant, Grafana and PI
GAP = "[ '\u2019\u00a0\u202f\u2009]"
NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,'\u2019\u00a0\u202f\u2009]*|[.,]\d+)(?:[eEdD][-+\u2212]?\d+)?")
SPACED = re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:{GAP}\d{{3}})+(?:[.,]\d*)?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
TIMESTAMP = re.compile(
    r"20\d\d[01]\d[0-3]\d[ _-]?[0-2]\d[0-5]\d[0-5]\d$|"
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{2,4}}\b|\d{{4}}-\d\d-\d\d|\d+:\d\d|\d{{8}}T\d{{4}}|-?\d+ days? |"
    r"\d\d?[-/.]\d\d?\.? +\d\d?:\d\d|"
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[-/. ]+{_MONTH}[a-z]*[-/., ]+\d|{_MONTH}[a-z]*[-/. ]+\d)",
    re.IGNORECASE,
)
KNOWN_UNIT = (
    r"%(?: ?RH)?|[°º*] ?[CF]?|deg ?[CFK]?|[mukMµμh]?(?:s|V|A|Wh?|Pa|m|g|Hz|Nm?|K|J|[lL]|bar)(?:/\w+)?|"
    r"cm|sec|min|h|rpm|RPM|rad(?:/s)?|psi|ppm|lx|lux|dBm?|C|F"
)
# A unit has no digits but a power, so that a garbled number such as 50x49 does not pass for one.
_QUANTITY = re.compile(
    rf"({NUMBER.pattern})\s?((?![eEdD]$)(?:[^\W\d_]|[%°℃℉*‰\ufffd])[^\d\s,;:=]{{0,9}}(?:(?<=m)[23](?:/\w+)?)?)"
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def bare(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep a number as text."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return cell.strip().removeprefix("=").strip("\"'").strip()


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(bare(cell)) is not None


def is_value(cell: str) -> bool:
    cell = bare(cell)
    return bool(NUMBER.fullmatch(cell) or TIMESTAMP.match(cell) or SPACED.fullmatch(cell))


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as 21.5 °C."""
    found = _QUANTITY.fullmatch(bare(cell))
    return (found[1].strip(), found[2]) if found else None


def is_missing(cell: str) -> bool:
    return bare(cell).lower() in MISSING
