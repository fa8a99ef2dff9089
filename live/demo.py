"""ddsmpc operate demo: the room of the built-in scenario, as a device."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ddsmpc.live.clock import Clock, SimulatedClock, SystemClock, Ticker
from ddsmpc.live.devices.python import Caller, OwnDevice
from ddsmpc.live.experiment import Experiment
from ddsmpc.live.link import Link
from ddsmpc.live.loop_file import load_loop
from ddsmpc.scenarios.plants import build_plant
from ddsmpc.scenarios.scenario import BUILT_IN, load_scenario

LOOP_FILE = Path(__file__).with_name("demo.toml")
DAY = 96  # steps
SAMPLES = 10 * DAY
# On a bad day, a vent takes heat away for a while, and the sensor now and then gives its error code.
VENT_EVERY, VENT_STEPS, VENT_KILOWATTS = 2 * DAY, 30, 0.6
GLITCH_EVERY, ERROR_CODE = 130, -127.0


class Room:
    def __init__(self, clock: Clock | None = None, *, bad_day: bool = True) -> None:
        room = load_scenario(BUILT_IN / "room.toml").experiments[0]
        self._plant = build_plant(room.plant, room.folder, None, {"outdoor": 5.0})
        self._clock, self._period, self._bad_day = (
            clock or SystemClock(),
            load_loop(LOOP_FILE).period,
            bad_day,
        )
        self._state, self._rng, self._steps = self._plant.state, np.random.default_rng(0), 0
        self._values = {"heater": 1.7, "outdoor": 5.0, "temperature": float(self._state[0])}
        self._last_read = self._clock.monotonic()

    def read(self, address: str) -> float:
        if address == "temperature":
            now = self._clock.monotonic()
            for _ in range(min(round((now - self._last_read) / self._period), DAY)):
                self._advance()
            self._last_read = now
        return self._values[address]

    def write(self, address: str, value: float) -> None:
        self._values[address] = value

    def _advance(self) -> None:
        values, noise = self._values, self._rng.normal(0, [0.08, 0.02, 0.2])
        self._steps += 1
        vent = VENT_KILOWATTS * (self._bad_day and self._steps % VENT_EVERY >= VENT_EVERY - VENT_STEPS)
        acting = np.array([values["heater"], values["outdoor"]])
        self._state = self._plant.step(self._state, acting, noise[:1] - vent)[0]
        glitch = self._bad_day and self._steps % GLITCH_EVERY == 0
        values["temperature"] = ERROR_CODE if glitch else self._state[0] + noise[1]
        values["outdoor"] = 5 + 4 * math.sin(2 * math.pi * self._steps / DAY) + noise[2]


def recorded(log: Path, say: Callable[[str], None]) -> Path:
    """Runs the experiment of `ddsmpc record` on a simulated clock, unless its log is there."""
    if not log.exists():
        say(f"Recording {SAMPLES} samples of a simulated room, faster than real time.")
        loop, clock = load_loop(LOOP_FILE), SimulatedClock(SystemClock().wall())
        connect = partial(OwnDevice, partial(Room, clock, bad_day=False), Caller(), loop.device.timeout)
        Experiment(Link(loop, clock, connect), Ticker(clock, loop.period), log, SAMPLES, lambda _: None).run()
    return log
