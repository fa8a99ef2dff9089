"""An NLP as a sum of small functions, each applied to many groups of numbers.

Only the small functions are differentiated and written out as C. So the compiler's work does not grow with
the horizon, as it would if the full problem were one expression.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.formulations.smooth import Nlp, nlp_functions

ZERO = 0  # the handle of the number zero
COST = 0  # the row of the cost
_VARIABLE, _PARAMETER, _CONSTANT = range(3)


@dataclass(frozen=True, eq=False)
class _Element:
    function: Callable[..., Any]
    rows: Indices  # uses x results
    arguments: tuple[Indices, ...]  # each uses x entries, or one row that all uses share


@dataclass(frozen=True, eq=False)
class _Entries:
    """Numbers that add up to a sparse matrix. One with a negative position is left out."""

    values: ca.MX
    rows: Indices
    columns: Indices
    factors: Array


class Assembly:
    """Variables, parameters and constants are known by integer handles, which NumPy can arrange freely.

    Everything is stated in physical units. The solver sees centred, scaled variables and scaled rows.
    """

    def __init__(self, parameters: int, cost_unit: float) -> None:
        self._kinds = [_CONSTANT]
        self._constants = [0.0]
        self._variables: list[tuple[float, ...]] = []  # centre, scale, lower bound
        self._rows = [(cost_unit, 0.0, False)]  # unit, upper bound, whether it is an equality
        self._elements: list[_Element] = []
        self.parameters = self._handles(_PARAMETER, (parameters,))

    def variables(self, scale: Any, centre: Any = 0.0, lower: float = -np.inf) -> Indices:
        scale, centre = np.broadcast_arrays(scale, centre)
        self._variables += [(at, size, lower) for at, size in zip(centre.flat, scale.flat, strict=True)]
        return self._handles(_VARIABLE, scale.shape)

    def constants(self, values: Any) -> Indices:
        self._constants += np.ravel(values).tolist()
        return self._handles(_CONSTANT, np.shape(values))

    def rows(self, unit: Any, upper: Any = 0.0, *, equal: Any = False) -> Indices:
        """New constraints: the sum of what is added to each is at most `upper`, or equal to it."""
        first, parts = len(self._rows), np.broadcast_arrays(unit, upper, equal)
        self._rows += zip(*(part.flat for part in parts), strict=True)
        return np.arange(first, len(self._rows)).reshape(parts[0].shape)

    def add(self, function: Callable[..., Any], rows: Any, *arguments: Any) -> None:
        """For each row of the arguments, adds the function's results to that row of `rows`."""
        given = tuple(np.atleast_2d(argument) for argument in arguments)
        if all(len(argument) for argument in given) and np.size(rows):
            rows = np.atleast_2d(rows)
            uses = max(len(part) for part in (rows, *given))
            self._elements.append(_Element(function, np.broadcast_to(rows, (uses, rows.shape[1])), given))

    def is_variable(self, handles: Indices) -> Any:
        return np.array(self._kinds)[handles] == _VARIABLE

    def positions(self, handles: Indices) -> Indices:
        """Where these variables stand in x."""
        return (np.cumsum(np.array(self._kinds) == _VARIABLE) - 1)[handles]

    @property
    def scaling(self) -> tuple[Array, Array]:
        """The variables are `centre + scale * x`."""
        centre, scale, _ = np.array(self._variables).T
        return centre, scale

    def nlp(self) -> Nlp:
        """It is elastic: x ends with a slack on every inequality, and p begins with the cost's weight."""
        kinds, (centre, scale) = np.array(self._kinds), self.scaling
        unit, upper, equal = np.array(self._rows, dtype=float).T
        n, m = len(scale), len(unit) - 1
        fixed = np.concatenate([self._constants, centre, scale, 1 / unit, upper])
        both, p = ca.MX.sym("x", n + 1), ca.MX.sym("p", 1 + len(self.parameters) + len(fixed))
        cuts = np.cumsum([0, 1, len(self.parameters) + len(self._constants), n, n, m + 1, m + 1]).tolist()
        cost_weight, given, at, size, inverse_unit, bound = ca.vertsplit(p, cuts)
        x, slack = ca.vertsplit(both, [0, n, n + 1])
        numbers = ca.vertcat(at + size * x, given)
        place = np.argsort(np.argsort(kinds, kind="stable"))
        weight = inverse_unit * ca.vertcat(cost_weight, ca.DM.ones(m))
        lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", m)
        # An inequality's multiplier is never negative at a solution, but IPOPT's estimate can be. That makes
        # a convex row's Hessian negative, IPOPT then damps every step, and the estimate never recovers.
        multipliers = weight * ca.vertcat(lam_f, ca.fmax(lam_g, np.where(equal[1:] > 0, -np.inf, 0.0)))

        parts = [_differentiated(element, numbers, place, n, multipliers) for element in self._elements]
        curvature = _scaled(_summed([part[2] for part in parts], n, n), size, size)

        def rows(first: int, stop: int) -> tuple[ca.MX, ca.MX]:
            mine = [part for part in parts if first <= part[0].rows.max() < stop]
            values = ca.densify(_summed([part[0] for part in mine], stop - first, 1, first))
            slopes = _summed([part[1] for part in mine], stop - first, n, first)
            return (values - bound[first:stop]) * weight[first:stop], _scaled(
                slopes, weight[first:stop], size
            )

        (f, gradient), (g, jacobian) = rows(0, 1), rows(1, m + 1)
        relaxed = ca.sparsify(ca.DM(equal[1:] - 1))
        guess, parameters = ca.MX.sym("variables", n), ca.MX.sym("parameters", len(self.parameters))
        first = [ca.densify(ca.vertcat(guess, 0)), ca.vertcat(1, parameters, fixed)]
        return Nlp(
            functions=nlp_functions(
                both,
                p,
                f + slack,
                ca.densify(g + relaxed * slack),
                ca.densify(ca.vertcat(gradient.T, 1)),
                ca.horzcat(jacobian, relaxed),
                (lam_f, lam_g, ca.diagcat(curvature, ca.MX(1, 1))),
            ),
            start=ca.Function("start", [guess, parameters], first),
            lower_x=np.append((np.array(self._variables)[:, 2] - centre) / scale, 0.0),
            upper_x=np.append(np.full(n, np.inf), 0.0),
            lower_g=np.where(equal[1:] > 0, 0.0, -np.inf),
            upper_g=np.zeros(m),
            elastic=True,
        )

    def _handles(self, kind: int, shape: tuple[int, ...]) -> Indices:
        first = len(self._kinds)
        self._kinds += [kind] * int(np.prod(shape))
        return np.arange(first, len(self._kinds)).reshape(shape)


