"""What changes during a run, and what the controller is told of it at each step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.over_time import write_rows
from ddsmpc.core.unlimited import UNLIMITED
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.noise import Stream
from ddsmpc.scenarios.schedules import Schedules

Sides = tuple[int | None, int | None]  # a constraint's lower and upper side, among the controller's sides


@dataclass(frozen=True, eq=False, kw_only=True)
class LookAhead:
    """Row k belongs with row k of a run. The rows reach one horizon past its end."""

    horizon: int
    delay: int  # rows from an input to the first output that is predicted with it
    exogenous: Array
    forecast: str
    forecast_std: Array
    preview: Array | None  # of the setpoints
    uppers: Array  # each side's limit as an upper one; infinite where it is lifted
    on_outputs: tuple[bool, ...]
    moving: Mapping[str, Sides]
    prices: Array | None
    price_weight: float
    input_targets: Array | None

    @property
    def is_used(self) -> bool:
        rows = self.preview, self.prices, self.input_targets
        return bool(self.exogenous.size or self.moving or any(each is not None for each in rows))

    def forecast_errors(self, seed: int, run: int) -> Array:
        """A random walk. A forecast is off by its move since then, so that successive forecasts agree."""
        if self.forecast != "noisy":
            return np.zeros_like(self.exogenous)
        draws = Stream.FORECAST.generator(seed, run).standard_normal(self.exogenous.shape)
        return np.cumsum(self.forecast_std * draws, axis=0)

    def keywords(self, k: int, errors: Array) -> dict[str, Any]:
        """For the step that chooses input k."""
        inputs, outputs = (slice(k + late, k + late + self.horizon) for late in (0, self.delay))
        given: dict[str, Any] = {}
        if self.exogenous.size:
            known = slice(k, k + 1) if self.forecast == "none" else inputs
            given["exogenous"] = self.exogenous[known] + (errors[known] - errors[k])
        if self.preview is not None:
            given["setpoint"] = self.preview[outputs]
        if self.prices is not None:
            given["input_price"] = self.price_weight * self.prices[inputs]
        if self.input_targets is not None:
            given["input_target"] = self.input_targets[inputs]
        if self.moving:
            given["bounds"] = {
                name: [
                    None if i is None else sign * self.uppers[outputs if self.on_outputs[i] else inputs, i]
                    for sign, i in zip((-1, 1), sides, strict=True)
                ]
                for name, sides in self.moving.items()
            }
        return given


def look_ahead(
    study: schema.Study,
    schedules: Schedules,
    controller: Controller,
    setpoints: Array,
    exogenous: Array,
    price: Any,
) -> LookAhead:
    """`price` is the one in [controller], which holds until the schedule begins."""
    predictor, sides = controller.predictor, controller.half_spaces
    rows = slice(study.steps + predictor.horizon)

    def on_inputs(schedule: schema.Schedule, key: str, designed: Any) -> Array:
        first = np.zeros((predictor.horizon, predictor.n_inputs))
        if designed is not None:
            write_rows(first, designed, key, predictor.input_names, "input")
        return schedules.rows(schedule, key, predictor.input_names, first)[rows]

    prices = on_inputs(study.input_prices, "input_prices", price)
    targets = on_inputs(study.input_targets, "input_targets", controller.settings.get("input_target"))
    uppers = np.tile(sides.upper, (rows.stop, 1))
    moving = {name: _move(uppers, name, given, controller, schedules) for name, given in study.bounds.items()}
    return LookAhead(
        horizon=predictor.horizon,
        delay=int(predictor.use_current_output),
        exogenous=exogenous[rows],
        forecast=study.forecast,
        forecast_std=_forecast_std(study, predictor.exogenous_names),
        preview=setpoints[rows] if study.setpoint_preview else None,
        uppers=uppers,
        on_outputs=tuple(bool(row.any()) for row in sides.outputs),
        moving=moving,
        prices=prices if study.input_prices or price is not None else None,
        price_weight=study.price_weight,
        input_targets=targets if study.input_targets else None,
    )


def _move(
    uppers: Array, name: str, given: schema.Limits, controller: Controller, schedules: Schedules
) -> Sides:
    """Writes the limits of one constraint into `uppers`."""
    sides = controller.half_spaces
    lower, upper = (
        owners.index(name) if name and name in owners else None for owners in (sides.lower_of, sides.upper_of)
    )
    if lower is upper is None:
        names = ", ".join(map(repr, dict.fromkeys(filter(None, sides.lower_of + sides.upper_of))))
        raise SettingsError(
            f"bounds in [study] moves {name!r}, but no constraint in [controller] has that name. "
            + (f"Give one of {names}." if names else "Give the constraint the key name.")
        )
    for side, sign, index, schedule in (("lower", -1, lower, given.lower), ("upper", 1, upper, given.upper)):
        key = f"bounds.{name}.{side}"
        if not schedule:
            continue
        if index is None:
            raise SettingsError(
                f"{key} moves a side that the constraint lacks. Give it a first {side} limit in [controller]."
            )
        limits = sign * schedules.rows(schedule, key, [name], sign * sides.upper[index], infinite=True)
        if np.any(wrong := limits[: len(uppers), 0] <= -UNLIMITED):
            raise SettingsError(
                f"{key} is infinite on the wrong side at step {np.argmax(wrong)}. "
                "Give a limit that can be kept."
            )
        uppers[:, index] = np.where(limits < UNLIMITED, limits, np.inf)[: len(uppers), 0]
    if (
        lower is not None
        and upper is not None
        and np.any(crossed := uppers[:, lower] + uppers[:, upper] <= 0)
    ):
        step = int(np.argmax(crossed))
        raise SettingsError(
            f"At step {step}, bounds.{name} runs from {-uppers[step, lower]:g} to {uppers[step, upper]:g}. "
            "Keep lower below upper."
        )
    return lower, upper


def _forecast_std(study: schema.Study, names: Sequence[str]) -> Array:
    if study.forecast != "noisy" or not names:
        return np.zeros(len(names))
    std = per_channel(study.forecast_std, "forecast_std in [study]", names, "exogenous signal")
    if std.min() < 0:
        raise SettingsError(f"forecast_std in [study] is {study.forecast_std!r}. Give no negative number.")
    return std
