"""Eight more plants on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import math

import numpy as np

from .plant import Experiment, Feedback, Loop, Plant, wander
from .simulators import Linear, Nonlinear, Path


def four_tanks() -> Plant:
    """Johansson's quadruple tank (2000) at minimum phase, in seconds. The load flows into tank 1."""
    areas, outlets = (28, 32, 28, 32), (0.071, 0.057, 0.071, 0.057)

    def pumped(u):
        return 0.7 * 3.33 * u[0], 0.6 * 3.35 * u[1], 0.4 * 3.35 * u[1], 0.3 * 3.33 * u[0]

    def slope(x, u, load):
        out = [a * math.sqrt(1962 * max(h, 0)) for a, h in zip(outlets, x, strict=True)]
        net = np.add(pumped(u), [out[2] + load, out[3], 0, 0]) - out
        return (net / areas).tolist()

    flows = np.array(pumped((3, 3)))
    flows[:2] += flows[2:]
    rest = ((flows / outlets) ** 2 / 1962).tolist()
    return Plant(
        name="four_tanks",
        kind="Johansson; 2 x 2, nonlinear, coupled",
        simulator=lambda: Nonlinear(slope, rest, 2, step=3.0),
        sample_time=3.0,
        inputs=("pump_1", "pump_2"),  # V
        outputs=("level_1", "level_2"),  # cm
        rest_input=(3, 3),
        input_limits=(0, 6),
        noise=(0.05, 0.05),
        experiment=Experiment(2000, ([2.2, 2.2], [4, 4]), hold=25),
        bounded="level_1",
        upper=16,
        inside={"level_1": 14, "level_2": 14},
        on_bound={"level_1": 16, "level_2": 15},
        typical_move={"level_1": 2, "level_2": 1},
        load=1.0,
        phase=150,
        safe={"level_1": (2, 20), "level_2": (2, 20)},
        loops=(Loop("level_1", 1.5, 10), Loop("level_2", 1.5, 13)),
    )


def exchanger() -> Plant:
    """A steam heater behind an equal-percentage valve, in seconds. The load is the inlet temperature."""

    def slope(x, u, load):
        sensor, outlet, wall, steam = x
        opened = 30 ** ((u[0] - 50) / 100)
        return (
            (outlet - sensor) / 6,
            (wall + load - outlet) / 10,
            (20 + 40 * steam - wall) / 25,
            (opened - steam) / 4,
        )

    return Plant(
        name="exchanger",
        kind="four lags, a nonlinear valve, a coarse sensor",
        simulator=lambda: Nonlinear(slope, (60, 60, 60, 1), 1, step=2.0, substeps=2),
        sample_time=2.0,
        inputs=("valve",),  # %
        outputs=("outlet",),  # degrees C
        rest_input=(50,),
        input_limits=(30, 70),
        noise=(0.1,),
        resolution=0.1,
        experiment=Experiment(1800, (44, 60), hold=25),
        bounded="outlet",
        upper=72,
        inside={"outlet": 66},
        on_bound={"outlet": 72},
        typical_move={"outlet": 6},
        load=2.0,
        phase=160,
        safe={"outlet": (30, 100)},
        loops=(Loop("outlet", 0.9, 15, 3),),
    )


def levitation() -> Plant:
    """A ball under a magnet, linearised, in hundredths of a second. The load is a weight, as a current."""

    def slope(x, u, load):
        height, speed, current = x
        return speed, 0.16 * (height - 10) + 0.9 * (current - 1.2 - load), (u[0] - current) / 0.3

    return Plant(
        name="levitation",
        kind="unstable, logged in closed loop",
        simulator=lambda: Nonlinear(slope, (10, 0, 1.2), 1, step=0.2, substeps=4),
        sample_time=0.002,
        inputs=("current",),  # A
        outputs=("height",),  # mm
        rest_input=(1.2,),
        input_limits=(0, 2.4),
        noise=(0.01,),
        experiment=Experiment(2000, (1.1, 1.3), 4, Feedback((0.5,), (6,), (9.5, 10.5), hold=100)),
        bounded="height",
        lower=9,
        inside={"height": 9.5},
        on_bound={"height": 9},
        typical_move={"height": 0.5},
        load=0.04,
        phase=150,
        safe={"height": (5, 15)},
        loops=(Loop("height", 0.9, 40, 9),),
    )


def drive() -> Plant:
    """A motor, a flexible shaft and a fan, whose shaft torque limits its speed. The load brakes the fan."""

    def slope(x, u, load):
        fan, shaft, motor = x
        twisting = 0.05 * (motor - fan)
        return (
            (shaft + twisting - 0.2 * fan - load) / 0.08,
            20 * (motor - fan),
            (u[0] - shaft - twisting) / 0.02,
        )

    return Plant(
        name="drive",
        kind="a flexible shaft, whose torque is only bounded",
        simulator=lambda: Nonlinear(slope, (50, 10, 50), 2, step=0.01, substeps=4),
        sample_time=0.01,
        inputs=("torque",),  # Nm
        outputs=("speed", "shaft"),  # rad/s, Nm
        rest_input=(10,),
        input_limits=(-10, 30),
        noise=(0.2, 0.1),
        experiment=Experiment(1500, (8, 14), hold=20),
        bounded="shaft",
        upper=16,
        inside={"speed": 65},
        on_bound={"speed": 80},
        typical_move={"speed": 15},
        load=0.6,
        phase=200,
        safe={"speed": (0, 150), "shaft": (-40, 50)},
        loops=(Loop("speed", 0.3, 40),),
    )


