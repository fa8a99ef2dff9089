"""The unconstrained optimum u = K z and its cost-to-go."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import solve_discrete_are

from ddsmpc.core.algebra import lyapunov_factor, riccati, spectral_radius, square_root
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.terminal.lmi import lmi_gain
from ddsmpc.identification.predictor import Predictor

# The SDP's time grows with the sixth power of the state's size, and passes a second here.
LARGEST_LMI = 20

GainMethod = Literal["lmi", "riccati"]


@dataclass(frozen=True, eq=False)
class Regulator:
    K: Array
    closed_loop: Array  # A_K
    cost_root: Array  # P = cost_root' cost_root, of (9a)
    input_root: Array  # Psi = input_root' input_root: the weight on departures from u = K z
    noise_weight: Array  # Q + E'P E: the weight on a disturbance, in alpha (32)


def optimal_gain(predictor: Predictor, plant: Dynamics, spec: Specification) -> tuple[Array, GainMethod]:
    """The LQR gain K of (35), and whether it began as the solution of (36) or of a Riccati equation."""
    unit, input_unit = plant.state_unit, plant.input_unit
    A, B = plant.A * unit / unit[:, None], plant.B * input_unit / unit[:, None]
    F, G = stage_cost(predictor, spec)
    F, G = F * unit, G * input_unit
    size = np.linalg.norm(np.hstack([F, G]), 2)
    F, G = F / size, G / size
    method: GainMethod
    try:
        preliminary = _riccati_gain(A, B) if len(A) <= LARGEST_LMI else _stabilising_gain(A, B, F, G)
        start = lmi_gain(A, B, F, G, preliminary) if len(A) <= LARGEST_LMI else None
        if start is not None and spectral_radius(A + B @ start) < 1:
            K, method = _refine(A, B, F, G, start), "lmi"
        else:
            K, method = _refine(A, B, F, G, preliminary), "riccati"
    except np.linalg.LinAlgError:
        raise SettingsError(
            "No optimal feedback stabilises this plant with these weights. That happens when an output that "
            "drifts has no weight, or when the inputs barely reach it. Give every output a weight above zero "
            "in Q, and check the record with ddsmpc check."
        ) from None
    return input_unit[:, None] * K / unit, method


def regulator(predictor: Predictor, plant: Dynamics, spec: Specification, K: Array) -> Regulator:
    F, G = stage_cost(predictor, spec)
    closed_loop = plant.A + plant.B @ K
    cost_root = lyapunov_factor(closed_loop, F + G @ K)
    input_root = np.linalg.qr(np.vstack([G, cost_root @ plant.B]), mode="r")
    return Regulator(
        K=K,
        closed_loop=closed_loop,
        cost_root=cost_root,
        # A positive diagonal makes the factor unique, so a saved plan means the same on every machine.
        input_root=np.sign(np.diag(input_root))[:, None] * input_root,
        noise_weight=spec.Q + (cost_root @ plant.E).T @ (cost_root @ plant.E),
    )


def stage_cost(predictor: Predictor, spec: Specification) -> tuple[Array, Array]:
    """F and G such that a step costs |F z + G u|^2, beyond what its disturbance costs."""
    nu, nz = predictor.n_inputs, predictor.n_states
    last_input = np.eye(nu, nz, k=(predictor.lag - 1) * nu)
    outputs, inputs, changes = (square_root(weight).T for weight in (spec.Q, spec.R, spec.rate_weight))
    F = np.vstack([outputs @ predictor.Phi, np.zeros((nu, nz)), -changes @ last_input])
    return F, np.vstack([outputs @ predictor.D, inputs, changes])


def _riccati_gain(A: Array, B: Array) -> Array:
    """A stabilising gain: the optimal one for unit weights."""
    P = solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    return -np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)


def doubling_gain(A: Array, B: Array, F: Array, G: Array) -> Array:
    """The gain that minimises the sum of |F z + G u|^2. It leaves a mode that the cost ignores as it is."""
    myopic = -np.linalg.lstsq(G, F, rcond=None)[0]
    A, F = A + B @ myopic, F + G @ myopic
    P = riccati(A, B, F.T @ F, G.T @ G)
    return np.asarray(myopic - np.linalg.solve(G.T @ G + B.T @ P @ B, B.T @ P @ A), dtype=float)


def _stabilising_gain(A: Array, B: Array, F: Array, G: Array) -> Array:
    """The optimal gain itself where doubling finds it, which saves most of Newton's steps."""
    with suppress(np.linalg.LinAlgError):
        K = doubling_gain(A, B, F, G)
        if spectral_radius(A + B @ K) < 1 - 1e-7:
            return K
    return _riccati_gain(A, B)


def _refine(A: Array, B: Array, F: Array, G: Array, K: Array) -> Array:
    """Newton steps on the Riccati equation. They check a gain, and take it to full precision."""
    previous = np.inf
    # Far from the solution a step only halves the error, so many may be needed. A pole within 1e-7 of the
    # unit circle cannot be told from an unstable one.
    for _ in range(200):
        if not spectral_radius(A + B @ K) < 1 - 1e-7:
            break
        root = lyapunov_factor(A + B @ K, F + G @ K)
        better = -np.linalg.lstsq(np.vstack([G, root @ B]), np.vstack([F, root @ A]), rcond=None)[0]
        change = float(np.linalg.norm(better - K))
        size = np.linalg.norm(K) + 1e-6
        # Newton's steps shrink quadratically; once they stop shrinking, only rounding is left.
        if change <= 1e-13 * size or previous <= change <= 1e-7 * size:
            return better
        K, previous = better, change
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
