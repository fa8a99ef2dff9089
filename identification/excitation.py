"""Input signals for an experiment."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddsmpc.core.actuators import Actuators, actuators
from ddsmpc.core.arguments import choice, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.identification.size_limits import count
from ddsmpc.identification.windows import gather

MAX_SAMPLES = 10_000_000
DRAWS, DEPTH, JUDGED_HOLDS = 20, 4, 500


def excitation_signal(
    samples: int,
    input_limits: Any,
    *,
    hold: int = 1,
    kind: str = "binary",
    rate_limits: Any = None,
    start: Any = None,
    seed: int = 0,
) -> Array:
    """Random inputs, samples x inputs, that keep `input_limits` and `rate_limits`, each (lower, upper).

    Each level is held for `hold` samples. "binary" switches between the limits, which tells the most about a
    linear plant; "uniform" visits the levels between too, which shows a nonlinear one. `start` is the input
    before the first sample, and defaults to the middle of the limits.
    """
    samples, hold = count(samples, "samples", MAX_SAMPLES), count(hold, "hold", MAX_SAMPLES)
    choice(kind, "kind", ("binary", "uniform"))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise SettingsError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    names = [f"input {position}" for position in range(_input_count(input_limits))]
    limits = actuators(input_limits, rate_limits, names)
    span = limits.upper - limits.lower
    for position in np.flatnonzero(
        ~np.isfinite(span) | (span <= 0) | (limits.fall == 0) | (limits.rise == 0)
    ):
        raise SettingsError(
            f"The limits of {names[position]} leave no finite range to move in. "
            "Give a finite lower limit below a finite upper one, and rate limits other than zero."
        )
    holds = -(-samples // hold)
    if holds < 2 * (len(names) + 1):
        raise SettingsError(
            f"{samples} samples with hold={hold} give only {holds} level(s), too few to excite {len(names)} "
            f"input(s). Give at least {2 * (len(names) + 1) * hold} samples, or a shorter hold."
        )
    previous = limits.lower + span / 2 if start is None else per_channel(start, "start", names, "input")
    if np.any((previous < limits.lower) | (previous > limits.upper)):
        raise SettingsError(f"start is {start!r}, outside input_limits. Bring the input inside them first.")

    # Shuffling a balanced set of levels keeps the mean in the middle, so an integrating plant comes back.
    rng = np.random.default_rng(seed)
    shares = np.arange(holds) % 2.0 if kind == "binary" else np.linspace(0, 1, holds)
    draws = (
        rng.permuted(np.tile(shares[:, None], len(names)), axis=0)
        for _ in range(DRAWS if holds < JUDGED_HOLDS else 1)
    )
    best = max(draws, key=_richness)
    levels = np.clip(limits.lower * (1 - best) + limits.upper * best, limits.lower, limits.upper)
    return _ramped(np.repeat(levels, hold, axis=0)[:samples], previous, limits)


def _input_count(input_limits: Any) -> int:
    try:
        return max(1, *(np.size(side) for side in input_limits))
    except (TypeError, ValueError):
        return 1  # the limits' own check says what is wrong


def _richness(shares: Array) -> float:
    """The weakest direction of the signal's Hankel matrix. A short random draw can be dull by chance."""
    shares = shares[:JUDGED_HOLDS]
    depth = min(DEPTH, len(shares) // (2 * (shares.shape[1] + 1)) or 1)
    windows = gather(shares, np.arange(len(shares) - depth + 1), 0, depth)
    return float(np.linalg.svd(windows - windows.mean(axis=0), compute_uv=False)[-1])


def _ramped(targets: Array, previous: Array, limits: Actuators) -> Array:
    if np.isfinite([limits.fall, limits.rise]).any():
        for row in targets:
            row[:] = previous = limits.clip(row, previous)
    return targets
