"""Hard limits on the applied input and on its change per step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.core.labels import labelled
from ddsmpc.core.unlimited import huge


@dataclass(frozen=True, eq=False)
class Actuators:
    """Each field has one entry for each input, infinite where there is no limit."""

    lower: Array
    upper: Array
    fall: Array  # the most negative change
    rise: Array

    @property
    def limited(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper, self.fall, self.rise]).any())

    def clip(self, u: Array, previous: Array) -> Array:
        """The nearest allowed input. Where the two kinds of limit conflict, the input limits win."""
        return np.clip(np.clip(u, previous + self.fall, previous + self.rise), self.lower, self.upper)

    def without_huge(self, mean: Array, spread: Array) -> Actuators:
        """With no limit where one is huge for an input that has this mean and standard deviation."""
        level, change = huge(mean, spread), huge(0.0, spread)
        return Actuators(
            np.where(self.lower > -level, self.lower, -np.inf),
            np.where(self.upper < level, self.upper, np.inf),
            np.where(self.fall > -change, self.fall, -np.inf),
            np.where(self.rise < change, self.rise, np.inf),
        )

    def rows(self, names: Sequence[str]) -> tuple[tuple[str, ...], Array, Array, Array]:
        """The finite limits as `now @ u + before @ previous <= bound`: names, now, before, bound."""
        eye, zero = np.eye(len(names)), np.zeros((len(names), len(names)))
        bound = np.concatenate([-self.lower, self.upper, -self.fall, self.rise])
        finite = np.isfinite(bound)
        labels = [
            f"the {side} {kind} limit of {name}"
            for kind in ("input", "rate")
            for side in ("lower", "upper")
            for name in names
        ]
        return (
            tuple(label for label, keep in zip(labels, finite, strict=True) if keep),
            np.vstack([-eye, eye, -eye, eye])[finite],
            np.vstack([zero, zero, eye, -eye])[finite],
            bound[finite],
        )


def actuators(input_limits: Any, rate_limits: Any, names: Sequence[str]) -> Actuators:
    lower, upper = _interval(input_limits, "input_limits", names)
    fall, rise = _interval(rate_limits, "rate_limits", names)
    for name, least, most in zip(names, fall, rise, strict=True):
        if least > 0 or most < 0:
            raise SettingsError(
                f"rate_limits for {name} are ({least:g}, {most:g}), so it could never rest. They limit the "
                "signed change per step: give a pair around zero, such as (-1, 1)."
            )
    return Actuators(lower, upper, fall, rise)


def _sides(limits: Any, name: str, names: Sequence[str]) -> tuple[Any, Any]:
    """The lower and the upper side, from that pair or from a pair for each input by name."""
    if limits is None:
        return None, None
    try:
        pairs = limits if isinstance(limits, list | tuple) else labelled(limits, names, name)
        if isinstance(pairs, Mapping):
            lower = {key: least for key, (least, _) in pairs.items()}
            return lower, {key: most for key, (_, most) in pairs.items()}
        lower, upper = limits
    except DataError:
        raise
    except (TypeError, ValueError):
        raise SettingsError(
            f"{name} is {limits!r}. Give a pair (lower, upper), each a number, one number for each input, "
            "or None. Or give a dict from an input's name to its own pair."
        ) from None
    return lower, upper


def _interval(limits: Any, name: str, names: Sequence[str]) -> tuple[Array, Array]:
    given_lower, given_upper = _sides(limits, name, names)
    lower = _side(given_lower, f"The lower {name}", names, -np.inf)
    upper = _side(given_upper, f"The upper {name}", names, np.inf)
    for label, least, most in zip(names, lower, upper, strict=True):
        if not least < most:
            raise SettingsError(
                f"{name} for {label} are ({least:g}, {most:g}). Give (lower, upper) with lower below upper."
            )
    return lower, upper


def _side(value: Any, name: str, names: Sequence[str], absent: float) -> Array:
    if isinstance(value, list | tuple):
        value = [absent if entry is None else entry for entry in value]
    elif isinstance(value := labelled(value, names, name), Mapping):
        value = {key: absent if entry is None else entry for key, entry in value.items()}
    return per_channel(
        absent if value is None else value, name, names, "input", missing=absent, infinite=True
    )
