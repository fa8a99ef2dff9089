"""A nonlinear plant whose equations the tests know, and its OCP solved without the package."""

from functools import cache

import casadi as ca
import numpy as np
from scipy.optimize import minimize

import ddsmpc

STD = 0.02


def bilinear(u, y):
    """The next output from the last input and the last output."""
    return 0.7 * y + 0.5 * u - 0.2 * u * y - 0.05 * y**2


def record(step=bilinear, *, samples=600, std=STD, seed=0, measured=True):
    rng = np.random.default_rng(seed)
    u, w, y = (
        np.repeat(rng.uniform(-1, 2, samples // 3), 3),
        std * rng.normal(size=samples),
        np.zeros(samples),
    )
    for k in range(1, samples):
        y[k] = step(u[k - 1], y[k - 1]) + w[k]
    return ddsmpc.Recording(u, y, w if measured else None)


@cache
def exact_record():
    return record()


def cogging(u, y):
    """A pull that comes and goes with the position, which no static curve can stand for."""
    return 0.6 * y + 0.4 * u + 0.06 * np.sin(15 * y)


def ripple(z, u):
    return ca.sin(15 * z[-1])


def sensed(step, *, sensor=lambda x: x, std=0.003, samples=800):
    """A log of held inputs from 0 to 1, with noise in the sensor alone."""
    rng = np.random.default_rng(0)
    u, x = np.repeat(rng.uniform(0, 1, samples // 5), 5), np.full(samples, 0.5)
    for k in range(1, samples):
        x[k] = step(u[k - 1], x[k - 1])
    return ddsmpc.Recording(u, sensor(x) + std * rng.normal(size=samples))


def controller(**overrides):
    keywords = dict(
        lag=1,
        horizon=5,
        feedthrough=False,
        features=ddsmpc.polynomial(2),
        disturbance_cov=STD**2,
        Q=1,
        R=0.05,
        setpoint=0.5,
        input_limits=(-1, 2),
        constraints=[ddsmpc.Bound(output=0, upper=1.1, risk=0.1)],
    )
    return ddsmpc.design(exact_record(), **(keywords | overrides))


def run(controller, steps, *, u=0.0, y=0.0, seed=0, load=0.0, std=STD, **keywords):
    """The steps, the inputs and the outputs. Keywords go to the first step."""
    rng, made, inputs, outputs = np.random.default_rng(seed), [], [u], [y]
    for k in range(steps):
        made.append(controller.step(inputs, outputs, **({} if k else keywords)))
        outputs.append(bilinear(inputs[-1], outputs[-1]) + load + std * rng.normal())
        inputs.append(made[-1].u[0])
    return made, np.array(inputs), np.array(outputs)


def by_slsqp(z, held, P, *, R, upper, limits, rate_weight=0.0, steps=5):
    """The OCP of `controller`, by single shooting. Returns its cost and the inputs' coefficients."""
    free = np.arange(steps + 1) <= np.arange(steps)[:, None]

    def coefficients(x):
        inputs = np.zeros(free.shape)
        inputs[free] = x
        u, y, outputs = *np.outer(z, np.eye(1, steps + 1)), []
        for t in range(steps):
            mean = bilinear(u[0], y[0])
            y = (0.5 - 0.2 * y[0]) * u + (0.7 - 0.2 * u[0] - 0.1 * y[0]) * y
            y[0], y[t + 1] = mean, STD
            u = inputs[t]
            outputs.append(y)
        return inputs, np.array(outputs)

    def cost(x):
        u, y = (
            part - level * np.eye(1, steps + 1) for part, level in zip(coefficients(x), held, strict=True)
        )
        end = np.array([u[-1], y[-1]])
        changes = np.diff(u, axis=0, prepend=(z[0] - held[0]) * np.eye(1, steps + 1))
        stages = np.sum(y**2) + R * np.sum(u**2) + rate_weight * np.sum(changes**2)
        return stages + np.trace(end.T @ P @ end)

    def room(x):
        u, y = coefficients(x)
        chance = upper - y[:, 0] - 3 * np.linalg.norm(y[:, 1:], axis=1)
        return np.concatenate([chance[1:], u[:, 0] - limits[0], limits[1] - u[:, 0]])

    found = minimize(
        cost,
        np.zeros(free.sum()),
        method="SLSQP",
        jac="3-point",
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert room(found.x).min() > -1e-8
    return found.fun, coefficients(found.x)[0]
