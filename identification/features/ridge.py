"""Reweighted ridge regression on features, from triangular factors of the record.

Only what the linear regressors cannot explain is penalised. So the heaviest weight gives back the linear
predictor, and a feature that is itself linear changes nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.tape import record
from ddsmpc.identification.dead_time import SIGNIFICANCE
from ddsmpc.identification.exogenous import own_entries
from ddsmpc.identification.features.maps import Polynomial, feature_tape
from ddsmpc.identification.features.predictor import FeatureMap, FeaturePredictor
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.regression import Regression

# Each pass moves the ridge penalty towards a lasso's. A few shrink the unneeded features, at one solve each.
REWEIGHTINGS = 6


@dataclass(frozen=True, eq=False)
class FeatureRegression:
    """The regression's columns: a constant, the scaled [z; u], the features, and the scaled outputs."""

    linear: Predictor
    regression: Regression
    features: FeatureMap

    @property
    def first(self) -> int:
        return self.regression.unknowns(self.linear.lag)

    @property
    def count(self) -> int:
        return len(self.features.tape)

    @property
    def width(self) -> int:
        return self.first + self.count + self.linear.n_outputs

    @cached_property
    def units(self) -> tuple[Array, Array]:
        units = self.regression.units
        return _per_entry(self.linear, units.centre), _per_entry(self.linear, units.scale)

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        return _ranges(self.regression)

    def regressors(self, v: Array) -> Array:
        """The columns before the outputs, for each row [z, u]."""
        constant, (centre, scale) = int(self.regression.intercept), self.units
        scaled = ((v - centre) / scale)[:, : self.first - constant]
        return np.hstack([np.ones((len(v), constant)), scaled, self.features(v)])

    def rows(self, starts: Indices) -> Array:
        pairs = self.regression.pairs
        regressors = self.regressors(np.hstack([pairs.states(starts, self.linear.lag), pairs.u[starts]]))
        values = regressors[:, self.first :]
        if not np.all(np.abs(values) < 1e150):
            row, feature = np.argwhere(~(np.abs(values) < 1e150))[0]
            raise SettingsError(
                f"Feature {feature} is {values[row, feature]:g} at row {pairs.rows[starts[row]]} of the "
                "record. Keep every feature finite: for a root, write casadi.sqrt(casadi.fmax(x, 1e-6))."
            )
        return np.hstack([regressors, self.regression.rows(starts)[:, self.first :]])

    def without_linear_features(self, factor: Array, windows: int) -> tuple[FeatureRegression, Mask]:
        """Leaves out the features that the linear regressors reproduce. The mask is of the columns kept."""
        columns = np.ones(self.width, dtype=bool)
        sizes = np.linalg.norm(factor[:, self.first : self.first + self.count], axis=0)
        lengths = RidgePath(self, factor, windows, 0, columns[: self.first + self.count]).lengths
        # A nonlinear part within 100 rounding errors of zero counts as none.
        kept = lengths > 100 * self.regression.units.resolution * sizes
        v = ca.SX.sym("v", len(self.features.scale))
        values = [
            value for value, keep in zip(ca.vertsplit(self.features.tape(v)), kept, strict=True) if keep
        ]
        columns[self.first : self.first + self.count] = kept
        tape = record(v, ca.vertcat(ca.SX(0, 1), *values), "features")
        return replace(self, features=replace(self.features, tape=tape)), columns

    def after_dead_time(self, factor: Array, windows: int, output: int) -> Mask:
        """The regressors left after dropping the newest inputs that have no effect on this output.

        This is the test of dead_time.py, with every feature of those inputs dropped too.
        """
        nu, lag, constant = self.linear.n_inputs, self.linear.lag, int(self.regression.intercept)
        age = np.r_[
            np.repeat(np.arange(lag, 0, -1), nu), np.full(lag * self.linear.n_outputs, np.inf), [0] * nu
        ]
        age[np.setdiff1d(np.arange(len(age)), _own_entries(self.regression))] = np.inf
        of_features = np.where(self.features.reads, age, np.inf).min(axis=1)
        ages = np.r_[[np.inf] * constant, age[: self.first - constant], of_features]
        regressors = factor[:, : len(ages)] / np.maximum(
            np.linalg.norm(factor[:, : len(ages)], axis=0), 1e-300
        )
        target = factor[:, len(ages) + output]

        def missed(youngest: int) -> tuple[float, int]:
            columns = regressors[:, ages >= youngest]
            solution, _, rank, _ = np.linalg.lstsq(columns, target, rcond=1e-10)
            return float(np.sum((target - columns @ solution) ** 2)) + 1e-16 * windows, int(rank)

        (scatter, rank), dead = missed(0), int(not self.regression.feedthrough)
        while dead < lag and windows > rank:
            more, fewer = missed(dead + 1)
            dropped, left = max(rank - fewer, 1), windows - rank
            if fdtrc(dropped, left, max(more / scatter - 1, 0.0) * left / dropped) < SIGNIFICANCE:
                break
            dead += 1
        return np.asarray(ages >= dead)

    def predictor(self, coefficients: Array, weight: float) -> FeaturePredictor:
        """`coefficients` has a row for each output, and came from this ridge weight."""
        linear, units, (centre, scale) = self.linear, self.regression.units, self.units
        y_centre, y_scale = units.centre[linear.n_inputs :], units.scale[linear.n_inputs :]
        solved = y_scale[:, None] * coefficients
        level, on_linear, weights = np.hsplit(solved, [int(self.regression.intercept), self.first])
        gains = np.pad(on_linear, ((0, 0), (0, len(scale) - on_linear.shape[1]))) / scale
        return FeaturePredictor(
            **{field.name: getattr(linear, field.name) for field in fields(Predictor)},
            features=self.features,
            constant=y_centre + level.sum(axis=1) - gains @ centre,
            gains=gains,
            weights=weights,
            regularisation=float(weight),
            lowest=self.ranges[0],
            highest=self.ranges[1],
        )


