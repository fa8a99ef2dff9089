"""A constraint that the user writes as a function. Telling it from the others needs no CasADi."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ddsmpc.core.arguments import number
from ddsmpc.core.errors import SettingsError

if TYPE_CHECKING:
    import casadi as ca


@dataclass(frozen=True, kw_only=True)
class PlanSymbols:
    """What a user's cost or constraint is given. Everything is a CasADi SX, in the plant's own units."""

    u: ca.SX  # the means, steps x inputs
    y: ca.SX
    u_variance: ca.SX
    y_variance: ca.SX
    u_std: ca.SX
    y_std: ca.SX
    u_coefficients: list[ca.SX]  # for each step, inputs x basis functions, as in a Solution
    y_coefficients: list[ca.SX]
    z: ca.SX  # the measured extended state
    steady_input: ca.SX  # a row
    setpoint: ca.SX  # a row: the steady output being held
    parameters: Mapping[str, ca.SX]
    variables: Mapping[str, ca.SX]


@dataclass(frozen=True)
class Constraint:
    """Keeps each entry of `function(plan)` between `lower` and `upper`. Equal bounds make it an equation."""

    function: Callable[[PlanSymbols], Any]
    lower: float | None = None
    upper: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise SettingsError(f"A Constraint needs a function of the plan, but got {self.function!r}.")
        lower, upper = self.interval
        if not (lower <= upper and np.isfinite([lower, upper]).any()):
            raise SettingsError(
                f"A Constraint has lower={self.lower} and upper={self.upper}. Give lower=, upper= or both, "
                "with lower at most upper."
            )

    @property
    def interval(self) -> tuple[float, float]:
        return (
            -np.inf if self.lower is None else number(self.lower, "A Constraint's lower", infinite=True),
            np.inf if self.upper is None else number(self.upper, "A Constraint's upper", infinite=True),
        )


def no_parameters() -> SettingsError:
    return SettingsError(
        "This controller has no parameters. Name them, with their first values, in design(parameters={...})."
    )


def split_constraints(constraints: Any) -> tuple[list[Any], list[Constraint]]:
    """The chance constraints, and the user's own."""
    single = isinstance(constraints, str | Mapping) or not isinstance(constraints, Iterable)
    given = [] if constraints is None else [constraints] if single else list(constraints)
    if any(callable(entry) for entry in given):
        raise SettingsError("constraints holds a function. Wrap it: ddsmpc.Constraint(function, upper=0).")
    own = [entry for entry in given if isinstance(entry, Constraint)]
    return [entry for entry in given if not isinstance(entry, Constraint)], own
