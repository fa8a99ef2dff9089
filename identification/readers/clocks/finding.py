"""Which columns of a log may be its clock, by their names and their first cells."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ddsmpc.identification.readers.cells import TIMESTAMP, bare, is_number, is_value
from ddsmpc.identification.readers.clocks.timestamps import TIME_OF_DAY
from ddsmpc.identification.readers.clocks.units import SECONDS, stem_and_unit
from ddsmpc.identification.readers.table import LogTable, folded, without_unit

MOST_CANDIDATES = 3  # each costs as much to read as a channel

_TIME = re.compile(
    r"(?:(?:elapsed|unix|epoch|log|run|sim|rel|relative|date)[ _]?)?"
    r"(?:time ?_?stamp|time|zeit|temps|tiempo|tempo|tijd)"
    r"|date|datum|elapsed|epoch|tout"
)
_TIME_WORD = re.compile(
    r"time|zeit|tiempo|millis|micros|elapsed|clock|datenum|stamp|время|时间|時間|時刻|^x[-_ ]?(?:value|axis)"
)
_COUNTDOWN = re.compile(r"remain|left|count.?down|to.?go|until|rest")
_COUNTER = re.compile(r"k|n|i|#|no\.?|nr\.?|idx|index|samples?|step|scan|record|row")
_UNIX = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")
_MIDNIGHT = re.compile(r"[^:]*(?:[ T]00:00(?::00(?:\.0+)?)?|[ T]12:00(?::00)? ?AM)?")
_CALENDAR = ("year|yyyy|yr", "month|mon|mo", "day|dd|dy", "hour|hh|hr", "minute|min|mn", "second|sec|ss")


@dataclass(frozen=True)
class Candidate:
    """One column, a date and a time of day, or the fields of a date from the year down."""

    positions: tuple[int, ...]
    # What its numbers must do to be believed, since a name such as T may mean something else.
    must: Literal["nothing", "rise", "rise evenly"] = "nothing"
    kind: Literal["time", "counter", "unknown"] = "time"  # a counter shows holes but no sample time


def holds_timestamps(table: LogTable, position: int) -> bool:
    return TIMESTAMP.match(bare(table.first_cells[position])) is not None


def candidates(table: LogTable, taken: Collection[int]) -> list[Candidate]:
    """The likeliest first."""
    free = _free(table, taken)
    stems = {p: stem_and_unit(table, p)[0] for p in free if is_number(table.first_cells[p])}
    stems = {p: stem for p, stem in stems.items() if not _COUNTDOWN.search(stem)}
    found = _stamped(table, free)
    fields = [
        next((p for p in stems if re.fullmatch(field, folded(table.names[p]))), -1) for field in _CALENDAR
    ]
    fields = fields[: [*fields, -1].index(-1)]
    if len(fields) >= 3:
        found.append(Candidate(tuple(fields)))
        stems = {p: stem for p, stem in stems.items() if p not in fields}
    found += [Candidate((p,)) for p, stem in stems.items() if _TIME.fullmatch(stem)]
    for p, stem in stems.items():
        if stem in ("t", "ts") or (len(stem) > 2 and stem in SECONDS):
            found.append(Candidate((p,), "rise evenly" if "T" in table.names[p][:1] else "rise"))
    if 0 in stems and (table.unnamed or not any(table.names)):
        found.append(Candidate((0,), "rise evenly"))
    for p, stem in stems.items():
        if _TIME_WORD.search(stem) or stem_and_unit(table, p)[1] in SECONDS:
            found.append(Candidate((p,), "rise"))
        elif _UNIX.fullmatch(bare(table.first_cells[p])):
            found.append(Candidate((p,), "rise evenly"))
    if not any(candidate.must == "nothing" for candidate in found):
        counters = [p for p, stem in stems.items() if _COUNTER.fullmatch(stem) or (p, stem) == (0, "")]
        found += [Candidate((p,), "rise evenly", "counter") for p in counters[:1]]
        found += [Candidate((0,), "rise evenly", "unknown")] if 0 in stems else []
    distinct: dict[tuple[int, ...], Candidate] = {}
    for candidate in found:
        distinct.setdefault(candidate.positions, candidate)
    return list(distinct.values())[:MOST_CANDIDATES]


def unread_clocks(table: LogTable) -> list[int]:
    """Columns of text that are called like a clock, but whose spelling is unknown."""
    return [
        p
        for p, cell in enumerate(table.first_cells)
        if re.search(r"\d", cell) and not is_value(cell) and re.search("date|time", folded(table.names[p]))
    ]


def own_clocks(table: LogTable, channels: Sequence[int]) -> dict[int, int]:
    """The clock of each channel, where every channel has its own. Otherwise it is empty."""
    clocks = [
        p
        for p in _free(table, channels)
        if holds_timestamps(table, p)
        or _TIME_WORD.search(stem_and_unit(table, p)[0])
        or re.fullmatch(r"t\d*|X\(.*\)", table.names[p])
    ]
    if len(clocks) < 2:
        return {}
    # A second clock may just be the same moments in another zone. Clocks that belong to channels are each
    # called after their channel, or all alike.
    words = [_words(table, p) for p in range(len(table.names))]
    others = set().union(*(own for p, own in enumerate(words) if p not in clocks))
    if all(words[p] & others for p in clocks):
        shared = {c: [len(words[c] & words[p]) for p in clocks] for c in channels}
        if all(counts.count(max(counts)) == 1 for counts in shared.values()):
            return {c: clocks[counts.index(max(counts))] for c, counts in shared.items()}
    spacings = {after - before for before, after in pairwise(clocks)}
    if (
        len(spacings) > 1
        or spacings == {1}
        or len({re.sub(r"[\d\W_]+", "", table.names[p]) for p in clocks}) > 1
    ):
        return {}
    if clocks[-1] < len(table.names) - 1:
        return {c: max(p for p in clocks if p < c) for c in channels if c > clocks[0]}
    return {c: min(p for p in clocks if p > c) for c in channels}


def _free(table: LogTable, taken: Collection[int]) -> list[int]:
    excluded = {*taken, *table.not_clocks}
    return [position for position in range(len(table.names)) if position not in excluded]


def _stamped(table: LogTable, free: Sequence[int]) -> list[Candidate]:
    # InfluxDB repeats the limits of the query in each row.
    cells = {
        p: bare(table.first_cells[p])
        for p in free
        if holds_timestamps(table, p) and table.names[p] not in ("_start", "_stop")
    }
    # Spreadsheets and pandas put a time without a date on the first day of their calendar.
    times = [p for p, cell in cells.items() if TIME_OF_DAY.fullmatch(cell) or cell[:5] in ("1899-", "1900-")]
    dates = [p for p, cell in cells.items() if p not in times and _MIDNIGHT.fullmatch(cell)]
    pair = (dates[0], times[0]) if dates and times else ()
    return [Candidate(pair)] * bool(pair) + [Candidate((p,)) for p in cells if p not in pair]


def _words(table: LogTable, position: int) -> set[str]:
    return set(re.findall(r"[^\W_]+", without_unit(table.names[position])))
