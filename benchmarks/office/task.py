"""The schedules, the experiment that gives the log, and the scores of a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import ddsmpc

from .building import STEPS_PER_HOUR, ZONES, simulate

DAY = 24 * STEPS_PER_HOUR
LOG_DAYS, DAYS = 14, 42
START = LOG_DAYS * DAY
ROOMS = ("core", "south", "east", "north", "west")
MOST_POWER, SENSOR_NOISE, RISK = 8.0, 0.05, 0.05  # kW, K, and for each zone

# Two more days, for forecasts at the end.
HOUR = np.arange((DAYS + 2) * DAY) / STEPS_PER_HOUR % 24
OPEN = (np.arange(len(HOUR)) // DAY % 7 < 5) & (HOUR >= 7) & (HOUR < 19)
COMFORT = np.where(OPEN, 21.0, 15.0)
PRICE = np.where(((HOUR >= 6) & (HOUR < 10)) | ((HOUR >= 17) & (HOUR < 21)), 3.0, 1.0)  # for a kWh


@dataclass(frozen=True)
class Run:
    """One row for each step. A row's temperatures are measured before its power is chosen."""

    power: np.ndarray
    measured: np.ndarray
    weather: np.ndarray

    def recording(self, stop: int) -> ddsmpc.Recording:
        return ddsmpc.Recording(
            self.power[:stop],
            self.measured[:stop],
            exogenous=np.column_stack([self.weather[:stop], OPEN[:stop]]),
            input_names=[f"heat_{room}" for room in ROOMS],
            output_names=ROOMS,
            exogenous_names=["outdoor", "sun", "open"],
            sample_time=3600 / STEPS_PER_HOUR,
        )

    @property
    def bill(self) -> float:
        return float(PRICE[START : len(self.power)] @ self.power[START:].sum(axis=1)) / STEPS_PER_HOUR

    @property
    def too_cold(self) -> float:
        """The worst zone's share of the office hours, by its sensor."""
        hours = START + np.flatnonzero(OPEN[START : len(self.power)])
        return float(np.mean(self.measured[hours] < COMFORT[hours, None], axis=0).max())


# (step, the run so far, with this step's measurements) -> each heater's power
Law = Callable[[int, Run], np.ndarray]


def closed_loop(law: Law, city: str, seed: int, days: int = DAYS) -> Run:
    """The log's fortnight, and then `law`. For one seed, every law meets the same log and the same noise."""
    rng, steps, zones = np.random.default_rng(seed), DAYS * DAY, len(ZONES)
    noise = rng.normal(0, SENSOR_NOISE, (steps, zones))
    goals = np.repeat(rng.uniform(16, 23, (steps, zones)), 3 * STEPS_PER_HOUR, axis=0)
    dither = np.repeat(rng.uniform(0, 2, (steps, zones)), STEPS_PER_HOUR // 2, axis=0)
    run = Run(*(np.zeros((days * DAY, width)) for width in (zones, zones, 2)))

    def policy(k: int, temperatures: np.ndarray, weather: np.ndarray) -> np.ndarray:
        run.measured[k], run.weather[k] = temperatures + noise[k], weather
        wanted = law(k, run) if k >= START else 1.5 * (goals[k] - run.measured[k]) + dither[k]
        run.power[k] = np.clip(wanted, 0, MOST_POWER)
        return run.power[k]

    simulate(policy, city, days)
    return run
