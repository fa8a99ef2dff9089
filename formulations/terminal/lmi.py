"""The LQR gain as the solution of the paper's semidefinite program (36), posed in PICOS."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.algebra import lyapunov_factor
from ddsmpc.core.arrays import Array


def lmi_gain(A: Array, B: Array, F: Array, G: Array, preliminary: Array) -> Array | None:
    """The K that minimises the sum of |F z + G u|^2, or None where the SDP solver gives up.

    The paper's unknown X2 is restricted to the row space of the data [z_d; u_d]. That leaves W = z_d X2 and
    L = u_d X2, and the paper's S X2 becomes A W + B L. `preliminary` is any stabilising gain.
    """
    import picos

    # Coordinates in which the preliminary loop's cost-to-go and its input weight are both the identity.
    closed, output = A + B @ preliminary, F + G @ preliminary
    # The floor keeps that change of coordinates invertible where the cost does not see a state.
    floor = 1e-3 * np.linalg.norm(output, 2) * np.eye(len(A))
    to_state = lyapunov_factor(closed, np.vstack([output, floor]))
    from_state = np.linalg.inv(to_state)
    from_input = np.linalg.inv(np.linalg.qr(np.vstack([to_state @ B, G]), mode="r"))
    closed, drive = to_state @ closed @ from_state, to_state @ B @ from_input
    output, direct = output @ from_state, G @ from_input

    nz, nu = B.shape
    W = picos.SymmetricVariable("W", nz)
    L = picos.RealVariable("L", (nu, nz))
    X = picos.SymmetricVariable("X", nu)
    successor = picos.Constant(closed) * W + picos.Constant(drive) * L
    problem = picos.Problem()
    problem.set_objective(
        "min",
        (picos.Constant(output.T @ output) | W)
        + (picos.Constant(2 * direct.T @ output) | L)
        + (picos.Constant(direct.T @ direct) | X),
    )
    # Noise in every direction, where the paper has E E'. The optimal gain is the same, and W is invertible.
    problem.add_constraint(picos.block([[W - picos.I(nz), successor], [successor.T, W]]) >> 0)
    problem.add_constraint(picos.block([[X, L], [L.T, W]]) >> 0)
    try:
        # An interior-point method that needs more iterations has stalled, and the caller has a fallback.
        problem.solve(solver="cvxopt", max_iterations=60)
        change = np.linalg.solve(np.array(W.value).reshape(nz, nz), np.array(L.value).reshape(nu, nz).T).T
    except (picos.SolutionFailure, ArithmeticError, ValueError):
        return None
    return preliminary + from_input @ change @ to_state