def turbine() -> Plant:
    """A water turbine, in seconds. Its power first moves the wrong way. The load is the head."""
    paths = [Path(0, 0, [-2.0, 1], np.polymul([1.0, 1], [0.5, 1])), Path(0, 1, [1], [2.0, 1])]
    return Plant(
        name="turbine",
        kind="inverse response and a rate limit",
        simulator=lambda: Linear(paths, 0.25, (60,), (60,)),
        sample_time=0.25,
        inputs=("gate",),  # %
        outputs=("power",),  # MW
        rest_input=(60,),
        input_limits=(20, 100),
        rate_limits=(-2.5, 2.5),
        noise=(0.2,),
        experiment=Experiment(1500, (55, 75), hold=15),
        bounded="power",
        upper=80,
        inside={"power": 70},
        on_bound={"power": 80},
        typical_move={"power": 10},
        load=2.0,
        phase=140,
        safe={"power": (20, 120)},
        loops=(Loop("power", 0.25, 5),),
    )


def truck() -> Plant:
    """Cruise control with air drag and a lagging engine, in seconds. The load is the road's fall, in %."""

    def slope(x, u, load):
        speed, force = x
        return (force - 0.004 * speed**2 - 1.4) / 20 + 0.098 * load, (u[0] - force) / 1.2

    return Plant(
        name="truck",
        kind="nearly an integrator, hills in the log",
        simulator=lambda: Nonlinear(slope, (20, 3), 1, step=0.5),
        sample_time=0.5,
        inputs=("traction",),  # kN
        outputs=("speed",),  # m/s
        rest_input=(3,),
        input_limits=(-5, 12),
        noise=(0.04,),
        experiment=Experiment(2400, (0, 6), 16, Feedback((1.0,), (0,), (19, 25), hold=200)),
        bounded="speed",
        upper=25,
        inside={"speed": 22.5},
        on_bound={"speed": 25},
        typical_move={"speed": 2.5},
        load=1.0,
        drift=lambda rng, steps: wander(rng, steps, 0.3, memory=120),
        phase=180,
        safe={"speed": (10, 32)},
        loops=(Loop("speed", 8, 20),),
    )


def dryer() -> Plant:
    """A belt dryer's moisture, measured 32 samples later. The load is in the feed, and also drifts."""
    paths = [Path(0, 0, [-0.12], np.polymul([18, 1], [5, 1]), 32), Path(0, 1, [1], [25, 1], 20)]
    return Plant(
        name="dryer",
        kind="dead time of 32 samples, drift, a noisy sensor",
        simulator=lambda: Linear(paths, 1.0, (110,), (9,)),
        sample_time=10.0,
        inputs=("air",),  # degrees C
        outputs=("moisture",),  # %
        rest_input=(110,),
        input_limits=(70, 150),
        noise=(0.08,),
        experiment=Experiment(2200, (90, 120), hold=35),
        bounded="moisture",
        upper=12,
        inside={"moisture": 10.5},
        on_bound={"moisture": 12},
        typical_move={"moisture": 1.5},
        load=0.5,
        drift=lambda rng, steps: wander(rng, steps, 0.1, memory=300),
        phase=300,
        safe={"moisture": (3, 18)},
        loops=(Loop("moisture", -2.5, 20),),
    )


def header() -> Plant:
    """A steam header's pressure and its boiler's oxygen, in seconds. The load is the demand for steam."""
    paths = [
        Path(0, 0, [0.3], np.polymul([120, 1], [20, 1]), 2),
        Path(0, 1, [-0.04], [120, 1]),
        Path(0, 2, [-1], [120, 1]),
        Path(1, 0, [-0.16], [12, 1], 3),
        Path(1, 1, [0.14], [18, 1], 4),
    ]
    return Plant(
        name="header",
        kind="2 x 2, a slow and a quick output",
        simulator=lambda: Linear(paths, 4.0, (50, 50), (40, 3)),
        sample_time=4.0,
        inputs=("fuel", "air"),  # %
        outputs=("pressure", "oxygen"),  # bar, %
        rest_input=(50, 50),
        input_limits=(25, 80),
        noise=(0.03, 0.04),
        experiment=Experiment(2000, ([45, 45], [57, 57]), hold=20),
        bounded="pressure",
        upper=43,
        inside={"pressure": 41.5, "oxygen": 3.5},
        on_bound={"pressure": 43, "oxygen": 2.5},
        typical_move={"pressure": 1.5, "oxygen": 1},
        load=-1.0,
        phase=180,
        safe={"pressure": (30, 50), "oxygen": (-8, 14)},
        loops=(Loop("pressure", 6, 30), Loop("oxygen", 3, 5)),
    )


PLANTS = (four_tanks, exchanger, levitation, drive, turbine, truck, dryer, header)
