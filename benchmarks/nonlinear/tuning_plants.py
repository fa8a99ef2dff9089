"""The plants on which the product may be tuned."""

import casadi as ca

from .outside import pcgym_model
from .plant import Plant


def ph() -> Plant:
    """Acid, a carbonate buffer and a base in a stirred tank. The states are reaction invariants in mmol/l."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        acid, buffer, base, volume = 16.6 - load, 0.55, u[0], 2900.0  # ml/s, and ml
        return [
            (acid * (3 - x[0]) + buffer * (-30 - x[0]) + base * (-3.05 - x[0])) / volume,
            (acid * -x[1] + buffer * (30 - x[1]) + base * (0.05 - x[1])) / volume,
        ]

    def sensors(x: ca.SX) -> list:
        p = ca.SX.sym("p")
        first, second = 10 ** (6.35 - p), 10 ** (p - 10.25)
        charge = x[0] + 10 ** (p - 11) - 10 ** (3 - p) + x[1] * (1 + 2 * second) / (1 + first + second)
        # Bisection finds the root of the charge balance. Newton's steps polish it and carry the derivative.
        root = ca.SX(7)
        for i in range(8):
            root -= 3 / 2**i * ca.sign(ca.substitute(charge, p, root))
        for _ in range(2):
            root -= ca.substitute(charge / ca.jacobian(charge, p), p, root)
        return [root]

    return Plant(
        name="ph",
        rates=rates,
        sensors=sensors,
        guess=(-0.43, 0.53),
        sample_time=10.0,
        inputs=("base",),
        outputs=("pH",),
        input_limits=((7.0,), (23.0,)),
        low=(4.0,),
        high=(10.0,),
        noise=(0.03,),
        load=0.8,
    )


def valve() -> Plant:
    """A steam heater behind an equal-percentage valve with a rangeability of 50."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return [(80 * 50 ** (u[0] / 100 - 1) - x[0]) / 6, (20 + load + x[0] - x[1]) / 20]

    return Plant(
        name="valve",
        rates=rates,
        guess=(35.0, 55.0),
        sample_time=2.0,
        delay=1,
        inputs=("valve",),
        outputs=("temperature",),
        input_limits=((0.0,), (100.0,)),
        low=(27.0,),
        high=(85.0,),
        noise=(0.2,),
        load=4.0,
    )


def conical_tank() -> Plant:
    """A cone on its tip, 70 cm high and 36 cm across, that drains through an orifice. Flows are in ml/s."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        level = ca.fmax(x[0], 1)
        area = ca.pi * (2 + 16 * level / 70) ** 2
        return [(u[0] + load - 25 * ca.sqrt(level)) / area]

    return Plant(
        name="conical_tank",
        rates=rates,
        guess=(35.0,),
        sample_time=10.0,
        substeps=3,
        inputs=("inflow",),
        outputs=("level",),
        input_limits=((40.0,), (300.0,)),
        low=(12.0,),
        high=(55.0,),
        noise=(0.2,),
        load=12.0,
        log_limits=((60.0,), (215.0,)),
        log_hold=30,
    )


def saturating_sensor() -> Plant:
    """Dosing into two mixed volumes, read by a photometer whose signal levels off."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return [(0.03 * (u[0] + load) - x[0]) / 10, (x[0] - x[1]) / 4]

    return Plant(
        name="saturating_sensor",
        rates=rates,
        sensors=lambda x: [100 * (1 - ca.exp(-x[1]))],
        guess=(0.8, 0.8),
        sample_time=1.0,
        inputs=("dose",),
        outputs=("absorbed",),
        input_limits=((0.0,), (100.0,)),
        low=(25.0,),
        high=(90.0,),
        noise=(0.3,),
        load=5.0,
    )


def reactor() -> Plant:
    """pcgym's exothermic CSTR, which is unstable above about 335 K. The load warms its feed."""
    model = pcgym_model("cstr")
    feed = model.Ti, model.Caf

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return [rate / 60 for rate in model(x, ca.vertcat(u, feed[0] + load, feed[1]))]

    return Plant(
        name="reactor",
        rates=rates,
        guess=(0.85, 328.0),
        sample_time=3.0,
        inputs=("coolant",),
        outputs=("temperature",),
        input_limits=((250.0,), (350.0,)),
        low=(312.0,),
        high=(344.0,),
        noise=(0.15,),
        load=5.0,
        log_gain=4.0,
        horizon=12,
    )


def pendulum() -> Plant:
    """A damped arm that a motor lifts from hanging to 70 degrees. The torque is a share of the weight's."""

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return [9.81 * (u[0] + load - ca.sin(x[1] * ca.pi / 180)) * 180 / ca.pi - 2.5 * x[0], x[0]]

    return Plant(
        name="pendulum",
        rates=rates,
        guess=(0.0, 35.0),
        sample_time=0.1,
        inputs=("torque",),
        outputs=("angle",),
        input_limits=((-0.5,), (1.5,)),
        low=(0.0,),
        high=(70.0,),
        noise=(0.3,),
        load=0.08,
        log_limits=((-0.05,), (0.92,)),
        log_hold=25,
    )


def split_range() -> Plant:
    """A jacketed vessel: cooling below 48% of one signal, and three times stronger heating above 52%."""

    def opening(beyond: ca.SX) -> ca.SX:
        return (beyond + ca.sqrt(beyond**2 + 1)) / 96  # a valve leaves its seat over about 1% of the signal

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        jacket = 30 + 60 * opening(u[0] - 52) - 20 * opening(48 - u[0])
        return [(jacket - x[0]) / 30, (x[0] + load - x[1]) / 120]

    return Plant(
        name="split_range",
        rates=rates,
        guess=(42.0, 42.0),
        sample_time=12.0,
        inputs=("demand",),
        outputs=("temperature",),
        input_limits=((0.0,), (100.0,)),
        low=(17.0,),
        high=(65.0,),
        noise=(0.15,),
        load=3.0,
    )


def four_tanks() -> Plant:
    """pcgym's quadruple tank, which is not minimum phase. The load adds to the second pump."""
    model = pcgym_model("four_tank")

    def rates(x: ca.SX, u: ca.SX, load: ca.SX) -> list:
        return model(ca.fmax(x, 1e-4), ca.vertcat(u[0], u[1] + load))

    return Plant(
        name="four_tanks",
        rates=rates,
        sensors=lambda x: [x[0], x[1]],
        guess=(0.16, 0.19, 0.3, 0.16),
        sample_time=15.0,
        inputs=("pump_1", "pump_2"),
        outputs=("level_1", "level_2"),
        input_limits=((2.0, 2.0), (10.0, 10.0)),
        low=(0.05, 0.06),
        high=(0.27, 0.32),
        noise=(0.001, 0.001),
        load=0.5,
        horizon=40,
    )


MAKERS = (ph, valve, conical_tank, saturating_sensor, reactor, pendulum, split_range, four_tanks)
