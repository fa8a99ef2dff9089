"""How decision variables and the initial condition give a trajectory's PCE coefficients.

A trajectory stacks z_0, u_0 .. u_{N-1} and y_0 .. y_{N-1}, as deviations from a steady state. It has one
column for each basis function: the mean, the initial condition's xi, then each disturbance in time order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space

from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.terminal.regulator import Regulator
from ddsmpc.identification.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Signals:
    """Rows whose PCE coefficients are `gain @ X + [start @ z_mean, start @ z_spread, noise]`."""

    gain: Array
    start: Array
    noise: Array

    # Makes `matrix @ signals` call __rmatmul__.
    __array_ufunc__ = None

    def __rmatmul__(self, rows: Any) -> Signals:
        return Signals(rows @ self.gain, rows @ self.start, rows @ self.noise)

    def __len__(self) -> int:
        return len(self.gain)

    def coefficients(self, X: Array, z_mean: Array, z_spread: Array) -> Array:
        result = np.zeros((len(self), X.shape[1]))
        used = slice(None if X[:, 2:].any() else 2)  # a QP's plan feeds no disturbance back
        result[:, used] = self.gain @ X[:, used]
        result[:, 0] += self.start @ z_mean
        result[:, 1] += self.start @ z_spread
        result[:, 2:] += self.noise
        return result


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """The decision variables are the `free` entries of a matrix X with one column for each basis function."""

    name: str
    trajectory: Signals
    plan: Signals  # the scaled departures from u = K z
    free: Mask
    pins: Signals  # these rows must be zero ...
    pinned: Mask  # ... in these columns
    from_plan: Signals  # X, given a plan: the starting point of a solver


class Selectors:
    """Matrices that pick signals out of a trajectory."""

    def __init__(self, predictor: Predictor) -> None:
        nu, ny, lag, steps = predictor.n_inputs, predictor.n_outputs, predictor.lag, predictor.horizon
        nz = predictor.n_states
        eye = np.eye(nz + steps * (nu + ny))
        self._lag, self.width = lag, len(eye)
        self._inputs = np.vstack([eye[: lag * nu], eye[nz : nz + steps * nu]]).reshape(-1, nu, len(eye))
        self._outputs = np.vstack([eye[lag * nu : nz], eye[nz + steps * nu :]]).reshape(-1, ny, len(eye))
        self.inputs, self.outputs = self._inputs[lag:], self._outputs[lag:]  # step, channel, row
        self.previous_inputs = self._inputs[lag - 1 : -1]

    def state(self, step: int) -> Array:
        window = slice(step, step + self._lag)
        return np.vstack([*self._inputs[window], *self._outputs[window]])


def causal_mask(predictor: Predictor) -> Mask:
    """The entries of a plan that causality (22) leaves free: inputs depend only on earlier disturbances."""
    steps = np.arange(predictor.horizon)
    known_after = np.concatenate([[-1, -1], np.repeat(steps, predictor.n_outputs)])
    return np.repeat(steps, predictor.n_inputs)[:, None] > known_after


def closed_loop_response(predictor: Predictor, plant: Dynamics, law: Regulator) -> Signals:
    """The trajectory under u_t = K z_t + v_t, with the v_t as decision variables."""
    nu, ny, nz, steps = predictor.n_inputs, predictor.n_outputs, predictor.n_states, predictor.horizon
    n = steps * nu
    state = np.eye(nz, n + nz + steps * ny, k=n)
    first, inputs, outputs = state, [], []
    for t in range(steps):
        inputs.append(law.K @ state + np.eye(nu, state.shape[1], k=t * nu))
        state = law.closed_loop @ state
        state[:, t * nu : (t + 1) * nu] += plant.B
        state[:, n + nz + t * ny : n + nz + (t + 1) * ny] += plant.E @ plant.noise[t]
        outputs.append(state[-ny:])
    return Signals(*np.split(np.vstack([first, *inputs, *outputs]), [n, n + nz], axis=1))


def reduced(response: Signals, causal: Mask) -> Parametrisation:
    """The plan itself is the decision variable, and no equality is left."""
    n = len(causal)
    plan = Signals(np.eye(n), np.zeros_like(response.start[:n]), np.zeros_like(response.noise[:n]))
    nothing = np.zeros((0, n)) @ plan
    return Parametrisation("reduced", response, plan, causal, nothing, causal[:0], plan)


def from_hankel(name: str, hankel: Array, plan_rows: Array, causal: Mask, plant: Dynamics) -> Parametrisation:
    """The trajectories H g of (18) and (21b), with the column weights g as the decision variables.

    `hankel` has the rows of a trajectory, then those of its disturbances. `plan_rows` give the plan.
    """
    nz, n, width = len(plant.A), len(causal), plan_rows.shape[1]
    disturbance_unit = np.tile(plant.output_unit, len(plant.noise))[:, None]
    H, H_w = hankel[:width], hankel[width:] / disturbance_unit
    w = block_diag(*plant.noise) / disturbance_unit
    z_scale = np.diag(1 / plant.state_unit)

    # Recombine the columns so that the map from g to z_0, the plan and w is orthogonal. The span is the same.
    causes = np.vstack([z_scale @ H[:nz], plan_rows @ H, H_w])
    _, lengths, axes = np.linalg.svd(causes)
    mixing = axes.T / lengths
    H, H_w = H @ mixing, H_w @ mixing

    # g = particular w + basis X
    if name == "nullspace":
        particular, basis = np.linalg.pinv(H_w) @ w, null_space(H_w)
    else:
        particular, basis = np.zeros((H.shape[1], w.shape[1])), np.eye(H.shape[1])
    trajectory = Signals(H @ basis, np.zeros((width, nz)), H @ particular)
    plan = plan_rows @ trajectory
    initial = Signals(z_scale @ trajectory.gain[:nz], -z_scale, z_scale @ trajectory.noise[:nz])
    parts = [plan, initial]
    if name == "hankel":
        parts.append(Signals(H_w, np.zeros((len(w), nz)), -w))
    pins = Signals(
        *(np.vstack([getattr(part, field) for part in parts]) for field in ("gain", "start", "noise"))
    )
    pinned = np.ones((len(pins), causal.shape[1]), dtype=bool)
    pinned[:n] = ~causal
    inverse = np.asarray(np.linalg.inv(pins.gain), dtype=float)
    from_plan = Signals(inverse[:, :n], -inverse @ pins.start, -inverse @ pins.noise)
    return Parametrisation(name, trajectory, plan, np.ones_like(pinned), pins, pinned, from_plan)
