"""From a schedule in a scenario, which is a list of changes or a series in a file, to a row for each step."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.arguments import channel, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.table import Key
from ddsmpc.identification.size_limits import MAX_HORIZON
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.keywords import reading_options
from ddsmpc.scenarios.scenario import prefixing_errors

SAME_CLOCK = 1e-3  # a file's period this near to a whole multiple or part of a step is taken to be that


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedules:
    """Reads the schedules of one stretch of time. Their rows go on past its end, for the last horizon."""

    folder: Path
    steps: int
    period: int | None
    sample_time: float | None
    digest: Any = field(default_factory=hashlib.sha256)  # takes in every series that is read

    def rows(
        self, schedule: schema.Schedule, key: str, names: Sequence[str], first: Any, *, infinite: bool = False
    ) -> Array:
        """`first` is one row, or rows whose last holds. It stands wherever the schedule says nothing."""
        base = np.atleast_2d(np.asarray(first, dtype=float))
        rows = base[np.minimum(np.arange(self.steps + MAX_HORIZON + 1), len(base) - 1)]
        if isinstance(schedule, schema.Series):
            with prefixing_errors(key):
                columns = _columns(schedule.columns, names)
                rows[:, list(columns)] = self._series(schedule, list(columns.values()), len(rows))
            return rows
        values = [
            per_channel(
                c.value,
                f"The value at step {c.step} of {key}",
                names,
                "channel",
                missing=np.nan,
                infinite=infinite,
            )
            for c in schedule
        ]
        if self.period and schedule and schedule[-1].step >= self.period:
            raise SettingsError(
                f"{key} has a change at step {schedule[-1].step}, but the period is {self.period}. "
                "Keep its steps below that, or remove period from [study]."
            )
        for index, column in enumerate(rows.T):
            own = [(c, v[index]) for c, v in zip(schedule, values, strict=True) if not np.isnan(v[index])]
            self._follow(column, own, key)
        return rows

    def _follow(self, column: Array, changes: list[tuple[schema.Change, float]], key: str) -> None:
        """The first period starts from what `column` holds. The second starts from the first, as all do."""
        period = self.period or 0
        knots = [(c.step + lap * period, v, c.ramp) for lap in range(3 if period else 1) for c, v in changes]
        since, before = 0, column[0]
        for place, (step, value, ramp) in enumerate(knots):
            if ramp and step > since:
                if not np.isfinite([before, value]).all():
                    raise SettingsError(
                        f"{key} ramps to step {step} from no value, or from or to an infinite one. "
                        "Give a number at both ends, or remove that ramp."
                    )
                part = column[since:step]
                part[:] = before + (value - before) * np.arange(len(part)) / (step - since)
            column[step : knots[place + 1][0] if place + 1 < len(knots) else None] = value
            since, before = step, value
        if changes and 0 < 2 * period < len(column):
            column[period:] = np.resize(column[period : 2 * period], len(column) - period)

    def _series(self, series: schema.Series, keys: list[Key], count: int) -> Array:
        from ddsmpc.identification.readers.series import read_series

        options = reading_options(
            series.options, "its options", ("inputs", "outputs", "exogenous", "disturbances")
        )
        values, seconds = read_series(self.folder / series.file, keys, **options)
        pace = _rounded(self.sample_time / seconds) if self.sample_time and seconds else 1.0
        self.digest.update(np.r_[values.shape, pace, values.ravel()].tobytes())
        places = (series.start + np.arange(count)) * pace + 1e-9  # in rows; rounding must not delay a row
        if not series.repeat and places[self.steps - 1] >= len(values):
            raise DataError(
                f"{series.file} has {len(values)} row(s), which last for {len(values) / pace:g} steps, but "
                f"{series.start + self.steps} are needed. Give a longer series, or set repeat = true."
            )
        row = np.floor(places).astype(int)
        now, after = (
            values.take(at, axis=0, mode="wrap" if series.repeat else "clip") for at in (row, row + 1)
        )
        return np.asarray(now + np.round(places - row, 8)[:, None] * (after - now) if series.ramp else now)


def _rounded(pace: float) -> float:
    for whole in (float(round(pace)), 1 / max(round(1 / pace), 1)):
        if abs(whole - pace) <= SAME_CLOCK * pace:
            return whole
    return pace


def _columns(given: Any, names: Sequence[str]) -> dict[int, Key]:
    """The column of each channel that the file is to give."""
    if isinstance(given, Mapping):
        columns = {channel(name, names, "channel"): key for name, key in given.items()}
    else:
        columns = dict(enumerate(names if given is None else given if isinstance(given, list) else [given]))
        if len(columns) != len(names):
            raise SettingsError(
                f"columns names {len(columns)} column(s), but there are {len(names)} channel(s): "
                f"{', '.join(names)}. Give one for each, or a table by channel."
            )
    if not columns or any(type(key) not in (str, int) for key in columns.values()):
        raise SettingsError(f"columns is {given!r}. Give each column's name, or its position from 0.")
    return columns
