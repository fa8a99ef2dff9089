"""Simulated processes with a noisy sensor, read before each input is chosen, as a logger would see them."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import ddsmpc


class Process:
    """x+ = move(x, u, k), where u is `delay` steps old, and y = sensor(x) + noise."""

    def __init__(self, move, start, noise, *, sensor=lambda x: x, delay=0, resting_input=0.0, seed=0):
        self.move, self.sensor, self.noise = move, sensor, noise
        self.x, self.k = np.atleast_1d(np.array(start, dtype=float)), 0
        self.rng, self.pipe = np.random.default_rng(seed), deque([np.atleast_1d(resting_input)] * delay)

    def read(self):
        clean = self.sensor(self.x)
        return clean + self.noise * self.rng.standard_normal(len(clean))

    def apply(self, u):
        self.pipe.append(np.atleast_1d(u))
        self.x, self.k = self.move(self.x, self.pipe.popleft(), self.k), self.k + 1


def sampled(A, B, seconds):
    """The exact `move` of dx/dt = A x + B u."""
    n, m = np.shape(B)
    both = expm(seconds * np.vstack([np.hstack([A, B]), np.zeros((m, n + m))]))[:n]
    return lambda x, u, k: both @ np.concatenate([x, u])


def first_order(pole=0.8, *, noise=0.02, load=lambda k: 0.0, start=0.0, **keywords):
    """Its steady gain is 1, and the load adds to its input."""
    return Process(lambda x, u, k: pole * x + (1 - pole) * (u + load(k)), start, noise, **keywords)


def logged(process, inputs, feedback=lambda y: 0.0, **names):
    u, y = [], []
    for excitation in inputs:
        y.append(process.read())
        u.append(excitation + feedback(y[-1]))
        process.apply(u[-1])
    return ddsmpc.Recording(np.array(u), np.array(y), **names)


def held_levels(samples, limits, hold, seed=0):
    return ddsmpc.excitation_signal(samples, limits, hold=hold, kind="uniform", seed=seed)


@dataclass
class Run:
    steps: list
    u: np.ndarray
    y: np.ndarray  # as measured
    x: np.ndarray

    @property
    def share_not_optimal(self):
        return np.mean([step.status != "optimal" for step in self.steps])


def controlled(controller, process, steps, setpoint=None, *, resting_input=None):
    """The loop of `controller.update`. A `setpoint` is given at its first step."""
    rows = []
    for k in range(steps):
        y = process.read()
        step = controller.update(y) if k else controller.update(y, resting_input, setpoint)
        rows.append((step, step.u, y, process.x))
        process.apply(step.u)
    taken, *signals = zip(*rows, strict=True)
    return Run(list(taken), *map(np.array, signals))
