"""The unit of a clock that is written as plain numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.readers.table import LogTable, without_unit

DAY = 86400.0
SECONDS = {
    name: length
    for names, length in (
        ("ns nsec nanos nanoseconds", 1e-9),
        ("us µs μs usec micros microsecond microseconds", 1e-6),
        ("ms msec msecs millis millisecond milliseconds", 1e-3),
        ("s sec secs second seconds", 1.0),
        ("min mins minute minutes", 60.0),
        ("h hr hrs hour hours", 3600.0),
        ("d day days", DAY),
    )
    for name in names.split()
}
# From about 1980 to 2090, as spreadsheets, MATLAB and astronomers count days.
_SERIAL_DAYS = ((3e4, 7e4), (7.23e5, 7.64e5), (2.444e6, 2.485e6))
# The steps that people set on a logger whose clock counts days, in seconds.
_USUAL_STEPS = np.outer([1, 60], [1, 2, 3, 4, 5, 6, 10, 15, 20, 30, 60, 120, 240]).ravel()
NEAR = 0.005  # the mean step of a steady clock is this near its nominal value; 1/1440 is 0.8% from 0.0007
LEAST_ODD_STEP = 100  # seconds; people set longer steps in whole minutes
LEAST_FINE_STEP = 1000  # an odd step of this size is far likelier to count milliseconds or microseconds
LEAST_BOOT_STEP = 10  # a loop timed in milliseconds is seldom faster, as it has to print each row


@dataclass(frozen=True)
class Unit:
    length: float  # in seconds
    assumed: str | None = None  # what it was taken for, if the log does not say
    doubtful: bool = False  # another unit is about as likely


def stem_and_unit(table: LogTable, position: int) -> tuple[str, str]:
    """Time (ms), time_ms, timeMs, t/ms and a units row all give the unit ms."""
    name = table.names[position].rpartition(".")[2]
    name = name if name.strip(")] ") and not name.isdigit() else table.names[position]
    name = without_unit(re.sub(r"(?<=[a-z])(?=(?:Ms|MS|Us|US|Ns|Sec|Millis|Micros)$)", "_", name))
    found = re.fullmatch(r"(.+?)(?: in |[ _/,]+)(\w+)", name)
    if found and found[2] in SECONDS:
        return found[1], found[2]
    return name, table.unit(position).lower() or (name if len(name) > 1 and name in SECONDS else "")


def unit_of(table: LogTable, position: int, values: Array) -> Unit:
    stem, unit = stem_and_unit(table, position)
    if unit in SECONDS:
        return Unit(SECONDS[unit])
    known = np.unique(values[~np.isnan(values)])
    if len(known) < 2:
        return Unit(1.0)
    start, steps = known[0], np.diff(known)
    usual = np.quantile(steps, 0.5, method="lower")
    step = float(steps[np.abs(steps - usual) <= usual / 2].mean())
    for length, name in ((1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")):
        if 1e9 < start * length < 4e9:  # from 2001 to 2096
            return Unit(length, f"Unix time in {name}")

    if any(low < start < high for low, high in _SERIAL_DAYS):
        if stem.startswith("dat") or (stem.startswith("timestamp") and step < 0.05):
            return Unit(DAY, "serial days")
        # Seconds since midnight are as large, but their step is a round number.
        if not _near(step, float(f"{step:.1g}")):
            if any(_near(step * DAY, seconds) for seconds in _USUAL_STEPS):
                return Unit(DAY, "serial days", doubtful=True)
            return Unit(1.0, "seconds", doubtful=step < 0.01)

    whole = bool(np.all(known == np.round(known)))
    in_minutes = step <= DAY and abs(step - 60 * round(step / 60)) < 0.5 and (step <= 3600 or step % 1800 < 1)
    if 1e9 < start < 4e9 and (step < LEAST_FINE_STEP or in_minutes or step % DAY == 0):
        return Unit(1.0, "Unix time in seconds")
    since_boot = whole and start > step
    if since_boot and step >= LEAST_FINE_STEP * (1 - NEAR) and step % 900 and not in_minutes:
        # A board takes a second or more to start, so its count of microseconds begins in the millions.
        return Unit(1e-6, "microseconds", True) if start >= 1e6 else Unit(1e-3, "milliseconds", True)
    least = LEAST_BOOT_STEP if since_boot else LEAST_ODD_STEP
    return Unit(1.0, "seconds", doubtful=step >= least * (1 - NEAR) and not in_minutes)


def _near(value: float, nominal: float) -> bool:
    return abs(value - nominal) <= NEAR * nominal
