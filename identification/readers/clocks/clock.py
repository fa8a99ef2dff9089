"""A log's clock in seconds, from the best of the columns that may hold it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.clocks.finding import Candidate, holds_timestamps
from ddsmpc.identification.readers.clocks.ticks import COARSE_CLOCK_SHARE, JITTER, ticks, unrounded
from ddsmpc.identification.readers.clocks.timestamps import Moments, moments
from ddsmpc.identification.readers.clocks.units import DAY, SECONDS, Unit, stem_and_unit, unit_of
from ddsmpc.identification.readers.numbers import numeric_columns
from ddsmpc.identification.readers.table import LoadedColumns, LogTable, ReadOptions
from ddsmpc.identification.recording import CLOCK_TOLERANCE

EVEN_SHARE = 0.8  # of the steps of a column that is taken for a clock; the rest may be holes
RISING_SHARE = 0.95  # likewise where the steps may vary; the rest may be restarts
DATED = 1e8  # seconds; a clock that starts later than this counts from 1970
ZONE = 900  # seconds; time zones differ by multiples of this


@dataclass(frozen=True, eq=False)
class Clock:
    position: int
    times: Array  # seconds from `start`, which keeps fractions of a second exact; NaN where missing
    start: float = 0.0
    timed: bool = True  # a counter shows holes but no sample time
    assumed: str | None = None  # the unit, if the log does not state it
    doubtful: bool = False
    cycle: float | None = None  # a day or a year, where the cells do not say which one it is
    notes: tuple[str, ...] = ()


def best_clock(
    table: LogTable, loaded: LoadedColumns, found: Sequence[Candidate], options: ReadOptions
) -> Clock | None:
    """The first candidate that behaves like a clock, unless a later one shows the same time more finely."""
    best = None
    for candidate in found:
        if best is not None and candidate.kind != "time":
            break
        try:
            clock = _read(table, loaded, candidate, options)
        except DataError:
            sure = candidate.must == "nothing" or holds_timestamps(table, candidate.positions[0])
            if candidate is found[0] and sure:
                raise
            continue
        if clock is not None:
            best = clock if best is None else _better(table, loaded, best, clock)
    return best


def _read(table: LogTable, loaded: LoadedColumns, source: Candidate, options: ReadOptions) -> Clock | None:
    position = source.positions[0]
    if len(source.positions) > 2:
        return _from_calendar(position, numeric_columns(table, loaded, source.positions, options))
    if holds_timestamps(table, position):
        read = _from_stamps(table, loaded, source.positions, options)
        return Clock(position, read.times, read.start, True, read.assumed, read.doubtful, read.cycle)
    values = unrounded(numeric_columns(table, loaded, [position], options)[position])
    steps = np.diff(values[~np.isnan(values)])
    # The newest row may come first. A falling T or counter is more likely something else.
    if source.must == "rise" and np.sum(steps < 0) > np.sum(steps > 0):
        steps = -steps
    if source.must != "nothing" and not _behaves(steps, evenly=source.must == "rise evenly"):
        return None
    # Under an unknown name, a clock is told from a ramp or a meter's total by starting from zero.
    if source.kind == "unknown" and np.nanmin(values) > 1.5 * np.median(steps):
        return None
    unit = Unit(SECONDS[options.time_unit]) if options.time_unit else unit_of(table, position, values)
    timed = source.kind == "time" or (source.kind == "unknown" and bool(np.median(steps) != 1))
    start = float(np.nanmin(values, initial=np.inf))
    if not timed and not options.time_unit:
        return Clock(position, values - start, start, timed=False)
    doubtful = unit.doubtful or (source.kind == "unknown" and unit.assumed is not None)
    return Clock(position, (values - start) * unit.length, start * unit.length, True, unit.assumed, doubtful)


def _from_stamps(
    table: LogTable, loaded: LoadedColumns, positions: Sequence[int], options: ReadOptions
) -> Moments:
    def place(position: int, index: int) -> str:
        return table.cell(loaded.rows[index], position)

    first, last = positions[0], positions[-1]
    read = partial(moments, loaded.columns[first], options.dayfirst, partial(place, first))
    if first == last:
        return read(unit=options.time_unit or stem_and_unit(table, first)[1])
    of_day = moments(loaded.columns[last], None, partial(place, last), dated=True)
    both = read(plus=of_day.times)
    dates = both.times - of_day.times
    # A column of full timestamps looks like dates if the cell that was examined fell on midnight.
    if np.any(np.abs((dates + 1) % DAY - 1) > 1e-3):
        return replace(both, times=dates)
    return replace(both, start=both.start + of_day.start % DAY)


def _from_calendar(position: int, fields: dict[int, Array]) -> Clock:
    year, month, day, *rest = fields.values()
    months = (year - 1970) * 12 + month - 1
    days = np.nan_to_num(months).clip(-1e6, 1e6).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    times = np.where(np.isnan(months), np.nan, (days + day - 1) * DAY)
    start = float(np.nanmin(times, initial=np.inf))
    return Clock(
        position, times - start + sum(f * s for f, s in zip(rest, (3600, 60, 1), strict=False)), start
    )


def _behaves(steps: Array, evenly: bool) -> bool:
    if len(steps) < 2:
        return False
    typical = np.median(steps)
    even = typical > 0 and np.mean(np.abs(steps - typical) <= JITTER * typical) >= EVEN_SHARE
    return bool(even or (not evenly and np.mean(steps > 0) >= RISING_SHARE))


def _better(table: LogTable, loaded: LoadedColumns, first: Clock, second: Clock) -> Clock:
    both = np.flatnonzero(~np.isnan(first.times + second.times))
    steps, others = np.diff(first.times[both]), np.diff(second.times[both])
    if not _behaves(others, evenly=False):
        return first
    coarse = np.mean(steps == 0) > COARSE_CLOCK_SHARE
    if coarse and np.count_nonzero(steps) < 2:  # such as the day of the experiment
        return second
    ours, theirs = ticks(first.times[both]), ticks(second.times[both])
    if ours is None or theirs is None:
        return first
    # A unit that was only assumed cannot contradict the first clock, but its jumps can.
    scale = ours.period / theirs.period
    same_rate = abs(scale - 1) <= CLOCK_TOLERANCE
    unseen = np.setdiff1d(theirs.jumps, ours.jumps)
    unseen = unseen[np.abs(others[unseen - 1] * scale - steps[unseen - 1]) > ours.period]
    if coarse and same_rate and np.isin(ours.jumps, theirs.jumps).all():
        return replace(second, doubtful=False)
    apart = first.start - second.start + np.median((first.times - second.times)[both])
    dated = not (first.assumed or second.assumed) and min(first.start, second.start) > DATED
    if not same_rate and not second.assumed:
        how = f"they step by {ours.period:.6g} s and {theirs.period:.6g} s"
    elif dated and abs((apart + ZONE / 2) % ZONE - ZONE / 2) > 2 * max(ours.period, 1):
        how = f"they are {abs(apart):.6g} s apart"
    elif len(unseen):
        how = f"only the second jumps at row {loaded.rows[both[unseen[0]]]}"
    else:
        return first
    note = (
        f"{table.origin}: the clocks in {table.label(first.position)} and {table.label(second.position)} "
        f"disagree: {how}. The first is used; choose one with time={table.names[second.position]!r}."
    )
    return replace(first, notes=(*first.notes, note))
