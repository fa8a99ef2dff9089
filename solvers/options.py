"""Checks of `solver_options` that the solvers do not make themselves."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

from ddsmpc.core.errors import SettingsError


def checked_options(solver: str, options: Mapping[str, Any], iteration_limit: str) -> dict[str, Any]:
    """Refuses NaN, which passes most solvers' range checks, and a limit that allows no iteration."""
    for name, value in options.items():
        if value is None or (isinstance(value, Real) and value != value):
            raise unusable(solver, name, value, "Give it a value, or leave it out")
    if iteration_limit not in options:
        return dict(options)
    limit: Any = options[iteration_limit]
    if isinstance(limit, bool) or not isinstance(limit, Real) or not (1 <= float(limit) < 2**31) or limit % 1:
        raise unusable(solver, iteration_limit, limit, f"Give a whole number from 1 to {2**31 - 1}")
    return {**options, iteration_limit: int(float(limit))}


def unusable(solver: str, name: str, value: Any, remedy: str) -> SettingsError:
    return SettingsError(f"{solver} cannot use {name}={value!r} in solver_options. {remedy}.")
