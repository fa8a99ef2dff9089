"""Turning users' numbers into arrays, with one clear error for each mistake."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, cast

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.labels import labelled, matrix_in_channel_order

Option = TypeVar("Option", bound=str)
LONGEST_QUOTED = 12  # numbers that an error repeats; of more, it gives the place


def numbers(value: Any, name: str, *, infinite: bool = False) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise SettingsError(f"{name} must be made of real numbers, but is {value!r}.") from None
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        if array.size > LONGEST_QUOTED:
            at = np.argwhere(np.isnan(array) if infinite else ~np.isfinite(array))[0].tolist()
            raise SettingsError(f"{name} holds NaN or infinity at {at}. Give finite numbers.")
        raise SettingsError(f"{name} is {value!r}, which holds NaN or infinity. Give finite numbers.")
    return array


def number(value: Any, name: str, *, infinite: bool = False) -> float:
    array = numbers(value, name, infinite=infinite)
    if array.size != 1:
        raise SettingsError(f"{name} must be one number, but is {value!r}.")
    return float(array.item())


def positive(value: Any, name: str) -> float:
    result = number(value, name)
    if result <= 0:
        raise SettingsError(f"{name} is {result:g}. Give a number above zero.")
    return result


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise SettingsError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def choice(value: Any, name: str, options: Sequence[Option]) -> Option:
    if isinstance(value, str) and value in options:
        return cast(Option, value)
    nearest = get_close_matches(str(value), options, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise SettingsError(f"{name} is {value!r}, but must be one of {', '.join(map(repr, options))}.{hint}")


def channel(key: Any, names: Sequence[str], kind: str) -> int:
    """The position of a channel given by name or by position."""
    if isinstance(key, str) and key in names:
        return list(names).index(key)
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < len(names):
        return int(key)
    raise SettingsError(
        f"There is no {kind} {key!r}. Give one of {', '.join(map(repr, names))}, "
        f"or a position from 0 to {len(names) - 1}."
    )


def per_channel(
    value: Any, name: str, names: Sequence[str], kind: str, *, missing: Any = 0.0, infinite: bool = False
) -> Array:
    """One number for each channel, from a scalar, a sequence, or a mapping that may leave some `missing`."""
    value = labelled(value, names, name)
    if isinstance(value, Mapping):
        result = np.zeros(len(names)) + missing
        for key, entry in value.items():
            result[channel(key, names, kind)] = number(entry, f"{name}[{key!r}]", infinite=infinite)
        return result
    array = numbers(value, name, infinite=infinite)
    if array.ndim == 0:
        return np.full(len(names), array)
    if array.size != len(names) or array.size not in array.shape:
        raise SettingsError(
            f"{name} has shape {array.shape}, but the plant has {len(names)} {kind}(s): {', '.join(names)}. "
            "Give one number for each."
        )
    return array.ravel()


def matrix_or_diagonal(value: Any, name: str, names: Sequence[str], kind: str) -> Array:
    """A diagonal matrix from a value for each channel, or else the given matrices in the channels' order."""
    value = matrix_in_channel_order(value, name, names)
    if not isinstance(value, list):
        value = labelled(value, names, name)
    if isinstance(value, Mapping) or numbers(value, name).ndim < 2:
        return np.diag(per_channel(value, name, names, kind))
    return numbers(value, name)


def require_semidefinite(matrix: Array, name: str, remedy: str) -> None:
    # Both tolerances allow for rounding in a matrix that the user computed.
    unit = unit_diagonal(matrix)
    if np.abs(unit - unit.T).max() > 1e-9:
        raise SettingsError(f"{name} is not symmetric. Give a symmetric positive semidefinite matrix.")
    if np.linalg.eigvalsh(unit)[0] < -1e-10:
        raise SettingsError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Give {remedy}."
        )


def unit_diagonal(matrix: Array) -> Array:
    """The matrix scaled to a unit diagonal, which removes its channels' units."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = scale.max() or 1.0
    return matrix / np.outer(scale, scale)
