"""Simulated logs with the faults of real ones. Each kind is a function of a random generator."""

import numpy as np
from scipy.signal import lfilter

import ddsmpc


def steps(rng, rows, hold):
    return np.repeat(rng.uniform(-1, 1, rows // hold + 1), hold)[:rows]


def lagged(signal, *time_constants, delay=1):
    """First-order lags in series, with a gain of one."""
    for constant in time_constants:
        pole = np.exp(-1 / constant)
        signal = lfilter([1 - pole], [1, -pole], signal)
    return np.concatenate([np.zeros(delay), signal])[: len(signal)]


def delay(rng):
    u = steps(rng, 1500, 8)
    return ddsmpc.Recording(u, lagged(u, 10, delay=rng.integers(5, 20)) + 0.01 * rng.normal(size=1500))


def integrator(rng):
    u = steps(rng, 1000, 10)
    return ddsmpc.Recording(
        u, np.cumsum(lagged(u, 3) + 0.05 * rng.normal(size=1000)) + 0.1 * rng.normal(size=1000)
    )


def drift(rng):
    u = steps(rng, 1000, 15)
    wander = np.cumsum(0.01 * rng.normal(size=1000)) + np.linspace(0, 0.5, 1000)
    return ddsmpc.Recording(u, lagged(u, 12, 3) + wander + 0.01 * rng.normal(size=1000))


def quantised(rng):
    u = steps(rng, 1200, 25)
    return ddsmpc.Recording(u, np.round(20 + 5 * lagged(u, 40, 5) + 0.02 * rng.normal(size=1200), 1))


def closed_loop(rng):
    target, u, y, state, integral = steps(rng, 1000, 40), np.zeros(1000), np.zeros(1000), 0.0, 0.0
    for k in range(1000):
        y[k] = state + 0.01 * rng.normal()
        integral += 0.1 * (target[k] - y[k])
        u[k] = 1.5 * (target[k] - y[k]) + integral + 0.05 * rng.normal()
        state = 0.9 * state + 0.1 * u[k] + 0.01 * rng.normal()
    return ddsmpc.Recording(u, y)


def coloured_noise(rng):
    u = steps(rng, 1000, 6)
    return ddsmpc.Recording(u, lagged(u, 6) + lagged(rng.normal(size=1000), 25, 4))


def heavy_tails(rng):
    u = steps(rng, 1000, 6)
    return ddsmpc.Recording(u, lagged(u + 0.1 * rng.standard_t(3, 1000), 6, 2))


def nonlinear(rng):
    u = 1 + 0.9 * steps(rng, 900, 30)
    level = np.ones(900)
    for k in range(1, 900):
        level[k] = level[k - 1] + 0.1 * (u[k - 1] - np.sqrt(level[k - 1]))
    return ddsmpc.Recording(u, lagged(level - 1, 5) + 0.005 * rng.normal(size=900))


def step_test(rng):
    """Two coupled thermal channels, a few steps each, and one noisier sensor."""
    u = np.column_stack([steps(rng, 700, 140), steps(rng, 750, 150)[50:]])
    heat = u + 0.15 * u**2
    y = [lagged(heat[:, i], 120, 15) + 0.3 * lagged(heat[:, 1 - i], 150, 60) for i in range(2)]
    return ddsmpc.Recording(u, 30 * np.column_stack(y) + rng.normal(size=(700, 2)) * [0.04, 0.15])


def short(rng):
    u = steps(rng, 150, 4)
    return ddsmpc.Recording(u, lagged(u, 5, 2) + 0.02 * rng.normal(size=150))


def daily_load(rng):
    u = steps(rng, 500, 12)
    weather = np.sin(np.arange(500) * 2 * np.pi / 48) * (1 + steps(rng, 500, 48)) + steps(rng, 500, 100)
    return ddsmpc.Recording(
        u, lagged(u + 0.4 * weather, 30) + 0.2 * lagged(u, 2) + 0.003 * rng.normal(size=500)
    )


def mixed_scales(rng):
    u = np.column_stack([steps(rng, 2000, hold) for hold in (5, 7, 11)])
    y = np.column_stack([lagged(u @ rng.normal(size=3), constant, 2) for constant in (3, 8, 20, 40)])
    return ddsmpc.Recording(
        u * [1e-3, 1, 1e3], (y + 0.01 * rng.normal(size=y.shape) + 5) * [1e3, 1, 1e-3, 1e2]
    )


KINDS = (
    delay,
    integrator,
    drift,
    quantised,
    closed_loop,
    coloured_noise,
    heavy_tails,
    nonlinear,
    step_test,
    short,
    daily_load,
    mixed_scales,
)
