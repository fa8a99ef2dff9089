"""Least squares for the one-step representation, by orthogonal factorisation of centred, scaled data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.windows import Pairs, streamed_triangle

# A direction this much weaker than the data's magnitude is rounding error. The factor allows for what a
# simulation and a factorisation accumulate.
ROUNDING = 200 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Units:
    """Centre and scale of each channel, inputs first."""

    centre: Array
    scale: Array
    resolution: float  # rounding error, in these units


def standard_deviation(samples: Array) -> Array:
    """Each channel's standard deviation; zero where it varies by no more than rounding."""
    constant = np.ptp(samples, axis=0) <= ROUNDING * np.abs(samples[0])
    return np.where(constant, 0.0, samples.std(axis=0))


def positive_scale(samples: Array) -> Array:
    deviation = standard_deviation(samples)
    return np.where(deviation > 0, deviation, np.maximum(np.abs(samples[0]), 1.0))


def units(pairs: Pairs, centred: bool) -> Units:
    mean = np.concatenate([pairs.u.mean(axis=0), pairs.y.mean(axis=0)])
    scale = np.concatenate([positive_scale(pairs.u), positive_scale(pairs.y)])
    size = np.hypot(mean, scale)
    if not centred:
        return Units(0 * mean, size, ROUNDING)
    return Units(mean, scale, ROUNDING * float(np.max(size / scale)))


@dataclass(frozen=True, eq=False)
class Coefficients:
    Phi: Array
    D: Array
    intercept: Array
    rank: int  # of the regressors, the constant included
    scatter: Array  # the sum of the residuals' outer products


@dataclass(frozen=True, eq=False)
class Regression:
    """The columns are [1, u_k, (u, y)_{k-1}, .., (u, y)_{k-lag}, y_k - w_k].

    With the newest first, the leading columns are those of every shorter lag, so one factor serves them all.
    The constant and u_k are absent without `intercept` and `feedthrough`.
    """

    pairs: Pairs
    units: Units
    lag: int
    intercept: bool
    feedthrough: bool
    exogenous: int = 0  # how many of the inputs, the last ones, cannot be chosen

    @property
    def nu(self) -> int:
        return self.pairs.u.shape[1]

    @property
    def controls(self) -> int:
        return self.nu - self.exogenous

    @property
    def ny(self) -> int:
        return self.pairs.y.shape[1]

    def unknowns(self, lag: int) -> int:
        """The number of coefficients for each output."""
        return self.intercept + self.feedthrough * self.nu + lag * (self.nu + self.ny)

    def channels(self) -> Indices:
        """The channel behind each regressor after the constant."""
        current = np.arange(self.nu * self.feedthrough)
        return np.concatenate([current, np.tile(np.arange(self.nu + self.ny), self.lag)])

    def rows(self, starts: Indices) -> Array:
        pairs, nu, centre, scale = self.pairs, self.nu, self.units.centre, self.units.scale
        wanted = starts[:, None] - np.arange(self.lag + 1)
        first, stop = starts[0] - self.lag, starts[-1] + 1
        # Windows that overlap share their samples, which are then scaled only once.
        if stop - first < wanted.size:
            samples = ((np.hstack([pairs.u[first:stop], pairs.y[first:stop]]) - centre) / scale)[
                wanted - first
            ]
        else:
            samples = (np.dstack([pairs.u[wanted], pairs.y[wanted]]) - centre) / scale
        target = samples[:, 0, nu:] - (0 if pairs.w is None else pairs.w[starts] / scale[nu:])
        ones = np.ones((len(starts), int(self.intercept)))
        past = samples[:, 1:].reshape(len(starts), -1)
        return np.hstack([ones, samples[:, 0, : nu * self.feedthrough], past, target])

    def factor(self, starts: Indices) -> Array:
        return streamed_triangle(self.rows, starts, self.unknowns(self.lag) + self.ny)

    def noise_floor(self, windows: int) -> float:
        """Singular values of a factor of `windows` rows that are below this are rounding error."""
        return self.units.resolution * float(np.sqrt(windows * self.unknowns(self.lag)))

    def refined(self, fitted: Coefficients, starts: Indices) -> Coefficients:
        """A step of iterative refinement in extended precision. It helps only where w was measured."""
        pairs, scale = self.pairs, self.units.scale[self.nu :]
        gains = np.hstack([fitted.Phi, fitted.D]).T.astype(np.longdouble)

        def rows_at(block: Indices) -> Array:
            predicted = np.hstack([pairs.states(block, self.lag), pairs.u[block]]) @ gains + fitted.intercept
            errors = pairs.y[block] - predicted - (0 if pairs.w is None else pairs.w[block])
            return np.hstack([self.rows(block)[:, : -self.ny], errors.astype(float) / scale])

        factor = streamed_triangle(rows_at, starts, self.unknowns(self.lag) + self.ny)
        step = self.solve(factor, len(starts), centred_target=False)
        return replace(
            fitted,
            Phi=fitted.Phi + step.Phi,
            D=fitted.D + step.D,
            intercept=fitted.intercept + step.intercept,
        )

    def solve(self, factor: Array, windows: int, centred_target: bool = True) -> Coefficients:
        """Where the regressors are dependent, as in noise-free data, this is the smallest exact solution."""
        nu, ny, first, last = self.nu, self.ny, int(self.intercept), self.unknowns(self.lag)
        regressors, targets = factor[first:last, first:last], factor[first:last, last:]
        left, strengths, right = np.linalg.svd(regressors)
        rank = int(np.sum(strengths > self.noise_floor(windows)))
        scaled = right[:rank].T @ (left[:, :rank].T @ targets / strengths[:rank, None])

        centre, scale, channels = self.units.centre, self.units.scale, self.channels()
        gains = scaled.T * scale[nu:, None] / scale[channels]
        intercept = np.zeros(ny)
        if self.intercept:
            level = (factor[0, last:] - factor[0, 1:last] @ scaled) / factor[0, 0]
            intercept = centred_target * centre[nu:] + scale[nu:] * level - gains @ centre[channels]
        past = gains[:, nu * self.feedthrough :].reshape(ny, self.lag, nu + ny)[:, ::-1]
        residuals = np.vstack([left[:, rank:].T @ targets, factor[last:, last:]]) * scale[nu:]
        return Coefficients(
            Phi=np.hstack([past[..., :nu].reshape(ny, -1), past[..., nu:].reshape(ny, -1)]),
            D=gains[:, :nu].copy() if self.feedthrough else np.zeros((ny, nu)),
            intercept=intercept,
            rank=rank + first,
            scatter=residuals.T @ residuals,
        )
