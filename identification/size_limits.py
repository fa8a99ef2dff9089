"""How large a fit may be. Past these limits it is refused before any work is done."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError, SettingsError

# Far above what a practical controller needs. They turn a mistake, such as a transposed log, into an error
# before it exhausts the memory.
MAX_LAG = 200
MAX_HORIZON = 1000
MAX_CHANNELS = 200
MAX_STATES = 2000
MAX_HANKEL_ROWS = 4000
MAX_WORK = 2e12  # samples x columns^2 of one factorisation: a few minutes


def count(value: Any, name: str, limit: int, other: str = "") -> int:
    """A whole number from 1 to `limit`. `other` names what else the caller accepts."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise SettingsError(f"{name} is {value!r}. Give a whole number of samples, 1 or more{other}.")
    if value > limit:
        raise SettingsError(f"{name} is {value}, past the limit of {limit}. Lower it, or sample more slowly.")
    return int(value)


def require_few_channels(samples: int, channels: int) -> None:
    if channels > MAX_CHANNELS:
        hint = "Time runs along rows: transpose u and y." if channels > samples else "Leave some out."
        raise DataError(f"The record has {channels} channels, past the limit of {MAX_CHANNELS}. {hint}")


def require_small_fit(samples: int, lag: int, channels: int) -> None:
    if lag * channels > MAX_STATES:
        raise SettingsError(
            f"lag {lag} with {channels} channels gives {lag * channels} states, past the limit of "
            f"{MAX_STATES}. Lower the lag, or leave channels out."
        )
    require_little_work(samples, (lag + 1) * channels, "Lower the lag, or use a part of the log.")


def require_little_work(samples: int, columns: int, remedy: str) -> None:
    if samples * columns**2 > MAX_WORK:
        raise SettingsError(
            f"{samples} windows of {columns} numbers each are past the limit on problem size: "
            f"windows x numbers^2 <= {MAX_WORK:g}. {remedy}"
        )
