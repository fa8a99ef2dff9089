"""Numbers from a column of cells, however its locale writes them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import StringIO

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import (
    GAP,
    MISSING,
    NUMBER,
    SPACED,
    bare,
    is_missing,
    is_number,
    quantity,
)
from ddsmpc.identification.readers.table import Column, LoadedColumns, LogTable, ReadOptions
from ddsmpc.identification.recording import LARGEST_VALUE

LONG_COLUMN = 500_000  # characters; above this, pandas' faster parser saves more time than importing it takes
_TRUTH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "open": 1.0, "closed": 0.0}
_OTHER = {".": ",", ",": "."}
_CALLED = {".": "point", ",": "comma"}


def numeric_columns(
    table: LogTable,
    loaded: LoadedColumns,
    positions: Sequence[int],
    options: ReadOptions,
    mark: str | None = None,
) -> dict[int, Array]:
    """NaN marks a missing cell. Any other cell that is not a number is an error.

    `mark` is the decimal mark that other cells of the log prove.
    """

    def place_in(position: int, index: int) -> str:
        return table.cell(loaded.rows[index], position)

    texts = {
        p: _without_unit(text, options, partial(place_in, p))
        for p, text in loaded.columns.items()
        if p in positions and isinstance(text, str)
    }
    own = {p: options.decimal or decimal_mark(text) for p, text in texts.items()}
    proven = {mark for mark in own.values() if mark}
    shared = proven.pop() if len(proven) == 1 else mark

    result = {}
    for position in positions:
        place = partial(place_in, position)
        column: Column = texts.pop(position, loaded.columns[position])
        codes = _missing_numbers(options)
        if isinstance(column, str):
            mark = own[position] or _likely_mark(column, shared, table.decimal_hint, place)
            column = _parse(column, mark, options, place)
            for entry in filter(is_number, map(str, options.missing)):  # as the column spells its numbers
                with suppress(DataError):
                    codes.extend(_parse(entry, mark, replace(options, missing=()), place))
        column = np.where(np.isin(column, codes), np.nan, column)
        for index in np.flatnonzero(np.abs(column) >= LARGEST_VALUE)[:1]:
            raise DataError(_not_a_number(place(index), str(column[index])))
        result[position] = column
    return result


def _without_unit(text: str, options: ReadOptions, place: Callable[[int], str]) -> str:
    """The numbers alone, if most cells of the column end in a unit."""
    top = [cell for cell in text[:2000].lstrip("\n").split("\n")[:100] if not is_missing(cell)]
    top = top or text.lstrip("\n")[:2000].split("\n")
    units = [found[1] for cell in top[:20] if (found := quantity(cell))]
    if 2 * len(units) <= len(top[:20]):
        return text
    unit, cells = max(units, key=units.count), text.split("\n")
    for index, cell in enumerate(cells):
        if found := quantity(cell):
            if found[1] != unit and cell.strip() not in options.missing:
                raise DataError(
                    f"{place(index)}: {cell[:60]!r} has another unit than {unit!r}, which the column starts "
                    "with. Export the plain numbers, without formatting."
                )
            cells[index] = found[0] if found[1] == unit else ""
    return "\n".join(cells)


def _missing_numbers(options: ReadOptions) -> list[float]:
    found = []
    for entry in options.missing:
        with suppress(ValueError):
            found.append(float(entry))
    return found


def decimal_mark(text: str) -> str | None:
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
        if SPACED.fullmatch(cell) or (may_group and grouped.fullmatch(cell)):
            cell = re.sub(f"{GAP}|,", "", cell)
        if NUMBER.fullmatch(cell):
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
