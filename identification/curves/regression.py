"""Fitting curves and a linear forecast together: a Hammerstein-Wiener model.

Each output is forecast some steps ahead, in one regression on a long past, so no order or dead time need be
known. The errors count in the plant's own units, so a curve gains nothing by squeezing an output where it is
hard to forecast.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import along
from ddsmpc.identification.curves.windows import Windows
from ddsmpc.identification.folds import FOLDS

PIECES, NARROWEST = 16, 3.0  # the second is in typical errors of a forecast
BEND = 0.5  # the prior's standard deviation of the change in the logarithm of the slope, from piece to piece
FLATTEST = 0.02  # of the mean slope. A dead band keeps this much, so that the curve has an inverse.
CONVERGED, MOST_ITERATIONS = 2e-3, 25  # a step that lowers the error by a smaller share is the last
NEGLIGIBLE = 1e-3  # an error of this share of an output's standard deviation counts as none
RIDGE = 1e-9  # relative; it makes the regression on a redundant past solvable


@dataclass(frozen=True, eq=False)
class Shape:
    """One channel's curve."""

    knots: Array
    log_slopes: Array

    @property
    def heights(self) -> Array:
        return np.asarray(
            self.knots[0] + np.r_[0.0, np.cumsum(np.diff(self.knots) * np.exp(self.log_slopes))]
        )

    def ramps(self, values: Array) -> Array:
        """The derivatives of the straightened values by the logarithms of the slopes."""
        least, most = np.zeros(len(self.log_slopes)), np.diff(self.knots)
        least[0], most[-1] = -np.inf, np.inf
        return np.asarray(np.clip(values[:, None] - self.knots[:-1], least, most) * np.exp(self.log_slopes))

    def moved(self, step: Array) -> Shape:
        log_slopes = self.log_slopes + step
        mean = np.average(np.exp(log_slopes), weights=np.diff(self.knots))
        return Shape(self.knots, np.maximum(log_slopes, np.log(FLATTEST * mean)))

    @property
    def prior(self) -> Array:
        """The inverse covariance of the logarithms of the slopes. The scale is free, but must be some."""
        differences = np.diff(np.eye(len(self.log_slopes)), axis=0) / BEND
        return np.asarray(differences.T @ differences + 1 / len(self.log_slopes) ** 2)


def straight_shape(values: Array, noise: float | None) -> Shape | None:
    """Knots at recorded values: half their spacing follows the range, and half the share of the samples.

    An output has `noise`. Pieces as narrow as that, or as its sensor's steps, would only round the forecasts.
    """
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 3:  # two levels show no curve
        return None
    position = (np.cumsum(counts) - counts / 2) / len(values) + (levels - levels[0]) / np.ptp(levels)
    wanted = np.linspace(position[0], position[-1], PIECES + 1)
    nearest = np.round(np.interp(wanted, position, np.arange(len(levels)))).astype(int)
    knots, least = [levels[0]], 0.0 if noise is None else NARROWEST * max(noise, np.diff(levels).min())
    for level in levels[nearest]:
        if min(level - knots[-1], levels[-1] - level) > least:
            knots.append(level)
    return Shape(np.r_[knots, levels[-1]], np.zeros(len(knots))) if len(knots) > 1 else None


class Forecast:
    """A linear forecast between curves, which are given by channel, and its errors in the plant's units."""

    def __init__(self, windows: Windows, shapes: dict[int, Shape], coefficients: Array | None = None) -> None:
        self.windows, self.shapes = windows, shapes
        straight = windows.signals.copy()
        for channel, shape in shapes.items():
            straight[:, channel] = along(straight[:, channel], shape.knots, shape.heights)
        columns = [straight[windows.starts[:, None] + taps, at] for at, taps in enumerate(windows.taps)]
        self.regressors = np.column_stack([*columns, np.ones(len(windows.starts))])
        if coefficients is None:
            targets = replace(windows, signals=straight).targets
            coefficients = _solved(self.regressors.T @ self.regressors, self.regressors.T @ targets).T
        self.coefficients, self.predicted = coefficients, self.regressors @ coefficients.T
        for channel, shape in shapes.items():
            if (output := channel - windows.n_inputs) >= 0:
                self.predicted[:, output] = along(self.predicted[:, output], shape.heights, shape.knots)
        self.errors = windows.targets - self.predicted

    @property
    def loss(self) -> float:
        """The negative log-likelihood under Laplace errors, with the prior, for each independent forecast."""
        bends = sum(shape.log_slopes @ shape.prior @ shape.log_slopes for shape in self.shapes.values())
        return float(np.log(size_of(self.errors)).sum() + bends / 2 / self.windows.independent)

    def slopes(self) -> list[Array]:
        """For each output, the derivatives of its forecasts: by its coefficients, and then by the curves."""
        windows, ny = self.windows, len(self.coefficients)
        ends = np.cumsum([0, *map(len, windows.taps)])
        by_curve = {}
        for channel, shape in self.shapes.items():
            read = shape.ramps(windows.signals[:, channel])[windows.starts[:, None] + windows.taps[channel]]
            by_curve[channel] = self.coefficients[:, ends[channel] : ends[channel + 1]] @ read
        found = []
        for output in range(ny):
            parts, gain = {channel: part[:, output] for channel, part in by_curve.items()}, np.ones(1)
            if (own := windows.n_inputs + output) in self.shapes:
                shape, predicted = self.shapes[own], self.predicted[:, output]
                parts[own] = parts[own] - shape.ramps(predicted)
                gain = np.exp(-shape.log_slopes)[np.searchsorted(shape.knots[1:-1], predicted)]
            found.append(np.hstack([self.regressors, *parts.values()]) * gain[:, None])
        return found


