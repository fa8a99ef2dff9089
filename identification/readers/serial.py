"""What serial monitors and programs print: `name: value` and `name=value` lines, and a time before each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from ddsmpc.identification.readers.cells import KNOWN_UNIT
from ddsmpc.identification.readers.header import COMMENT, sample_rows
from ddsmpc.identification.readers.table import (
    Column,
    LoadedColumns,
    LogTable,
    ReadOptions,
    matches,
    require_few_cells,
)

COMMON_SHARE = 0.2  # a name that is printed less often than this, beside the commonest, is part of a banner
BATCH_ROWS = 5000  # rows held as separate strings before they are joined, to bound the memory

_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d/\d\d|[A-Z][a-z]{2} +\d\d?)"
_STAMP = (
    rf"(?:{_DATE}[ T_]+)?\d+:\d\d(?::\d\d)?(?:[.:]\d+|,\d{{3}}(?=[ \]]))?"
    r"(?: ?[AP]M\b|Z|[-+]\d\d:?\d\d)?"
)
# As the Arduino IDE, PlatformIO, Tera Term and minicom mark the time at which a line arrived.
ARRIVAL = re.compile(rf"\s*(?:\[({_STAMP})\]:?|({_STAMP}) ?-?>) ?")
_PREFIX = re.compile(
    rf"[\s\"]*(?:[\[(]?(?P<stamp>{_STAMP})[\])]?|[IWED] \((?P<ms>\d+)\)"
    r"|(?:\[ *|[A-Za-z]+ (?=[\d.]+:\s))?(?:(?P<seconds>\d+\.\d+)|(?P<count>\d+))(?=[\]:,;\s])\]?)"
    r"(?:\s*-?>|:)?"
)
_PREFIX_NAMES = {"stamp": "line time", "ms": "line time (ms)", "seconds": "line time", "count": "line"}
_END = r"(?=[\s,;|&}\"']|$)"
_VALUE = re.compile(
    rf"[:=]\s*\"?({_STAMP}|(?i:nan|null|true|false|on|off|-?inf|ovf){_END}"
    rf"|[-+\u2212]?\.?\d(?:[\d.]|,(?=\d))*(?:[eE][-+]?\d+)?"
    rf"(?:[^\s,;|&:=}}\"']+{_END}| (?:{KNOWN_UNIT}){_END}(?!\s*[:=]))?)"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def labelled_table(
    head: Sequence[str], rest: Iterator[str], origin: str, options: ReadOptions
) -> LogTable | None:
    """None unless the lines name their values."""
    sample = [cells[0] for cells in sample_rows([[line] for line in head])]
    if not _names_its_values(sample, options):
        return None
    lines = [_fields(line) for line in head]
    counts = Counter(name for _, fields in lines for name in fields)
    least = max(COMMON_SHARE * max(counts.values()), min(2, max(counts.values())))
    # The longest lines give the order, since the first may have been cut.
    ordered = dict.fromkeys(
        name for _, fields in sorted(lines, key=lambda line: -len(line[1])) for name in fields
    )
    asked = {name for name in ordered if any(matches(key, [name, _short(name)]) for key in options.wanted)}
    keys = [name for name in ordered if counts[name] >= least or name in asked]
    prefixes = Counter(prefix[0] for prefix, fields in lines if prefix and fields)
    prefix = [kind for kind, count in prefixes.most_common(1) if count >= least]
    first = {
        name: cell
        for stamp, fields in lines
        for name, cell in chain(fields.items(), [stamp] if stamp and fields else [])
    }
    shorts = Counter(map(_short, keys))
    return LogTable(
        origin=origin,
        names=[_short(key) if shorts[_short(key)] == 1 else key for key in keys]
        + [_PREFIX_NAMES[kind[1:]] for kind in prefix],
        aliases={key: [position] for position, key in enumerate(keys) if key != _short(key)},
        first_cells=[first[key] for key in keys + prefix],
        load=partial(_load, enumerate(chain(head, rest), options.skip + 1), keys, prefix, origin),
    )


def _names_its_values(sample: Sequence[str], options: ReadOptions) -> bool:
    """A table may have a remark such as mode=1 in each row, but then it has bare numbers too."""
    labelled = [line for line in sample if (":" in line or "=" in line) and _fields(line)[1]]
    names = [spelling for line in labelled for name in _fields(line)[1] for spelling in (name, _short(name))]
    if len(labelled) < max(1, COMMON_SHARE * len(sample)) or len(set(names)) < 2:
        return False
    if options.wanted and all(matches(name, names) for name in options.wanted):
        return True
    bare = [
        re.search(r'(?<![^\s,;|"])[-+]?\d[\d.]*(?![^\s,;|"])', _VALUE.sub("", _body(line)[1]))
        for line in sample
    ]
    return sum(map(bool, bare)) < len(sample) / 2


def _body(line: str) -> tuple[tuple[str, str] | None, str]:
    """The kind and text of a line's time or count, and the rest of the line."""
    line = _COLOUR.sub("", line) if "\x1b" in line else line
    found = _PREFIX.match(line)
    if found is None or found.lastgroup is None:
        return None, line
    return (f":{found.lastgroup}", found[found.lastgroup]), line[found.end() :]


