"""Square roots and Lyapunov equations that stay accurate when channels differ widely in scale."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array


def square_root(matrix: Array) -> Array:
    """A square M with M M' = matrix, which must be positive semidefinite."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    # The scaled matrix has a unit diagonal, so smaller eigenvalues are rounding error.
    values = np.where(values > 1e-14, values, 0.0)
    return scale[:, None] * (vectors * np.sqrt(values)) @ vectors.T


def lyapunov_factor(A: Array, C: Array) -> Array:
    """An upper triangular F such that X = F'F solves A'X A - X = -C'C. A must be Schur stable.

    Each pass doubles the number of terms summed. Working on the factor keeps twice as many digits in the
    small eigenvalues of X.
    """
    size = len(A)
    factor, power = np.vstack([C, np.zeros((size, size))]), A
    # 2^64 terms are enough for any stable A. The sum ends once the new terms are below rounding error.
    for _ in range(64):
        added = factor @ power
        factor = np.asarray(np.linalg.qr(np.vstack([factor, added]), mode="r"))
        if np.all(np.linalg.norm(added, axis=0) <= 1e-17 * np.linalg.norm(factor, axis=0)):
            break
        power = power @ power
    return factor


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def envelope(covariances: Array) -> Array:
    """One covariance that is at least as large as each of a stack of them."""
    bound = covariances[0]
    for covariance in covariances[1:]:
        scale = np.sqrt(np.maximum(np.diag(bound), np.diag(covariance)))
        units = np.outer(scale, scale)
        values, vectors = np.linalg.eigh((covariance - bound) / np.where(units > 0, units, 1.0))
        bound = bound + units * ((vectors * np.maximum(values, 0.0)) @ vectors.T)
    return bound


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The P that solves P = A'P A - A'P B inv(R + B'P B) B'P A + Q, by doubling the horizon at each pass.

    On large states that is far quicker than SciPy's solver. Raises LinAlgError if it does not converge.
    """
    reach, P = B @ np.linalg.solve(R, B.T), Q
    with np.errstate(all="ignore"):
        for _ in range(40):  # a horizon of 1e12 steps
            moved, reached = np.hsplit(np.linalg.solve(np.eye(len(A)) + reach @ P, np.hstack([A, reach])), 2)
            added = A.T @ P @ moved
            A, reach, P = A @ moved, reach + A @ reached @ A.T, P + (added + added.T) / 2
            if not np.isfinite(P).all():
                break
            if np.abs(added).max() <= 1e-12 * np.abs(P).max():
                return P
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
