"""Choosing the lag by the Bayesian information criterion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.formulations.identifiability import excitation_fault
from ddsmpc.formulations.limits import MAX_WORK
from ddsmpc.formulations.recording import Array
from ddsmpc.formulations.regression import Regression
from ddsmpc.formulations.windows import triangle

LONGEST_SEARCH = 40
WIDEST_SEARCH = 200  # states
# Beyond this many windows the criterion would buy gains too small to matter with a larger controller.
ENOUGH_WINDOWS = 20_000


@dataclass(frozen=True, eq=False)
class LagChoice:
    lag: int
    criterion: Array  # for lag 1, 2, ..; lower is better
    rms: Array  # lags x outputs: the residuals' root mean square
    exact: bool  # the residuals are rounding error


def choose_lag(base: Regression, input_names: Sequence[str]) -> LagChoice:
    """All lags are judged on the same windows. Those that the inputs do not excite are left out."""
    longest = replace(base, lag=_longest_candidate(base))
    starts = base.pairs.starts(longest.lag)
    factor, windows, ny = longest.factor(starts), len(starts), base.ny
    # Residuals below the floor all count as zero, so the shortest exact lag wins.
    floor = 100 * longest.noise_floor(windows)
    weight = min(windows, ENOUGH_WINDOWS)
    criterion, rms = [], []
    for lag in range(1, longest.lag + 1):
        unknowns = base.unknowns(lag)
        residuals = factor[unknowns:, -ny:]
        strengths = np.maximum(np.linalg.svd(residuals, compute_uv=False), floor)
        # The denominator is the small-sample correction: a short record is easily overfitted.
        penalty = ny * unknowns * np.log(max(weight, 8)) / max(weight - unknowns - ny - 1, 0.5)
        criterion.append(2 * np.sum(np.log(strengths)) + penalty)
        rms.append(np.linalg.norm(residuals, axis=0) / np.sqrt(windows) * base.units.scale[base.nu :])
        if exact := bool(strengths[0] <= floor and windows > unknowns):
            criterion[-1] = min(criterion) - 1e-9
            break

    ranked = np.argsort(criterion, kind="stable") + 1
    for lag in ranked.tolist():
        leading = triangle(np.hstack([factor[:, : base.unknowns(lag)], factor[:, -ny:]]))
        if excitation_fault(replace(base, lag=lag), leading, windows, input_names) is None:
            break
        if exact or lag == 1:  # a shorter lag would hide the fault behind a wrong model
            lag = int(ranked[0])
            break
    return LagChoice(lag, np.array(criterion), np.array(rms), exact and lag == len(criterion))


def _longest_candidate(base: Regression) -> int:
    channels = base.nu + base.ny
    with_age = np.cumsum(np.bincount(base.pairs.age, minlength=LONGEST_SEARCH + 1)[::-1])[::-1]
    longest = 1
    for lag in range(2, min(LONGEST_SEARCH, max(WIDEST_SEARCH // channels, 4)) + 1):
        windows, unknowns = with_age[lag], base.unknowns(lag)
        # Short lags are always tried. A long one must leave plenty of windows to judge all the others on.
        plenty = windows >= 3 * unknowns and windows >= 0.7 * with_age[1]
        possible = lag <= 4 and windows > unknowns + base.ny and windows >= 0.3 * with_age[1]
        if (plenty or possible) and windows * unknowns**2 <= MAX_WORK / 4:
            longest = lag
    return longest
