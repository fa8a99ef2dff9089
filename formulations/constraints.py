"""Chance constraints: what users write, and the half-spaces that it means."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arguments import channel, number, per_channel
from ddsmpc.core.arrays import Array, PerChannel
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.read_only import explains_refusal
from ddsmpc.core.unlimited import FAR_AWAY, huge
from ddsmpc.identification.predictor import Predictor

Distribution = Literal["any", "gaussian", "adaptive"]


@dataclass(frozen=True, kw_only=True)
class Bound:
    """A chance constraint that keeps one output or one input between limits.

    Each side holds at each step with probability at least ``1 - risk``. For a limit that an input must never
    pass, use the keyword `input_limits` of `design`.

    Parameters
    ----------
    output, input : str or int, optional
        The channel, by name or by position. Give exactly one of the two.
    lower, upper : float, optional
        The limits. Give one or both. A huge number, such as 1e20, is no limit.
    risk : float, default 0.1
        The allowed probability of a violation, above 0 and below 1.
    name : str, optional
        The name by which `step` and `update` can move it, with their keyword `bounds`.

    Raises
    ------
    SettingsError
        If the channel or both limits are missing, `lower` is not below `upper`, or `risk` is out of range.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Bound(output="temperature", upper=24, risk=0.05).interval
    (-inf, 24.0)
    """

    output: str | int | None = None
    input: str | int | None = None
    lower: float | None = None
    upper: float | None = None
    risk: float = 0.1
    name: str | None = None

    def __post_init__(self) -> None:
        if (self.output is None) == (self.input is None):
            raise SettingsError("A Bound limits one channel. Give either output= or input=.")
        if self.lower is None and self.upper is None:
            raise SettingsError("This Bound limits nothing. Give lower=, upper= or both.")
        lower, upper = self.interval
        if not lower < upper:
            raise SettingsError(f"A Bound has lower={lower:g} and upper={upper:g}. Put lower below upper.")
        _check_risk(self.risk)
        _check_name(self.name)

    @property
    def interval(self) -> tuple[float, float]:
        """The pair (lower, upper), with an infinity for a side that has no limit."""
        return (
            -np.inf if self.lower is None else number(self.lower, "A Bound's lower", infinite=True),
            np.inf if self.upper is None else number(self.upper, "A Bound's upper", infinite=True),
        )


@dataclass(frozen=True, kw_only=True)
class HalfSpace:
    """A constraint that keeps a weighted sum of the outputs, or of the inputs, below a limit.

    It holds at each step with probability at least ``1 - risk``. On inputs, ``risk=0`` makes it a hard limit
    that they share, such as one fuse for two heaters.

    Parameters
    ----------
    outputs, inputs : array_like or dict, optional
        A weight for each channel: a sequence, or a dict by name or position. Give exactly one of the two.
    upper : float
        The limit on the sum.
    risk : float, default 0.1
        The allowed probability of a violation, below 1. It may be 0 only on inputs.
    name : str, optional
        The name by which `step` and `update` can move it, with their keyword `bounds`.

    Raises
    ------
    SettingsError
        If both kinds of weight or neither are given, `upper` is not finite, or `risk` is out of range.

    Examples
    --------
    >>> import ddsmpc
    >>> difference = ddsmpc.HalfSpace(outputs={"supply": 1, "return": -1}, upper=15)
    """

    outputs: PerChannel | None = None
    inputs: PerChannel | None = None
    upper: float
    risk: float = 0.1
    name: str | None = None

    def __post_init__(self) -> None:
        if (self.outputs is None) == (self.inputs is None):
            raise SettingsError("A HalfSpace needs its weights. Give either outputs= or inputs=.")
        number(self.upper, "A HalfSpace's upper")
        _check_risk(self.risk, may_be_zero=self.inputs is not None)
        _check_name(self.name)


@explains_refusal
@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """A controller's chance constraints, with one row for each side of each.

    Row i says that ``inputs[i] @ u + outputs[i] @ y <= upper[i]`` with probability at least ``1 - risk[i]``.

    Attributes
    ----------
    names : tuple of str
        Each row as text.
    inputs, outputs : ndarray, rows x channels
        The weights.
    upper, risk : ndarray
        Each row's limit, and its allowed probability of a violation.
    lower_of, upper_of : tuple of str
        For each row, the `name` of the constraint whose lower or upper side it is, and else "".

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> ddsmpc.design(data, constraints=[ddsmpc.Bound(output=0, lower=-1, upper=2)]).half_spaces.names
    ('y0 >= -1', 'y0 <= 2')
    """

    names: tuple[str, ...]
    inputs: Array
    outputs: Array
    upper: Array
    risk: Array
    lower_of: tuple[str, ...] = ()
    upper_of: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def rows(self) -> Array:
        """The weights on the inputs and then the outputs, side by side."""
        return np.hstack([self.inputs, self.outputs])

    def sigma(self, distribution: Distribution) -> Array:
        """Compute how many standard deviations each row's mean must keep from its limit.

        Parameters
        ----------
        distribution : {"any", "gaussian"}
            "any" gives ``sqrt((1 - risk) / risk)``, as in the paper's (16b). "gaussian" gives the normal
            quantile, or zero for a risk above one half.

        Returns
        -------
        ndarray
            One factor for each row.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, constraints=[ddsmpc.Bound(output=0, upper=1, risk=0.1)])
        >>> controller.half_spaces.sigma("any").round(3).tolist()
        [3.0]
        """
        if distribution == "gaussian":
            # A risk above one half would make the constraint concave, so it is held at one half.
            return np.array([max(0.0, -NormalDist().inv_cdf(risk)) for risk in self.risk])
        return np.sqrt((1 - self.risk) / self.risk)


class _Side(NamedTuple):
    text: str
    row: Array
    upper: float
    risk: float
    lower_of: str | None = None
    upper_of: str | None = None


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, str | Mapping) or not isinstance(constraints, Iterable):
        return [] if constraints is None else [constraints]
    return list(constraints)


def summed_channels(constraints: Any, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> set[int]:
    """Those of [u; y] in a weighted sum of several, or in a hard limit that inputs share."""
    sides = [side for entry in _listed(constraints) for side in _sides(entry, inputs, outputs)]
    summed = [side.row for side in sides if np.count_nonzero(side.row) > 1 or not side.risk]
    return {int(channel) for row in summed for channel in np.flatnonzero(row)}


def _all_sides(constraints: Any, predictor: Predictor) -> list[_Side]:
    constraints, names = _listed(constraints), (predictor.input_names, predictor.output_names)
    sides = [side for entry in constraints for side in _within_reach(list(_sides(entry, *names)), predictor)]
    named = [constraint.name for constraint in constraints if constraint.name]
    for name in (name for name in named if named.count(name) > 1):
        raise SettingsError(f"Two constraints have the name {name!r}. Give each its own.")
    return sides


def with_shared_limits(limits: Actuators, constraints: Any, predictor: Predictor) -> Actuators:
    """Adds the constraints that have no risk."""
    sides, nu = [side for side in _all_sides(constraints, predictor) if not side.risk], predictor.n_inputs
    limits = replace(
        limits,
        shared=np.array([side.row[:nu] for side in sides]).reshape(-1, nu),
        shared_upper=np.array([side.upper for side in sides], dtype=float),
        shared_texts=tuple(side.text for side in sides),
        shared_names=tuple(side.upper_of or "" for side in sides),
    )
    limits.require_room()
    return limits


def half_spaces(constraints: Any, predictor: Predictor) -> HalfSpaces:
    """One row for each side of each chance constraint."""
    sides = [side for side in _all_sides(constraints, predictor) if side.risk]
    nu = predictor.n_inputs
    rows = np.array([side.row for side in sides]).reshape(len(sides), nu + predictor.n_outputs)
    return HalfSpaces(
        names=tuple(side.text for side in sides),
        inputs=rows[:, :nu],
        outputs=rows[:, nu:],
        upper=np.array([side.upper for side in sides], dtype=float),
        risk=np.array([side.risk for side in sides], dtype=float),
        lower_of=tuple(side.lower_of or "" for side in sides),
        upper_of=tuple(side.upper_of or "" for side in sides),
    )


def recorded(row: Array, predictor: Predictor) -> tuple[float, float]:
    """The mean in the record of a weighted sum of [u; y], and about how far it moved."""
    mean = np.concatenate([predictor.input_mean, predictor.output_mean])
    scale = np.concatenate([predictor.input_scale, predictor.output_scale])
    return float(row @ mean), float(np.linalg.norm(row * scale))


def _within_reach(sides: list[_Side], predictor: Predictor) -> Iterator[_Side]:
    """One constraint's sides but the huge ones. With a name those stay, far away, for a step to set."""
    for side in sides:
        mean, spread = recorded(side.row, predictor)
        if side.upper < huge(mean, spread):
            yield side
        elif side.lower_of or side.upper_of:
            nearest = max([mean, *(-other.upper for other in sides if other is not side)])
            yield side._replace(upper=nearest + FAR_AWAY * spread)


