"""Reading values that may change along the horizon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddsmpc.core.arguments import channel, numbers
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.labels import labelled


def write_rows(rows: Array, value: Any, name: str, names: Sequence[str], kind: str) -> dict[int, Array]:
    """Writes what a user gives into `rows`, steps x channels, and holds its last row to the end.

    That is one value for each channel, rows over time, or a dict of either by channel. Returns all that was
    given, by channel.
    """
    value = labelled(value, names, name)
    if isinstance(value, Mapping):
        columns = {
            channel(key, names, kind): series(entry, f"{name}[{key!r}]") for key, entry in value.items()
        }
        for index, column in columns.items():
            hold(rows[:, index], column)
        return columns
    given, count = numbers(value, name), len(names)
    if given.ndim < 2 and count == 1:
        given = given.reshape(-1, 1)
    elif given.ndim == 0 or (given.size == count and count in given.shape):
        given = np.broadcast_to(given.reshape(1, -1), (1, count))
    if given.ndim != 2 or given.shape[1] != count or not len(given):
        raise SettingsError(
            f"{name} has shape {np.shape(value)}, but the plant has {count} {kind}(s): {', '.join(names)}. "
            "Give one number for each, or rows over time with a column for each."
        )
    hold(rows, given)
    return dict(enumerate(given.T))


def series(value: Any, name: str, *, infinite: bool = False) -> Array:
    """One channel's values over time."""
    values = numbers(value, name, infinite=infinite)
    if not values.size or values.size not in (1, *values.shape):
        raise SettingsError(f"{name} has shape {values.shape}. Give a number, or one for each step from now.")
    return values.ravel()


def hold(rows: Array, given: Array) -> None:
    rows[: len(given)], rows[len(given) :] = given[: len(rows)], given[-1]
