"""The faults that a study injects: bad readings, a plant that changes, and limits that do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.core.actuators import actuators
from ddsmpc.core.arguments import channel
from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.plants import Plant


@dataclass(frozen=True, eq=False, kw_only=True)
class Faults:
    """Each array has a row for each step, and a column for each output or input."""

    replaced: Mask  # by `codes`, which holds NaN for a lost reading
    codes: Array
    frozen: Mask
    gains: Array
    delays: Indices
    rest: Array  # the input about which a gain changes
    limits: Mapping[int, tuple[Array, Array]]  # by the step from which they hold

    def reading(self, k: int, measured: Array, last: Array) -> Array:
        """What step k is told, where the step before was told `last`."""
        return np.where(self.replaced[k], self.codes[k], np.where(self.frozen[k], last, measured))

    def acting(self, k: int, commands: Array) -> Array:
        """`commands` ends with that of step k."""
        arrived = commands[np.maximum(len(commands) - 1 - self.delays[k], 0), np.arange(len(self.rest))]
        return np.asarray(arrived + (self.gains[k] - 1) * (arrived - self.rest))

    def keywords(self, k: int) -> dict[str, Any]:
        return {"input_limits": self.limits[k]} if k in self.limits else {}


def faults(
    entries: Sequence[schema.Fault], steps: int, plant: Plant, controller: Controller
) -> Faults | None:
    if not entries:
        return None
    nu, ny, settings = len(plant.inputs), len(plant.outputs), controller.settings
    designed = actuators(settings.get("input_limits"), None, plant.inputs)
    (replaced, frozen), codes = np.zeros((2, steps, ny), bool), np.full((steps, ny), np.nan)
    gains, delays = np.ones((steps, nu)), np.zeros((steps, nu), int)
    lower, upper = np.tile(designed.lower, (steps + 1, 1)), np.tile(designed.upper, (steps + 1, 1))
    for fault in entries:
        rows = slice(fault.step, min(fault.step + (fault.steps or steps), steps))
        if isinstance(fault, schema.SensorFault):
            at = rows, channel(fault.output, plant.outputs, "output")
            (frozen if fault.kind == "frozen" else replaced)[at] = True
            codes[at] = getattr(fault, "value", np.nan)
        elif isinstance(fault, schema.ActuatorFault):
            at = rows, channel(fault.input, plant.inputs, "input")
            if isinstance(fault, schema.LimitsFault):
                for side, value in ((lower, fault.lower), (upper, fault.upper)):
                    side[at] = side[at] if value is None else value
            elif isinstance(fault, schema.GainFault | schema.DelayFault):
                (gains if fault.kind == "gain" else delays)[at] = fault.value
    # The last row still holds the design's limits, and so stands before the first.
    changes = [k for k in range(steps) if np.any((lower[k] != lower[k - 1]) | (upper[k] != upper[k - 1]))]
    for k in changes:
        actuators((lower[k], upper[k]), None, plant.inputs, designed)  # refuses crossed limits before any run
    return Faults(
        replaced=replaced,
        codes=codes,
        frozen=frozen,
        gains=gains,
        delays=delays,
        rest=plant.u_past[-1, :nu],
        limits={k: (lower[k], upper[k]) for k in changes},
    )
