"""Which rows of a log are usable, and where it must be split."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.clock import ticks
from ddsmpc.identification.readers.table import LoadedColumns, LogTable, listed


@dataclass(frozen=True, eq=False)
class Holes:
    kept: Indices  # the usable samples, oldest first
    breaks: Indices  # positions in `kept` that follow a hole
    period: float | None
    notes: list[str]


def find_holes(
    table: LogTable, loaded: LoadedColumns, columns: dict[int, Array], clock: tuple[int, Array] | None
) -> Holes:
    origin, rows, notes = table.origin, loaded.rows, []
    usable, follows_hole = np.ones(len(rows), dtype=bool), np.zeros(len(rows) + 1, dtype=bool)
    follows_hole[list(loaded.breaks)] = True
    period, backwards = None, False

    if clock is not None:
        position, times = clock
        timed = np.flatnonzero(~np.isnan(times))
        steps = np.diff(times[timed])
        # A clock that was reset steps back a few times. A log in reverse order does so nearly always.
        backwards = bool(np.sum(steps < 0) > 4 * np.sum(steps > 0))
        found = ticks(-times[timed] if backwards else times[timed])
        label = f"{origin}, {table.label(position)}"
        if found is None:
            clock = None
            if len(rows) > 1:
                notes.append(f"{label}: this clock stands still, so jumps in time cannot be seen.")
        else:
            columns, period = columns | {position: times}, float(f"{found.period:.7g}")
            # A row without a time is reported as missing, not again as a jump.
            jumps = found.jumps[np.diff(timed)[found.jumps - 1] == 1]
            jumps = jumps[~follows_hole[timed[jumps]]]
            follows_hole[timed[jumps]] = True
            if backwards:
                notes.append(f"{label}: the newest row comes first, so the rows are read in reverse.")
            if found.remark:
                notes.append(f"{label}: {found.remark}.")
            if len(jumps):
                where = listed(
                    [f"{rows[timed[j]]} (by {steps[j - 1]:.6g})" for j in jumps[:5]] + [""] * (len(jumps) - 5)
                )
                advice = (
                    " If the sampling is in fact even, pass time=False."
                    if len(jumps) > len(rows) / 20
                    else ""
                )
                notes.append(
                    f"{label}: the clock steps by {period:.6g} but jumps at row(s) {where}. "
                    f"The log is split into segments there.{advice}"
                )

    # Without a clock an empty row may be a lost sample, unless empty rows separate most of the samples.
    empty = np.unique([sample for sample in loaded.empty if 0 < sample < len(rows)])
    if clock is None and 0 < len(empty) < len(rows) / 2:
        follows_hole[empty] = True
        notes.append(
            f"{origin}: empty cells fill the row above row(s) {listed(rows[empty])}, and no clock shows "
            "whether a sample was lost. The log is split into segments there."
        )

    for position, values in columns.items():
        absent = np.isnan(values)
        if absent.all():
            raise DataError(
                f"{origin}: {table.label(position)} holds no numbers. Choose another column; if it holds "
                "formulas, save the workbook from a spreadsheet so that their values are stored."
            )
        if absent.any():
            usable &= ~absent
            notes.append(
                f"{origin}: {table.label(position)} is missing in row(s) {listed(rows[absent])}. "
                "Each such row is left out as a hole, which splits the log into segments."
            )
    kept = np.flatnonzero(usable)
    if len(kept) == 0:
        raise DataError(
            f"{origin} has no row in which all chosen columns hold a number. Log them at the same times."
        )
    holes_so_far = np.cumsum(follows_hole[:-1] | ~usable)[kept]
    order = slice(None, None, -1 if backwards else 1)
    return Holes(kept[order], np.flatnonzero(np.diff(holes_so_far[order])) + 1, period, notes)
