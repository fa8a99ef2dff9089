"""A cone program without cones, in the form that QP solvers read."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.conic import ConicForm


class QpData(NamedTuple):
    """Minimise x'P x / 2 + q'x, with lower <= A x <= upper. P is whole, and a side can be infinite."""

    P: sparse.csc_matrix
    q: Array
    A: sparse.csc_matrix
    lower: Array
    upper: Array


class QpForm:
    """The first `equalities` rows have equal sides. Two opposite inequalities share one row.

    With `fixed_matrices`, P and A are the same for all parameters.
    """

    def __init__(self, conic: ConicForm) -> None:
        self._conic, self.equalities = conic, conic.zeros
        # At arbitrary values, entries are equal only where they are equal for all parameters.
        rng = np.random.default_rng(0)
        arbitrary = conic.data(rng.uniform(1, 2, conic.function.nnz_in(0)))
        P, A = arbitrary.P.copy(), arbitrary.A.copy()
        self._upper, self._lower = _paired(A.tocsr(), conic.zeros, rng.uniform(1, 2, A.shape[1]))
        typical = conic.data()
        self.fixed_matrices = np.array_equal(P.data, typical.P.data) and np.array_equal(
            A.data, typical.A.data
        )
        self._matrices = self._matrices_of(typical.P, typical.A)

        parameters = conic.function.mx_in()
        vectors = ca.Function("vectors", parameters, conic.function.call(parameters, True, False)[1::2])
        self._parameters = np.zeros(vectors.nnz_in(0))
        self._q, self._b = np.zeros(A.shape[1]), np.full(A.shape[0] + 1, np.inf)  # the last is an open side
        self._buffer, self._evaluate = vectors.buffer()
        self._buffer.set_arg(0, self._parameters.data)
        self._buffer.set_res(0, self._q.data)
        self._buffer.set_res(1, self._b[:-1].data)

    def data(self, parameters: Array | None = None) -> QpData:
        """The numbers for these parameters, or typical ones for setting up. Sides can cross."""
        self._parameters[:] = 1.0 if parameters is None else parameters
        self._evaluate()
        P, A = (
            self._matrices if self.fixed_matrices else self._matrices_of(*self._conic.data(parameters)[::2])
        )
        lower, upper = -self._b[self._lower], self._b[self._upper]
        lower[: self.equalities] = upper[: self.equalities]
        return QpData(P, self._q.copy(), A, lower, upper)

    def by_row(self, multipliers: Array) -> Array:
        """From one for each inequality of the cone program to one for each row, negative at a lower side."""
        padded = np.concatenate([np.zeros(self.equalities), multipliers, [0.0]])
        return np.asarray(padded[self._upper] - padded[self._lower])

    def by_side(self, multipliers: Array) -> Array:
        """The inverse of `by_row`."""
        sides = np.zeros(len(self._b))
        sides[self._upper], sides[self._lower] = np.maximum(multipliers, 0), np.maximum(-multipliers, 0)
        return sides[self.equalities : -1]

    def _matrices_of(self, P: sparse.csc_matrix, A: sparse.csc_matrix) -> tuple[sparse.csc_matrix, ...]:
        return sparse.csc_matrix(P + sparse.triu(P, 1).T), A[self._upper].sorted_indices()


def _paired(A: sparse.csr_matrix, first: int, probe: Array) -> tuple[np.ndarray, np.ndarray]:
    """The rows to keep, and for each the inequality that is its opposite, or -1."""
    marks, opposite = A @ probe, np.full(A.shape[0], -1)
    kept = np.ones(len(marks), dtype=bool)
    rounding = 1e-13 * (abs(A) @ probe)
    for row in range(first, len(marks)):
        fits = kept[row] & kept[row + 1 :] & (np.abs(marks[row + 1 :] + marks[row]) < rounding[row])
        if fits.any():
            opposite[row] = row + 1 + fits.argmax()
            kept[opposite[row]] = False
    return np.flatnonzero(kept), opposite[kept]
