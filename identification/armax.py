"""One output's ARMAX model, A(q) y = B(q) u + C(q) e, with a dead time for each input.

Least squares takes sensor noise for dynamics, and then needs a very long lag to get the plant right. With the
noise in C(q), the plant's own low order is enough. This is the prediction-error method (Ljung, "System
Identification", chapters 7 and 10).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.identification.windows import triangle

SLOWEST_NOISE = 0.997  # the largest root of C(q), so that its filter forgets within a log's length
# Segments that get their own initial conditions; later ones run on from the one before. Each costs columns,
# so the search, with its hundreds of fits, has fewer.
MOST_RESTARTS, SEARCHED_RESTARTS = 50, 8
CONVERGED = 2e-4  # a Gauss-Newton step that lowers the squared error by a smaller share is the last
MOST_ITERATIONS = 15
# A longer dead time must raise twice the log-likelihood by this much. The best of a hundred wrong ones seldom
# does, and a dead time that is a little short costs nothing but a small coefficient.
LONGER_DELAY_EVIDENCE = 8.0
NO_EFFECT = -1  # as a dead time: the input does not act on this output


@dataclass(frozen=True, eq=False)
class Series:
    """Centred, scaled samples, and the rows that a model is fitted to."""

    u: Array
    y: Array
    rows: Indices
    delays: range  # the dead times that these rows leave room for
    tried: tuple[int, ...]  # how many of them each input may have
    restarts: int = SEARCHED_RESTARTS


@dataclass(frozen=True, eq=False)
class Armax:
    output: int
    order: int
    coupled: bool  # whether the other outputs' past counts too
    drifting: bool  # whether the noise is integrated, so that the data are differenced
    delays: tuple[int, ...]
    C: Array  # from q^0 on
    coefficients: Array | None = None  # of `regressors`
    variance: float = np.inf

    @property
    def outputs_read(self) -> slice:
        return slice(None) if self.coupled else slice(self.output, self.output + 1)

    @property
    def taps(self) -> int:
        """For each input. One more than the order allows for a dead time that is no whole sample."""
        return self.order + 1

    @property
    def lag(self) -> int:
        return max(self.order, max(self.delays) + self.taps - 1)

    def unknowns(self, outputs: int) -> int:
        acting = sum(delay != NO_EFFECT for delay in self.delays)
        return self.order * (outputs if self.coupled else 1) + acting * self.taps + len(self.C)


def fitted(model: Armax, series: Series) -> Armax:
    """The coefficients and C(q), by damped Gauss-Newton steps from the model's C(q)."""
    table = _table(model, series)
    coefficients, errors = _least_squares(table, model.C)
    C, size = model.C, len(model.C) - 1
    for _ in range(MOST_ITERATIONS):
        past_errors = np.column_stack([np.r_[np.zeros(age), errors[:-age]] for age in range(1, size + 1)])
        step = _least_squares(np.hstack([past_errors, table]), C)[0][:size]
        before = errors @ errors
        for length in (1.0, 0.4, 0.1):
            tried = _stabilised(C + length * np.r_[0.0, step])
            found = _least_squares(table, tried)
            if found[1] @ found[1] < before:
                C, (coefficients, errors) = tried, found
                break
        if errors @ errors > before * (1 - CONVERGED):
            break
    return replace(model, C=C, coefficients=coefficients, variance=float(errors @ errors) / len(errors))


