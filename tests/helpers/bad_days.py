"""Random plants under `tune`'s settings, and a run in which everything goes wrong once."""

import numpy as np

import ddsmpc


class Lags:
    """Two lags in series on each output, behind a matrix of gains. It rests at `LEVEL` with no input."""

    LEVEL, NOISE = 50.0, 0.01

    def __init__(self, rng, nu, ny):
        self.gains = np.eye(ny, nu) + rng.uniform(0.1, 0.4, (ny, nu))
        self.paces, self.states, self.rng = rng.uniform(0.1, 0.5, (2, ny)), np.zeros((2, ny)), rng

    def read(self):
        return self.LEVEL + self.states[1] + self.rng.normal(0, self.NOISE, len(self.gains))

    def apply(self, u):
        self.states += self.paces * (np.array([self.gains @ u, self.states[0]]) - self.states)


def tuned_like(rng, nu=None, **overrides):
    """What `tune` would choose, with weights drawn at random in the place of its trials."""
    nu = nu or int(rng.integers(1, 3))
    plant, outputs = Lags(rng, nu, ny := int(rng.integers(1, nu + 1))), []
    inputs = np.repeat(rng.uniform(-1, 1, (100, nu)), 4, axis=0)
    for u in inputs:
        outputs.append(plant.read())
        plant.apply(u)
    plant.states[:] = 0
    constraints = [ddsmpc.Bound(output=0, upper=Lags.LEVEL + 0.4, name="top")]
    constraints += [ddsmpc.HalfSpace(inputs=[1, 1], upper=1.3, risk=0, name="fuse")] * (nu == 2)
    weight = 10 ** rng.uniform(-2.5, -1)
    keywords = dict(lag=4, horizon=int(rng.integers(5, 9)), use_current_output=True, noise_model="white")
    keywords |= dict(distribution="adaptive", terminal="cost", selection="measured_first", guard=True)
    keywords |= dict(offset_free=True, offset_estimator=rng.choice(["switching", "switching", "load"]).item())
    keywords |= dict(offset_gain=rng.uniform(0.3, 0.8), Q=1, rate_weight=weight, R=1e-3 * weight)
    keywords |= dict(setpoint=np.full(ny, Lags.LEVEL), constraints=constraints, calibrate=False)
    keywords |= dict(input_limits=(-1, 1), rate_limits=(-1.5, 1.5), input_delay=rng.integers(0, 2, nu))
    controller = ddsmpc.design(ddsmpc.Recording(inputs, outputs), **keywords | overrides)
    plant.delays = np.array(controller.settings["input_delay"])
    return controller, plant


class BadDay:
    """Says what a controller is given at each step, and applies its input."""

    steps = 240

    def __init__(self, plant, rng):
        self.plant, self.rng, self.k = plant, rng, 0
        self.sent, self.held = [np.zeros(plant.gains.shape[1])] * 2, None

    def ask(self):
        k, y, (ny, nu) = self.k, self.plant.read(), self.plant.gains.shape
        self.held = y[0] if k < 30 else self.held
        y[0] = {0: np.nan, 1: -127.0, 12: 900.0, 20: 900.0, 21: 900.0, 22: 900.0}.get(k, y[0])
        y[0] = self.held if 30 <= k < 56 else np.nan if k == 60 else y[0]
        level, first = Lags.LEVEL, np.arange(nu) == 0
        return y, {
            5: dict(setpoint=np.full(ny, level + 0.4)),
            62: dict(setpoint=np.full(ny, level - 3)),
            80: dict(
                setpoint=np.full(ny, level), input_limits=(np.where(first, 0.1, -1), np.where(first, 0.1, 1))
            ),
            86: dict(
                input_limits=(np.full(nu, -0.9), np.full(nu, 0.8)),
                rate_limits=(np.full(nu, -1.2), np.ones(nu)),
            ),
            90: dict(applied=np.full(nu, -0.5)),
            92: dict(applied=self.sent[-1] + 0.01),
            95: dict(bounds={"fuse": (None, 0.9)} if nu == 2 else {"top": (None, level + 0.5)}),
            120: dict(setpoint=np.full(ny, level - 0.6)),
            190: dict(setpoint=np.full(ny, level)),
        }.get(k, {})

    def apply(self, u):
        self.sent.append(u)
        arrived = np.array([self.sent[-1 - delay][index] for index, delay in enumerate(self.plant.delays)])
        self.plant.apply(arrived * (3.5 if self.k >= 110 else 1))
        self.k += 1
