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

MOST_FEATURES = 1000  # the OCP evaluates and differentiates each one at every step of the horizon
HIGHEST_DEGREE = 12  # higher powers on -1 .. 1 are too nearly collinear to fit
# A polynomial's arguments saturate at this size, where the data span -1 .. 1. Far from the data the
# predictor is then linear. A true polynomial would overflow there, or have false steady states.
SATURATION = 1.6


@dataclass(frozen=True)
class Polynomial:
    """Every product of 2 to `degree` entries of z and u. A fit first maps their ranges to -1 .. 1.

    Attributes
    ----------
    degree : int
        The highest total degree.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.polynomial(3)
    Polynomial(degree=3)
    """

    degree: int

    def count(self, variables: int) -> int:
        """Count the features.

        Parameters
        ----------
        variables : int
            The number of entries of z and u together.

        Returns
        -------
        int
            The number of products, which leaves out the constant and the linear terms.

        Examples
        --------
        >>> import ddsmpc
        >>> ddsmpc.polynomial(2).count(2)  # a*a, a*b and b*b
        3
        """
        return comb(variables + self.degree, self.degree) - variables - 1

    def __call__(self, z: ca.SX, u: ca.SX) -> ca.SX:
        variables = ca.vertsplit(ca.vertcat(z, u))
        products: dict[tuple[int, ...], ca.SX] = {(i,): variable for i, variable in enumerate(variables)}
        for degree in range(2, self.degree + 1):
            for factors in combinations_with_replacement(range(len(variables)), degree):
                products[factors] = products[factors[:-1]] * variables[factors[-1]]
        return ca.vertcat(ca.SX(0, 1), *list(products.values())[len(variables) :])


def polynomial(degree: int) -> Polynomial:
    """Make polynomial features, for the keyword `features` of `fit` and `design`.

    The predictor becomes a polynomial in the past inputs and outputs and the present input. Far outside the
    range of the data the polynomial terms saturate, so the predictor is linear there.

    Parameters
    ----------
    degree : int
        The highest total degree, from 1 to 12. The number of terms grows quickly with it and with the lag,
        so start with 2 or 3.

    Returns
    -------
    Polynomial
        The feature map.

    Raises
    ------
    SettingsError
        If `degree` is not a whole number from 1 to 12.

    Examples
    --------
    >>> import ddsmpc, numpy as np
    >>> u = np.random.default_rng(0).uniform(-1, 1, 200)
    >>> data = ddsmpc.Recording(u, u**2)
    >>> predictor = ddsmpc.fit(data, lag=1, horizon=2, features=ddsmpc.polynomial(2))
    >>> predictor.predict([0.0], [0.0], [0.5]).mean.round(2).tolist()
    [[0.25]]
    """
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
        values = features(_saturated(z), _saturated(u) if feedthrough else ca.SX(0, 1))
    else:
        values = traced(features, f"features, given {nz} entries in z and {nu} in u,", z, u)
        _require_few(values.numel())
    if not feedthrough and ca.depends_on(values, u):
        raise SettingsError(
            "A feature depends on u, but feedthrough=False says that u has no effect until the next step. "
            "Use the past inputs in z, or set feedthrough=True."
        )
    return record(ca.vertcat(z, u), values, "features")


def _saturated(v: ca.SX) -> ca.SX:
    """A smooth saturation. The exponent keeps it within 1e-8 of v from -1 to 1."""
    return v * (1 + (v / SATURATION) ** 32) ** (-1 / 32)


def _require_few(count: int) -> None:
    if count > MOST_FEATURES:
        raise SettingsError(
            f"There are {count} features, past the limit of {MOST_FEATURES}. Lower the degree or the lag, or "
            "give a function that returns only the terms that the plant needs."
        )
