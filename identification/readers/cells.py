"""Numbers from the cells of a log, however its locale writes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import StringIO

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.table import Column, LoadedColumns, LogTable, ReadOptions
from ddsmpc.identification.recording import LARGEST_VALUE

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "nat", "null", "none", "-", "--"])
LONG_COLUMN = 500_000  # characters; above this, pandas' faster parser saves more time than importing it takes
_TRUTH = {"true": 1.0, "false": 0.0}
_GAP = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,'\u2019\u00a0\u202f\u2009]*|[.,]\d+)(?:[eEdD][-+\u2212]?\d+)?")
_SPACED = re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+(?:[.,]\d*)?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
TIMESTAMP = re.compile(
    r"20\d\d[01]\d[0-3]\d[ _-]?[0-2]\d[0-5]\d[0-5]\d$|"
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{2,4}}\b|\d{{4}}-\d\d-\d\d|\d+:\d\d|\d{{8}}T\d{{4}}|-?\d+ days? |"
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?[-/. ]+{_MONTH}[a-z]*[-/., ]+\d|{_MONTH}[a-z]*[-/. ]+\d)",
    re.IGNORECASE,
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OTHER = {".": ",", ",": "."}
_CALLED = {".": "point", ",": "comma"}


def bare(cell: str) -> str:
    """Without padding, or the marks that make a spreadsheet keep a number as text."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return cell.strip().removeprefix("=").strip("\"'").strip()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(bare(cell)) is not None


def is_value(cell: str) -> bool:
    cell = bare(cell)
    return bool(_NUMBER.fullmatch(cell) or TIMESTAMP.match(cell) or _SPACED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bare(cell).lower() in MISSING


def numeric_columns(
    table: LogTable, loaded: LoadedColumns, positions: Sequence[int], options: ReadOptions
) -> dict[int, Array]:
    """NaN marks a missing cell. Any other cell that is not a number is an error."""
    texts = {p: text for p, text in loaded.columns.items() if p in positions and isinstance(text, str)}
    own = {p: options.decimal or _unambiguous_mark(text) for p, text in texts.items()}
    proven = {mark for mark in own.values() if mark}
    shared = proven.pop() if len(proven) == 1 else None

    result = {}
    for position in positions:

        def place(index: int, position: int = position) -> str:
            return table.cell(loaded.rows[index], position)

        column: Column = loaded.columns[position]
        if isinstance(column, str):
            mark = own[position] or _likely_mark(column, shared, table.decimal_hint, place)
            column = _parse(column, mark, options, place)
        column = np.where(np.isin(column, _missing_numbers(options)), np.nan, column)
        for index in np.flatnonzero(np.abs(column) >= LARGEST_VALUE)[:1]:
            raise DataError(_not_a_number(place(index), str(column[index])))
        result[position] = column
    return result


def _missing_numbers(options: ReadOptions) -> list[float]:
    found = []
    for entry in options.missing:
        with suppress(ValueError):
            found.append(float(entry))
    return found


def _unambiguous_mark(text: str) -> str | None:
    """The decimal mark, if some cell can be read in only one way. 1,234 can be read in two."""
    proofs = {}
    for mark, other in _OTHER.items():
        if mark in text or other in text:
            m, o = re.escape(mark), re.escape(other)
            # Not three digits after it, or no valid first group before it, or the other mark groups digits.
            pattern = (
                rf"{m}(?:(?!\d{{3}}(?![\deE]))\d|(?<=\d{{4}}.)\d|(?<=\b0.)\d|(?<!\d.)\d|(?<={o}\d{{3}}.)\d)"
            )
            proofs[mark] = re.compile(rf"{pattern}|{o}\d{{3}}{o}\d{{3}}" if other in text else pattern)
    if "." in text and "," in text:  # both occur, so the majority of the cells decides
        counts = {mark: len(proof.findall(text)) for mark, proof in proofs.items()}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None
    return next((mark for mark, proof in proofs.items() if proof.search(text)), None)


def _likely_mark(text: str, shared: str | None, hint: str | None, place: Callable[[int], str]) -> str:
    """For a column whose only marks stand before three digits. `shared` is the mark of the other columns."""
    found = re.search(r"\d+([.,])\d+", text)
    if found is None:
        return "."
    mark = found[1]
    if mark == (shared or (hint if mark == "," else ".")):
        return mark
    raise DataError(
        f"{place(text.count(chr(10), 0, found.start()))}: {found[0]!r} is ambiguous, since the "
        f"{_CALLED[mark]} "
        f'may mark decimals or thousands. Pass decimal="{mark}" for decimals, or decimal="{_OTHER[mark]}" '
        "for thousands."
    )


def _parse(text: str, mark: str, options: ReadOptions, place: Callable[[int], str]) -> Array:
    other = _OTHER[mark]
    pointed = text if mark == "." else text.translate({ord(","): ".", ord("."): ","})
    if len(text) > LONG_COLUMN and (quick := _parse_with_pandas(pointed)) is not None:
        return quick
    cells, plain = pointed.split("\n"), "_" not in text  # Python would read 1_0 as 10

    missing = MISSING | {str(entry).strip().lower() for entry in options.missing}
    # Thousands separators need evidence, such as 1,234.5. Without it, 1,234 is more likely a typing error.
    may_group = options.decimal or re.search(rf"\d{re.escape(other)}\d{{3}}[.,]\d", text)
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
    originals = cells if mark == "." else text.split("\n")
    is_boolean = {bare(cell).lower() for cell in set(cells[:1000])} - missing <= _TRUTH.keys()

    def unusual(index: int) -> float:
        original, cell = bare(originals[index]), bare(cells[index]).replace("\u2212", "-")
        if original.lower() in missing:
            return np.nan
        if is_boolean and cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if _SPACED.fullmatch(cell) or (may_group and grouped.fullmatch(cell)):
            cell = re.sub(f"{_GAP}|,", "", cell)
        if _NUMBER.fullmatch(cell):
            with suppress(ValueError):
                return float(cell.lower().replace("d", "e"))
            if other in original:
                raise DataError(
                    f"{place(index)}: {original[:60]!r} is not a number in a column with decimal "
                    f"{_CALLED[mark]}s. "
                    f'Correct the cell, or pass decimal="{mark}" if its {_CALLED[other]} marks thousands.'
                )
        raise DataError(_not_a_number(place(index), original))

    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = float(cell) if plain or "_" not in cell else unusual(index)
        except DataError:
            raise
        except ValueError:
            values[index] = unusual(index)
    return values


def _parse_with_pandas(text: str) -> Array | None:
    """None unless every cell is a plain number or empty."""
    import pandas as pd

    if text.encode().translate(None, b"0123456789.+-eE\n"):
        return None
    # Before 3.1, pandas rounds correctly only when asked to.
    exact = (
        {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}
    )
    try:
        # The heading keeps empty cells at the top from being passed over.
        frame = pd.read_csv(StringIO(f"x\n{text}\n"), dtype=float, skip_blank_lines=False, **exact)
    except ValueError:
        return None
    return frame["x"].to_numpy() if len(frame) == text.count("\n") + 1 else None


def _not_a_number(place: str, cell: str) -> str:
    return (
        f"{place}: {cell[:60]!r} is not a number. Correct the cell, or pass missing=[{cell[:60]!r}] "
        "to treat it as a hole."
    )
