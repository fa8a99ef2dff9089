"""Long tables, with a row for each tag, time and value, as historians and home automation write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ddsmpc.core.arrays import Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import is_number, is_value
from ddsmpc.identification.readers.clocks.clock import best_clock
from ddsmpc.identification.readers.clocks.ticks import COARSE_CLOCK_SHARE
from ddsmpc.identification.readers.numbers import decimal_mark, numeric_columns
from ddsmpc.identification.readers.table import (
    Column,
    LoadedColumns,
    LogTable,
    ReadOptions,
    as_text,
    listed,
    matches,
    without_unit,
)
from ddsmpc.identification.readers.tracks import TimeKey, Track, clock_candidates

# The likeliest names first.
_VALUE = (
    r"_?(?:var|tag|num|numeric|float|double|raw)?[ _]?(?:value|val)",
    r"state|reading|v|(?:mess)?wert|valeur|valor|valore|waarde|measurement|data|mean|avg|average",
)
_QUALITY = re.compile(r"(?:data|opc)?[ _]?quality|status|qualität")
_ASIDE = re.compile(r"units?|uom|comment|description|result|validity|table|id|index|millitm|time_ms")
MOST_TAGS = 100_000  # a column with more distinct cells holds remarks
OPC_GOOD, OPC_BAD_BELOW = 192, 64  # the quality codes of OPC


def may_be_long(table: LogTable, options: ReadOptions) -> bool:
    """Whether the channels are no columns, but may be the cells of one."""
    known = [*table.names, *table.aliases]
    named = [name for name in options.wanted if matches(name, known)]
    return len(named) < len(options.wanted) and len(named) <= 1 and bool(_text_columns(table))


def long_tracks(table: LogTable, time: TimeKey, options: ReadOptions) -> tuple[LogTable, list[Track]] | None:
    """A table with a column for each tag, and a track for each wanted one. None if it has no tags."""
    found = clock_candidates(table, (), None if time is False else time)
    found = [replace(entry, must="nothing") for entry in found if entry.kind != "unknown"][:1]
    clocks = [position for entry in found for position in entry.positions]
    names = {p: without_unit(name) for p, name in enumerate(table.names) if p not in clocks}
    quality = [p for p, name in names.items() if _QUALITY.fullmatch(name)][:1]
    values = [p for pattern in _VALUE for p, name in names.items() if re.fullmatch(pattern, name)]
    values = [p for p in values if is_number(table.first_cells[p])][:1] or values[:1]
    numeric = [
        p
        for p, name in names.items()
        if is_number(table.first_cells[p]) and p not in quality and not _ASIDE.fullmatch(name)
    ]
    surely_long = bool(values) and set(numeric) <= set(values)
    values = values or numeric
    texts = [p for p in _text_columns(table) if p not in (*clocks, *quality, *values)]
    if not texts or not values:
        return None
    loaded = table.load(list(dict.fromkeys([*texts, *values, *quality, *clocks])))
    coded = {p: _coded(loaded.columns.pop(p)) for p in texts}
    counts = {p: sum(bool(matches(name, tags)) for name in options.wanted) for p, (tags, _) in coded.items()}
    column = max(texts, key=lambda p: (counts[p], len(coded[p][0])))
    if not counts[column] and not surely_long:
        return None
    if len(values) > 1:
        raise DataError(
            f"{table.origin} has a row for each tag and time, but its values may be in "
            f"{listed([table.label(p) for p in values])}. Call the right column 'value'."
        )
    tags, codes = coded[column]
    tagged = replace(
        table,
        names=[*tags, *(table.names[p] for p in clocks)],
        noun="tag",
        aliases={},
        no_positions="it has a row for each tag and time, so give the channels by their tags.",
    )
    chosen = [replace(tagged, names=tags).find(name)[0] for name in options.wanted]
    kept = np.flatnonzero(np.isin(codes, chosen))
    codes = codes[kept]
    notes = [note for note in loaded.notes if "header is repeated" not in note]  # InfluxDB does for each tag
    loaded = LoadedColumns({p: _taken(c, kept) for p, c in loaded.columns.items()}, loaded.rows[kept])
    clock = best_clock(table, loaded, found, options)
    if clock is None or time is False:
        raise DataError(
            f"{table.origin} has a row for each tag and time, so only a clock can tell which values belong "
            "together. Name its column with time=."
        )

    bad = _bad(loaded.columns[quality[0]]) if quality else np.zeros(len(kept), dtype=bool)
    cells = loaded.columns[values[0]]
    mark = decimal_mark(cells) if isinstance(cells, str) else None
    split = np.array(cells.split("\n"), dtype=object) if isinstance(cells, str) else cells
    split[bad] = "" if isinstance(cells, str) else np.nan
    tracks = []
    for tag in dict.fromkeys(chosen):
        own = np.flatnonzero(codes == tag)
        part = "\n".join(split[own]) if isinstance(cells, str) else split[own]
        rows = LoadedColumns({tag: part}, loaded.rows[own], notes=notes)
        numbers = numeric_columns(tagged, rows, [tag], options, mark)
        rows.columns.clear()
        if len(np.unique(clock.times[own])) < (1 - COARSE_CLOCK_SHARE) * len(own):
            for p, (labels, others) in coded.items():
                if len(series := np.unique(others[kept[own]])) > 1:
                    raise DataError(
                        f"{table.origin} has several series of {tags[tag]!r}, which differ in "
                        f"{table.label(p)}: {listed([repr(labels[i]) for i in series])}. "
                        "Export only the one you mean."
                    )
        times = clock.times[own]
        # Where one tag follows another, the clock goes back to the start, and not on to the next day.
        if clock.cycle and own[-1] - own[0] < len(own):
            times = times - clock.cycle * np.round(np.nan_to_num(times[0] - clock.times[0]) / clock.cycle)
        tracks.append(Track(numbers, rows, replace(clock, position=len(tags), times=times), True))
    return replace(tagged, clock_position=len(tags)), tracks


def _text_columns(table: LogTable) -> list[int]:
    return [p for p, cell in enumerate(table.first_cells) if cell and not is_value(cell)]


def _coded(column: Column) -> tuple[list[str], Indices]:
    """The distinct cells, and which of them each row holds."""
    cells = column.split("\n") if isinstance(column, str) else list(map(str, column))
    tags: dict[str, int] = {}
    spellings = {cell: tags.setdefault(cell.strip(), len(tags)) for cell in dict.fromkeys(cells)}
    if len(tags) > MOST_TAGS:
        return [], np.zeros(len(cells), dtype=int)
    return list(tags), np.fromiter(map(spellings.__getitem__, cells), int, len(cells))


def _taken(column: Column, rows: Sequence[int] | Indices) -> Column:
    return (
        as_text(np.array(column.split("\n"), dtype=object)[rows].tolist())
        if isinstance(column, str)
        else column[rows]
    )


def _bad(quality: Column) -> NDArray[np.bool_]:
    labels, codes = _coded(quality)
    numbers = [float(label) if re.fullmatch(r"\d+(?:\.0+)?", label) else np.nan for label in labels]
    bad = [
        label.lower().startswith("bad") or (OPC_GOOD in numbers and number < OPC_BAD_BELOW)
        for label, number in zip(labels, numbers, strict=True)
    ]
    return np.array(bad or [False])[codes]
