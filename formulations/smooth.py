"""A cone program as a smooth NLP, with the derivatives that IPOPT needs."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.conic import ConicForm

# Added under the square root of a norm, which has no derivative at zero. Its root, 1e-7, is below the
# violation that the check of an answer accepts.
SMOOTHING = 1e-14


@dataclass(frozen=True, eq=False)
class Nlp:
    """Minimise f(x, p) with g(x, p) and x between their bounds.

    The functions have the names and signatures that CasADi's IPOPT interface uses:
    nlp (x, p) -> f, g; nlp_f; nlp_g; nlp_grad_f -> f, gradient; nlp_jac_g -> g, Jacobian;
    nlp_hess_l (x, p, lam_f, lam_g) -> the upper triangle of the Lagrangian's Hessian.
    """

    functions: tuple[ca.Function, ...]
    start: ca.Function  # the OCP's (variables, parameters) -> this problem's x and p; x begins with them
    lower_x: Array
    upper_x: Array
    lower_g: Array
    upper_g: Array
    # If set, x ends with a slack on every inequality, which its bounds fix at zero, and p begins with the
    # cost's weight. Freeing the one and zeroing the other gives a problem that decides feasibility.
    elastic: bool = False


def smooth_form(conic: ConicForm) -> Nlp:
    """Each cone |r| <= h becomes |r|^2 / t <= t and 0 <= t <= h, which is convex too.

    The Hessian of a norm is dense, while this one keeps the sparsity of A'A. The matrices' values are
    parameters, so one compiled library serves every plant of the same shape.
    """
    patterns = [conic.function.sparsity_out(index) for index in range(4)]
    n, count = patterns[0].size1(), len(conic.cone_sizes)
    linear = conic.zeros + conic.nonnegatives
    sizes = np.array(conic.cone_sizes, dtype=int)
    heads = linear + np.cumsum(sizes) - sizes
    flat = [*range(linear), *heads.tolist()]
    bodies = np.setdiff1d(np.arange(linear, patterns[2].size1()), heads).tolist()
    owner = np.repeat(np.arange(count), sizes - 1).tolist()
    by_cone = ca.DM(ca.Sparsity.triplet(count, len(bodies), owner, list(range(len(bodies)))), 1.0)
    t_in_heads = ca.vertcat(ca.DM(linear, count), ca.DM.eye(count))
    relaxed = ca.vertcat(ca.DM(conic.zeros, 1), ca.DM.ones(len(flat) - conic.zeros))

    def split(P: ca.MX, q: ca.MX, A: ca.MX, b: ca.MX) -> list[ca.MX]:
        return [P, q, A[flat, :], b[flat, :], A[bodies, :], b[bodies, :]]

    variables, parameters = ca.MX.sym("variables", n), ca.MX.sym("parameters", conic.function.nnz_in(0))
    pieces = split(*conic.function(parameters))
    # The constant starts t above zero, since the cone divides by it.
    first_t = ca.sqrt(by_cone @ (pieces[5] - pieces[4] @ variables) ** 2 + 1e-4)
    packed = ca.vertcat(*(ca.sparsity_cast(piece, ca.Sparsity.dense(piece.nnz())) for piece in pieces))
    first = [ca.densify(ca.vertcat(variables, first_t, 0)), ca.vertcat(1, packed)]
    start = ca.Function("start", [variables, parameters], first)

    both, p = ca.MX.sym("x", n + count + 1), ca.MX.sym("p", 1 + packed.numel())
    x, t, slack = ca.vertsplit(both, [0, n, n + count, n + count + 1])
    cost_weight, *values = ca.vertsplit(p, np.cumsum([0, 1, *(piece.nnz() for piece in pieces)]).tolist())
    P, q, A_flat, b_flat, A_body, b_body = (
        ca.sparsity_cast(value, piece.sparsity()) for value, piece in zip(values, pieces, strict=True)
    )
    curvature = P @ x + P.T @ x - ca.diag(P) * x
    f = cost_weight * ca.dot(x, curvature / 2 + q) + slack
    r = b_body - A_body @ x
    squared = by_cone @ r**2 + SMOOTHING
    g = ca.densify(ca.vertcat(b_flat - A_flat @ x - t_in_heads @ t + relaxed * slack, t - squared / t))

    slopes = (by_cone @ ca.diag(r)) @ A_body  # minus half the gradient of each |r|^2
    jacobian = ca.blockcat(
        [
            [-A_flat, -t_in_heads, relaxed],
            [ca.diag(2 / t) @ slopes, ca.diag(1 + squared / t**2), ca.MX(count, 1)],
        ]
    )
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.numel())
    weight = -2 * ca.vertsplit(lam_g, [0, len(flat), g.numel()])[1] / t
    inner = ca.mac(A_body.T, ca.diag(by_cone.T @ weight) @ A_body, ca.MX.zeros(_gram_pattern(A_body)))
    hessian = ca.blockcat(
        [
            [lam_f * cost_weight * P + inner, slopes.T @ ca.diag(weight / t)],
            [ca.MX(count, n), ca.diag(weight * squared / t**2)],
        ]
    )
    gradient = ca.densify(ca.vertcat(cost_weight * (curvature + q), ca.MX(count, 1), 1))
    return Nlp(
        functions=nlp_functions(
            both, p, f, g, gradient, jacobian, (lam_f, lam_g, ca.diagcat(hessian, ca.MX(1, 1)))
        ),
        start=start,
        lower_x=np.concatenate([np.full(n, -np.inf), np.zeros(count + 1)]),
        upper_x=np.append(np.full(n + count, np.inf), 0.0),
        lower_g=np.zeros(g.numel()),
        upper_g=np.where(np.arange(g.numel()) < conic.zeros, 0.0, np.inf),
        elastic=True,
    )


def nlp_functions(
    x: ca.MX, p: ca.MX, f: ca.MX, g: ca.MX, gradient: ca.MX, jacobian: ca.MX, hessian: tuple[ca.MX, ...]
) -> tuple[ca.Function, ...]:
    """`hessian` holds the symbols lam_f and lam_g, then the upper triangle that they weigh."""
    return (
        ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]),
        ca.Function("nlp_f", [x, p], [f]),
        ca.Function("nlp_g", [x, p], [g]),
        ca.Function("nlp_grad_f", [x, p], [f, gradient]),
        ca.Function("nlp_jac_g", [x, p], [g, jacobian]),
        ca.Function("nlp_hess_l", [x, p, *hessian[:2]], [hessian[2]]),
    )


def _gram_pattern(matrix: ca.MX) -> ca.Sparsity:
    return ca.triu(ca.mtimes(matrix.sparsity().T, matrix.sparsity()))
