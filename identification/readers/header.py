"""Finding the header, the units and the first sample among the top rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.cells import is_missing, is_value, quantity
from ddsmpc.identification.readers.table import ReadOptions, matches

HEAD_ROWS = 2000  # rows searched for the header; a longer preamble needs skip=
Row = tuple[int, list[str]]  # its number, counted from 1, and its cells

COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|NV\b|#+$)+|%+|//+)\s*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=_1 ]+|.*[°%/].*|units?:?|deg ?[CFK]?|[mukMµμ]?(?:s|V|A|W|Pa|m|g|Hz|N|Nm|K|J|l|bar)|"
    r"sec(?:onds?)?|min|h|rpm|rad|psi|ppm|C|F|TS|RN|"
    r"(?i:seconds?|volts?|amps?|amperes?|watts?|sequence|celsius|kelvin|percent)"
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]  # the row below the names
    cell_units: dict[int, str]
    first_cells: list[str]
    start: int  # the index in the head of the first sample
    least_width: int  # a row with fewer cells has lost some
    notes: list[str]


def trimmed(cells: Sequence[str]) -> list[str]:
    result = [cell.strip() for cell in cells]
    while result and not result[-1]:
        result.pop()
    return result


def header_cells(cells: Sequence[str]) -> list[str]:
    """A header may be written as a comment."""
    result = [cell.strip().lstrip("\ufeff").strip('"') for cell in cells]
    if result and (mark := COMMENT.match(result[0])):
        result[0] = result[0][mark.end() :] or result[0]
    return trimmed(result)


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and COMMENT.match(cells[0]) is not None


def sample_rows(rows: Sequence[list[str]]) -> list[list[str]]:
    """The last rows, up to 100 and up to half of all. They are samples, since headers stand at the top."""
    body = [cells for cells in rows if any(cell.strip() for cell in cells) and not is_comment(cells)]
    return body[-max(1, min(100, len(body) // 2)) :]


def find_header(head: Sequence[Row], origin: str, options: ReadOptions) -> Header:
    head, cell_units = _without_units(head)
    rows = [trimmed(cells) for _, cells in head]
    sample = [cells for cells in sample_rows([cells for _, cells in head]) if any(map(is_value, cells))]
    sample = sample or [cells for cells in rows if sum(map(is_value, cells)) >= 2 and not is_comment(cells)]
    uses = Counter(position for cells in sample for position, cell in enumerate(cells) if is_value(cell))
    columns = [position for position, count in uses.items() if count >= 0.5 * max(uses.values())]
    if not columns:
        raise DataError(
            f"{origin} has no rows of numbers in its first {HEAD_ROWS} rows. Give a table with one row per "
            "sample; skip= passes over a long preamble, and delimiter= names what separates the cells."
        )

    def picked(index: int) -> list[str]:
        return [rows[index][position] if position < len(rows[index]) else "" for position in columns]

    filled = [index for index, cells in enumerate(rows) if cells]
    values = {index: 0 if is_comment(rows[index]) else sum(map(is_value, picked(index))) for index in filled}
    words = {i: sum(not is_value(cell) and not is_missing(cell) for cell in picked(i)) for i in filled}
    run = _first_run([i for i in filled if not is_comment(rows[i])], values, words, len(columns))

    text_rows = [index for index in filled if index < run and 2 * words[index] > len(columns)]
    header, notes = _header(head, rows, filled, run, text_rows, origin, options), []
    if header is None and options.header is None and _numbers_the_columns(rows[run], sample[-1]):
        header = run
        notes.append(f"{origin}: row {head[run][0]} only numbers the columns and is taken as the header.")

    units: list[str] = []
    if header is None:  # rows just above the run count as samples too, even with some cells missing
        start = run
        for index in reversed([i for i in filled if i < run and not is_comment(rows[i])]):
            if len(head[index][1]) <= max(columns) or 2 * words[index] > len(columns) or not values[index]:
                break
            start = index
    else:
        start = header + 1
        for index in [i for i in filled if header < i < run and not is_comment(rows[i])][:3]:
            is_units = (_looks_like_units(rows[index]) or _looks_like_units(picked(index))) and words[
                index
            ] > 0
            if not is_units and (values[index] or not words[index]):
                break
            if not is_units and len(rows[index]) > 1:
                notes.append(
                    f"{origin}: row {head[index][0]} holds no numbers and is taken as part of the header."
                )
            units, start = units or rows[index], index + 1

    names = [] if header is None else header_cells(rows[header])
    width = Counter(len(trimmed(cells)) for cells in sample).most_common(1)[0][0]
    if header is not None and width > max(len(names), len(head[header][1])):
        raise DataError(
            f"{origin}: the header in row {head[header][0]} has {len(names)} names, but the rows below have "
            f"{width} cells. Name every column; if decimal commas split the numbers, save the file with "
            "semicolons. Or pass header=False and give columns by position."
        )
    names += [""] * (
        max(len(cells) for cells in map(trimmed, sample)) - len(names)
        if header is None
        else width - len(names)
    )
    # A column may end before the others do.
    seen = [*sample, *(cells for cells in rows[start:] if not is_comment(cells))]
    first_cells = [
        next((c[p].strip() for c in seen if p < len(c) and not is_missing(c[p])), "")
        for p in range(len(names))
    ]
    least_width = min(width, Counter(map(len, sample)).most_common(1)[0][0])
    return Header(names, units, cell_units, first_cells, start, least_width, notes)


def _without_units(head: Sequence[Row]) -> tuple[Sequence[Row], dict[int, str]]:
    """The rows without the units that the samples carry. Elsewhere a cell such as 5V may be a name."""
    sample = sample_rows([cells for _, cells in head])[-10:]
    uses = Counter(
        (p, found[1]) for cells in sample for p, cell in enumerate(cells) if (found := quantity(cell))
    )
    units = {position: unit for (position, unit), count in uses.items() if 2 * count > len(sample)}

    def plain(position: int, cell: str) -> str:
        found = quantity(cell) if position in units else None
        return found[0] if found and found[1] == units[position] else cell

    return [(n, [plain(*entry) for entry in enumerate(cells)]) for n, cells in head] if units else head, units


def _first_run(candidates: list[int], values: dict[int, int], words: dict[int, int], columns: int) -> int:
    """Where three numeric rows in a row begin. One line of a preamble may look numeric, but seldom three."""
    good = [2 * values[index] > columns and not words[index] for index in candidates]
    for length in (3, 1):
        for at in range(len(good) - length + 1):
            if all(good[at : at + length]):
                return candidates[at]
    return max(candidates, key=values.__getitem__)


def _header(
    head: Sequence[Row],
    rows: list[list[str]],
    filled: list[int],
    run: int,
    text_rows: list[int],
    origin: str,
    options: ReadOptions,
) -> int | None:
    if options.header is False:
        return None
    if options.header is True:
        return filled[0]
    if options.header is not None:
        given = [index for index in filled if head[index][0] == options.header]
        if not given:
            raise SettingsError(
                f"header is {options.header}, but {origin} has no such row near its top, or it is empty."
            )
        return given[0]

    if options.wanted:
        naming = [
            index
            for index in filled
            if index <= run and all(matches(name, header_cells(rows[index])) for name in options.wanted)
        ]
        # A comment may mention the channels too, but the header is as wide as the samples.
        if naming:
            return max(naming, key=lambda index: (len(rows[index]) == len(rows[run]), index))
    plain = [index for index in text_rows if not is_comment(rows[index])]
    candidates = plain or [index for index in text_rows if len(rows[index]) == len(rows[run])]
    while (
        len(candidates) > 1
        and _looks_like_units(rows[candidates[-1]])
        and len(rows[candidates[-2]]) >= len(rows[candidates[-1]])
    ):
        candidates.pop()
    if not candidates:
        return None
    # An oscilloscope numbers its channels, so the row above the units does not look like names.
    units, above = (
        rows[candidates[-1]],
        max((index for index in filled if index < candidates[-1]), default=None),
    )
    if above is not None and _looks_like_units(units) and len(rows[above]) == len(units):
        numbers = [cell for cell in rows[above] if is_value(cell)]
        if numbers and all(map(str.isdigit, numbers)) and len(set(rows[above])) == len(units):
            return above
    return candidates[-1]


def _looks_like_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(
        (len(cell) < 12 and bool(_UNIT.fullmatch(cell))) or set(cell) <= set("-=") for cell in filled
    ) > len(filled)


def _numbers_the_columns(cells: list[str], sample: list[str]) -> bool:
    """Whether the row reads 0, 1, 2, .., which is the header that pandas writes for unnamed columns.

    It is told from a sample by an empty index cell, or by having no decimals where the samples have some.
    """
    indexed = cells[0] == ""
    numbers = cells[indexed:]
    unlike = indexed or any("." in cell for cell in sample[1:])
    return unlike and len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))
