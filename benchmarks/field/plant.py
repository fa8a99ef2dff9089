"""What the benchmark knows about a plant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.signal import lfilter

RISK = 0.1


class Simulator(Protocol):
    """Starts at rest. `y` holds the present outputs, free of sensor noise."""

    y: np.ndarray

    def move(self, u: np.ndarray, load: float) -> None: ...


@dataclass(frozen=True)
class Feedback:
    """The PD loop under which a log is taken. Its reference for the first output is itself an excitation."""

    proportional: Sequence[float]  # one for each output
    derivative: Sequence[float]
    reference: tuple[float, float]
    hold: int


@dataclass(frozen=True)
class Experiment:
    rows: int
    limits: tuple
    hold: int
    feedback: Feedback | None = None


@dataclass(frozen=True)
class Loop:
    """A PID loop, with the gains that the search starts from. Times are in samples."""

    output: str
    gain: float
    integral_time: float
    derivative_time: float = 0.0
    inner: "Loop | None" = None  # in a cascade, the loop whose setpoint this one moves


@dataclass(frozen=True, kw_only=True)
class Plant:
    name: str
    kind: str
    simulator: Callable[[], Simulator]
    sample_time: float  # seconds
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    rest_input: tuple[float, ...]
    input_limits: tuple
    rate_limits: tuple | None = None
    noise: tuple[float, ...]  # standard deviation of each sensor
    resolution: float = 0.0  # of a converter that rounds the measurements
    experiment: Experiment
    bounded: str
    upper: float | None = None  # give one side
    lower: float | None = None
    inside: dict[str, float]  # a setpoint well inside the bound; it names the tracked outputs
    on_bound: dict[str, float]  # a setpoint whose steady state lies on the bound
    typical_move: dict[str, float]  # the unit of each tracked output's error
    load: float  # absent from the log; it pushes towards the bound
    drift: Callable[[np.random.Generator, int], np.ndarray] | None = None  # a load that is always there
    phase: int  # steps in each quarter of a run
    safe: dict[str, tuple[float, float]]  # outside these ranges the plant is lost
    loops: tuple[Loop, ...]  # one for each input; only the PI baseline reads them

    @property
    def tracked(self) -> list[int]:
        return [self.outputs.index(name) for name in self.inside]

    @property
    def bound(self) -> float:
        return self.lower if self.upper is None else self.upper

    @property
    def side(self) -> int:
        return -1 if self.upper is None else 1

    @property
    def input_range(self) -> np.ndarray:
        return np.subtract(self.input_limits[1], self.input_limits[0]) * np.ones(len(self.inputs))

    def excess(self, y: np.ndarray) -> np.ndarray:
        """How far each row of `y` is beyond the bound."""
        return self.side * (y[:, self.outputs.index(self.bounded)] - self.bound)

    def backed_off(self, back_off: float) -> float:
        return self.bound - self.side * back_off

    def admissible(self, name: str, value: float, back_off: float) -> float:
        """`value`, kept `back_off` inside the bound if `name` is the bounded output."""
        if name != self.bounded:
            return value
        return (min if self.side > 0 else max)(value, self.backed_off(back_off))

    def limited(self, u: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """What the actuators make of the command `u`."""
        if self.rate_limits:
            u = np.minimum(np.maximum(u, previous + self.rate_limits[0]), previous + self.rate_limits[1])
        return np.minimum(np.maximum(u, self.input_limits[0]), self.input_limits[1])


def wander(rng: np.random.Generator, steps: int, size: float, memory: float) -> np.ndarray:
    """A first-order random process from zero, with standard deviation `size` and time constant `memory`."""
    pole = np.exp(-1 / memory)
    return lfilter([size * np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(steps))
