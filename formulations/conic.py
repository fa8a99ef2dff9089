"""A symbolic second-order cone program, and the matrices that conic solvers read from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ddsmpc.core.arrays import Array


@dataclass(frozen=True, eq=False)
class ConicStatement:
    """Minimise |squares|^2 + linear_cost. Every expression is affine in the variables."""

    variables: ca.MX
    parameters: ca.MX
    multipliers: tuple[int, ...]  # the only parameters that multiply a variable in a square or a constraint
    squares: ca.MX
    linear_cost: ca.MX
    zero: ca.MX
    nonnegative: ca.MX
    cones: ca.MX  # one after another, each (t, r) with |r| <= t
    cone_sizes: tuple[int, ...]
    # Conic solvers get the cost divided by this. Beside a penalty of a million, they take rounding for a
    # proof of infeasibility. QP solvers and IPOPT cope, and would only lose accuracy.
    cost_scale: ca.MX | float = 1.0


class ConicData(NamedTuple):
    """Minimise x'P x / 2 + q'x, with b - A x in the cones. P holds its upper triangle."""

    P: sparse.csc_matrix
    q: Array
    A: sparse.csc_matrix
    b: Array


class ConicForm:
    """The rows of A are `zeros` equalities, then `nonnegatives` inequalities, then second-order cones.

    The sparsity patterns never change, so a solver can be set up once.
    """

    def __init__(self, function: ca.Function, zeros: int, nonnegatives: int, cone_sizes: tuple[int, ...]):
        self.function = function  # parameters -> P, q, A, b
        self.zeros, self.nonnegatives, self.cone_sizes = zeros, nonnegatives, cone_sizes
        self._parameters = np.zeros(function.nnz_in(0))
        P, A = (_pattern(function.sparsity_out(name)) for name in "PA")
        self._data = ConicData(P, np.zeros(P.shape[0]), A, np.zeros(A.shape[0]))
        self._buffer, self._evaluate = function.buffer()
        self._buffer.set_arg(0, self._parameters.data)
        for index, values in enumerate((P.data, self._data.q, A.data, self._data.b)):
            self._buffer.set_res(index, values.data)

    def data(self, parameters: Array | None = None) -> ConicData:
        """The numbers for these parameters, or typical ones for setting up. The next call overwrites them."""
        self._parameters[:] = 1.0 if parameters is None else parameters
        self._evaluate()
        return self._data


def conic_form(statement: ConicStatement, *, scaled: bool = False) -> ConicForm:
    x, p = statement.variables, statement.parameters
    sizes = np.array(statement.cone_sizes, dtype=int)
    # A cone of size one is the inequality t >= 0, which solvers handle better as such.
    plain = np.repeat(sizes == 1, sizes)
    order = np.concatenate([np.flatnonzero(plain), np.flatnonzero(~plain)]).tolist()
    cones = statement.cones[order] if order else statement.cones
    # One harmless row keeps the matrices from being empty, which several solvers refuse.
    spare = [] if statement.nonnegative.numel() or len(sizes) else [1 + 0 * x[0]]
    constraints = ca.densify(ca.vertcat(statement.zero, *spare, statement.nonnegative, cones))

    def slope(expression: ca.MX) -> ca.MX:
        """The Jacobian, from constant matrices, so that no solve pays for differentiation."""
        jacobian = ca.Function("jacobian", [x, p], [ca.jacobian(expression, x)])
        base = jacobian(0, 0)
        result = ca.MX(base)
        for index in statement.multipliers:
            change = ca.sparsify(jacobian(0, np.eye(1, p.numel(), index).T) - base)
            if change.nnz():
                result = result + p[index] * change
        return result

    offsets = ca.Function(
        "offsets", [x, p], [statement.squares, ca.gradient(statement.linear_cost, x), constraints]
    )
    squares, linear, b = offsets.call([ca.MX.zeros(x.numel()), p], True, False)
    J, scale = slope(statement.squares), statement.cost_scale if scaled else 1.0
    outputs = [
        ca.triu(2 * J.T @ J) / scale,
        ca.densify(2 * J.T @ squares + linear) / scale,
        -slope(constraints),
        ca.densify(b),
    ]
    return ConicForm(
        ca.Function("conic_data", [p], outputs, ["p"], ["P", "q", "A", "b"]),
        zeros=statement.zero.numel(),
        nonnegatives=len(spare) + statement.nonnegative.numel() + int(plain.sum()),
        cone_sizes=tuple(sizes[sizes > 1].tolist()),
    )


def _pattern(sparsity: ca.Sparsity) -> sparse.csc_matrix:
    parts = np.zeros(sparsity.nnz()), np.array(sparsity.row(), dtype=int), np.array(sparsity.colind())
    return sparse.csc_matrix(parts, shape=sparsity.shape)
