"""What the benchmark knows about a plant, and its simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

RISK = 0.1


@dataclass(frozen=True, kw_only=True)
class Plant:
    name: str
    rates: Callable[[ca.SX, ca.SX, ca.SX], Sequence]  # of the state, from the state, the inputs and the load
    sensors: Callable[[ca.SX], Sequence] = lambda x: [x[-1]]
    guess: tuple[float, ...]  # of the state at rest
    sample_time: float  # seconds, as in the rates
    substeps: int = 1
    delay: int = 0  # samples
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_limits: tuple[tuple[float, ...], tuple[float, ...]]
    low: tuple[float, ...]  # the range of the setpoints
    high: tuple[float, ...]  # the first output's is also its upper bound
    noise: tuple[float, ...]  # standard deviation of each sensor
    load: float  # absent from the log; it pushes towards the bound
    log_limits: tuple[tuple[float, ...], tuple[float, ...]] | None = None  # where the limits would spill it
    log_gain: float = 0.0  # of the proportional loop under which an unstable plant is logged
    log_hold: int = 20
    hold: int = 60  # steps for which a run keeps each setpoint
    horizon: int = 25  # the yardstick's

    @cached_property
    def span(self) -> np.ndarray:
        return np.subtract(self.high, self.low)

    @cached_property
    def input_range(self) -> np.ndarray:
        return np.subtract(self.input_limits[1], self.input_limits[0])

    @property
    def bound(self) -> float:
        return self.high[0]

    @property
    def middle(self) -> np.ndarray:
        return self.low + self.span / 2

    @cached_property
    def step(self) -> ca.Function:
        """The next state, by Runge-Kutta. Inputs that are still on their way come last in the state."""
        states, inputs = len(self.guess), len(self.inputs)
        state = ca.SX.sym("x", states + self.delay * inputs)
        u, load = ca.SX.sym("u", inputs), ca.SX.sym("load")
        x, queue, h = state[:states], ca.vertcat(state, u)[states:], self.sample_time / self.substeps

        def slope(at: ca.SX) -> ca.SX:
            return ca.vertcat(*self.rates(at, queue[:inputs], load))

        for _ in range(self.substeps):
            a = slope(x)
            b = slope(x + h / 2 * a)
            c = slope(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * b + 2 * c + slope(x + h * c))
        ahead = ca.vertcat(x, *ca.vertsplit(queue)[inputs:])
        return ca.Function("step", [state, u, load], [ca.densify(ahead)], {"cse": True})

    @cached_property
    def output(self) -> ca.Function:
        state = ca.SX.sym("x", self.step.size1_in(0))
        return ca.Function("output", [state], [ca.vertcat(*self.sensors(state[: len(self.guess)]))])

    @cached_property
    def rest(self) -> tuple[np.ndarray, np.ndarray]:
        """The state and the inputs in the middle of the range, where each log and each run starts."""
        return self.steady(self.middle)

    def steady(self, y: np.ndarray, load: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        centre, inputs = np.mean(self.input_limits, axis=0), len(self.inputs)

        def misfit(both: np.ndarray) -> np.ndarray:
            x, u = both[:-inputs], both[-inputs:]
            drift = self.step(x, u, load).full().ravel() - x
            return np.r_[drift, (self.output(x).full().ravel() - y) / self.span]

        found = least_squares(misfit, np.r_[self.guess, np.tile(centre, self.delay + 1)], gtol=1e-14)
        if found.cost > 1e-12:
            raise ValueError(f"{self.name} has no steady state at {y}.")
        return found.x[:-inputs], found.x[-inputs:]


class Simulator:
    """Starts at rest. `y` holds the present outputs, free of sensor noise."""

    def __init__(self, plant: Plant):
        x, u, load = plant.step.sx_in()
        ahead = plant.step(x, u, load)
        self._function = ca.Function("move", [x, u, load], [ahead, plant.output(ahead)])
        self._x, self._u = (part.copy() for part in plant.rest)
        self._load, self._ahead, self.y = np.zeros(1), self._x.copy(), plant.middle
        # A call through buffers is many times quicker than one that converts its arguments.
        self._buffer, self._evaluate = self._function.buffer()
        for i, array in enumerate((self._x, self._u, self._load)):
            self._buffer.set_arg(i, memoryview(array))
        for i, array in enumerate((self._ahead, self.y)):
            self._buffer.set_res(i, memoryview(array))

    def move(self, u: np.ndarray, load: float) -> None:
        self._u[:], self._load[0] = u, load
        self._evaluate()
        self._x[:] = self._ahead