def pick(vector: ca.MX, indices: Any) -> ca.MX:
    """A column of these entries, whatever their number and the vector's shape."""
    chosen = np.ravel(indices).tolist()
    return ca.vec(ca.densify(vector).nz[chosen]) if chosen else type(vector)(0, 1)


def _differentiated(
    element: _Element, numbers: ca.MX, place: Indices, n: int, multipliers: ca.MX
) -> tuple[_Entries, _Entries, _Entries]:
    """What the element adds to the rows, to their Jacobian, and to the Lagrangian's Hessian."""
    rows, uses = element.rows, len(element.rows)
    symbols = [ca.SX.sym("a", argument.shape[1]) for argument in element.arguments]
    results = ca.densify(ca.vec(element.function(*symbols)))
    places = np.hstack([np.broadcast_to(place[a], (uses, a.shape[1])) for a in element.arguments])
    moving = np.flatnonzero((places < n).any(axis=0))
    columns = np.where(places < n, places, -1)[:, moving]
    free = pick(ca.vertcat(*symbols), moving)
    values = [ca.reshape(pick(numbers, place[a]), a.shape[1], len(a)) for a in element.arguments]

    def applied(expression: ca.SX, *extra: tuple[ca.SX, ca.MX]) -> ca.MX:
        if not expression.nnz():
            return ca.MX(0, 1)
        inputs = [*symbols, *(symbol for symbol, _ in extra)]
        function = ca.Function("element", inputs, [ca.vec(expression.nz[:])], {"cse": True})
        return ca.vec(function.map(uses)(*values, *(value for _, value in extra)))

    jacobian, lam = ca.jacobian(results, free), ca.SX.sym("lam", results.numel())
    hessian = ca.triu(ca.hessian(ca.dot(lam, results), free)[0])
    down, across = (np.array(part, dtype=int) for part in jacobian.sparsity().get_triplet())
    a, b = (np.array(part, dtype=int) for part in hessian.sparsity().get_triplet())
    lam_values = ca.reshape(pick(multipliers, rows), rows.shape[1], uses)
    return (
        _Entries(applied(results), rows, 0 * rows, np.ones(rows.shape)),
        _Entries(applied(jacobian), rows[:, down], columns[:, across], np.ones((uses, len(down)))),
        _Entries(
            applied(hessian, (lam, lam_values)),
            np.minimum(columns[:, a], columns[:, b]),
            np.maximum(columns[:, a], columns[:, b]),
            # Where two arguments are one variable, both triangles land on the diagonal.
            np.where((a != b) & (columns[:, a] == columns[:, b]), 2.0, 1.0),
        ),
    )


def _summed(parts: list[_Entries], height: int, width: int, first_row: int = 0) -> ca.MX:
    if not parts:
        return ca.MX(height, width)
    rows, columns, factors = (
        np.concatenate([getattr(part, name).ravel() for part in parts])
        for name in ("rows", "columns", "factors")
    )
    kept = np.flatnonzero((rows >= 0) & (columns >= 0))
    kept = np.repeat(kept, factors[kept].astype(int))
    cells, owner = np.unique(columns[kept] * height + rows[kept] - first_row, return_inverse=True)
    values = pick(ca.vertcat(*(part.values for part in parts)), kept)
    adding = ca.DM(ca.Sparsity.triplet(len(cells), len(kept), owner.tolist(), list(range(len(kept)))), 1.0)
    pattern = ca.Sparsity.triplet(height, width, (cells % height).tolist(), (cells // height).tolist())
    return ca.sparsity_cast(ca.densify(adding @ values), pattern) if len(cells) else ca.MX(height, width)


def _scaled(matrix: ca.MX, left: ca.MX, right: ca.MX) -> ca.MX:
    if not matrix.nnz():
        return matrix
    rows, columns = matrix.sparsity().get_triplet()
    return matrix * ca.sparsity_cast(pick(left, rows) * pick(right, columns), matrix.sparsity())
