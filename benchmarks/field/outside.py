"""The simulators of other packages, behind the benchmark's interface."""

import contextlib
import io

import numpy as np
from gymnasium.envs.classic_control import CartPoleEnv
from tclab import TCLabModel


class Heaters:
    """tclab's two heaters, at rest with 30% on each. The load raises the ambient temperature.

    Its sensors draw from the global `random`, so the benchmark adds their noise and rounding itself.
    """

    def __init__(self, step: float):
        with contextlib.redirect_stdout(io.StringIO()):
            self.lab = TCLabModel(synced=False)
        self.lab.tlast, self.step = 0.0, 3000.0
        self.move(np.array([30.0, 30.0]), 0.0)
        self.step = step

    def move(self, u: np.ndarray, load: float) -> None:
        lab = self.lab
        lab.Ta = 21 + float(load)
        lab.Q1(float(u[0]))
        lab.Q2(float(u[1]))
        lab.update(lab.tlast + self.step)
        self.y = np.array([lab._T1, lab._T2])


class CartPole:
    """gymnasium's cart and pole under a continuous force. The load pushes the cart."""

    def __init__(self, position: float):
        self.env = CartPoleEnv()
        self.env.state = np.array([position, 0.0, 0.0, 0.0])
        self.env.theta_threshold_radians = self.env.x_threshold = np.inf  # the benchmark judges a fall
        self.y = self.env.state[::2]

    def move(self, u: np.ndarray, load: float) -> None:
        self.env.force_mag = float(u[0] + load)
        self.env.step(1)
        self.y = self.env.state[::2]
