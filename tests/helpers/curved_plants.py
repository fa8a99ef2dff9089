"""Plants whose dynamics are linear between static curves."""

import numpy as np

import ddsmpc

# A valve's opening and its flow, and a sensor's reading and what it measures. Lines join the points.
VALVE = np.array([(-50, -0.1), (0, 0), (30, 0.06), (60, 0.25), (80, 0.5), (100, 1), (200, 3.5)])
SENSOR = np.array([(-100, -1), (20, 0), (55, 0.3), (72, 0.6), (80, 1), (120, 4)])
CURVES = {"valve": VALVE, "T": SENSOR}


class Mixer:
    """Two lags behind a valve and a linear fan. `T` has a curved sensor, and `flow` a linear one."""

    def __init__(self, seed, valve=VALVE, sensor=SENSOR, noise=0.1):
        self.rng, self.valve, self.sensor, self.noise = np.random.default_rng(seed), valve, sensor, noise
        self.x = np.array([0.25, 0.0])

    def read(self):
        exact = [np.interp(self.x[0], *self.sensor.T[::-1]), 10 * self.x[1]]
        return exact + self.rng.normal(0, self.noise, 2)

    def apply(self, u, outdoor=0.0):
        flow = np.interp(u[0], *self.valve.T)
        self.x += [0.2, 0.3] * (
            np.array([flow + 0.05 * (u[1] + outdoor), u[1] + 0.3 * (flow - 0.25)]) - self.x
        )

    def record(self, rows=1000, exogenous=False, top=100):
        u = np.repeat(self.rng.uniform((0, -1, -1), (top, 1, 1), (rows // 8, 3)), 8, axis=0)
        u[:, 1:] = np.roll(u[:, 1:], 4, axis=0) * [1, exogenous]
        y = []
        for row in u:
            y.append(self.read())
            self.apply(row, row[2])
        more = dict(exogenous=u[:, 2], exogenous_names=["outdoor"]) if exogenous else {}
        return ddsmpc.Recording(u[:, :2], y, input_names=["valve", "fan"], output_names=["T", "flow"], **more)


TASK = dict(
    setpoint={"T": 50, "flow": 0},
    input_limits=([0, -1], [100, 1]),
    constraints=[ddsmpc.Bound(output="T", lower=25, upper=75, name="band")],
)


def as_tuned(data, **overrides):
    keywords = dict(lag=3, horizon=6, use_current_output=True, noise_model="white", curves=CURVES, guard=True)
    keywords |= dict(distribution="adaptive", terminal="cost", selection="measured_first", offset_free=True)
    keywords |= dict(offset_estimator="switching", offset_gain=0.4, R=1e-6, rate_weight=[1e-4, 0.3])
    return ddsmpc.design(data, **keywords | TASK | dict(rate_limits=([-7, -1], [9, 1])) | overrides)


def busy_day(steps=150):
    """What is given at each step besides the reading, and what replaces the reading of T."""
    given = {
        10: dict(setpoint={"T": [50, 50, 50, 74.9]}),
        45: dict(bounds={"band": (None, [70, 70, 66])}),
        60: dict(input_limits=([33.3, -1], [33.3, 1])),
        66: dict(input_limits=([5, -1], [70.1, 1]), rate_limits=([-3.3, -1], [4.1, 1])),
        72: dict(applied=[50.5, 0.1]),
        80: dict(input_price=[0.01, 0.0], input_target=[20, 0]),
        100: dict(setpoint={"T": 30}, input_price=[0.0, 0.0]),
    }
    return [(given.get(k, {}), {0: np.nan, 20: -127.0, 30: np.nan}.get(k)) for k in range(steps)]
