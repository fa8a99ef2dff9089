"""Heated plants on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import numpy as np

from .outside import Heaters
from .plant import Experiment, Loop, Plant, wander
from .simulators import Linear, Nonlinear, Path


def heaters() -> Plant:
    """`TCLabModel` from Kantor and Sandrock's tclab package, with its sensors' noise and resolution."""
    return Plant(
        name="heaters",
        kind="tclab; 2 x 2, quick sampling",
        simulator=lambda: Heaters(step=2.0),
        sample_time=2.0,
        inputs=("Q1", "Q2"),  # %
        outputs=("T1", "T2"),  # degrees C
        rest_input=(30, 30),
        input_limits=(0, 100),
        noise=(0.043, 0.043),
        resolution=0.3223,
        experiment=Experiment(2400, ([0, 0], [80, 80]), hold=50),
        bounded="T1",
        upper=50,
        inside={"T1": 45, "T2": 37},
        on_bound={"T1": 50, "T2": 40},
        typical_move={"T1": 5, "T2": 3},
        load=4.0,
        phase=250,
        safe={"T1": (15, 75), "T2": (15, 75)},
        loops=(Loop("T1", 15, 60), Loop("T2", 25, 60)),
    )


def room() -> Plant:
    """A radiator, air and walls, in hours. The load is the outdoor temperature, which nobody logs."""
    air_and_walls = np.polymul([1.5, 1], [14, 1])
    paths = [
        Path(0, 0, [3.5 * 7, 3.5], np.polymul(air_and_walls, [0.4, 1])),
        Path(0, 1, [5, 1], air_and_walls),
    ]

    def weather(rng, steps):
        return 4 * np.sin(2 * np.pi * np.arange(steps) / 144) + wander(rng, steps, 2.0, memory=200)

    return Plant(
        name="room",
        kind="drifting load, also in the log",
        simulator=lambda: Linear(paths, 1 / 6, (4,), (21,)),
        sample_time=600.0,
        inputs=("heating",),  # kW
        outputs=("temperature",),  # degrees C
        rest_input=(4,),
        input_limits=(0, 10),
        noise=(0.05,),
        experiment=Experiment(2016, (2, 6), hold=9),
        bounded="temperature",
        lower=20,
        inside={"temperature": 22},
        on_bound={"temperature": 20},
        typical_move={"temperature": 2},
        load=-6.0,
        drift=weather,
        phase=216,
        safe={"temperature": (10, 32)},
        loops=(Loop("temperature", 2, 12),),
    )


def furnace() -> Plant:
    """An element that radiates to a charge, in seconds. The load is heat lost from the charge, in kW."""

    def radiated(charge, element):
        return 2e-11 * ((element + 273) ** 4 - (charge + 273) ** 4)

    def slope(x, u, load):
        flow = radiated(*x)
        return (flow - 0.01 * (x[0] - 20) - load) / 15, (u[0] - flow) / 4

    def element_for(charge):
        return ((charge + 273) ** 4 + 0.01 * (charge - 20) / 2e-11) ** 0.25 - 273

    return Plant(
        name="furnace",
        kind="radiant, quick sampling; the element is only bounded",
        simulator=lambda: Nonlinear(slope, (560, element_for(560)), 2, step=5.0),
        sample_time=5.0,
        inputs=("power",),  # kW
        outputs=("charge", "element"),  # degrees C
        rest_input=(5.4,),
        input_limits=(0, 15),
        noise=(0.3, 0.8),
        experiment=Experiment(2500, (3, 8.5), hold=40),
        bounded="element",
        upper=round(element_for(620), 1),
        inside={"charge": 590},
        on_bound={"charge": 620},
        typical_move={"charge": 30},
        load=0.25,
        phase=250,
        safe={"charge": (400, 800), "element": (400, 900)},
        loops=(Loop("charge", 5, 50, inner=Loop("element", 0.2, 12)),),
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


PLANTS = (heaters, room, furnace, exchanger, dryer)
