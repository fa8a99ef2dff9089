"""A fit's step responses, with their standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.armax import NO_EFFECT, Armax, initial_errors, polynomials
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.windows import triangle

DRAWS = 40  # they give a standard error to about 13%
LONGEST_RESPONSE = 1000  # steps; the longest horizon
# Standard deviations of an output. Past this, a response that never settles has left the log's range.
BEYOND_THE_LOG = 4.0
SETTLED = 0.05  # the share of its peak within which a response stays, once it has settled
NOISE_ORDER = 10  # of an autoregression for what C(q) leaves in the errors, such as a periodic load
MOST_ROWS = 60_000  # as many as the coloured model is fitted to


@dataclass(frozen=True, eq=False)
class Responses:
    """To a step of one standard deviation, in standard deviations. Arrays are inputs x steps x outputs."""

    mean: Array
    error: Array
    spans: Indices  # the last steps of the stretches over which a response is judged
    gain_unit: Array  # inputs x outputs: from these units to the log's
    first_row: int  # rows from the step to the first output here

    @property
    def uncertainty(self) -> Array:
        """The relative standard error, inputs x outputs, over the span that shows each response best."""
        with np.errstate(all="ignore"):
            error, size = (np.cumsum(part**2, axis=1)[:, self.spans] for part in (self.error, self.mean))
            share = np.sqrt(np.where(size > 1e-18, error / size, np.inf))
        return np.asarray(np.fmin(share, 1.0).min(axis=1))

    def shown(self, output: int) -> Array:
        """One output's responses, inputs x steps, as far as they stay within the log's range."""
        inside = np.abs(self.mean[..., output]).max(axis=0) < BEYOND_THE_LOG
        return self.mean[:, : max(int(np.cumprod(inside).sum()), min(2, len(inside))), output]

    def settling_time(self, output: int) -> int | None:
        """None where the output's responses run away, or still move in their last third."""
        shown = self.shown(output)
        moving = np.abs(shown - shown[:, -1:]).max(axis=0) > SETTLED * np.abs(shown).max()
        steps = int(np.flatnonzero(moving).max(initial=0)) + 1
        return steps if shown.shape[1] == self.mean.shape[1] and 3 * steps <= 2 * shown.shape[1] else None


