"""What a loop shows of itself, to the page and to the terminal. Other threads read it without a lock."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.controller.results import Step
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.live.alerts import LoopAlert
from ddsmpc.live.loop_file import LoopFile

HISTORY, EVENTS = 300, 30  # the most that are kept


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """One period."""

    index: int
    time: float
    y: Array
    u: Array  # in force
    exogenous: Array
    setpoints: Array  # NaN for an output that is not tracked
    uppers: Array  # of the half-spaces
    proposed: Array


@dataclass(frozen=True, eq=False)
class Plan:
    first: int  # periods from now to the first predicted output
    mean: Array
    std: Array
    inputs: Array


class Board:
    def __init__(self, loop: LoopFile, sides: HalfSpaces, violations: dict[str, list[int]]) -> None:
        self._loop, self._sides = loop, sides
        self.violations = {name: list(violations.get(name, (0, 0))) for name in sides.names}
        self.rows: deque[Row] = deque(maxlen=HISTORY)
        self.events: deque[tuple[float, str]] = deque(maxlen=EVENTS)
        self.alerts: list[LoopAlert] = []
        self._plan: Plan | None = None

    def add(self, row: Row, step: Step, first: int, *, automatic: bool) -> None:
        """Only in automatic is a violation the controller's."""
        prediction = step.prediction
        self._plan = Plan(first, prediction.mean, prediction.std, step.planned_inputs)
        self.rows.append(row)
        if automatic:
            weights = self._sides.rows
            beyond = np.where(weights != 0, weights * np.r_[row.u, row.y], 0.0).sum(axis=1) - row.uppers
            for name, excess in zip(self._sides.names, beyond.tolist(), strict=True):
                if not math.isnan(excess):
                    broken, counted = self.violations[name]
                    self.violations[name] = [broken + (excess > 0), counted + 1]

    def view(self, since: int) -> dict[str, Any]:
        """Plain data, with the rows after the one numbered `since`."""
        loop, sides, plan = self._loop, self._sides, self._plan
        rows = [row for row in self.rows.copy() if row.index > since]
        single = [
            (index, int(np.flatnonzero(weights)[0]), float(weights.sum()))
            for index, weights in enumerate(sides.rows)
            if np.count_nonzero(weights) == 1
        ]
        return {
            "name": loop.path.stem,
            "period": loop.period,
            "history": HISTORY,
            "inputs": [{"name": name, "limits": each.limits} for name, each in loop.inputs.items()],
            "outputs": [{"name": name, "trip": _plain(each.trip)} for name, each in loop.outputs.items()],
            "exogenous": [{"name": name} for name in loop.exogenous],
            # Each is the row's upper divided by the weight. Channels count the inputs, and then the outputs.
            "bounds": [{"row": row, "channel": channel, "weight": weight} for row, channel, weight in single],
            "rows": [{key: _plain(value) for key, value in vars(row).items()} for row in rows],
            "plan": plan and {key: _plain(value) for key, value in vars(plan).items()},
            "alerts": [alert._asdict() for alert in self.alerts],
            "events": list(self.events.copy()),
            "violations": [
                {"name": name, "risk": risk, "broken": broken, "counted": counted}
                for name, risk in zip(sides.names, sides.risk.tolist(), strict=True)
                for broken, counted in [self.violations[name]]
            ],
        }

    def lines(self) -> list[str]:
        if not self.rows:
            return []
        row, loop = self.rows[-1], self._loop
        outputs = [
            f"{name} {_shown(y)}" + ("" if math.isnan(setpoint) else f" (setpoint {setpoint:.5g})")
            for name, y, setpoint in zip(loop.outputs, row.y, row.setpoints, strict=True)
        ]
        inputs = [
            f"{name} {_shown(u)} (proposed {proposed:.5g})"
            for name, u, proposed in zip(loop.inputs, row.u, row.proposed, strict=True)
        ]
        bounds = [
            f"{name} broken in {broken} of {counted} steps (risk {risk:.0%})"
            for (name, (broken, counted)), risk in zip(self.violations.items(), self._sides.risk, strict=True)
        ]
        return [*outputs, *inputs, *bounds, *(f"ALERT: {alert.message}" for alert in self.alerts)]


def _shown(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.5g}"


def _plain(numbers: Any) -> Any:
    """JSON has no NaN and no infinity."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
