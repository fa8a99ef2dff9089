"""What every kind of log is transposed into: named columns that load on demand."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from numpy.typing import NDArray

from ddsmpc.core.arrays import Indices
from ddsmpc.core.errors import DataError, SettingsError

MAX_BYTES = 4 * 2**30  # of a file, or of what it unpacks to; more would not fit in memory
MAX_CELLS = 100_000_000  # rows x chosen columns: 800 MB as numbers

Key = str | int
# A column holds numbers or dates, or its cells as text, one on each line: far smaller than a list of strings.
Column = NDArray[Any] | str

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_recording` that say how a file is written."""

    wanted: tuple[str, ...] = ()  # names that the header must hold
    header: int | bool | None = None
    skip: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Key | None = None
    variable: str | None = None
    dayfirst: bool | None = None
    time_unit: str | None = None
    missing: tuple[str | float, ...] = ()


@dataclass(frozen=True, eq=False)
class LoadedColumns:
    columns: dict[int, Column]
    rows: Indices  # each sample's row, as the user would count it in the source
    breaks: Sequence[int] = ()  # samples that certainly follow a hole
    empty: Sequence[int] = ()  # samples that follow a row of empty cells, which may be a hole
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class LogTable:
    origin: str
    names: list[str]  # empty where a column has none
    load: Callable[[Sequence[int]], LoadedColumns]
    first_cells: Sequence[str] = ()  # text from early in each column, to recognise timestamps by
    units: Sequence[str] = ()
    aliases: dict[str, list[int]] = field(default_factory=dict)  # a matrix's name stands for all its columns
    decimal_hint: str | None = None
    sample_time: float | None = None
    stated_period: float | None = None  # from a preamble; unlike `sample_time`, it yields to a clock
    own_clocks: dict[int, int] = field(default_factory=dict)  # where the format gives a column its clock
    noun: str = "column"  # what the user would call one
    clock_position: int | None = None  # of a column that stands after the tags
    no_positions: str | None = None  # why a position would be ambiguous here
    not_clocks: frozenset[int] = frozenset()  # columns that cannot be the clock
    unnamed: bool = False  # the names were made up, and say nothing about the columns
    notes: Sequence[str] = ()

    def label(self, position: int) -> str:
        noun = "column" if position == self.clock_position else self.noun
        return f"{noun} {self.names[position]!r}" if self.names[position] else f"{noun} {position}"

    def cell(self, row: int, position: int) -> str:
        return f"{self.origin}, row {row}, {self.label(position)}"

    def unit(self, position: int) -> str:
        if found := _BRACKETED.search(self.names[position]):
            return found[1].strip()
        return self.units[position].strip("()[] ") if position < len(self.units) else ""

    def find(self, key: Key) -> list[int]:
        """The columns that a name or a position stands for."""
        if isinstance(key, str):
            if key in self.aliases:
                return self.aliases[key]
            if found := matches(key, self.names):
                if len(found) > 1:
                    raise DataError(
                        f"{self.origin} has {len(found)} columns called {key!r}, at positions "
                        f"{', '.join(map(str, found))}. Give the position of the one you mean."
                    )
                return found
            if len(found := matches(key, list(self.aliases))) == 1:
                return list(self.aliases.values())[found[0]]
            if not re.fullmatch(r"[0-9]{1,9}", key.strip()):
                raise DataError(self._not_found(key))
        if self.no_positions:
            raise SettingsError(f"{self.origin}: {self.no_positions}")
        if not 0 <= int(key) < len(self.names):
            raise DataError(self._not_found(int(key)))
        return [int(key)]

    def _not_found(self, key: Key) -> str:
        absent = f"{self.origin} has no {self.noun} {key!r}"
        positions = f"a position from 0 to {len(self.names) - 1}"
        if not any(self.names):
            return f"{absent}: its {len(self.names)} columns have no header. Give {positions}."
        # The labels of signals in a struct are aliases that no column's name holds.
        names = [alias for alias, own in self.aliases.items() if alias not in self.names[own[0]]] + self.names
        nearest = get_close_matches(str(key), names, n=1) if isinstance(key, str) else []
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        found = listed([repr(name[:80]) for name in names], most=200)
        other = "" if self.no_positions else f", or {positions}"
        return f"{absent}. Its {self.noun}s are {found}. Give one of them{other}.{hint}"


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    return _BRACKETED.sub("", folded(name))


def matches(key: str, names: Sequence[str]) -> list[int]:
    """By exact spelling if possible, else ignoring case and spacing, and then a unit in brackets."""
    exact = [position for position, name in enumerate(names) if name == key and name]
    loose = folded(key)
    return (
        exact
        or [position for position, name in enumerate(names) if loose and folded(name) == loose]
        or [position for position, name in enumerate(names) if loose and without_unit(name) == loose]
    )


def listed(items: Sequence[object] | Indices, most: int = 5) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def as_text(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    return text if text.count("\n") < len(cells) else "\n".join(cell.replace("\n", " ") for cell in cells)


def require_few_bytes(origin: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{origin} holds {size / 2**30:.1f} GiB, past the limit on file size of {MAX_BYTES // 2**30} "
            "GiB. Save a part of it, or only the columns you need."
        )


def require_few_cells(origin: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{origin} has {rows} rows or more of {columns} chosen columns, past the limit of {MAX_CELLS} "
            "cells. Use a part of the log, or sample it more slowly."
        )
