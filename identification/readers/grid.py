"""A table from rows of text cells, as text files and sheets give them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import TIMESTAMP, bare, is_missing, is_value, quantity
from ddsmpc.identification.readers.header import (
    HEAD_ROWS,
    Header,
    Row,
    find_header,
    header_cells,
    is_comment,
    trimmed,
)
from ddsmpc.identification.readers.table import (
    Column,
    LoadedColumns,
    LogTable,
    ReadOptions,
    as_text,
    listed,
    require_few_cells,
)

BATCH_CELLS = 20_000  # cells held as separate strings before they are joined, to bound the memory
MOST_TAGS = 10_000  # remembered to spare their rows a closer look; more would only cost memory
TRAILER_ROWS = 50  # text or totals below a table; more such rows are something else
HEAD_CELLS = 200_000  # a very wide table is recognised from fewer rows


def grid_table(
    rows: Iterator[Row], origin: str, options: ReadOptions, decimal_hint: str | None = None
) -> LogTable:
    """`rows` must stay readable until the table is loaded."""
    head = list(islice(rows, 50))
    width = max((len(cells) for _, cells in head), default=1)
    head += islice(rows, min(HEAD_ROWS - len(head), HEAD_CELLS // max(width, 1)))
    header = find_header(head, origin, options)
    units = header.units + [""] * (len(header.names) - len(header.units))
    return LogTable(
        origin=origin,
        names=header.names,
        units=[header.cell_units.get(p, unit) for p, unit in enumerate(units)],
        first_cells=header.first_cells,
        decimal_hint=decimal_hint,
        notes=header.notes,
        load=partial(_load, chain(head[header.start :], rows), header, origin),
    )


def _load(rows: Iterator[Row], header: Header, origin: str, positions: Sequence[int]) -> LoadedColumns:
    width, names = len(header.names), trimmed(header.names)
    pieces: dict[int, list[str]] = {position: [] for position in positions}
    batch: list[list[str]] = []
    numbers: list[int] = []
    breaks, empty, restarts, short, remarks = [], [], [], [], []
    trailer: list[int] = []
    after_header = -1
    tags: set[str] = set()  # words that have begun an ordinary row

    def flush() -> None:
        require_few_cells(origin, len(numbers), len(positions))
        for position, piece in pieces.items():
            piece.append(as_text([cells[position] for cells in batch]))
        batch.clear()

    for number, cells in _without_trailer(rows, header, trailer):
        # Nearly every row is full and starts with a digit or a known tag; the rest get a closer look.
        if len(cells) != width or not (cells[0][:1].isdigit() or (cells[0] in tags and cells[1])):
            if not "".join(cells).strip():
                if len(cells) > 1:
                    empty.append(len(numbers))
                continue
            if not is_value(cells[0]):
                if names and header_cells(cells[:width]) == names:
                    breaks.append(after_header := len(numbers))
                    restarts.append(number)
                    continue
                if is_comment(cells) or (after_header == len(numbers) and trimmed(cells) == header.units):
                    continue
                if len(trimmed(cells)) == 1 < header.least_width and cells[0].strip():
                    breaks.append(len(numbers))
                    remarks.append(number)
                    continue
                if (
                    width > 1
                    and len(tags) < MOST_TAGS
                    and cells[0].strip() not in ("", *names[:1], *header.units[:1])
                ):
                    tags.add(cells[0])
            if len(cells) > width and "".join(cells[width:]).strip():
                raise DataError(
                    f"{origin}, row {number} has {len(trimmed(cells))} cells, but the table has {width} "
                    "columns. A separator may stand inside a cell, or two rows may have run together. "
                    "Correct the row."
                )
            if len(cells) < header.least_width:  # the remaining cells may have shifted, so none is used
                breaks.append(len(numbers))
                short.append(number)
                continue
            cells = cells + [""] * (width - len(cells))
        batch.append(cells)
        numbers.append(number)
        if len(batch) * width >= BATCH_CELLS:
            flush()
    if batch:
        flush()
    if not numbers:
        raise DataError(f"{origin} has no samples below its header. Give a log with one row per sample.")

    notes = [
        f"{origin}: {what} row(s) {listed(found)}. {outcome}"
        for found, what, outcome in (
            (restarts, "the header is repeated in", "The log is split there."),
            (short, "cells are lost from", "Each is left out as a hole."),
            (remarks, "a remark stands in place of a sample in", "Each is left out as a hole."),
            (trailer, "a remark or a total ends the table in", "Each is left out."),
        )
        if found
    ]
    columns: dict[int, Column] = {position: "\n".join(pieces.pop(position)) for position in list(pieces)}
    return LoadedColumns(columns, np.array(numbers), breaks, empty, notes)


def _without_trailer(rows: Iterator[Row], header: Header, trailer: list[int]) -> Iterator[Row]:
    """Notes in `trailer` the last rows that are labelled with a word."""
    last = deque(islice(rows, TRAILER_ROWS))
    for row in rows:
        last.append(row)
        yield last.popleft()
    while last:
        number, cells = last[-1]
        if "".join(cells).strip() and not is_comment(cells):
            if not _is_labelled(cells, header.first_cells):
                break
            trailer.insert(0, number)
        last.pop()
    yield from last


def _is_labelled(cells: Sequence[str], usual: Sequence[str]) -> bool:
    """Whether a word comes first where the samples have a value, or stands in place of their timestamp."""
    filled = [(cell, other) for cell, other in zip(cells, usual, strict=False) if cell.strip()]
    return any(
        is_value(other) and not (is_value(cell) or is_missing(cell) or quantity(cell))
        for place, (cell, other) in enumerate(filled)
        if place == 0 or TIMESTAMP.match(bare(other))
    )
