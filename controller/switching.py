"""`offset_estimator="switching"`. c/switching.c does the same in C.

One filter cannot be both quick after a load and deaf to noise. So each regime in load_filter.py has its own,
and the estimate is their mean, weighted by how well each has lately predicted. This is the interacting
multiple model method of Blom and Bar-Shalom.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.load_filter import REGIME_CHANGES
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate

LEAST_BELIEF = 1e-12  # so that no regime is ruled out for good, and all start alike
NOISE_MEMORY = 20.0  # steps
LARGEST_NOISE_STEP = 4.0  # times the variance so far. A larger squared innovation is a load, and not noise.
LEAST_NOISE_SHARE = 0.01  # of the fit's variance: a sensor that rounds can stand still for long

# From a filter's state and gains to its next state and its innovation.
Filtering = Callable[[Array, Array], tuple[Array, Array]]


def switched(problem: Problem, last: Estimate, now: Estimate, filtered: Filtering, w: Array) -> Estimate:
    """`w` is the innovation of the estimate itself, or NaN for a lost output."""
    arriving = (last.belief + LEAST_BELIEF)[:, None] * REGIME_CHANGES
    prior, seen, variance = arriving.sum(axis=0), ~np.isnan(w), 1 + last.noise_change
    starts = np.concatenate([last.correction, last.offset]) + (arriving / prior).T @ last.departures
    filters, innovations = map(np.array, zip(*map(filtered, starts, problem.estimator_gains), strict=True))

    std = np.array([regime.std for regime in problem.regimes])
    misfit = np.sum((innovations / std) ** 2 / variance, axis=1) / 2
    belief = prior * np.prod((problem.noise_std / std)[:, seen], axis=1) * _decay(misfit - misfit.min())
    belief /= belief.sum()
    mean, ny = belief @ filters, len(w)

    size = np.minimum(np.abs(w) / problem.noise_std, np.sqrt(LARGEST_NOISE_STEP * variance))
    variance = np.maximum(variance + (size**2 - variance) / NOISE_MEMORY, LEAST_NOISE_SHARE)
    return replace(
        now,
        correction=mean[:-ny],
        offset=mean[-ny:],
        departures=filters - mean,
        belief=belief,
        noise_change=np.where(seen, variance - 1, last.noise_change),
    )


def _decay(x: Array) -> Array:
    """Near enough to exp(-x), which an exported controller would need a library for."""
    return np.asarray((1 + x / 32) ** -32)