def _sides(constraint: Any, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Iterator[_Side]:
    names = inputs + outputs
    row = np.zeros(len(names))
    if isinstance(constraint, Bound):
        if constraint.input is not None:
            index = channel(constraint.input, inputs, "input")
        else:
            index = len(inputs) + channel(constraint.output, outputs, "output")
        row[index] = 1.0
        lower, upper = constraint.interval
        # A limit that can move is called by its name, since its first value may be long gone.
        name = constraint.name
        if np.isfinite(lower):
            text = f"{names[index]} >= {name or format(lower, 'g')}"
            yield _Side(text, -row, -lower, constraint.risk, lower_of=name)
        if np.isfinite(upper):
            text = f"{names[index]} <= {name or format(upper, 'g')}"
            yield _Side(text, row, upper, constraint.risk, upper_of=name)
    elif isinstance(constraint, HalfSpace):
        if constraint.inputs is not None:
            row[: len(inputs)] = per_channel(constraint.inputs, "A HalfSpace's inputs", inputs, "input")
        else:
            row[len(inputs) :] = per_channel(constraint.outputs, "A HalfSpace's outputs", outputs, "output")
        if not row.any():
            raise SettingsError("A HalfSpace's weights are all zero. Give at least one that is not.")
        terms = " + ".join(f"{weight:g} {name}" for weight, name in zip(row, names, strict=True) if weight)
        upper = float(constraint.upper)
        text = f"{terms} <= {constraint.name or format(upper, 'g')}"
        yield _Side(text, row, upper, constraint.risk, upper_of=constraint.name)
    else:
        raise SettingsError(f"constraints holds {constraint!r}. Give a list of Bound and HalfSpace objects.")


def _check_risk(risk: Any, *, may_be_zero: bool = False) -> None:
    if isinstance(risk, str) or not (0 < (value := number(risk, "risk")) < 1 or (may_be_zero and value == 0)):
        raise SettingsError(
            f"risk is {risk!r}, but it is the probability of a violation. Give a number between 0 and 1, "
            "both excluded, such as 0.1. For a limit that an input must never pass, use input_limits, "
            "or HalfSpace(inputs=..., risk=0) for a sum of inputs."
        )


def _check_name(name: Any) -> None:
    if name is not None and not (isinstance(name, str) and name):
        raise SettingsError(f"A constraint's name is {name!r}. Give some text, or leave it out.")
