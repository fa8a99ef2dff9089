"""Choosing the lag by the Bayesian information criterion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array, Mask
from ddsmpc.identification.identifiability import excitation_fault
from ddsmpc.identification.regression import Regression
from ddsmpc.identification.size_limits import MAX_WORK
from ddsmpc.identification.windows import triangle

# The search's limits, in lags and in states. They bound its time, and the size of the controller.
LONGEST_SEARCH = 40
WIDEST_SEARCH = 200
# The criterion counts at most this many windows. With more, it would raise the lag for negligible gains.
ENOUGH_WINDOWS = 20_000
PILOT_WINDOWS = 100_000  # a much longer log is first searched on a random sample of this size


@dataclass(frozen=True, eq=False)
class LagChoice:
    lag: int
    criterion: Array  # for lag 1, 2, ..; lower is better
    rms: Array  # lags x outputs: the residuals' root mean square
    exact: bool  # the residuals are rounding error
    excited: bool = True


def choose_lag(base: Regression, input_names: Sequence[str]) -> LagChoice:
    """Each lag is compared with the one before it, on all the windows that both can use.

    Judging all lags on the windows of the longest would hide the start of each segment, and in a step test
    that is where the information is. Lags that the inputs do not excite are passed over.
    """
    longest, rows = _longest_candidate(base), len(base.pairs.age)
    if rows > 2 * PILOT_WINDOWS:
        choice = _choice(
            base,
            _factors(base, longest, np.random.default_rng(0).random(rows) < PILOT_WINDOWS / rows),
            input_names,
        )
        # A sample may miss an input's rare moves. It then looks exact, or unexcited.
        if choice.excited and not choice.exact and choice.lag == np.argmin(choice.criterion) + 1:
            return choice
    return _choice(base, _factors(base, longest, np.ones(rows, dtype=bool)), input_names)


def _choice(base: Regression, factors: list[tuple[Array, int]], input_names: Sequence[str]) -> LagChoice:
    criterion, rms = [0.0], []
    for lag, (factor, windows) in enumerate(factors, 1):
        regression = replace(base, lag=lag)
        # Residuals within 100 rounding errors all count as zero, so the shortest exact lag wins.
        floor = 100 * regression.noise_floor(windows)
        if lag > 1:
            scores = [_score(factor, windows, base.unknowns(each), base.ny, floor) for each in (lag - 1, lag)]
            criterion.append(criterion[-1] + scores[1] - scores[0])
        errors = np.linalg.norm(factor[-base.ny :, -base.ny :], axis=0)
        rms.append(errors / np.sqrt(windows) * base.units.scale[base.nu :])
        if errors.max() <= floor and windows > base.unknowns(lag):
            # Return it even if it is not excited: the fit then says so, where a shorter lag would be wrong.
            return LagChoice(lag, np.array(criterion), np.array(rms), exact=True)

    ranked = (np.argsort(criterion, kind="stable") + 1).tolist()
    for lag in ranked:
        factor, windows = factors[lag - 1]
        if excitation_fault(replace(base, lag=lag), factor, windows, input_names) is None:
            return LagChoice(lag, np.array(criterion), np.array(rms), exact=False)
    return LagChoice(1, np.array(criterion), np.array(rms), exact=False, excited=False)


def _score(factor: Array, windows: int, unknowns: int, ny: int, floor: float) -> float:
    weight = min(windows, ENOUGH_WINDOWS)
    strengths = np.maximum(np.linalg.svd(factor[unknowns:, -ny:], compute_uv=False), floor)
    # The denominator is the small-sample correction: a short record is easily overfitted. The floors keep the
    # penalty positive on a tiny record.
    penalty = ny * unknowns * np.log(max(weight, 8)) / max(weight - unknowns - ny - 1, 0.5)
    return float(weight * (2 * np.sum(np.log(strengths)) + penalty))


def _factors(base: Regression, longest: int, used: Mask) -> list[tuple[Array, int]]:
    """The factor and the number of windows of lag 1, 2, ... Each is the next one's, cut down and updated."""
    starts = np.flatnonzero(used & (base.pairs.age >= longest))
    found = [(replace(base, lag=longest).factor(starts), len(starts))]
    for lag in range(longest - 1, 0, -1):
        (longer, windows), extra = found[-1], np.flatnonzero(used & (base.pairs.age == lag))
        kept = np.hstack([longer[:, : base.unknowns(lag)], longer[:, -base.ny :]])
        found.append(
            (triangle(np.vstack([kept, replace(base, lag=lag).factor(extra)])), windows + len(extra))
        )
    return found[::-1]


def _longest_candidate(base: Regression) -> int:
    channels = base.nu + base.ny
    with_age = np.cumsum(np.bincount(base.pairs.age, minlength=LONGEST_SEARCH + 1)[::-1])[::-1]
    longest = 1
    for lag in range(2, min(LONGEST_SEARCH, max(WIDEST_SEARCH // channels, 4)) + 1):
        windows, unknowns = with_age[lag], base.unknowns(lag)
        # A lag needs three windows for each unknown, and must use a quarter of the log. Lags up to 4 are
        # common, so they are tried whenever they can be fitted.
        enough = (windows >= 3 * unknowns and windows >= with_age[1] / 4) or (
            lag <= 4 and windows > unknowns + base.ny
        )
        if enough and with_age[1] * unknowns**2 <= MAX_WORK / 4:
            longest = lag
    return longest
