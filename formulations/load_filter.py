"""The gains of the offset estimator, which `offset_free` turns on."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ddsmpc.core.algebra import riccati, square_root
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.identification.predictor import Predictor

LEAST_NOISE = 1e-4  # in output units: keeps the filter defined on a plant without noise
# Every direction of the offset drifts by at least this share of the variance, so that each is corrected in
# the end.
LEAST_DRIFT = 1e-4
# The largest gain on offsets that no load on the inputs explains. No input can cancel them, so estimating
# them quickly gains little, and their noise would shake the forecast of every bounded output.
QUICKEST_BEYOND = 0.01
HIGHEST_GAIN = 0.999  # a gain of one stands for a load that is infinitely larger than the noise
# Where the inputs' coefficients cancel down to this share, a steady state divides the offset by nearly zero.
CANCELLING = 0.2


def load_gains(predictor: Predictor, plant: Dynamics, gain: float) -> Array:
    """The steady Kalman gain for loads that wander and act like the inputs.

    With the load d, the plant is y = Phi z + D u + B(q) d + w. Write B(q) d as B(1) times the present load,
    which is the offset, plus B(q) times each past load's difference from the present one. The filter
    estimates both. The differences correct the inputs in z, so the OCP itself does not change.

    The rows are those corrections, then the offset. `gain` sets how fast the loads wander: where the inputs
    act within one step, it is the share of each innovation that goes into the offset.
    """
    nu, ny, past = predictor.n_inputs, predictor.n_outputs, predictor.lag * predictor.n_inputs
    noise, sums = _noise_root(plant), _running_sums(predictor, plant)
    sizes = np.linalg.norm(sums, axis=1)
    peaks = sums[sizes.argmax(axis=0), :, np.arange(nu)].T
    lengths = np.maximum(sizes.max(axis=0), 1e-9)
    # Offsets that no load on the inputs can cause wander by themselves.
    beyond = np.eye(ny) - peaks @ np.linalg.pinv(peaks, rcond=1e-6)

    wander = np.vstack([-np.tile(np.eye(nu), (predictor.lag, 1)), sums[-1] / lengths])
    gain = min(gain, HIGHEST_GAIN)
    beyond *= min(1.0, _drift(QUICKEST_BEYOND) / _drift(gain))
    drift = wander @ wander.T + block_diag(np.zeros((past, past)), beyond + LEAST_DRIFT * np.eye(ny))
    unit = np.tile(plant.input_unit / lengths, predictor.lag)
    F = block_diag(np.eye(past, k=nu), np.eye(ny))
    H = np.hstack([np.linalg.solve(noise, predictor.Phi[:, :past] * unit), np.eye(ny)])
    P = riccati(F.T, H.T, _drift(gain) * drift, np.eye(ny))
    kalman = F @ P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(ny))
    return np.asarray(block_diag(np.diag(unit), noise) @ kalman @ np.linalg.inv(noise))


def coefficients_cancel(predictor: Predictor, plant: Dynamics) -> bool:
    """Whether an input's coefficients sum to far less than they reach on the way, as the outputs' do.

    A fit does that to absorb a slow load. A plant with a zero near one does not: only its inputs' cancel.
    """
    sizes, ny = np.linalg.norm(_running_sums(predictor, plant), axis=1), predictor.n_outputs
    poles = np.eye(ny) - predictor.Phi[:, -predictor.lag * ny :].reshape(ny, -1, ny).sum(axis=1)
    inputs_cancel = np.any(sizes[-1] < CANCELLING * sizes.max(axis=0))
    return bool(inputs_cancel and np.abs(np.linalg.eigvals(poles)).min() < CANCELLING)


def _drift(gain: float) -> float:
    """The variance of a random walk's steps, in that of the noise, for which this is the Kalman gain."""
    return gain**2 / (1 - gain)


def _noise_root(plant: Dynamics) -> Array:
    return square_root(
        plant.largest_noise @ plant.largest_noise.T + np.diag(LEAST_NOISE * plant.output_unit) ** 2
    )


def _running_sums(predictor: Predictor, plant: Dynamics) -> Array:
    """The innovations after a load of one input unit sets in, in standard deviations: steps x y x u."""
    ny, nu = predictor.D.shape
    older = predictor.Phi[:, : predictor.lag * nu].reshape(ny, -1, nu).swapaxes(0, 1)[::-1]
    sums = np.cumsum([predictor.D, *older], axis=0) * plant.input_unit
    return np.asarray(np.linalg.solve(_noise_root(plant), sums), dtype=float)
