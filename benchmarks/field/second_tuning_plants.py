"""Five more plants on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import math

import numpy as np

from .plant import Experiment, Feedback, Loop, Plant, wander
from .simulators import Linear, Nonlinear, Path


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


def ship() -> Plant:
    """Nomoto's first-order steering model, in seconds. The load is the wind, in degrees of rudder."""
    paths = [Path(0, 0, [0.08], [30, 1, 0]), Path(0, 1, [0.08], [30, 1, 0])]
    return Plant(
        name="ship",
        kind="integrator and lag, rate limit, gusts in the log",
        simulator=lambda: Linear(paths, 1.0, (0,), (120,)),
        sample_time=1.0,
        inputs=("rudder",),  # degrees
        outputs=("heading",),  # degrees
        rest_input=(0,),
        input_limits=(-25, 25),
        rate_limits=(-2.5, 2.5),
        noise=(0.15,),
        experiment=Experiment(2000, (-8, 8), 15, Feedback((0.6,), (6,), (110, 130), hold=200)),
        bounded="heading",
        lower=100,
        inside={"heading": 110},
        on_bound={"heading": 100},
        typical_move={"heading": 10},
        load=-4.0,
        drift=lambda rng, steps: wander(rng, steps, 1.0, memory=60),
        phase=200,
        safe={"heading": (60, 160)},
        loops=(Loop("heading", 2.5, 100, 14),),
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


PLANTS = (fractionator, exothermic, ship, drum, furnace)
