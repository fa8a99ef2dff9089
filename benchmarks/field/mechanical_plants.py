"""Machines and vehicles on which `tune` was developed.

Where a source is named, it gave the dynamics. Limits, noise, setpoints and loads are the benchmark's own.
"""

import math

import numpy as np

from .outside import CartPole
from .plant import Experiment, Feedback, Loop, Plant, wander
from .simulators import Linear, Nonlinear, Path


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


PLANTS = (cart_pole, flexure, motor, ship, levitation, drive, turbine, truck)
