"""What each step is told of the future: setpoints, bounds, prices and forecasts, from a changing file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, Error
from ddsmpc.core.over_time import write_rows
from ddsmpc.live.alerts import LoopAlert
from ddsmpc.live.clock import Clock
from ddsmpc.live.loop_file import LoopFile, setpoints_of
from ddsmpc.live.schedule_file import Column, read_schedule, seconds_of_day
from ddsmpc.scenarios.scenario import prefixing_errors

# A file is taken once it has not changed for this long, so that half of one is never read.
SETTLING_SHARE, LONGEST_SETTLING = 0.05, 0.5  # of the period, and in seconds


class Schedule:
    """Columns are `setpoint.OUTPUT`, `price.INPUT`, `BOUND.lower`, `BOUND.upper` and exogenous signals."""

    def __init__(
        self, loop: LoopFile, controller: Controller, setpoints: Mapping[str, float], clock: Clock
    ) -> None:
        self._loop, self._clock, self._sides = loop, clock, controller.half_spaces
        self.setpoints = dict(setpoints)  # these stand where the file says nothing
        self.columns: dict[str, Column] = {}
        self._signature: tuple[int, ...] | None = None
        self._refusal: str | None = None
        self._ahead: Array = loop.period * np.arange(controller.predictor.horizon, dtype=float)
        # The plan's first output is then the next sample's.
        self._output_delay = loop.period * controller.predictor.use_current_output
        price, names = controller.settings.get("input_price"), list(loop.inputs)
        given = write_rows(
            np.zeros((1, len(names))), 0 if price is None else price, "input_price", names, "input"
        )
        # A design's own rows have no clock, so only the one that holds in the end is kept.
        self._prices = dict.fromkeys(names, 0.0) | {names[i]: float(rows[-1]) for i, rows in given.items()}
        self._bounds = {  # a column's name: its row among the constraints, and that row's sign
            f"{name}.{side}": (row, sign)
            for side, sign, names in (("lower", -1, self._sides.lower_of), ("upper", 1, self._sides.upper_of))
            for row, name in enumerate(names)
            if name
        }
        if loop.schedule:
            self._signature = self._stat()
            with prefixing_errors(f"schedule in {loop.path}"):
                self.columns = self._read()

    def follow_file(self, say: Callable[[str], None]) -> None:
        if not self._loop.schedule or (signature := self._stat()) == self._signature:
            return
        self._clock.sleep(min(SETTLING_SHARE * self._loop.period, LONGEST_SETTLING))
        columns, refusal = self.columns, None
        try:
            columns = self._read()
        except Exception as error:  # no file may stop the plant
            refusal = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}."
        if self._stat() == signature:
            self.columns, self._refusal, self._signature = columns, refusal, signature
            if refusal is None:
                say(f"Read the schedule {self._loop.schedule} again.")

    def alerts(self, now: float) -> list[LoopAlert]:
        found = [
            LoopAlert("forecast", name, f"The forecast of {name} has run out, so its reading is held.")
            for name in self._loop.exogenous
            if (column := self.columns.get(name)) and not column.daily and column.times[-1] < now
        ]
        if self._refusal:
            found.append(LoopAlert("schedule", None, f"The last good schedule stays. {self._refusal}"))
        return found

    def setpoints_at(self, now: float) -> dict[str, float]:
        times = np.array([now])
        return {name: self._rows(f"setpoint.{name}", times, v).item() for name, v in self.setpoints.items()}

    def uppers_at(self, now: float) -> Array:
        """The limit of each row of the controller's `half_spaces`."""
        uppers = np.array(self._sides.upper)
        for key, (row, sign) in self._bounds.items():
            uppers[row] = sign * self._rows(key, np.array([now]), sign * uppers[row]).item()
        return uppers

    def keywords(self, now: float, exogenous: Array) -> dict[str, Any]:
        """Of `update`. Each is given in every step, so a column that is removed leaves nothing behind."""
        with_inputs = now + self._ahead
        with_outputs = with_inputs + self._output_delay
        found: dict[str, Any] = {
            "setpoint": {n: self._rows(f"setpoint.{n}", with_outputs, v) for n, v in self.setpoints.items()},
            "exogenous": {
                name: rows
                for name, reading in zip(self._loop.exogenous, exogenous.tolist(), strict=True)
                if len(rows := self._forecast(name, with_inputs, reading))
            },
        }
        if self._loop.schedule:
            found["input_price"] = {
                n: self._rows(f"price.{n}", with_inputs, v) for n, v in self._prices.items()
            }
            found["bounds"] = {}
            for key, (row, sign) in self._bounds.items():
                times = with_outputs if self._sides.outputs[row].any() else with_inputs
                pair = found["bounds"].setdefault(key.rpartition(".")[0], [None, None])
                pair[sign > 0] = self._rows(key, times, sign * self._sides.upper[row])
        return {keyword: value for keyword, value in found.items() if value}

    def _rows(self, key: str, times: Array, default: float) -> Array:
        if (column := self.columns.get(key)) is None:
            return np.array([default])
        return column.at(seconds_of_day(times) if column.daily else times, default)

    def _forecast(self, name: str, times: Array, reading: float) -> Array:
        """The reading, and then the forecast as far as it goes. The forecast stands in for a lost reading."""
        rows = self._rows(name, times, reading)
        if (column := self.columns.get(name)) and not column.daily:
            rows = rows[times <= column.times[-1]]
        rows = rows if np.isnan(reading) else np.r_[reading, rows[1:]]
        return rows[:0] if np.isnan(rows).any() else rows

    def _stat(self) -> tuple[int, ...]:
        assert self._loop.schedule
        try:
            found = self._loop.schedule.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns

    def _read(self) -> dict[str, Column]:
        """Refuses now whatever a later step would."""
        loop = self._loop
        assert loop.schedule
        valid = [f"setpoint.{name}" for name in self.setpoints] + [f"price.{name}" for name in loop.inputs]
        columns = read_schedule(loop.schedule, [*valid, *self._bounds, *loop.exogenous])
        for name in self.setpoints:
            if column := columns.get(f"setpoint.{name}"):
                for extreme in (column.values.min(), column.values.max()):
                    setpoints_of({name: extreme}, loop.outputs)
        times = np.concatenate([np.empty(0), *(column.times for column in columns.values())])
        widths: dict[str, list[Any]] = {}
        for key, (row, sign) in self._bounds.items():
            default = sign * self._sides.upper[row]
            limit = columns[key].at(times, default) if key in columns else default
            widths.setdefault(key.rpartition(".")[0], []).append(sign * limit)
        for name, sides in widths.items():
            if len(sides) == 2 and np.any(sides[0] + sides[1] <= 0):
                raise DataError(f"In {loop.schedule}, the sides of {name!r} cross. Put lower below upper.")
        return columns
