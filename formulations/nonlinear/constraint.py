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
    """A constraint of your own, which keeps each entry of ``function(plan)`` between limits.

    The function is called once, at design. `plan` holds CasADi SX symbols in the plant's own units:

    - `u`, `y`: the means, steps x channels. ``plan.u[0, :]`` is the input that will be applied.
    - `u_std`, `y_std`, `u_variance`, `y_variance`: of the same shapes.
    - ``u_coefficients[t]``, ``y_coefficients[t]``: channels x basis functions, as in a `Solution`.
    - `z`: the measured extended state, as a column.
    - `steady_input`, `setpoint`: the steady state being held, as rows.
    - ``parameters[name]``, ``variables[name]``: those named in `design`.

    Parameters
    ----------
    function : callable
        Takes the plan, and returns an expression or a list of them. It should be twice differentiable.
    lower, upper : float, optional
        The limits. Give one or both. Equal limits make an equation.
    name : str, optional
        What messages and `Step.violated` call it.

    Raises
    ------
    SettingsError
        If `function` is not callable, no limit is finite, or `lower` is above `upper`.

    Examples
    --------
    >>> import casadi, ddsmpc
    >>> budget = ddsmpc.Constraint(lambda plan: casadi.sum1(plan.u), upper=7, name="the energy budget")
    >>> budget.interval
    (-inf, 7.0)
    """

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
        """The pair (lower, upper), with an infinity for a side that has no limit."""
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
