"""Choosing each output's ARMAX model: its order, its dead times, and whether it is coupled or drifts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.armax import (
    MOST_RESTARTS,
    NO_EFFECT,
    Armax,
    Series,
    fitted,
    polynomials,
    with_best_delays,
)
from ddsmpc.identification.coloured.whitening import MOST_STATES
from ddsmpc.identification.smoothness import roughened

HIGHEST_ORDER = 6
LONGEST_DELAY = 150  # leaves room for the order and a noise filter below the limit on the lag
MOST_ROWS = 6000  # the search sees this many; the final fit sees up to ten times more
# The criterion counts no more rows than this. A real plant is never exactly of some order, and with more
# the search would spend slow, nearly cancelling modes on its nonlinearity.
ENOUGH_ROWS = 1000
SLOW_MODE = 0.95  # a quicker mode dies out before a controller could do harm with it
FIRST_NOISE_ROOTS = (0.0, 0.8, 0.95)  # where C(q) starts: for white equation errors, up to pure sensor noise


def best_models(
    u: Array,
    y: Array,
    age: Indices,
    *,
    feedthrough: bool,
    exogenous: int,
    longest_lag: int,
    coupled: bool = False,
) -> list[Armax] | None:
    """One for each output, or None where the log is too short. `coupled` rules out separate outputs.

    `u` and `y` are centred and scaled, and `age` counts the rows since the last hole.
    """
    u, y, age = _from_rest(roughened(u, age, u.shape[1] - exogenous, HIGHEST_ORDER), y, age)
    highest = min(HIGHEST_ORDER, longest_lag - (not feedthrough))
    # The search for dead times may leave out a quarter of the rows.
    longest = min(LONGEST_DELAY, longest_lag - highest, int(np.quantile(age, 0.25)) - highest - 1)
    delays = range(int(not feedthrough), max(longest, int(not feedthrough)) + 1)
    rows = np.flatnonzero(age > delays[-1] + highest)
    highest = min(highest, len(rows) // (10 * (u.shape[1] + y.shape[1] + 1)) - 1)  # ten rows for each unknown
    if highest < 1:
        return None
    # An exogenous signal often repeats daily, and then fits as well a day late. Its dead time is not worth a
    # large state.
    affordable = max(1, MOST_STATES // (u.shape[1] + y.shape[1]) - 2 * highest)
    tried = (len(delays),) * (u.shape[1] - exogenous) + (affordable,) * exogenous
    search = Series(u, y, _busiest(u, rows, MOST_ROWS), delays, tried)
    models = []
    for output in range(y.shape[1]):
        kinds = (False,) if y.shape[1] == 1 else (True,) if coupled else (False, True)
        found = [
            _best_order(search, output, highest, kind, drift) for kind in kinds for drift in (False, True)
        ]
        best = min(found, key=lambda model: _criterion(model, search))
        usable = _busiest(u, np.flatnonzero(age > best.lag), 10 * MOST_ROWS)
        whole = replace(search, rows=usable, restarts=MOST_RESTARTS)
        models.append(_without_load_modes(fitted(best, whole), whole))
    return models


def _from_rest(u: Array, y: Array, age: Indices) -> tuple[Array, Array, Indices]:
    """Puts rows at rest before a step test whose only step lies in the rows that the search leaves out."""
    rest, is_first = min(len(age) // 3, LONGEST_DELAY + HIGHEST_ORDER), age == np.arange(len(age))
    if np.diff(u[rest:], axis=0).any(axis=0).all():
        return u, y, age
    u, y = (np.pad(part, ((rest, 0), (0, 0)), "edge") for part in (u, y))
    return u, y, np.r_[np.arange(rest), age + rest * is_first]


def _without_load_modes(model: Armax, series: Series) -> Armax:
    """Drops slow modes that no input excites, such as the weather's, and leaves them to the noise filter.

    In A(q) they cancel against B(q) only nearly, and a controller would try to steer them through the rest.
    """
    if model.coupled:
        return model
    own = polynomials(model, model.lag, series.u.shape[1], series.y.shape[1])[0][:, model.output]
    for root in np.roots(own[: model.order + 1]):
        mode = np.poly([root, root.conjugate()] if root.imag else [root]).real
        if abs(root) < SLOW_MODE or root.imag < 0 or len(mode) > model.order:
            continue
        u, y = (
            sum(c * np.roll(part, age, axis=0) for age, c in enumerate(mode)) for part in (series.u, series.y)
        )
        filtered = replace(series, u=u, y=y)
        reduced = fitted(replace(model, order=model.order + 1 - len(mode)), filtered)
        if _criterion(reduced, series) < _criterion(model, series):
            return _without_load_modes(reduced, filtered)
    return model


def _busiest(u: Array, rows: Indices, most: int) -> Indices:
    """The stretch of `most` rows in which the inputs move most."""
    if len(rows) <= most:
        return rows
    moved = np.cumsum(np.sum((u[rows] - u[rows - 1]) ** 2, axis=1))
    first = int(np.argmax(moved[most:] - moved[:-most]))
    return rows[first : first + most]


def _criterion(model: Armax, series: Series) -> float:
    """The Bayesian information criterion."""
    weight = min(len(series.rows), ENOUGH_ROWS)
    return float(weight * np.log(model.variance + 1e-24) + model.unknowns(series.y.shape[1]) * np.log(weight))


def _best_order(series: Series, output: int, highest: int, coupled: bool, drifting: bool) -> Armax:
    """Raises the order until two in a row bring no gain."""
    found: list[Armax] = []
    for order in range(1, highest + 1):
        starts = [
            np.poly([root] * (order + drifting)).astype(float) for root in FIRST_NOISE_ROOTS[order > 1 :]
        ]
        delays = found[-1].delays if found else (series.delays[0],) * series.u.shape[1]
        if found:
            starts.append(np.convolve(found[-1].C, [1.0, -0.5]))
            delays = tuple(d if d == NO_EFFECT else max(d - 1, series.delays[0]) for d in delays)
        models = [Armax(output, order, coupled, drifting, delays, C) for C in starts]
        if not found:
            models = [with_best_delays(model, series, range(len(delays))) for model in models]
        found.append(_settled(min((fitted(model, series) for model in models), key=_variance), series))
        if np.argmin([_criterion(model, series) for model in found]) < len(found) - 2:
            break
    return min(found, key=lambda model: _criterion(model, series))


def _settled(model: Armax, series: Series) -> Armax:
    """The dead times and C(q) each depend on the other, so they are found in turns."""
    for _ in range(3):
        moved = with_best_delays(model, series, range(len(model.delays)))
        if moved.delays == model.delays:
            break
        model = fitted(moved, series)
    return model


def _variance(model: Armax) -> float:
    return model.variance
