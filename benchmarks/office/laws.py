"""The thermostats, and the predictive controller with its forecasts."""

import time
import warnings
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

import ddsmpc

from .building import STEPS_PER_HOUR
from .task import COMFORT, DAY, MOST_POWER, OPEN, PRICE, RISK, ROOMS, START, Run

HORIZON = 6 * STEPS_PER_HOUR
# A noisy forecast's error is a random walk that reaches this after six hours: K, and a share of the sunshine.
FORECAST_ERROR = 1.5, 0.4

Forecast = Literal["perfect", "noisy", "none"]


@dataclass
class Thermostat:
    """A PI loop in each zone. It starts `preheat` hours early, and aims `above` the comfort limit."""

    preheat: float
    above: float
    gain: float  # kW/K
    integral: np.ndarray = field(default_factory=lambda: np.zeros(len(ROOMS)))
    RESET = 4  # steps

    def __call__(self, k: int, run: Run) -> np.ndarray:
        goal = COMFORT[k : k + 1 + round(self.preheat * STEPS_PER_HOUR)].max() + self.above
        action = self.gain * (goal - run.measured[k])
        wanted = action + self.integral
        winds_up = (wanted > MOST_POWER) & (action > 0)
        self.integral = np.clip(self.integral + ~winds_up * action / self.RESET, 0, MOST_POWER)
        return wanted


@dataclass
class Predictive:
    """`ddsmpc.tune` on the log. It is told the horizon, the limits, the bounds and the prices."""

    weather: np.ndarray  # the true one, from an earlier run
    forecast: Forecast = "perfect"
    refit_days: int | None = None
    seconds: list[float] = field(default_factory=list)  # of the processor, for each step
    optimal: list[bool] = field(default_factory=list)

    def __call__(self, k: int, run: Run) -> np.ndarray:
        history = {}
        if k == START:
            self.controller, self.rng = self._tuned(run.recording(k)), np.random.default_rng(0)
            history = {"applied": run.power[k - 1]}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the statuses are counted instead
            if self.refit_days and k > START and (k - START) % (self.refit_days * DAY) == 0:
                self.controller.refit(run.recording(k))
            given = {
                "exogenous": self._signals(k),
                "bounds": dict.fromkeys(ROOMS, (COMFORT[k + 1 : k + 1 + HORIZON], None)),
                "input_price": np.tile(PRICE[k : k + HORIZON, None], len(ROOMS)),
            }
            began = time.process_time()
            step = self.controller.update(run.measured[k], **history, **given)
        self.seconds.append(time.process_time() - began)
        self.optimal.append(step.status == "optimal")
        return step.u

    def _tuned(self, log: ddsmpc.Recording) -> ddsmpc.Controller:
        comfort = [ddsmpc.Bound(output=room, lower=15, risk=RISK, name=room) for room in ROOMS]
        told = dict(horizon=HORIZON, input_limits=(0, MOST_POWER), constraints=comfort, input_price=1)
        return ddsmpc.tune(log, **told)

    def _signals(self, k: int) -> np.ndarray:
        ahead = np.arange(k, k + (1 if self.forecast == "none" else HORIZON))
        outdoor, sun = self.weather[np.minimum(ahead, len(self.weather) - 1)].T
        if self.forecast == "noisy":
            walk = np.cumsum(self.rng.normal(size=(2, HORIZON)) * (ahead > k), axis=1) / np.sqrt(HORIZON)
            outdoor, sun = (
                outdoor + FORECAST_ERROR[0] * walk[0],
                sun * np.maximum(1 + FORECAST_ERROR[1] * walk[1], 0),
            )
        return np.column_stack([outdoor, sun, OPEN[ahead]])
