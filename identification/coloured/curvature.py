"""Taking a valve's curve out of the record, so that it is not mistaken for dynamics or for noise.

An input that acts as u + c u^2 leaves residuals that last as long as each of its levels. A model of the noise
would spend itself on them. The predictor stays linear: it gets the slope of the best line through the curve.
"""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.regression import Regression
from ddsmpc.identification.windows import gather, streamed_triangle, triangle

EVIDENCE = 25.0  # in squared standard errors. Residuals are never quite white, so chance goes further.
LEAST_BEND = 0.1  # an input with two levels has none, and so shows no curve
SETTLED, MOST_ITERATIONS = 0.1, 30  # a step of this many standard errors is the last
# The test's own lag leaves nearly white residuals, where these columns and rows for each allow it.
LAG, MOST_COLUMNS, ROWS_EACH = 30, 200, 10


def straightened(u: Array, y: Array, regression: Regression) -> Array:
    """The centred and scaled inputs as the plant feels them. Those that show no curve are unchanged."""
    channels, bends = regression.nu + regression.ny, _bends(u)
    bends[:, regression.controls :] = 0.0
    bends *= bends.std(axis=0) > LEAST_BEND
    lag = max(regression.lag, min(LAG, min(MOST_COLUMNS, len(u) // ROWS_EACH) // channels))
    starts = thinned(regression.pairs.starts(lag), lag * channels)
    if not bends.any() or len(starts) < 2 * (lag + 2) * channels:
        return u
    curvature, error = _curvature(*_compressed(u, bends, y, starts, lag))
    return np.asarray(u + np.where(curvature**2 > EVIDENCE * error**2, curvature, 0.0) * bends)


def _bends(u: Array) -> Array:
    """The part of each input's square that no line explains."""
    u = u - u.mean(axis=0)
    squares = u**2 - u.var(axis=0)
    return np.asarray(squares - u * np.sum(squares * u, axis=0) / (np.sum(u**2, axis=0) + 1e-300))


def _compressed(
    u: Array, bends: Array, y: Array, starts: Indices, lag: int
) -> tuple[Array, Array, Array, int]:
    """Windows of the inputs and of their bends, and the outputs, less what the outputs' past explains.

    They are rows of a triangular factor, which stand for all the record's. The last value counts those.
    """

    def rows_at(block: Indices) -> Array:
        windows = [gather(signal, block, -lag, 1) for signal in (u, bends)]
        return np.hstack([np.ones((len(block), 1)), gather(y, block, -lag, 0), *windows, y[block]])

    own, window = 1 + lag * y.shape[1], (lag + 1) * u.shape[1]
    factor = streamed_triangle(rows_at, starts, own + 2 * window + y.shape[1])[own:, own:]
    inputs, bent, outputs = np.hsplit(factor, [window, 2 * window])
    shape = (len(factor), lag + 1, u.shape[1])
    return inputs.reshape(shape), bent.reshape(shape), outputs, len(starts) - own - window


def _curvature(inputs: Array, bends: Array, outputs: Array, spare_rows: int) -> tuple[Array, Array]:
    """Each input's c and its standard error, by Gauss-Newton steps on a least-squares model."""
    (rows, ages, nu), ny = inputs.shape, outputs.shape[1]
    curvature, window = np.zeros(nu), ages * nu
    for _ in range(MOST_ITERATIONS):
        felt = (inputs + curvature * bends).reshape(rows, window)
        explained, left = np.vsplit(
            triangle(np.hstack([felt, outputs, bends.reshape(rows, window)])), [window]
        )
        weights = np.linalg.lstsq(explained[:, :window], explained[:, window : window + ny], rcond=1e-10)[0]
        residuals, bent = np.hsplit(left[:, window:], [ny])
        # An output without noise must not outweigh all the others by its rounding errors.
        noise = np.sqrt(np.sum(residuals**2, axis=0) / spare_rows) + 1e-6
        slopes = np.einsum("rai,aio->roi", bent.reshape(-1, ages, nu), weights.reshape(ages, nu, ny) / noise)
        slopes = slopes.reshape(-1, nu)
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(nu))  # c is of order one at most
        step = covariance @ (slopes.T @ (residuals / noise).ravel() - curvature)
        curvature, error = curvature + step, np.sqrt(np.diag(covariance))
        if np.all(np.abs(step) < SETTLED * error):
            break
    return curvature, error