class Linearised:
    """The normal equations of a Gauss-Newton step, with a part for each fold of the record."""

    def __init__(self, forecast: Forecast) -> None:
        from scipy.linalg import block_diag

        self.forecast, self.slopes, errors = forecast, forecast.slopes(), forecast.errors
        # These weights make squares stand for absolute values, apart from the smallest errors.
        weights = 1 / (size_of(errors) * np.hypot(errors, np.median(np.abs(errors), axis=0) + NEGLIGIBLE))
        weights *= forecast.windows.independent / len(errors)
        shapes = forecast.shapes.values()
        self.prior = block_diag(np.zeros((0, 0)), *(shape.prior for shape in shapes))
        self.pull = self.prior @ np.concatenate([[], *(shape.log_slopes for shape in shapes)])
        self.folds = np.array_split(np.arange(len(errors)), FOLDS)
        tables = [
            np.c_[slopes, error] * weight[:, None] ** 0.5
            for slopes, error, weight in zip(self.slopes, errors.T, weights.T, strict=True)
        ]
        self.grams = np.array([[(part := table[fold]).T @ part for table in tables] for fold in self.folds])

    def _eliminated(self, without: int | None) -> tuple[Array, Array]:
        """How each output's coefficients follow the curves, and the equations that are left for those."""
        grams = self.grams.sum(axis=0) - (0 if without is None else self.grams[without])
        own = self.forecast.regressors.shape[1]
        explained = np.array([_solved(gram[:own, :own], gram[:own, own:]) for gram in grams])
        return explained, np.sum(grams[:, own:, own:] - grams[:, own:, :own] @ explained, axis=0)

    def step(self, damping: float = 0.0, without: int | None = None) -> tuple[Array, Array]:
        """The change of each output's coefficients, and that of the curves, from all folds but one."""
        explained, left = self._eliminated(without)
        curvature = left[:-1, :-1] + self.prior + damping * np.eye(len(self.prior))
        bending = np.linalg.solve(curvature, left[:-1, -1] - self.pull)
        return explained[..., -1] - explained[..., :-1] @ bending, bending

    def worth(self) -> dict[int, float]:
        """By about what share the error would grow with each channel straight, and the rest refitted."""
        covariance, found, first = np.linalg.inv(self._eliminated(None)[1][:-1, :-1] + self.prior), {}, 0
        for channel, shape in self.forecast.shapes.items():
            own = slice(first, first := first + len(shape.log_slopes))
            bends, spread = np.diff(shape.log_slopes), np.diff(np.diff(covariance[own, own]), axis=0)
            found[channel] = float(
                bends @ np.linalg.solve(spread, bends) / 2 / self.forecast.windows.independent
            )
        return found

    def held_out_errors(self) -> Array:
        """Those of each fold, after the step that forgets it."""
        errors = self.forecast.errors.copy()
        for index, fold in enumerate(self.folds):
            changes, bending = self.step(without=index)
            for output, (slopes, change) in enumerate(zip(self.slopes, changes, strict=True)):
                errors[fold, output] -= slopes[fold] @ np.r_[change, bending]
        return errors


def fitted(forecast: Forecast) -> Linearised:
    """By the method of Levenberg and Marquardt."""
    system, damping = Linearised(forecast), 1.0
    for _ in range(MOST_ITERATIONS):
        now, (changes, bending) = system.forecast, system.step(damping)
        steps = np.split(bending, np.cumsum([len(shape.log_slopes) for shape in now.shapes.values()]))
        shapes = {at: shape.moved(step) for (at, shape), step in zip(now.shapes.items(), steps, strict=False)}
        tried = Forecast(now.windows, shapes, now.coefficients + changes)
        gain = now.loss - tried.loss
        if gain > 0:
            system = Linearised(tried)
        if abs(gain) < CONVERGED:
            break
        damping *= 0.3 if gain > 0 else 5.0
    return system


def size_of(errors: Array) -> Array:
    """For each output."""
    return np.asarray(np.abs(errors).mean(axis=0) + NEGLIGIBLE)


def _solved(gram: Array, moments: Array) -> Array:
    return np.asarray(np.linalg.solve(gram + RIDGE * np.diag(gram).mean() * np.eye(len(gram)), moments))
