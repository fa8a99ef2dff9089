"""Input signals for an experiment."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from ddsmpc.core.actuators import Actuators, actuators
from ddsmpc.core.arguments import choice, per_channel
from ddsmpc.core.arrays import Array, Limits, PerChannel
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.labels import column_labels, row_labels
from ddsmpc.identification.size_limits import count
from ddsmpc.identification.windows import gather

MAX_SAMPLES = 10_000_000  # 80 MB for each input
# A short random signal can excite poorly by chance, so the best of several draws is taken.
DRAWS = 20
LONG_SIGNAL_LEVELS = 500  # with this many levels the draws hardly differ, and one is enough
HANKEL_DEPTH = 4  # levels in a window when draws are compared; each level lasts `hold` samples


def excitation_signal(
    samples: int,
    input_limits: Limits,
    *,
    hold: int = 1,
    kind: Literal["binary", "uniform"] = "binary",
    rate_limits: Limits | None = None,
    start: PerChannel | None = None,
    seed: int = 0,
) -> Array:
    """Make random inputs for an identification experiment, within the actuators' limits.

    The levels are balanced around the middle of the limits, so an integrating plant does not drift away.

    Parameters
    ----------
    samples : int
        The length of the signal.
    input_limits : (lower, upper) or dict
        Each a finite number, or a sequence with one for each input. They set the number of inputs. Given by
        name, as in ``{"heater": (0, 4)}``, they also set the order of the columns.
    hold : int, default 1
        The samples for which each level is held. About a third of the plant's rise time works well.
    kind : {"binary", "uniform"}, default "binary"
        "binary" switches between the limits, which tells the most about a linear plant. "uniform" also visits
        the levels between them, which a nonlinear plant needs.
    rate_limits : (lower, upper), optional
        Limits on the signed change per sample, such as ``(-1, 1)``. The signal then ramps between levels.
    start : array_like or dict, optional
        The input before the first sample, for `rate_limits`. By default the middle of the limits.
    seed : int, default 0
        The same seed gives the same signal.

    Returns
    -------
    ndarray, samples x inputs

    Raises
    ------
    SettingsError
        If the limits leave no finite range, `start` is outside them, or the signal has too few levels to
        excite every input.

    Examples
    --------
    >>> import ddsmpc
    >>> u = ddsmpc.excitation_signal(200, ([0, -1], [100, 1]), hold=5)
    >>> u.shape
    (200, 2)
    >>> u.mean(axis=0).tolist()
    [50.0, 0.0]
    """
    samples, hold = count(samples, "samples", MAX_SAMPLES), count(hold, "hold", MAX_SAMPLES)
    choice(kind, "kind", ("binary", "uniform"))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise SettingsError(f"seed is {seed!r}. Give a whole number, 0 or more.")
    names = _input_names(input_limits)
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
    middle = limits.lower + span / 2
    previous = middle if start is None else per_channel(start, "start", names, "input", missing=middle)
    if np.any((previous < limits.lower) | (previous > limits.upper)):
        raise SettingsError(f"start is {start!r}, outside input_limits. Bring the input inside them first.")

    # Shuffling a balanced set of levels keeps the mean in the middle, so an integrating plant comes back.
    rng = np.random.default_rng(seed)
    shares = np.arange(holds) % 2.0 if kind == "binary" else np.linspace(0, 1, holds)
    draws = (
        rng.permuted(np.tile(shares[:, None], len(names)), axis=0)
        for _ in range(DRAWS if holds < LONG_SIGNAL_LEVELS else 1)
    )
    best = max(draws, key=_least_singular_value)
    levels = np.clip(limits.lower * (1 - best) + limits.upper * best, limits.lower, limits.upper)
    return _ramped(np.repeat(levels, hold, axis=0)[:samples], previous, limits)


def _input_names(limits: Any) -> list[str]:
    """The first labels that the limits have, or else a name for each position."""
    if {*column_labels(limits)} == {"lower", "upper"}:
        return [str(label) for label in row_labels(limits)]
    parts = limits if isinstance(limits, list | tuple | np.ndarray) and np.iterable(limits) else [limits]
    keys = [list(part.keys()) for part in parts if hasattr(part, "keys")]
    if named := [labels for labels in keys if labels and all(isinstance(key, str) for key in labels)]:
        return list(named[0])
    try:
        inputs = max(1, *map(len, keys), *(np.size(part) for part in parts if not hasattr(part, "keys")))
    except (TypeError, ValueError):
        inputs = 1  # the limits' own check says what is wrong
    return [f"input {position}" for position in range(inputs)]


def _least_singular_value(shares: Array) -> float:
    """Of the signal's centred Hankel matrix. The larger it is, the more persistently the signal excites."""
    shares = shares[:LONG_SIGNAL_LEVELS]
    depth = min(HANKEL_DEPTH, len(shares) // (2 * (shares.shape[1] + 1)) or 1)
    windows = gather(shares, np.arange(len(shares) - depth + 1), 0, depth)
    return float(np.linalg.svd(windows - windows.mean(axis=0), compute_uv=False)[-1])


def _ramped(targets: Array, previous: Array, limits: Actuators) -> Array:
    if np.isfinite([limits.fall, limits.rise]).any():
        for row in targets:
            row[:] = previous = limits.clip(row, previous)
    return targets
