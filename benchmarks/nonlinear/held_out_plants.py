"""The plants that are kept for the final score. Do not read or run them while you tune the product."""

import casadi as ca

from .outside import pcgym_model
from .plant import Plant


def damper() -> Plant:
    """A quick-opening damper with a slow actuator, and a filtered reading of the air's speed."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        opening, authority = x[0] / 100, 0.15
        speed = (10 + load) * opening / ca.sqrt(authority + (1 - authority) * opening**2)
        return [(u[0] - x[0]) / 4, (speed - x[1]) / 7]

    return Plant(
        name="damper",
        rates=rates,
        guess=(25.0, 5.5),
        sample_time=1.0,
        delay=1,
        inputs=("damper",),
        outputs=("speed",),
        input_limits=((0.0,), (100.0,)),
        low=(2.0,),
        high=(9.3,),
        noise=(0.04,),
        load=0.7,
    )


def heated_block() -> Plant:
    """A heater on a phase-angle dimmer, read as the voltage of a thermistor's divider."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        angle = ca.pi * u[0] / 100
        power = (angle - ca.sin(2 * angle) / 2) / ca.pi
        return [(20 + load + 90 * power - x[0]) / 60, (x[0] - x[1]) / 15]

    def sensors(x: ca.SX) -> list:
        return [5 / (1 + ca.exp(3950 * (1 / (273.15 + x[1]) - 1 / 298.15)))]

    return Plant(
        name="heated_block",
        rates=rates,
        sensors=sensors,
        guess=(50.0, 50.0),
        sample_time=5.0,
        inputs=("dimmer",),
        outputs=("voltage",),
        input_limits=((5.0,), (95.0,)),
        low=(2.8,),
        high=(4.55,),
        noise=(0.008,),
        load=4.0,
    )


def blender() -> Plant:
    """Hot and cold water through equal-percentage valves into a 15 l vessel. The load warms the cold."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        hot, cold = (30 ** (x[i] / 100 - 1) for i in range(2))  # l/s
        warming = (hot * (70 - x[2]) + cold * (12 + load - x[2])) / 15
        return [(u[0] - x[0]) / 4, (u[1] - x[1]) / 4, warming, (60 * (hot + cold) - x[3]) / 5]

    return Plant(
        name="blender",
        rates=rates,
        sensors=lambda x: [x[2], x[3]],
        guess=(70.0, 70.0, 41.0, 42.0),
        sample_time=2.0,
        inputs=("hot", "cold"),
        outputs=("temperature", "flow"),
        input_limits=((20.0, 20.0), (100.0, 100.0)),
        low=(28.0, 25.0),
        high=(54.0, 60.0),
        noise=(0.15, 0.3),
        load=4.0,
        log_hold=25,
    )


def extraction() -> Plant:
    """pcgym's five-stage extraction column at a fixed gas flow. The load enriches its feed."""
    model = pcgym_model("multistage_extraction")
    feed = model.X0, model.Y6

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return [rate / 3600 for rate in model(x, ca.vertcat(u, 30, feed[0] + load, feed[1]))]

    return Plant(
        name="extraction",
        rates=rates,
        sensors=lambda x: [x[8]],
        guess=(0.3,) * 10,
        sample_time=240.0,
        inputs=("liquid",),
        outputs=("solute",),
        input_limits=((5.0,), (70.0,)),
        low=(0.04,),
        high=(0.27,),
        noise=(0.001,),
        load=0.04,
        horizon=18,
        substeps=2,
    )


MAKERS = (damper, heated_block, blender, extraction)
