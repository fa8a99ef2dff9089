"""Simulators for plants given as transfer functions or as differential equations."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.signal import tf2ss


class Path(NamedTuple):
    """A strictly proper transfer function in s. The source after the last input is the load."""

    output: int
    source: int
    numerator: Sequence[float]
    denominator: Sequence[float]
    delay: int = 0  # samples


class Linear:
    """Transfer functions around an operating point, sampled exactly. `step` is in their unit of time."""

    def __init__(self, paths: Sequence[Path], step: float, rest_input: Sequence, rest_output: Sequence):
        parts = [tf2ss(path.numerator, path.denominator) for path in paths]
        A, B, C = (block_diag(*(part[i] for part in parts)) for i in range(3))
        self.transition = expm(step * np.block([[A, B], [np.zeros((len(paths), len(A) + len(paths)))]]))
        self.transition = self.transition[: len(A)]
        self.C = np.eye(len(rest_output))[:, [path.output for path in paths]] @ C
        self.paths, self.x = paths, np.zeros(len(A))
        self.rest_input, self.rest_output = np.array(rest_input, float), np.array(rest_output, float)
        depth = 1 + max(path.delay for path in paths)
        self.past = deque([[0.0] * (len(rest_input) + 1)] * depth, maxlen=depth)
        self.y = self.rest_output

    def move(self, u: np.ndarray, load: float) -> None:
        self.past.appendleft([*(u - self.rest_input).tolist(), load])
        arriving = [self.past[path.delay][path.source] for path in self.paths]
        self.x = self.transition @ np.concatenate([self.x, arriving])
        self.y = self.rest_output + self.C @ self.x


class Nonlinear:
    """`slope(x, u, load)` integrated by the midpoint rule. The outputs are the leading states."""

    def __init__(self, slope: Callable, rest: Sequence[float], outputs: int, step: float, substeps: int = 1):
        self.slope, self.x, self.outputs = slope, list(rest), outputs
        self.h, self.substeps = step / substeps, substeps
        self.y = np.array(self.x[:outputs])

    def move(self, u: np.ndarray, load: float) -> None:
        x, h, held = self.x, self.h, u.tolist()
        for _ in range(self.substeps):
            middle = [a + h / 2 * b for a, b in zip(x, self.slope(x, held, load), strict=True)]
            x = [a + h * b for a, b in zip(x, self.slope(middle, held, load), strict=True)]
        self.x, self.y = x, np.array(x[: self.outputs])
