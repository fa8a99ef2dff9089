"""Small plants for the tests of bad days, each with a log and a tuned controller that tests get a copy of."""

import warnings
from copy import copy
from functools import cache
from types import SimpleNamespace

import numpy as np

import ddsmpc


class Oven:
    """A lag, an element and three samples of dead time. 40% holds 48 C."""

    def __init__(self, seed=1, noise=0.1, resolution=0.0):
        self.rng, self.noise, self.resolution = np.random.default_rng(seed), noise, resolution
        self.y, self.power, self.on_the_way = 48.0, 40.0, [40.0] * 3

    def read(self):
        reading = self.y + self.rng.normal(0, self.noise)
        return round(reading / self.resolution) * self.resolution if self.resolution else reading

    def apply(self, u):
        self.y += 0.04 * (20 + 0.7 * self.power - self.y)
        self.on_the_way.append(float(u))
        self.power += 0.35 * (self.on_the_way.pop(0) - self.power)


class Tank(Oven):
    """An integrator with five samples of dead time. 50% holds the level."""

    def __init__(self, seed=1, noise=0.2, resolution=0.0):
        super().__init__(seed, noise, resolution)
        self.y, self.gain, self.on_the_way = 60.0, 1.0, [50.0] * 5

    def apply(self, u):
        self.on_the_way.append(float(u))
        self.y += 0.02 * self.gain * (self.on_the_way.pop(0) - 50)


def log_of(plant, inputs, feedback=lambda y: 0.0):
    rows = []
    for u in np.ravel(inputs):
        y = plant.read()
        rows.append((u + feedback(y), y))
        plant.apply(rows[-1][0])
    return ddsmpc.Recording(*np.transpose(rows))


@cache
def oven_log(**sensor):
    return log_of(Oven(0, **sensor), ddsmpc.excitation_signal(600, (20, 70), hold=12, kind="uniform"))


def tank_log(gain=1.0):
    tank = Tank(0)
    tank.gain = gain
    return log_of(tank, ddsmpc.excitation_signal(800, (20, 80), hold=10, kind="uniform"), lambda y: 60 - y)


@cache
def _tuned(log, setpoint, **sensor):
    return ddsmpc.tune(log(**sensor), setpoint=setpoint, input_limits=(0, 100))


def oven_controller(**sensor):
    return copy(_tuned(oven_log, 48, **sensor))


def tank_controller():
    return copy(_tuned(tank_log, 60))


def run(controller, plant, steps, *, reading=None, given=None, before=None, load=None):
    """Each option is a function of the step. `reading` also gets the sensor's true reading."""
    rows, told = [], []
    for k in range(steps):
        if before:
            before(k)
        y = reading(k, plant.read()) if reading else plant.read()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            step = controller.update(y, **(given(k) if given else {}))
        told += [(k, str(warning.message)) for warning in caught]
        plant.apply(step.u[0] + (load(k) if load else 0))
        rows.append((plant.y, step.u[0], step))
    y, u, taken = zip(*rows, strict=True)

    def alerted(kind=None):
        return [k for k, step in enumerate(taken) if any(kind in (None, each.kind) for each in step.alerts)]

    return SimpleNamespace(y=np.array(y), u=np.array(u), steps=taken, told=told, alerted=alerted)
