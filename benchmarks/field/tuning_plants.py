"""Ten plants on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import math

import numpy as np

from .outside import CartPole, Heaters
from .plant import Experiment, Feedback, Loop, Plant, wander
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


def cart_pole() -> Plant:
    """`CartPoleEnv` from the Farama Foundation's gymnasium package."""
    return Plant(
        name="cart_pole",
        kind="gymnasium; unstable, angle not tracked",
        simulator=lambda: CartPole(position=0.8),
        sample_time=0.02,
        inputs=("force",),  # N
        outputs=("position", "angle"),  # m, rad
        rest_input=(0,),
        input_limits=(-10, 10),
        noise=(0.001, 0.001),
        experiment=Experiment(3000, (-2, 2), 4, Feedback((-4, -40), (-225, -400), (0.4, 1.2), hold=200)),
        bounded="position",
        upper=1.5,
        inside={"position": 1.1},
        on_bound={"position": 1.5},
        typical_move={"position": 0.4},
        load=-0.8,
        phase=250,
        safe={"position": (-2.4, 2.4), "angle": (-0.8, 0.8)},
        loops=(Loop("position", 0.15, 200, 50, inner=Loop("angle", -50, math.inf, 9)),),
    )


def column() -> Plant:
    """Wood and Berry (1973), Chem. Eng. Sci. 28, in minutes. The load is the feed flow."""
    paths = [
        Path(0, 0, [12.8], [16.7, 1], 1),
        Path(0, 1, [-18.9], [21.0, 1], 3),
        Path(0, 2, [3.8], [14.9, 1], 8),
        Path(1, 0, [6.6], [10.9, 1], 7),
        Path(1, 1, [-19.4], [14.4, 1], 3),
        Path(1, 2, [4.9], [13.2, 1], 3),
    ]
    return Plant(
        name="column",
        kind="Wood and Berry; 2 x 2, coupled, dead times",
        simulator=lambda: Linear(paths, 1.0, (1.95, 1.71), (96.0, 2.0)),
        sample_time=60.0,
        inputs=("reflux", "steam"),  # lb/min
        outputs=("top", "bottom"),  # % methanol
        rest_input=(1.95, 1.71),
        input_limits=([1.45, 1.21], [2.45, 2.21]),
        noise=(0.03, 0.03),
        experiment=Experiment(1200, ([1.85, 1.64], [2.05, 1.78]), hold=12),
        bounded="top",
        upper=97.5,
        inside={"top": 96.7, "bottom": 1.6},
        on_bound={"top": 97.5, "bottom": 2.2},
        typical_move={"top": 0.8, "bottom": 0.6},
        load=0.25,
        phase=150,
        safe={"top": (90, 102), "bottom": (-4, 8)},
        loops=(Loop("top", 0.375, 8.3), Loop("bottom", -0.075, 12)),
    )


def level() -> Plant:
    """An integrator with dead time: 0.2% a minute for each % of valve, after 7 minutes."""
    paths = [Path(0, 0, [0.2], [1, 0], 7), Path(0, 1, [0.2], [1, 0])]
    return Plant(
        name="level",
        kind="integrator with dead time",
        simulator=lambda: Linear(paths, 1.0, (45,), (55,)),
        sample_time=60.0,
        inputs=("valve",),  # %
        outputs=("level",),  # %
        rest_input=(45,),
        input_limits=(38, 52),
        noise=(0.3,),
        experiment=Experiment(1000, (42, 48), 10, Feedback((0.1,), (0,), (50, 60), hold=100)),
        bounded="level",
        upper=70,
        inside={"level": 62},
        on_bound={"level": 70},
        typical_move={"level": 8},
        load=1.0,
        phase=150,
        safe={"level": (0, 100)},
        loops=(Loop("level", 0.35, 60),),
    )


def paper_machine() -> Plant:
    """Basis weight, measured 40 samples after the stock valve. The load is the stock's consistency."""
    paths = [Path(0, 0, [1.4], np.polymul([30, 1], [8, 1]), 40), Path(0, 1, [1], [50, 1], 25)]
    return Plant(
        name="paper_machine",
        kind="dead time of 40 samples",
        simulator=lambda: Linear(paths, 2.0, (55,), (88,)),
        sample_time=2.0,
        inputs=("stock",),  # %
        outputs=("weight",),  # g/m2
        rest_input=(55,),
        input_limits=(40, 70),
        noise=(0.15,),
        experiment=Experiment(2500, (48, 60), hold=40),
        bounded="weight",
        lower=80,
        inside={"weight": 84},
        on_bound={"weight": 80},
        typical_move={"weight": 4},
        load=-1.5,
        phase=300,
        safe={"weight": (68, 105)},
        loops=(Loop("weight", 0.2, 22),),
    )


