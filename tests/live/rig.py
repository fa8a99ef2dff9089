"""A heater on a simulated clock, and the pieces of `record` and `operate` around it."""

import csv
import time
from collections import defaultdict
from concurrent.futures import Future
from functools import cache

import numpy as np
import tomlkit

import ddsmpc
from ddsmpc.live import startup
from ddsmpc.live.clock import SimulatedClock, Ticker
from ddsmpc.live.devices.protocol import ChannelFault
from ddsmpc.live.experiment import Experiment
from ddsmpc.live.folder import read_state
from ddsmpc.live.link import Link
from ddsmpc.live.loop import Loop
from ddsmpc.live.loop_file import load_loop

PERIOD, EPOCH = 10.0, 1_750_000_000.0
PATIENCE = 120  # seconds; only a test that fails waits this long
BOUND = {"output": "T", "upper": 60, "risk": 0.1, "name": "hot"}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "It did not happen."
        time.sleep(0.002)
    return found


def merged(base, changes):
    """None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        result[key] = (
            merged(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
        )
    return {key: value for key, value in result.items() if value is not None}


def write_loop(folder, server=None, **changes):
    document = {
        "version": 1,
        "period": PERIOD,
        "device": {"kind": "python", "factory": "tests.live.rig:Heater"},
        "inputs": {"heater": {"limits": [0, 100], "safe": 0}},
        "outputs": {"T": {"trip": [5, 80]}},
        "controller": {"setpoint": {"T": 50}},
    }
    if server:
        own = {"inputs": {"heater": server.channels["heater"]}, "outputs": {"T": server.channels["T"]}}
        document = merged(document, own) | {"device": server.table | {"timeout": PATIENCE}}
    (folder / "loop.toml").write_text(tomlkit.dumps(merged(document, changes)), encoding="utf-8")
    return folder / "loop.toml"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


class Heater:
    """At full power it would reach 100 degrees. It is also a device, with faults to switch on."""

    def __init__(self, power=0.0, gain=0.8, speed=0.15, delay=0, seed=0):
        self.gain, self.speed, self.rng = gain, speed, np.random.default_rng(seed)
        self.values = {"heater": power, "outdoor": 20.0}
        self.temperature, self.pipe = 20 + gain * power, [power] * delay
        self.writes, self.history = [], []
        self.fault, self.refuses, self.false_reading = None, False, None
        self.advance()

    def advance(self):
        self.pipe.append(self.values["heater"])
        self.temperature += self.speed * (
            self.values["outdoor"] + self.gain * self.pipe.pop(0) - self.temperature
        )
        self.values["T"] = self.temperature + self.rng.normal(0, 0.05)
        self.history.append(self.temperature)

    def written(self, address="heater"):
        return [value for where, value in self.writes if where == address]

    def read(self, channel):
        if self.fault:
            raise self.fault
        is_false = channel.address == "T" and self.false_reading is not None
        return self.false_reading if is_false else self.values[channel.address]

    def write(self, channel, raw):
        if self.fault or self.refuses:
            raise self.fault or ChannelFault("it is in local mode")
        self.writes.append((channel.address, raw))
        self.values[channel.address] = raw

    def number_type(self, channel):
        return channel.type or "float64"

    def close(self):
        pass


class PlantClock(SimulatedClock):
    """The plant moves on at each whole period. `at[k]` lists what else happens just before step k."""

    def __init__(self, advance, epoch=EPOCH):
        super().__init__(epoch)
        self.advance, self.steps, self.at = advance, 0, defaultdict(list)

    def sleep(self, seconds):
        super().sleep(seconds)
        while self.now >= (self.steps + 1) * PERIOD:
            self.steps += 1
            for action in self.at.pop(self.steps, ()):
                action()
            self.advance()


def at_once(job):
    future = Future()
    future.set_result(job())
    return future


class Rig:
    """`plant` is a device in memory, unless the loop file names a server."""

    def __init__(self, folder, plant=None, server=None, epoch=EPOCH, file=None, **changes):
        self.folder, self.plant, self.said = folder, plant or Heater(), []
        self.file = load_loop(file or write_loop(folder, server, **changes))
        self.clock = PlantClock(self.plant.advance, epoch)
        self.link = Link(self.file, self.clock, None if server else lambda: self.plant)
        self.ticker, self.out = Ticker(self.clock, PERIOD), folder / "run"

    def at(self, step, action=None, **faults):
        self.clock.at[step].append(action or (lambda: vars(self.plant).update(faults)))

    def record(self, samples=None):
        self.experiment = Experiment(
            self.link, self.ticker, self.folder / "log.csv", samples, self.said.append, at_once
        )
        self.experiment.run()
        return self.folder / "log.csv"

    def prepare(self, controller=None, *, automatic=True, log=None):
        self.out.mkdir(exist_ok=True)
        source = log or self.folder / "controller.npz"
        if not source.exists():
            (controller or tuned()).save(source)
        start_from = startup.start_from_log if log else startup.start_from_file
        start = start_from(self.file, source, self.out, read_state(self.out), self.said.append)
        self.loop = Loop(self.link, self.ticker, start, self.out, self.said.append, automatic=automatic)
        return self.loop

    def column(self, name):
        return [row[name] for row in rows_of(self.out / "journal.csv")]


@cache
def logged(with_outdoor=False):
    plant, rows = Heater(50, seed=1), []
    outdoor = ddsmpc.excitation_signal(400, (10, 30) if with_outdoor else (19.999, 20.001), hold=9, seed=1)[
        :, 0
    ]
    for power, outside in zip(ddsmpc.excitation_signal(400, (10, 70), hold=4)[:, 0], outdoor, strict=True):
        rows.append((power, plant.values["T"], outside))
        plant.values.update(heater=power, outdoor=outside)
        plant.advance()
    u, y, d = np.transpose(rows)
    more = {"exogenous": d, "exogenous_names": ["outdoor"]} if with_outdoor else {}
    return ddsmpc.Recording(u, y, input_names=["heater"], output_names=["T"], **more)


@cache
def tuned(with_outdoor=False):
    """Only to be saved, since all tests share it."""
    bound = ddsmpc.Bound(**BOUND, lower=10 if with_outdoor else None)
    return ddsmpc.tune(logged(with_outdoor), setpoint=50, input_limits=(0, 100), constraints=[bound])