def feature_regression(linear: Predictor, regression: Regression, features: Any) -> FeatureRegression:
    own, nu = _own_entries(regression), regression.controls
    tape = feature_tape(features, len(own) - nu, nu, regression.feedthrough)
    if regression.exogenous:  # they act linearly, so that their forecasts need no model of their own
        v = ca.SX.sym("v", linear.n_states + linear.n_inputs)
        tape = record(v, tape(v[own.tolist()]), "features")
    # A user's features are written in physical units, so their arguments are not scaled.
    centre, scale = np.zeros(tape.arguments), np.ones(tape.arguments)
    if isinstance(features, Polynomial):
        lowest, highest = (_per_entry(linear, ends) for ends in _ranges(regression))
        centre = regression.intercept * (lowest + highest) / 2
        scale = np.maximum(highest - centre, centre - lowest)
        scale[scale == 0] = 1.0
    return FeatureRegression(linear, regression, FeatureMap(tape=tape, centre=centre, scale=scale))


class RidgePath:
    """One output's solution for any weight, on the `allowed` regressors.

    A fit to part of the record takes its features' scale from the `whole`, so that a weight means the same.
    """

    def __init__(
        self,
        design: FeatureRegression,
        factor: Array,
        windows: int,
        output: int,
        allowed: Mask,
        whole: RidgePath | None = None,
    ) -> None:
        self.windows, self.output, self.allowed = windows, output, allowed
        linear, features = np.hsplit(factor[:, : len(allowed)] * allowed, [design.first])
        rest = np.column_stack([features, factor[:, len(allowed) + output]])
        left, strengths, right = np.linalg.svd(linear, full_matrices=False)
        self._rank = rank = int(np.sum(strengths > design.regression.noise_floor(windows)))
        self._explained = right[:rank].T @ (left[:, :rank].T @ rest / strengths[:rank, None])
        unexplained = rest - linear @ self._explained
        self.lengths: Array = np.linalg.norm(unexplained[:, :-1], axis=0)
        if whole is not None:
            self.lengths = whole.lengths * np.sqrt(windows / whole.windows)
        self._scale = np.where(self.lengths > 0, self.lengths, 1.0)
        scaled = unexplained[:, :-1] / self._scale
        self._gram, self._moments = scaled.T @ scaled, scaled.T @ unexplained[:, -1]

    def coefficients(self, weight: float) -> Array:
        weights = np.linalg.solve(self._system(weight), self._moments) / self._scale
        return np.r_[self._explained[:, -1] - self._explained[:, :-1] @ weights, weights] * self.allowed

    def degrees_of_freedom(self, weight: float) -> float:
        return self._rank + float(np.trace(np.linalg.solve(self._system(weight), self._gram)))

    def _system(self, weight: float) -> Array:
        """Each pass penalises a coefficient in inverse proportion to its last size, as a lasso would.

        Of features that are nearly collinear on the record, few then remain, which extrapolates better.
        """
        system = self._gram + weight * np.eye(len(self._gram))
        for _ in range(REWEIGHTINGS if self._moments.any() else 0):
            sizes = np.abs(np.linalg.solve(system, self._moments))
            # The floor keeps the penalty finite for a coefficient of zero.
            sizes = sizes / sizes.max() + 1e-6
            system = self._gram + np.diag(weight * (sizes @ sizes) / sizes.sum() / sizes)
        return system


def _own_entries(regression: Regression) -> Indices:
    return own_entries(regression.lag, regression.nu, regression.ny, regression.exogenous)


def _per_entry(linear: Predictor, channels: Array) -> Array:
    """From a value for each of [u; y] to one for each of [z; u]."""
    u, y = np.split(channels, [linear.n_inputs])
    return np.concatenate([linear.held_state(u, y), u])


def _ranges(regression: Regression) -> tuple[Array, Array]:
    channels = regression.pairs.u, regression.pairs.y
    return np.hstack([c.min(axis=0) for c in channels]), np.hstack([c.max(axis=0) for c in channels])
