"""The statistics that the reports quote."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array

SHIFT = 1e-3  # seconds added to each time, so that very short times do not dominate the geometric mean
TIME_KEYS = ("mean", "median", "p99", "max", "std")


class Durations:
    """Statistics of any number of times in fixed memory. Quantiles are within 0.25%."""

    # Bins that grow by 0.5% cover 10 ns to more than a day.
    _SHORTEST, _RATIO, _BINS = 1e-8, 1.005, 6000

    def __init__(self) -> None:
        self._counts = np.zeros(self._BINS, dtype=np.int64)
        self._sum = self._squares = self._max = 0.0
        self._min = np.inf

    def add(self, seconds: Array) -> None:
        bins = np.log(seconds.clip(self._SHORTEST) / self._SHORTEST) / np.log(self._RATIO)
        self._counts += np.bincount(bins.astype(int).clip(0, self._BINS - 1), minlength=self._BINS)
        self._sum += float(seconds.sum())
        self._squares += float(seconds @ seconds)
        self._min, self._max = float(seconds.min(initial=self._min)), float(seconds.max(initial=self._max))

    def summary(self) -> dict[str, float | None]:
        if not (count := int(self._counts.sum())):
            return dict.fromkeys(TIME_KEYS)
        bins = np.searchsorted(np.cumsum(self._counts), [0.5 * count, 0.99 * count])
        median, p99 = (self._SHORTEST * self._RATIO ** (bins + 0.5)).clip(self._min, self._max).tolist()
        mean = self._sum / count
        std = max(self._squares / count - mean**2, 0.0) ** 0.5
        return dict(zip(TIME_KEYS, (mean, median, p99, self._max, std), strict=True))


def solve_times(seconds: Array) -> dict[str, float | None]:
    keys = (*TIME_KEYS, "shifted_geometric_mean")
    if not len(seconds):
        return dict.fromkeys(keys)
    shifted = np.exp(np.log(seconds + SHIFT).mean()) - SHIFT
    values = (seconds.mean(), *np.quantile(seconds, [0.5, 0.99, 1]), seconds.std(), shifted)
    return dict(zip(keys, map(float, values), strict=True))


def clopper_pearson(events: Any, trials: int) -> tuple[Array, Array]:
    """The exact two-sided 95% interval of a probability."""
    from scipy.special import betaincinv

    events = np.asarray(events)
    lower = betaincinv(np.maximum(events, 1), trials - events + 1, 0.025)
    upper = betaincinv(events + 1, np.maximum(trials - events, 1), 0.975)
    return np.where(events > 0, lower, 0.0), np.where(events < trials, upper, 1.0)


def performance_ratios(seconds: dict[str, Array]) -> dict[str, Array]:
    """Each time over the best on the same problem (Dolan and More). A failure is an infinite time.

    Problem i is entry i of each array; a shorter array did not meet the later problems.
    """
    best = np.full(max(map(len, seconds.values()), default=0), np.inf)
    for times in seconds.values():
        best[: len(times)] = np.minimum(best[: len(times)], times)
    best[np.isinf(best)] = 1.0
    return {name: times / best[: len(times)] for name, times in seconds.items()}