def responses(fit: Fit, horizon: int, steps: int = 0) -> Responses:
    """By a parametric bootstrap, over `steps` or as many more as `uncertainty` needs."""
    predictor, regression = fit.predictor, fit.regression
    A, B = (_coloured_draws if fit.models else _least_squares_draws)(fit, np.random.default_rng(0))
    shortest = max(horizon, 2 * (A.shape[1] - 1))
    # A slow plant's response may stand out only long after the horizon, so the best of several spans counts.
    longest = max(shortest, min(16 * shortest, fit.windows // 5))
    nu, scale = predictor.n_inputs, regression.units.scale
    with np.errstate(all="ignore"):
        drawn = _simulated(A, B[..., :nu] * predictor.input_scale / scale[:nu], max(steps, longest))
        drawn *= scale[regression.nu :] / predictor.output_scale
        # A quantile, since one unstable draw would swamp a mean square. 80% lie within 1.28 deviations.
        error = np.sort(np.abs(drawn[1:] - drawn[0]), axis=0)[int(0.8 * DRAWS)] / 1.28
    return Responses(
        mean=drawn[0],
        error=error,
        spans=np.minimum([shortest, 4 * shortest, longest], longest) - 1,
        gain_unit=predictor.output_scale / predictor.input_scale[:, None],
        first_row=int(predictor.use_current_output),
    )


def _simulated(A: Array, B: Array, steps: int) -> Array:
    """Of A(q) y = B(q) u, for all draws at once: draws x inputs x steps x outputs."""
    draws, lag, ny, nu = len(A), A.shape[1] - 1, *B.shape[2:]
    forced, from_past = np.cumsum(B, axis=1), -A[:, :0:-1].swapaxes(1, 2).reshape(draws, ny, lag * ny)
    y = np.zeros((draws, (lag + steps) * ny, nu))
    for k in range(steps):
        now = (k + lag) * ny
        y[:, now : now + ny] = from_past @ y[:, k * ny : now] + forced[:, min(k, lag)]
    return y[:, lag * ny :].reshape(draws, steps, ny, nu).transpose(0, 3, 1, 2)


def _least_squares_draws(fit: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
    """A(q) and B(q), draws x powers x outputs x channels. The first draw is the fit itself.

    Adding noise to the regression's targets draws coefficients from their sampling distribution.
    """
    regression = fit.regression
    nu, ny, lag = regression.nu, regression.ny, regression.lag
    first, last = int(regression.intercept), regression.unknowns(lag)
    # Measured disturbances leave no error in the coefficients, so this is not the residuals' covariance.
    errors = fit.factor[last:, last:]
    noise = square_root(errors.T @ errors / max(fit.windows - last, 1)).T
    shifts = rng.normal(size=(1 + DRAWS, last - first, len(noise))) @ noise
    shifts[0] = 0.0
    inverse = _inverse(fit.factor[first:last, first:last], regression.noise_floor(fit.windows))
    gains = (inverse @ (fit.factor[first:last, last:] + shifts)).swapaxes(1, 2)
    rows = np.zeros((len(gains), ny, (lag + 1) * (nu + ny)))
    current = nu * regression.feedthrough
    rows[..., :current], rows[..., nu + ny :] = gains[..., :current], gains[..., current:]
    rows[..., nu : nu + ny] = -np.eye(ny)
    powers = rows.reshape(len(gains), ny, lag + 1, nu + ny).swapaxes(1, 2)
    return -powers[..., nu:], powers[..., :nu]


def _coloured_draws(fit: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
    """As `_least_squares_draws`, for the plant's own dynamics in each output's model."""
    regression, lag = fit.regression, max(model.lag for model in fit.models)
    nu, ny, pairs, units = regression.nu, regression.ny, regression.pairs, regression.units
    samples = (np.hstack([pairs.u, pairs.y]) - units.centre) / units.scale
    powers = np.zeros((1 + DRAWS, lag + 1, ny, nu + ny))
    for model in fit.models:
        A, B = polynomials(model, lag, nu, ny)
        row = np.hstack([-B, A])
        ages, channels = _free_coefficients(model, row)
        factor = _information(model, row, samples[:MOST_ROWS], pairs.age[:MOST_ROWS])
        spread = _inverse(factor[:-1, :-1], 1e-12 * np.abs(factor).max()) * factor[-1, -1]
        powers[:, :, model.output] = row
        powers[1:, ages, model.output, channels] += rng.normal(size=(DRAWS, len(ages))) @ spread.T
    return powers[..., nu:], -powers[..., :nu]


def _free_coefficients(model: Armax, row: Array) -> tuple[Indices, Indices]:
    """The age and the channel of each, in the model's `row` of [-B(q), A(q)]."""
    nu, ny = len(model.delays), row.shape[1] - len(model.delays)
    free = [(age, nu + j) for j in range(ny)[model.outputs_read] for age in range(1, model.order + 1)]
    for index, delay in enumerate(model.delays):
        free += [] if delay == NO_EFFECT else [(delay + tap, index) for tap in range(model.taps)]
    ages, channels = np.array(free, dtype=np.intp).reshape(-1, 2).T
    return ages, channels


def _information(model: Armax, row: Array, samples: Array, age: Indices) -> Array:
    """The triangular factor of the whitened regressors, and in its last corner the errors' size.

    Before each segment the inputs are taken to rest, so that an early step still counts.
    """
    from scipy.signal import lfilter  # slow to import

    ages, channels = _free_coefficients(model, row)
    now = np.arange(len(samples))
    errors = sum(samples[now - np.minimum(back, age)] @ part for back, part in enumerate(row))
    table = np.column_stack([samples[now[:, None] - np.minimum(ages, age[:, None]), channels], errors])
    if model.drifting:
        table = np.diff(table, axis=0, prepend=table[:1])
    table = table[age > model.order]
    # A constant, and a pulse for each unknown initial error.
    nuisance = np.column_stack([np.ones(len(table)), initial_errors(model, now[age > model.order])])
    table, nuisance = (lfilter([1.0], model.C, part, axis=0) for part in (table, nuisance))
    table -= nuisance @ np.linalg.lstsq(nuisance, table)[0]

    order = min(NOISE_ORDER, len(table) // 10)
    earlier = np.column_stack([np.r_[np.zeros(back), table[:-back, -1]] for back in range(1, order + 2)])
    weights = np.linalg.lstsq(earlier, table[:, -1])[0]
    factor = triangle(lfilter(np.r_[1.0, -weights], [1.0], table, axis=0))
    factor[-1, -1] /= np.sqrt(max(len(table) - order - len(ages), 1))
    return factor


def _inverse(factor: Array, floor: float) -> Array:
    left, strengths, right = np.linalg.svd(factor)
    kept = strengths > floor
    return np.asarray(right[kept].T / strengths[kept] @ left[:, kept].T)
