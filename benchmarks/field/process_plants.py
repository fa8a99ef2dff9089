"""Tanks, reactors, columns and boilers on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import math

import numpy as np

from .plant import Experiment, Feedback, Loop, Plant
from .simulators import Linear, Nonlinear, Path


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


def fractionator() -> Plant:
    """Two loops of Shell's heavy oil fractionator (Prett and Morari, 1987), in minutes."""
    paths = [
        Path(0, 0, [4.05], [50, 1], 27),
        Path(0, 1, [1.77], [60, 1], 28),
        Path(0, 2, [1.20], [45, 1], 27),
        Path(1, 0, [5.39], [50, 1], 18),
        Path(1, 1, [5.72], [60, 1], 14),
        Path(1, 2, [1.52], [25, 1], 15),
    ]
    return Plant(
        name="fractionator",
        kind="Shell; 2 x 2, dead times of 14 to 28 samples",
        simulator=lambda: Linear(paths, 1.0, (12, 8), (180, 290)),
        sample_time=60.0,
        inputs=("top_draw", "side_draw"),  # t/h
        outputs=("top_end_point", "side_end_point"),  # degrees C
        rest_input=(12, 8),
        input_limits=([7, 3], [17, 13]),
        noise=(0.15, 0.15),
        experiment=Experiment(3000, ([10, 6], [14, 10]), hold=45),
        bounded="top_end_point",
        upper=186,
        inside={"top_end_point": 183, "side_end_point": 293},
        on_bound={"top_end_point": 186, "side_end_point": 297},
        typical_move={"top_end_point": 3, "side_end_point": 4},
        load=1.5,
        phase=300,
        safe={"top_end_point": (160, 205), "side_end_point": (260, 325)},
        loops=(Loop("top_end_point", 0.25, 50), Loop("side_end_point", 0.3, 60)),
    )


def exothermic() -> Plant:
    """The cooled reactor of Morningred, Paden, Seborg and Mellichamp, in minutes. The load cools the feed."""

    def slope(x, u, load):
        concentration, temperature = x
        rate = 7.2e10 * math.exp(-1e4 / temperature) * concentration
        cooling = 0.01 * u[0] * (1 - math.exp(-700 / u[0])) * (350 - temperature)
        return 1 - concentration - rate, 350 + load - temperature + 200 * rate + cooling

    def simulator():
        reactor = Nonlinear(slope, (0.08, 443.0), 1, step=0.1, substeps=4)
        for _ in range(150):
            reactor.move(np.array([97.0]), 0.0)
        return reactor

    return Plant(
        name="exothermic",
        kind="nonlinear; its damping falls towards the bound",
        simulator=simulator,
        sample_time=6.0,
        inputs=("coolant",),  # l/min
        outputs=("concentration",),  # mol/l
        rest_input=(97,),
        input_limits=(85, 109),
        noise=(0.0004,),
        experiment=Experiment(1500, (93, 105), hold=8),
        bounded="concentration",
        upper=0.105,
        inside={"concentration": 0.09},
        on_bound={"concentration": 0.105},
        typical_move={"concentration": 0.015},
        load=-1.5,
        phase=120,
        safe={"concentration": (0.02, 0.25)},
        loops=(Loop("concentration", 60, 3, 2),),
    )


def drum() -> Plant:
    """A boiler's drum level, in seconds. Cold feed shrinks it at first. The load is the steam flow."""
    poles = [20, 1, 0]
    paths = [Path(0, 0, [-0.25 * 16, 0.25], poles, 1), Path(0, 1, [0.25 * 25, -0.25], poles)]
    return Plant(
        name="drum",
        kind="integrator with inverse response",
        simulator=lambda: Linear(paths, 2.0, (40,), (800,)),
        sample_time=2.0,
        inputs=("feed",),  # kg/s
        outputs=("level",),  # mm
        rest_input=(40,),
        input_limits=(30, 50),
        noise=(1.5,),
        experiment=Experiment(1800, (37, 43), 15, Feedback((0.03,), (0,), (770, 830), hold=150)),
        bounded="level",
        lower=700,
        inside={"level": 750},
        on_bound={"level": 700},
        typical_move={"level": 50},
        load=0.8,
        phase=220,
        safe={"level": (500, 1000)},
        loops=(Loop("level", 0.05, 100),),
    )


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


PLANTS = (column, level, paper_machine, reactor, tank, fractionator, exothermic, drum, four_tanks, header)