def with_best_delays(model: Armax, series: Series, inputs: range) -> Armax:
    """Each of these inputs in turn gets the dead time that fits best, under the model's C(q)."""
    count, taps = len(series.rows), model.taps
    for index in inputs:
        delays = list(model.delays)
        delays[index] = NO_EFFECT
        others = _filtered(_table(replace(model, delays=tuple(delays)), series), model.C)
        ages = np.arange(series.delays.start, series.delays.stop + taps - 1)
        past = _filtered(_samples(series.u[:, index], series.rows, ages, model.drifting), model.C)
        basis = np.linalg.qr(others[:, :-1])[0]
        past -= basis @ (basis.T @ past)
        target = others[:, -1] - basis @ (basis.T @ others[:, -1])

        windows = np.arange(len(series.delays))[:, None] + np.arange(taps)
        grams, moments = (past.T @ past)[windows[:, :, None], windows[:, None]], (target @ past)[windows]
        grams += (1e-12 * grams.max() + 1e-300) * np.eye(taps)
        explained = np.sum(moments * np.linalg.solve(grams, moments[..., None])[..., 0], axis=1)
        total = target @ target + 1e-300
        evidence = -count * np.log(np.maximum(1 - explained / total, 1e-12))
        evidence = evidence[: series.tried[index]]
        if evidence.max() > taps * np.log(count) + LONGER_DELAY_EVIDENCE:
            delays[index] = series.delays[int(np.argmax(evidence >= evidence.max() - LONGER_DELAY_EVIDENCE))]
        model = replace(model, delays=tuple(delays))
    return model


def polynomials(model: Armax, lag: int, inputs: int, outputs: int) -> tuple[Array, Array]:
    """This output's rows of A(q) and of B(q), each from q^0 to q^-lag."""
    assert model.coefficients is not None
    A, B = np.zeros((lag + 1, outputs)), np.zeros((lag + 1, inputs))
    A[0, model.output] = 1.0
    past = A[1 : model.order + 1, model.outputs_read]
    past[:] = -model.coefficients[: past.size].reshape(past.shape[::-1]).T
    first = past.size
    for index, delay in enumerate(model.delays):
        if delay != NO_EFFECT:
            B[delay : delay + model.taps, index] = model.coefficients[first : first + model.taps]
            first += model.taps
    return A, B


def initial_errors(model: Armax, rows: Indices, restarts: int = MOST_RESTARTS) -> Mask:
    """A column with a pulse for each error before a segment of these rows, since those are unknown."""
    firsts = np.r_[0, np.flatnonzero(np.diff(rows) > 1) + 1][:restarts]
    places = np.unique(firsts[:, None] + np.arange(len(model.C) - 1))
    return np.asarray(np.arange(len(rows))[:, None] == places[places < len(rows)])


def _samples(signal: Array, rows: Indices, ages: Indices, differenced: bool) -> Array:
    wanted = rows[:, None] - ages
    return signal[wanted] - signal[wanted - 1] if differenced else signal[wanted]


def _table(model: Armax, series: Series) -> Array:
    """The regressors, a constant, a pulse for each unknown initial error, and then the output."""
    rows, order = series.rows, np.arange(model.order)
    columns = [_samples(y, rows, 1 + order, model.drifting) for y in series.y.T[model.outputs_read]]
    for u, delay in zip(series.u.T, model.delays, strict=True):
        if delay != NO_EFFECT:
            columns.append(_samples(u, rows, delay + np.arange(model.taps), model.drifting))
    pulses = initial_errors(model, rows, series.restarts)
    target = _samples(series.y[:, model.output], rows, np.zeros(1, dtype=int), model.drifting)
    return np.hstack([*columns, np.ones((len(rows), int(not model.drifting))), pulses, target])


def _filtered(table: Array, C: Array) -> Array:
    from scipy.signal import lfilter  # slow to import

    return np.asarray(lfilter([1.0], C, table, axis=0))


def _least_squares(table: Array, C: Array) -> tuple[Array, Array]:
    """The coefficients that predict the last column from the others through 1 / C(q), and the errors."""
    filtered = _filtered(table, C)
    factor = triangle(filtered)
    lengths = np.linalg.norm(factor[:, :-1], axis=0) + 1e-300
    coefficients = np.linalg.lstsq(factor[:, :-1] / lengths, factor[:, -1], rcond=1e-11)[0] / lengths
    return coefficients, filtered[:, -1] - filtered[:, :-1] @ coefficients


def _stabilised(C: Array) -> Array:
    roots = np.roots(C)
    sizes = np.maximum(np.abs(roots), 1e-300)
    inside = np.minimum(np.minimum(sizes, 1 / sizes), SLOWEST_NOISE)
    return np.asarray(np.poly(roots / sizes * inside).real, dtype=float)
