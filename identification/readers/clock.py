"""A log's clock: which column it is, how fast it ticks, and where it jumps."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.cells import TIMESTAMP, bare, is_number, numeric_columns
from ddsmpc.identification.readers.table import LoadedColumns, LogTable, ReadOptions, without_unit
from ddsmpc.identification.readers.timestamps import DAY, TIME_OF_DAY, seconds

_SECONDS = {
    name: length
    for names, length in (
        ("ns", 1e-9),
        ("us µs μs usec micros microseconds", 1e-6),
        ("ms msec millis milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", DAY),
    )
    for name in names.split()
}
_TIME = re.compile(
    r"(?:(?:elapsed|unix|epoch|log|run|sim|rel|relative|date)[ _]?)?"
    r"(?:time ?_?stamp|time|zeit|temps|tiempo|tempo|tijd)"
    r"|date|datum|elapsed|epoch|tout"
)
_COUNTER = re.compile(r"k|n|i|#|no\.?|nr\.?|idx|index|samples?|step|scan|record|row")

# In units of the median time step. One lost sample makes a step of 2, and jitter stays near 1.
JITTER = 0.5  # a step that is further than this from 1 is examined
LASTING_SHIFT = 0.6  # it is a jump if the later samples stay shifted by this much
CERTAIN_JUMP = 2.5  # more than a sample that is one whole step late can explain
JUMP_NEAR_END = 1.8  # at either end of the log, too few samples remain to measure a shift
COARSE_CLOCK_SHARE = 0.2  # if more of the steps are zero, the timestamps are coarser than the sampling
DRIFT_RATIO = 1.2  # of the slowest part of the log to the fastest; the fitted time constants differ as much
EVEN_SHARE = 0.8  # of the steps of a column that is taken for a clock; the rest may be holes


@dataclass(frozen=True)
class ClockColumns:
    """Where the clock is: one column, or a date and a time of day."""

    positions: tuple[int, ...]
    certain: bool  # otherwise it is the clock only if it behaves like one
    timed: bool = True  # a counter shows holes but no sample time


@dataclass(frozen=True, eq=False)
class Ticks:
    period: float
    jumps: Indices  # the samples that follow a jump in time
    remark: str | None = None


def find_clock(table: LogTable, taken: Collection[int]) -> ClockColumns | None:
    free = [position for position in range(len(table.names)) if position not in {*taken, *table.not_clocks}]
    stamped = [position for position in free if holds_timestamps(table, position)]
    if stamped:
        times = [position for position in stamped if TIME_OF_DAY.fullmatch(bare(table.first_cells[position]))]
        dates = [position for position in stamped if ":" not in table.first_cells[position]]
        return ClockColumns((dates[0], times[0]) if dates and times else (stamped[0],), certain=True)
    numeric = [position for position in free if is_number(table.first_cells[position])]
    stems = {position: _stem_and_unit(table, position)[0] for position in numeric}
    for position, stem in stems.items():
        if _TIME.fullmatch(stem):
            return ClockColumns((position,), certain=True)
    for position, stem in stems.items():
        if stem in ("t", "ts") or (len(stem) > 2 and stem in _SECONDS):  # T may be a temperature
            return ClockColumns((position,), certain=False)
    if 0 in stems and (table.unnamed or not any(table.names)):
        return ClockColumns((0,), certain=False)
    counters = [
        position
        for position, stem in stems.items()
        if _COUNTER.fullmatch(stem) or (position, stem) == (0, "")
    ]
    return ClockColumns((counters[0],), certain=False, timed=False) if counters else None


def holds_timestamps(table: LogTable, position: int) -> bool:
    return TIMESTAMP.match(bare(table.first_cells[position])) is not None


def read_clock(
    table: LogTable, loaded: LoadedColumns, source: ClockColumns, options: ReadOptions
) -> Array | None:
    """Seconds, or None where a column that might have been the clock does not rise evenly."""
    position, column = source.positions[0], loaded.columns[source.positions[0]]
    if holds_timestamps(table, position):
        if not isinstance(column, str):
            return column
        if len(source.positions) == 2:
            dates, times = column.split("\n"), str(loaded.columns[source.positions[1]]).split("\n")
            column = "\n".join(
                f"{d.strip()} {t.strip()}" if d and t else "" for d, t in zip(dates, times, strict=True)
            )
        return seconds(column, options.dayfirst, lambda index: table.cell(loaded.rows[index], position))
    try:
        values = numeric_columns(table, loaded, [position], options)[position]
    except DataError:
        if source.certain:
            raise
        return None
    steps = np.diff(values[~np.isnan(values)])
    if not source.certain and not _ticks_evenly(steps):
        return None
    return (values - np.nanmin(values, initial=np.inf)) * _unit_length(table, position, values)


def ticks(times: Array) -> Ticks | None:
    """The sample time and the jumps, or None where the clock stands still.

    A late sample is jitter if the next ones are on time again.
    """
    steps = np.diff(times)
    if not np.any(steps > 0):
        return None
    typical = float(np.median(steps[steps > 0]))
    if np.mean(steps == 0) > COARSE_CLOCK_SHARE and np.mean(steps > 0) * len(steps) >= 2:
        jumping = (steps > (1 + JITTER) * typical) | (steps < 0)
        remark = (
            f"its timestamps repeat, so they resolve only {typical:g} s and a shorter hole cannot be seen"
        )
        changes = np.flatnonzero(steps > 0)
        inner = slice(changes[0], changes[-1])  # the first and last ticks are incomplete
        return Ticks(
            float(steps[inner][~jumping[inner]].mean() or typical), np.flatnonzero(jumping) + 1, remark
        )

    odd = np.flatnonzero(np.abs(steps - typical) > JITTER * typical)
    lateness = np.pad(
        times - typical * np.arange(len(times)), 4, mode="reflect" if len(times) > 4 else "edge"
    )
    # Compare how late the five samples before each odd step are with the five after it.
    window = odd[:, None] + np.arange(5)
    shift = np.median(lateness[window + 5], axis=1) - np.median(lateness[window], axis=1)
    near_end = (odd < 4) | (odd >= len(steps) - 4)
    certain = (steps[odd] >= CERTAIN_JUMP * typical) | (steps[odd] <= 0)
    certain |= near_end & (steps[odd] > JUMP_NEAR_END * typical)
    jumps = odd[certain | (np.abs(shift) > LASTING_SHIFT * typical)]
    regular = np.delete(steps, jumps)
    if len(regular) == 0:
        return Ticks(typical, jumps + 1)
    rates = [part.mean() for part in np.array_split(regular, max(1, min(10, len(regular) // 30)))]
    uneven = max(rates) > DRIFT_RATIO * min(rates)
    remark = f"its sample time drifts between {min(rates):.3g} and {max(rates):.3g} s; the fit assumes one"
    return Ticks(float(regular.mean()), jumps + 1, remark if uneven else None)


def _ticks_evenly(steps: Array) -> bool:
    if len(steps) < 2:
        return False
    typical = np.median(steps)
    return bool(typical > 0 and np.mean(np.abs(steps - typical) <= JITTER * typical) >= EVEN_SHARE)


def _stem_and_unit(table: LogTable, position: int) -> tuple[str, str]:
    """Time (ms), time_ms, t/ms and a units row all give the unit ms."""
    name = without_unit(table.names[position].rpartition(".")[2] or table.names[position])
    found = re.fullmatch(r"(.+?)(?: in |[ _/,]+)(\w+)", name)
    if found and found[2] in _SECONDS:
        return found[1], found[2]
    return name, table.unit(position).lower() or (name if len(name) > 2 and name in _SECONDS else "")


def _unit_length(table: LogTable, position: int, values: Array) -> float:
    stem, unit = _stem_and_unit(table, position)
    if unit in _SECONDS:
        return _SECONDS[unit]
    start = np.nanmin(values, initial=np.inf)
    for length in (1e-3, 1e-6, 1e-9):  # Unix time from 2001 to 2096, in a finer unit
        if 1e9 < start * length < 4e9:
            return length
    # Spreadsheets count days from 1900. This range is 1982 to 2091, with over 20 samples a day.
    serial = 3e4 < start < 7e4 and np.nanmax(values) - start < len(values) / 20
    return DAY if serial and stem.startswith(("dat", "timestamp")) else 1.0
