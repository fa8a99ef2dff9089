"""Hard limits on the applied input, on its change per step, and on sums of inputs.

solvers/structured/c/actuators.c applies them in C.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddsmpc.core.arguments import channel, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.core.labels import labelled
from ddsmpc.core.unlimited import huge

# Each sweep over the shared limits ends on one of them, or puts one more input on a limit of its own.
SHARING_SWEEPS = 50
SUM_ROUNDING = 1e-15  # relative: a sum is aimed this far inside its limit, so that it holds to the last digit


@dataclass(frozen=True, eq=False)
class Actuators:
    """The first four fields have one entry for each input, infinite where there is no limit."""

    lower: Array
    upper: Array
    fall: Array  # the most negative change
    rise: Array
    # The shared limits, `shared @ u <= shared_upper`, with each one as text and its name or "".
    shared: Array = field(default_factory=lambda: np.zeros((0, 0)))
    shared_upper: Array = field(default_factory=lambda: np.zeros(0))
    shared_texts: tuple[str, ...] = ()
    shared_names: tuple[str, ...] = ()

    @property
    def values(self) -> Array:
        """All limits in one vector, as a step is given them."""
        return np.concatenate([self.lower, self.upper, self.fall, self.rise, self.shared_upper])

    @property
    def outwards(self) -> Array:
        """For each of `values`, the sign of a change that loosens it."""
        return np.r_[np.repeat([-1.0, 1.0, -1.0, 1.0], len(self.lower)), np.ones(len(self.shared_upper))]

    @property
    def weights(self) -> Array:
        """For each of `values`, the weights on the inputs of what it limits."""
        nu = len(self.lower)
        return np.vstack([*4 * [np.eye(nu)], self.shared.reshape(-1, nu)])

    @property
    def limited(self) -> bool:
        return bool(np.isfinite(self.values).any())

    def at(self, values: Array) -> Actuators:
        lower, upper, fall, rise = values[: 4 * len(self.lower)].reshape(4, -1)
        return replace(
            self, lower=lower, upper=upper, fall=fall, rise=rise, shared_upper=values[4 * len(lower) :]
        )

    def clip(self, u: Array, previous: Array | None = None) -> Array:
        """The nearest allowed input. Where the limits conflict, the rate limits give way."""
        least, most = self.lower, self.upper
        if previous is not None:
            least, most = np.clip([previous + self.fall, previous + self.rise], least, most)
        u = np.clip(u, least, most)
        if len(self.shared_upper):
            u = self._shared_out(self._shared_out(u, least, most), self.lower, self.upper)
        return u

    def _shared_out(self, u: Array, least: Array, most: Array) -> Array:
        """The inputs that can still move give way together, until each sum is within its limit."""
        for _ in range(SHARING_SWEEPS):
            before = u
            for weights, upper in zip(self.shared, self.shared_upper, strict=True):
                free = weights * (u != np.where(weights > 0, least, most))
                if (excess := weights @ u - upper) > 0 and free.any():
                    excess += SUM_ROUNDING * (abs(upper) + np.abs(weights) @ np.abs(u))
                    u = np.clip(u - free * excess / (free @ free), least, most)
            if u is before:
                break
        return u

    def require_room(self) -> None:
        u = self.clip(np.zeros(len(self.lower)))
        for text, weights, upper in zip(self.shared_texts, self.shared, self.shared_upper, strict=True):
            if weights @ u - upper > SHARING_SWEEPS * SUM_ROUNDING * (np.abs(weights) @ np.abs(u)):
                raise SettingsError(
                    f"No input keeps both the hard limit {text} and the other hard limits. Widen one of them."
                )

    def without_huge(self, mean: Array, spread: Array) -> Actuators:
        """With no limit where one is huge for an input that has this mean and standard deviation."""
        level, change = huge(mean, spread), huge(0.0, spread)
        return replace(
            self,
            lower=np.where(self.lower > -level, self.lower, -np.inf),
            upper=np.where(self.upper < level, self.upper, np.inf),
            fall=np.where(self.fall > -change, self.fall, -np.inf),
            rise=np.where(self.rise < change, self.rise, np.inf),
        )

    def rows(self, names: Sequence[str]) -> tuple[tuple[str, ...], Array, Array, Array]:
        """The finite limits as `now @ u + before @ previous <= bound`: names, now, before, bound."""
        finite, nu = np.isfinite(self.values), len(names)
        now = self.outwards[:, None] * self.weights
        before = np.zeros_like(now)
        before[2 * nu : 4 * nu] -= now[2 * nu : 4 * nu]
        labels = [
            f"the {side} {kind} limit of {name}"
            for kind in ("input", "rate")
            for side in ("lower", "upper")
            for name in names
        ]
        return (
            tuple(label for label, keep in zip([*labels, *self.shared_texts], finite, strict=True) if keep),
            now[finite],
            before[finite],
            (self.outwards * self.values)[finite],
        )


def actuators(
    input_limits: Any, rate_limits: Any, names: Sequence[str], running: Actuators | None = None
) -> Actuators:
    """The limits that a user gives. With `running`, one that is left out stays, and an input may be fixed."""
    absent = np.full(len(names), np.inf)
    known = running or Actuators(-absent, absent, -absent, absent)
    lower, upper = _interval(input_limits, "input_limits", names, known.lower, known.upper, bool(running))
    fall, rise = _interval(rate_limits, "rate_limits", names, known.fall, known.rise, bool(running))
    for name, least, most in zip(names, fall, rise, strict=True):
        if least > 0 or most < 0:
            raise SettingsError(
                f"rate_limits for {name} are ({least:g}, {most:g}), so it could never rest. They limit the "
                "signed change per step: give a pair around zero, such as (-1, 1)."
            )
    return replace(known, lower=lower, upper=upper, fall=fall, rise=rise)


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


def _interval(
    limits: Any, name: str, names: Sequence[str], lower: Array, upper: Array, may_meet: bool
) -> tuple[Array, Array]:
    given_lower, given_upper = _sides(limits, name, names)
    lower = _side(given_lower, f"The lower {name}", names, lower)
    upper = _side(given_upper, f"The upper {name}", names, upper)
    for label, least, most in zip(names, lower, upper, strict=True):
        if not (least < most or (may_meet and least == most and np.isfinite(least))):
            raise SettingsError(
                f"{name} for {label} are ({least:g}, {most:g}). Give (lower, upper) with lower below upper."
                + " Equal limits hold an input there." * may_meet
            )
    return lower, upper


def _side(value: Any, name: str, names: Sequence[str], absent: Array) -> Array:
    if value is None:
        return absent
    if isinstance(value, list | tuple):
        standing_in = np.resize(absent, len(value)).tolist()
        value = [old if entry is None else entry for entry, old in zip(value, standing_in, strict=True)]
    elif isinstance(value := labelled(value, names, name), Mapping):
        value = {
            key: absent[channel(key, names, "input")] if entry is None else entry
            for key, entry in value.items()
        }
    return per_channel(value, name, names, "input", missing=absent, infinite=True)
