"""Linear models: the built-in plants, and the conversions between their forms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.predictor import Predictor


@dataclass(frozen=True, eq=False)
class LinearDynamics:
    """[x+; y] = matrix [x; u; w] + constant"""

    matrix: Array
    constant: Array
    n_states: int

    def __call__(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        result = self.matrix.dot(np.concatenate((x, u, w))) + self.constant
        return result[: self.n_states], result[self.n_states :]

    def state_matrices(self, n_inputs: int) -> tuple[Array, Array]:
        n = self.n_states
        return self.matrix[:n, :n], self.matrix[:n, n : n + n_inputs]


@dataclass(frozen=True, eq=False)
class ArxModel:
    """y = Phi z + D u + intercept + w"""

    Phi: Array
    D: Array
    intercept: Array

    @property
    def lag(self) -> int:
        return self.Phi.shape[1] // sum(self.D.shape)

    def dynamics(self) -> LinearDynamics:
        (ny, nu), nz = self.D.shape, self.Phi.shape[1]
        split, signals = self.lag * nu, np.eye(nz + nu + ny)
        y = np.hstack([self.Phi, self.D, np.eye(ny)])
        rows = [signals[nu:split], signals[nz : nz + nu], signals[split + ny : nz], y, y]
        constant = np.concatenate([np.zeros(nz - ny), self.intercept, self.intercept])
        return LinearDynamics(np.vstack(rows), constant, nz)


@dataclass(frozen=True, eq=False)
class PredictorDynamics:
    """Any predictor, on the state of `from_predictor`'s model. `shift` moves that state on by one row."""

    predictor: Predictor
    shift: LinearDynamics

    def __call__(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        rows = len(x) // (len(u) + len(w))
        u_past, y_past = (part.reshape(rows, -1) for part in np.split(x, [rows * len(u)]))
        u_past, acting = (u_past[:-1], u_past[-1]) if self.predictor.use_current_output else (u_past, u)
        z = self.predictor.extended_state(u_past, y_past)
        return self.shift(x, u, self.predictor.simulate(z[None], acting[None, None], w[None, None])[0, 0])


def nonlinear_dynamics(predictor: Predictor) -> PredictorDynamics:
    shape = from_predictor(predictor)
    return PredictorDynamics(predictor, ArxModel(0 * shape.Phi, 0 * shape.D, 0 * shape.intercept).dynamics())


def from_predictor(predictor: Predictor) -> ArxModel:
    """The predictor in the timing of the log's rows."""
    if not predictor.use_current_output:
        return ArxModel(predictor.Phi, predictor.D, predictor.intercept)
    # Its output belongs to the row after its input, so each input acts one row later.
    on_inputs, on_outputs = np.hsplit(predictor.Phi, [predictor.lag * predictor.n_inputs])
    unused = np.zeros((predictor.n_outputs, predictor.n_outputs))
    Phi = np.hstack([on_inputs, predictor.D, unused, on_outputs])
    return ArxModel(Phi, np.zeros_like(predictor.D), predictor.intercept)


def from_state_space(A: Array, B: Array, C: Array, lag: int) -> ArxModel:
    """The ARX model of least norm. `lag` outputs must determine the state."""
    (nx, nu), ny = B.shape, len(C)
    sources = np.eye(nx + lag * nu)  # the oldest state, then the inputs since
    x, outputs = sources[:nx], []
    for inputs in np.split(sources[nx:], lag):
        outputs.append(C @ x)
        x = A @ x + B @ inputs
    Phi = C @ x @ np.linalg.pinv(np.vstack([sources[nx:], *outputs]))
    return ArxModel(Phi, np.zeros((ny, nu)), np.zeros(ny))


def aircraft() -> ArxModel:
    """From J. M. Maciejowski, Predictive Control with Constraints (2002), sampled at 0.5 s."""
    A = np.array([[0.24, 0, 0.179, 0], [-0.372, 1, 0.27, 0], [-0.99, 0, 0.139, 0], [-48.9, 64.1, 2.4, 1]])
    B = np.array([[-1.23], [-1.44], [-4.48], [-1.8]])
    C = np.array([[0, 1, 0, 0], [0, 0, 0, 1], [-128.2, 128.2, 0, 0]])
    return from_state_space(A, B, C, lag=2)


def masses(count: int, actuators: int, stiffness: float, damping: float, sample_time: float) -> ArxModel:
    """Unit masses in a row between two walls. Forces act on evenly spaced ones, from the first."""
    from scipy.linalg import expm

    eye = np.eye(count)
    coupling = 2 * eye - np.eye(count, k=1) - np.eye(count, k=-1)
    flow = np.zeros((2 * count + actuators, 2 * count + actuators))
    flow[:count, count : 2 * count] = eye
    pushed = eye[:, np.ceil(np.arange(actuators) * count / actuators).astype(int)]
    flow[count : 2 * count] = np.hstack([-stiffness * coupling, -damping * coupling, pushed])
    A, B = np.hsplit(expm(flow * sample_time)[: 2 * count], [2 * count])
    return from_state_space(A, B, np.eye(count, 2 * count), lag=2)
