"""Feature maps: the regressors that a nonlinear predictor has besides z and u."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.errors import SettingsError
from ddsmpc.core.tape import Tape, record, traced

MOST_FEATURES = 1000
HIGHEST_DEGREE = 12
# A polynomial's arguments level off at this size. Far from the data the predictor is then linear,
# where a polynomial would overflow, or hold the plant at a steady state that it made up.
LEVEL = 1.6


@dataclass(frozen=True)
class Polynomial:
    """Every product of 2 to `degree` entries of z and u. A fit first maps their ranges to -1 .. 1."""

    degree: int

    def count(self, variables: int) -> int:
        return comb(variables + self.degree, self.degree) - variables - 1

    def __call__(self, z: ca.SX, u: ca.SX) -> ca.SX:
        variables = ca.vertsplit(ca.vertcat(z, u))
        products: dict[tuple[int, ...], ca.SX] = {(i,): variable for i, variable in enumerate(variables)}
        for degree in range(2, self.degree + 1):
            for factors in combinations_with_replacement(range(len(variables)), degree):
                products[factors] = products[factors[:-1]] * variables[factors[-1]]
        return ca.vertcat(ca.SX(0, 1), *list(products.values())[len(variables) :])


def polynomial(degree: int) -> Polynomial:
    """For `features=`: a predictor that is a polynomial of this degree in the past and the input."""
    if isinstance(degree, bool) or not isinstance(degree, int | np.integer) or degree < 1:
        raise SettingsError(f"A polynomial's degree is {degree!r}. Give a whole number, such as 2 or 3.")
    if degree > HIGHEST_DEGREE:
        raise SettingsError(
            f"A polynomial's degree is {degree}, past the limit of {HIGHEST_DEGREE}. Lower it."
        )
    return Polynomial(int(degree))


def feature_tape(features: Callable[..., Any], nz: int, nu: int, feedthrough: bool) -> Tape:
    """The features as a function of [z; u]."""
    if not callable(features) or features is polynomial:
        raise SettingsError(
            f"features is {features!r}. Give ddsmpc.polynomial(degree), or a function of the CasADi symbols "
            "(z, u) that returns extra regressors."
        )
    z, u = ca.SX.sym("z", nz), ca.SX.sym("u", nu)
    if isinstance(features, Polynomial):
        _require_few(features.count(nz + nu * feedthrough))
        values = features(_levelled(z), _levelled(u) if feedthrough else ca.SX(0, 1))
    else:
        values = traced(features, f"features, given {nz} entries in z and {nu} in u,", z, u)
        _require_few(values.numel())
    if not feedthrough and ca.depends_on(values, u):
        raise SettingsError(
            "A feature depends on u, but feedthrough=False says that u has no effect until the next step. "
            "Use the past inputs in z, or set feedthrough=True."
        )
    return record(ca.vertcat(z, u), values, "features")


def _levelled(v: ca.SX) -> ca.SX:
    """Smooth, and within 1e-8 of v from -1 to 1."""
    return v * (1 + (v / LEVEL) ** 32) ** (-1 / 32)


def _require_few(count: int) -> None:
    if count > MOST_FEATURES:
        raise SettingsError(
            f"There are {count} features, past the limit of {MOST_FEATURES}. Lower the degree or the lag, or "
            "give a function that returns only the terms that the plant needs."
        )
