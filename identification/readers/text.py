"""Rows of cells from a text file: its encoding and its delimiter."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from statistics import mean
from typing import TextIO

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.cells import is_missing, is_number, is_value
from ddsmpc.identification.readers.grid import grid_table
from ddsmpc.identification.readers.header import COMMENT, HEAD_ROWS, Row, sample_rows
from ddsmpc.identification.readers.table import LogTable, ReadOptions, folded

WHITESPACE = " "
LONGEST_LINE = 2**20  # characters; keeps a file without line ends from filling the memory
ENCODING_BYTES = 2**18  # read to guess the encoding; enough to hold any header
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "utf-8",  # a UTF-8 file may have one damaged byte
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
)
# A quoted cell, a date with its time, or a plain word.
_TOKEN = re.compile(r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{2,4} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)')


@contextmanager
def text_table(path: Path, options: ReadOptions) -> Iterator[LogTable]:
    origin = str(path)
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(ENCODING_BYTES), origin, options)
    # A byte that does not decode can never become a digit, so it shows up as a cell that is not a number.
    with path.open(encoding=encoding, errors="replace") as file:
        lines = islice(_lines(file, origin), options.skip, None)
        head = list(islice(lines, HEAD_ROWS))
        declared = re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE) if head else None
        if declared:
            head[0] = "\n"
        delimiter = options.delimiter or (declared[1] if declared else _delimiter(head))
        if delimiter == WHITESPACE:
            rows: Iterator[Row] = enumerate(_spaced_rows(head, lines), options.skip + 1)
        else:
            rows = _delimited_rows(chain(head, lines), delimiter, options.skip, origin)
        # Semicolons are what spreadsheets use where the comma marks decimals.
        yield grid_table(rows, origin, options, decimal_hint="," if delimiter == ";" else None)


def _encoding(start: bytes, origin: str, options: ReadOptions) -> str:
    if options.encoding is not None:
        try:
            start.decode(options.encoding, "replace")
        except (LookupError, UnicodeError):
            raise SettingsError(
                f'encoding {options.encoding!r} is unknown. Give one such as "cp1252".'
            ) from None
        return options.encoding
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16 without a byte-order mark, every other byte of ASCII text is zero.
    even, odd = start[0:2000:2], start[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return name
    # Text has almost no control characters, and binary data has about 80 in 1000 bytes.
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start[:1000].rstrip(b"\0"))) > 10:
        raise DataError(f"{origin} is not a text, xlsx, MAT or NPZ file. Unpack it, or export it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, options.wanted)
    return "utf-8"


def _code_page(start: bytes, wanted: Sequence[str]) -> str:
    """The code page in which the wanted column names appear. Numbers read the same in every one."""
    top = b"\n".join([line for line in start.splitlines() if not line.isascii()][:200])
    names = [folded(name) for name in wanted if not name.isascii()]
    for candidate in _CODE_PAGES if names else ():
        text = folded(top.decode(candidate, "replace"))
        if all(name in text for name in names):
            return candidate
    if re.search(rb"[\x80-\xff]{4}", top):  # western text has no such runs
        from charset_normalizer import from_bytes

        if (guess := from_bytes(top, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()) is not None:
            return guess.encoding
    return "cp1252"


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

    def share(delimiter: str) -> float:
        rows = splits[delimiter]
        return mean(
            sum(is_value(c) or is_missing(c) for c in row) / len(row) if len(row) > 1 else 0 for row in rows
        )

    # These are tried first because, unlike a comma or a space, they never stand inside a value.
    for delimiter in "\t;|":
        rows = splits[delimiter]
        if mean(sum(map(is_value, row)) >= 2 for row in rows) > 0.5:
            words = (cell.split() for row in rows for cell in row if not is_value(cell))
            merged = sum(len(cell) > 1 and all(map(is_number, cell)) for cell in words) > len(rows) / 2
            aligned = merged or regularity(WHITESPACE) > regularity(delimiter) + 0.1 * len(rows)
            return WHITESPACE if delimiter == "\t" and aligned else delimiter
    return max(f",{WHITESPACE};\t|", key=share)


def _delimited_rows(lines: Iterable[str], delimiter: str, skipped: int, origin: str) -> Iterator[Row]:
    # An unpaired quote in a comment would make the csv module read the next rows as one cell.
    safe = (
        line.replace('"', "") if line.startswith(("#", "%")) and line.count('"') % 2 else line
        for line in lines
    )
    reader, done = csv.reader(safe, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and _spans_sample_rows(cells, delimiter):
                raise csv.Error("it runs on over other rows")
            yield skipped + done + 1, cells
            done = reader.line_num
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