def _fields(line: str) -> tuple[tuple[str, str] | None, dict[str, str]]:
    if COMMENT.match(line):
        return None, {}
    prefix, body = _body(line)
    fields: dict[str, str] = {}
    parts, section = _VALUE.split(body), ""
    for before, cell in zip(parts[::2], parts[1::2], strict=False):
        opened, name = _name(before[-200:])
        section = opened or section
        # The colon may be that of a time of day.
        if name and not (name[-1].isdigit() and (cell[2:3] == ":" or re.search(r"\d[-/.]\d", name))):
            key = f"{section}.{name}" if section else name
            fields[f"{key} ({len(fields)})" if key in fields else key] = cell
    return prefix, fields


@lru_cache(maxsize=4096)
def _name(before: str) -> tuple[str, str]:
    """The section that the text before a value opens, as in `bed: temp=`, and the value's name."""
    text = re.split(r"[,;|&\t]|\s{2,}(?=[^\s:=])(?<![:=]\s\s)| - ", before.rstrip())[-1]
    text = re.sub(r"[\"'{}]", "", text)
    text = re.sub(r"^.*(?:=\s*\S+\s|:\s*[^\s:]+\s(?=[^:]*$))", "", text)  # a value that is a word
    section, _, name = text.rpartition(":")
    name = re.sub(r"^(?:\s*\[[^\]]*\])+(?=.)", "", name).strip(" >-*")
    words = re.findall(r"\w+", section)
    return words[-1] if words else "", name if re.search(r"[^\W\d]", name) else ""


def _short(key: str) -> str:
    return key.partition(".")[2] or key


def _load(
    lines: Iterable[tuple[int, str]],
    keys: list[str],
    prefix: list[str],
    origin: str,
    positions: Sequence[int],
) -> LoadedColumns:
    order, wanted = {key: place for place, key in enumerate(keys)}, [(keys + prefix)[p] for p in positions]
    pieces: list[list[str]] = [[] for _ in positions]
    batch: list[dict[str, str]] = []
    rows: list[int] = []
    remarks, last = [], len(keys)

    def flush() -> None:
        require_few_cells(origin, len(rows), len(positions))
        for key, piece in zip(wanted, pieces, strict=True):
            piece.append("\n".join([row.get(key, "") for row in batch]))
        batch.clear()

    for number, line in lines:
        stamp, fields = _fields(line)
        places = [order[key] for key in fields if key in order]
        if not places:
            if _body(line)[1].strip() and not COMMENT.match(line):
                remarks.append(len(rows))
            continue
        if fields.keys().isdisjoint(wanted) and len(places) > 1:  # the report of another part of the program
            continue
        # A sample may take several lines. The next one begins where the names start over.
        if min(places) <= last:
            if len(batch) >= BATCH_ROWS:
                flush()
            batch.append(dict([stamp] if stamp else []))
            rows.append(number)
        batch[-1].update(fields)
        last = max(places)
    flush()
    columns: dict[int, Column] = {p: "\n".join(piece) for p, piece in zip(positions, pieces, strict=True)}
    return LoadedColumns(columns, np.array(rows), empty=remarks)
