"""Rows of cells from a text file: its encoding and its delimiter."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, starmap
from pathlib import Path
from statistics import mean
from typing import TextIO

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import is_missing, is_number, is_value, quantity
from ddsmpc.identification.readers.encoding import ENCODING_BYTES, find_encoding
from ddsmpc.identification.readers.grid import grid_table
from ddsmpc.identification.readers.header import COMMENT, HEAD_ROWS, Row, sample_rows, trimmed
from ddsmpc.identification.readers.instruments import is_labview, labview_samples, with_stated_settings
from ddsmpc.identification.readers.serial import ARRIVAL, labelled_table
from ddsmpc.identification.readers.table import LogTable, ReadOptions

WHITESPACE = " "
LONGEST_LINE = 2**20  # characters; keeps a file without line ends from filling the memory
# As a spreadsheet saves a file that it had opened with the wrong delimiter.
_QUOTED_ROW = re.compile(r'"((?:[^"]|"")*+)"[,;\t]*\s*$')
# A quoted cell, a date with its time, or a plain word.
_TOKEN = re.compile(r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{2,4} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)')


@contextmanager
def text_table(path: Path, origin: str, options: ReadOptions) -> Iterator[LogTable]:
    with path.open("rb") as raw:
        encoding = find_encoding(raw.read(ENCODING_BYTES), origin, options)
    # A byte that does not decode can never become a digit, so it shows up as a cell that is not a number.
    with path.open(encoding=encoding, errors="replace") as file:
        lines: Iterator[str] = islice(_lines(file, origin), options.skip, None)
        top = head = list(islice(lines, HEAD_ROWS))
        if is_labview(head) and options.header is None:
            lines = labview_samples(chain(head, lines))
            head = list(islice(lines, HEAD_ROWS))
        elif _most_samples(head, _QUOTED_ROW):
            head, lines = list(map(_unquoted, head)), map(_unquoted, lines)
        table = None if options.header else labelled_table(head, lines, origin, options)
        yield table or with_stated_settings(_separated_table(head, lines, origin, options), top)


def _separated_table(head: list[str], lines: Iterator[str], origin: str, options: ReadOptions) -> LogTable:
    declared = re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE) if head else None
    if declared:
        head[0] = "\n"
    arrivals: dict[int, str] = {}

    def without_arrival(number: int, line: str) -> str:
        if found := ARRIVAL.match(line):
            arrivals[number] = found[1] or found[2]
        return line[found.end() :] if found else line

    stamped = _most_samples(head, ARRIVAL)
    plain = list(starmap(without_arrival, enumerate(head, options.skip + 1))) if stamped else head
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(plain))
    # Between spaces, the time and its arrow count as columns of their own, which positions must respect.
    stamped = stamped and (delimiter != WHITESPACE or bool(options.wanted))
    if stamped:
        head, lines = plain, starmap(without_arrival, enumerate(lines, options.skip + len(head) + 1))
    if delimiter == WHITESPACE:
        rows: Iterator[Row] = enumerate(_spaced_rows(head, lines), options.skip + 1)
    else:
        rows = _delimited_rows(chain(head, lines), delimiter, options.skip, origin)
    if stamped:
        rows = _with_arrivals(rows, arrivals)
    # Semicolons are what spreadsheets use where the comma marks decimals.
    return grid_table(rows, origin, options, decimal_hint="," if delimiter == ";" else None)


def _most_samples(head: Sequence[str], pattern: re.Pattern[str]) -> bool:
    sample = sample_rows([[line] for line in head])
    return 2 * sum(pattern.match(cells[0]) is not None for cells in sample) > len(sample)


def _unquoted(line: str) -> str:
    found = _QUOTED_ROW.match(line)
    return found[1].replace('""', '"') + "\n" if found else line


def _with_arrivals(rows: Iterator[Row], arrivals: dict[int, str]) -> Iterator[Row]:
    """The time of arrival becomes the last column, so that the others keep their positions."""
    for number, cells in rows:
        stamp, cells = arrivals.pop(number, ""), trimmed(cells)
        yield number, [*cells, stamp if any(map(is_value, cells)) else "line time"] if cells[1:] else cells


def _lines(file: TextIO, origin: str) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(
                f"{origin} has a line past the limit of {LONGEST_LINE} characters. Save it with one row per "
                "sample."
            )
        # Concatenated files have byte-order marks in the middle, and an interrupted logger pads the end.
        yield line.strip("\ufeff\0\x1a")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _TOKEN.findall(line)]
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _delimiter(head: Sequence[str]) -> str:
    lines = [cells[0] for cells in sample_rows([[line] for line in head if line.strip(",;|\t\n ")])]
    if not lines:
        return ","
    splits = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in f"\t;|,{WHITESPACE}"}

    def regularity(delimiter: str) -> int:
        return Counter(map(len, splits[delimiter])).most_common(1)[0][1]

    def worth(cell: str) -> float:
        # A number before a word is weaker evidence, as a space may be what separates them.
        return 1.0 if is_value(cell) or is_missing(cell) else 0.9 if quantity(cell) else 0.0

    def share(delimiter: str) -> float:
        rows = splits[delimiter]
        return mean(sum(map(worth, row)) / len(row) if len(row) > 1 else 0 for row in rows)

    # These are tried first because, unlike a comma or a space, they never stand inside a value.
    for delimiter in "\t;|":
        rows = splits[delimiter]
        if mean(sum(bool(is_value(c) or quantity(c)) for c in row) >= 2 for row in rows) > 0.5:
            words = (cell.split() for row in rows for cell in row if not is_value(cell))
            merged = sum(len(cell) > 1 and all(map(is_number, cell)) for cell in words) > len(rows) / 2
            aligned = merged or regularity(WHITESPACE) > regularity(delimiter) + 0.1 * len(rows)
            return WHITESPACE if delimiter == "\t" and aligned else delimiter
    return max(f",{WHITESPACE};\t|", key=share)


def _delimited_rows(lines: Iterator[str], delimiter: str, skipped: int, origin: str) -> Iterator[Row]:
    pending: list[str] = []

    def fed() -> Iterator[str]:
        while (line := pending.pop() if pending else next(lines, None)) is not None:
            # An unpaired quote in a comment would make the csv module read the next rows as one cell.
            yield line.replace('"', "") if line.startswith(("#", "%")) and line.count('"') % 2 else line

    reader, done, padded = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True), 0, f"{delimiter} "
    try:
        for line in lines:
            # Most lines need no more than a split, which takes half the time.
            if line > "!" and '"' not in line and padded not in line:
                done += 1
                yield skipped + done, line.rstrip("\n").split(delimiter)
                continue
            pending.append(line)
            before, cells = reader.line_num, next(reader)
            if reader.line_num > before + 1 and _spans_sample_rows(cells, delimiter):
                raise csv.Error("it runs on over other rows")
            yield skipped + done + 1, cells
            done += reader.line_num - before
    except csv.Error as error:
        raise DataError(
            f"{origin}, row {skipped + done + 1}: a quotation mark is not closed, or a cell is too long "
            f"({error}). Correct the row."
        ) from None


def _spans_sample_rows(cells: Sequence[str], delimiter: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_value, line.split(delimiter))) >= 2 for line in inner)


def _spaced_rows(head: Sequence[str], rest: Iterator[str]) -> Iterator[list[str]]:
    sample = sample_rows([_split(line, WHITESPACE) for line in head])
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    for line in chain(head, rest):
        cells = _split(line, WHITESPACE) if ":" in line or '"' in line else line.split()
        if cells and not cells[0][:1].isdigit() and (len(cells) != width or not is_value(cells[0])):
            cells = _spaced_header(line, width) or cells
        yield cells


def _spaced_header(line: str, width: int) -> list[str] | None:
    """Names may hold spaces, so try the ways of cutting them that give one for each column."""
    mark = COMMENT.match(line)
    text = line[mark.end() if mark else 0 :].strip()
    ways = (
        _split(text, WHITESPACE),
        re.split(r"\s*\t\s*|\s{2,}", text),
        re.split(r"\s+(?![\s(\[])", text),
        re.split(r"(?<=[)\]])\s+", text),
        re.split(r"\s*[,;]\s*", text),
        re.split(r"(?i)(?<!date)\s+|\s+(?!time)", text),
    )
    for cells in ways:
        if len(cells) == width and 2 * sum(map(is_value, cells)) < width:
            return [f"# {cells[0]}", *cells[1:]] if mark else cells
    return None
