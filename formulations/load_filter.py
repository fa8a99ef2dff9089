"""The gains of the offset estimator, which `offset_free` turns on."""

from __future__ import annotations

from dataclasses import dataclass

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
# What `offset_estimator="switching"` chooses between. Each has its share of the drift that `offset_gain`
# stands for, and the share of the noise that is the sensors'.
REGIMES = (
    (7e-4, 0.99),  # quiet: the plant follows its model, and only the sensors are noisy
    (0.03, 0.0),  # disturbed as in the record
    (1.0, 0.0),  # a load is changing
)
REGIME_COUNT = len(REGIMES)
# The probability of going from each regime to each in one step. Trouble may start at any time, and lasts
# some tens of steps.
REGIME_CHANGES = np.array([[0.994, 0.005, 0.001], [0.03, 0.969, 0.001], [0.02, 0.06, 0.92]])


@dataclass(frozen=True, eq=False)
class LoadFilter:
    gains: Array  # what an innovation adds to the estimate of z, and then to the offset
    std: Array  # of each output's innovation, where the filter's model is right


def load_filter(predictor: Predictor, plant: Dynamics, drift: float, sensed: float = 0.0) -> LoadFilter:
    """The steady Kalman filter for loads that wander and act like the inputs.

    With the load d, the plant is y = Phi z + D u + B(q) d + w. Write B(q) d as B(1) times the present load,
    which is the offset, plus B(q) times each past load's difference from the present one. The filter
    estimates both. The differences correct the inputs in z, so the OCP itself does not change.

    `drift` sets how fast the loads wander. `sensed` is the share of w's variance that is taken for the
    sensors' noise, and so is kept out of the outputs in z.
    """
    nu, ny, nz, lag = predictor.n_inputs, predictor.n_outputs, predictor.n_states, predictor.lag
    noise, sums = noise_root(plant), _running_sums(predictor, plant)
    sizes = np.linalg.norm(sums, axis=1)
    peaks = sums[sizes.argmax(axis=0), :, np.arange(nu)].T
    lengths = np.maximum(sizes.max(axis=0), 1e-9)
    # Offsets that no load on the inputs can cause wander by themselves.
    beyond = np.eye(ny) - peaks @ np.linalg.pinv(peaks, rcond=1e-6)
    beyond *= min(1.0, drift_for(QUICKEST_BEYOND) / drift)

    wander = np.vstack([-np.tile(np.eye(nu), (lag, 1)), np.zeros((lag * ny, nu)), sums[-1] / lengths])
    spread = wander @ wander.T + block_diag(np.zeros((nz, nz)), beyond + LEAST_DRIFT * np.eye(ny))
    unit = block_diag(np.diag(np.tile(plant.input_unit / lengths, lag)), *[noise] * (lag + 1))
    F = np.linalg.solve(unit, np.block([[plant.A, plant.E], [np.zeros((ny, nz)), np.eye(ny)]]) @ unit)
    H, entry = F[nz - ny : nz], (1 - sensed) * np.eye(nz + ny, ny, k=ny - nz)
    # Without sensor noise the outputs are known, and leaving them out makes the equation far smaller.
    unknown = np.r_[: nz if sensed else lag * nu, nz : nz + ny]
    P, block = np.zeros_like(F), np.ix_(unknown, unknown)
    spread = drift * spread + sensed / (1 - sensed) * entry @ entry.T
    P[block] = riccati((F - entry @ H)[block].T, H[:, unknown].T, spread[block], np.eye(ny))
    innovation = H @ P @ H.T + np.eye(ny)
    gains = unit @ (F @ P @ H.T + entry) @ np.linalg.inv(noise @ innovation)
    return LoadFilter(gains, np.sqrt(np.diag(noise @ innovation @ noise.T)))


def load_gains(predictor: Predictor, plant: Dynamics, gain: float) -> Array:
    """Of `offset_estimator="load"`: the rows for the inputs in z, and then those for the offset."""
    gains = load_filter(predictor, plant, drift_for(gain)).gains
    return np.delete(gains, np.s_[predictor.lag * predictor.n_inputs : predictor.n_states], axis=0)


def on_whole_state(gains: Array, predictor: Predictor) -> Array:
    """A filter's gains with rows for all of z. Where it had none, it takes the measurement as it is."""
    nz, ny = predictor.n_states, predictor.n_outputs
    whole = np.vstack([np.eye(nz, ny, k=ny - nz), gains[-ny:]])
    whole[: len(gains) - ny] = gains[:-ny]
    return whole


def switching_filters(predictor: Predictor, plant: Dynamics, gain: float) -> list[LoadFilter]:
    return [load_filter(predictor, plant, share * drift_for(gain), sensed) for share, sensed in REGIMES]


def coefficients_cancel(predictor: Predictor, plant: Dynamics) -> bool:
    """Whether an input's coefficients sum to far less than they reach on the way, as the outputs' do.

    A fit does that to absorb a slow load. A plant with a zero near one does not: only its inputs' cancel.
    """
    sizes, ny = np.linalg.norm(_running_sums(predictor, plant), axis=1), predictor.n_outputs
    poles = np.eye(ny) - predictor.Phi[:, -predictor.lag * ny :].reshape(ny, -1, ny).sum(axis=1)
    inputs_cancel = np.any(sizes[-1] < CANCELLING * sizes.max(axis=0))
    return bool(inputs_cancel and np.abs(np.linalg.eigvals(poles)).min() < CANCELLING)


def drift_for(gain: float) -> float:
    """The variance of a random walk's steps, in that of the noise, for which this is the Kalman gain.

    Where the inputs act within one step, the gain is the share of each innovation that goes into the offset.
    """
    gain = min(gain, HIGHEST_GAIN)
    return gain**2 / (1 - gain)


def noise_root(plant: Dynamics) -> Array:
    return square_root(
        plant.largest_noise @ plant.largest_noise.T + np.diag(LEAST_NOISE * plant.output_unit) ** 2
    )


def _running_sums(predictor: Predictor, plant: Dynamics) -> Array:
    """The innovations after a load of one input unit sets in, in standard deviations: steps x y x u."""
    ny, nu = predictor.D.shape
    older = predictor.Phi[:, : predictor.lag * nu].reshape(ny, -1, nu).swapaxes(0, 1)[::-1]
    sums = np.cumsum([predictor.D, *older], axis=0) * plant.input_unit
    return np.asarray(np.linalg.solve(noise_root(plant), sums), dtype=float)