def reactor() -> Plant:
    """Van de Vusse's isothermal reactor with its usual rates, in hours. The load enriches the feed."""

    def slope(x, u, load):
        b, a = x
        return 50 * a - (100 + u[0]) * b, u[0] * (10 + load - a) - 50 * a - 10 * a * a

    a = (-65 + math.sqrt(65**2 + 4 * 10 * 150)) / 20
    return Plant(
        name="reactor",
        kind="van de Vusse; nonlinear, inverse response",
        simulator=lambda: Nonlinear(slope, (50 * a / 115, a), 1, step=0.002, substeps=2),
        sample_time=7.2,
        inputs=("dilution",),  # 1/h
        outputs=("product",),  # mol/l
        rest_input=(15,),
        input_limits=(5, 55),
        noise=(0.004,),
        experiment=Experiment(1500, (10, 45), hold=15),
        bounded="product",
        upper=1.1,
        inside={"product": 0.95},
        on_bound={"product": 1.1},
        typical_move={"product": 0.15},
        load=1.0,
        phase=120,
        safe={"product": (0.3, 1.5)},
        loops=(Loop("product", 40, 10),),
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


def flexure() -> Plant:
    """A piezo stage with a mode at 40 Hz and 3% damping, in milliseconds. The load is a force on it."""
    w = 2 * math.pi * 0.04
    mode = [1, 2 * 0.03 * w, w * w]
    paths = [Path(0, 0, [0.8 * w * w], np.polymul(mode, [1, 1])), Path(0, 1, [w * w], mode)]
    return Plant(
        name="flexure",
        kind="lightly damped",
        simulator=lambda: Linear(paths, 1.0, (50,), (40,)),
        sample_time=0.001,
        inputs=("voltage",),  # V
        outputs=("position",),  # micrometres
        rest_input=(50,),
        input_limits=(0, 120),
        noise=(0.1,),
        experiment=Experiment(1500, (42, 58), hold=8),
        bounded="position",
        upper=60,
        inside={"position": 50},
        on_bound={"position": 60},
        typical_move={"position": 10},
        load=3.0,
        phase=150,
        safe={"position": (0, 100)},
        loops=(Loop("position", 0.4, 6, 12),),
    )


def tank() -> Plant:
    """A tank of 4 m2 with free outflow, whose inlet valve takes 100 samples to travel. The load flows in."""

    def slope(x, u, load):
        return ((0.0008 * u[0] + load - 0.02 * math.sqrt(max(x[0], 0))) / 4,)

    return Plant(
        name="tank",
        kind="slow valve: a rate limit",
        simulator=lambda: Nonlinear(slope, (2.56,), 1, step=5.0),
        sample_time=5.0,
        inputs=("valve",),  # %
        outputs=("level",),  # m
        rest_input=(40,),
        input_limits=(0, 100),
        rate_limits=(-1, 1),
        noise=(0.01,),
        experiment=Experiment(2000, (20, 65), hold=60),
        bounded="level",
        upper=4.0,
        inside={"level": 3.3},
        on_bound={"level": 4.0},
        typical_move={"level": 0.7},
        load=0.006,
        phase=200,
        safe={"level": (0.2, 5.0)},
        loops=(Loop("level", 50, 50),),
    )


def motor() -> Plant:
    """A DC motor with viscous friction, whose current limits its speed. The load is a torque."""
    resistance, inductance, k, inertia, friction = 0.5, 0.0025, 0.1, 0.0005, 0.004
    winding, shaft = np.array([inductance, resistance]), np.array([inertia, friction])
    poles = np.polyadd(np.polymul(winding, shaft), [k * k])
    paths = [
        Path(0, 0, [k], poles),
        Path(0, 1, -winding, poles),
        Path(1, 0, shaft, poles),
        Path(1, 1, [k], poles),
    ]
    return Plant(
        name="motor",
        kind="the current is only bounded",
        simulator=lambda: Linear(paths, 0.002, (18,), (150, 6)),
        sample_time=0.002,
        inputs=("voltage",),  # V
        outputs=("speed", "current"),  # rad/s, A
        rest_input=(18,),
        input_limits=(0, 48),
        noise=(0.5, 0.1),
        experiment=Experiment(1500, (15, 24), hold=15),
        bounded="current",
        upper=10,
        inside={"speed": 200},
        on_bound={"speed": 250},
        typical_move={"speed": 50},
        load=0.04,
        phase=200,
        safe={"speed": (0, 400), "current": (-80, 80)},
        loops=(Loop("speed", 0.4, 20, inner=Loop("current", 0.6, 3)),),
    )


PLANTS = (heaters, cart_pole, column, level, paper_machine, reactor, room, flexure, tank, motor)
