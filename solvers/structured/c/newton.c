/* The Newton step in the multipliers and the estimates t.

   With S and J the answers of the norms to forces on the norms and on the whole cones, and Q that of the
   cones to the latter, the step solves (1 / w - S) z = t - norm + J d, t_new = t - z / w, and the
   complementarity of lambda + d with value - Q d - J'z. */
#include "solver.h"

/* A cone at its apex keeps its t, as does one with no body. */
static int is_pinned(const ddsmpc_solver *s, int k)
{
    return s->sigma[k] == 0.0 || (s->t[k] <= s->least_t[k] && s->norm[k] <= s->least_t[k]);
}

static real softness_of(const ddsmpc_solver *s, int k)
{
    return is_pinned(s, k) ? 1 / NO_WEIGHT
                           : s->t[k] / larger(s->lambda[k] * s->sigma[k], NO_WEIGHT * s->t[k]);
}

/* Completes the plan's values after ddsmpc_solve_head. Returns an upper bound on the dual function. */
real ddsmpc_evaluate(ddsmpc_solver *s)
{
    real surplus = 0.0;
    ddsmpc_solve_spread(s);
    for (int k = 0; k < s->cones; k++) {
        const real squares = s->movable[k] + s->floor[k], pull = s->lambda[k] * s->sigma[k];
        const real rounded = (squares / s->norm[k] + s->norm[k]) / 2;
        if (pull == 0.0) s->t[k] = s->norm[k];
        s->value[k] = s->linear[k] + s->sigma[k] * rounded;
        s->saddle += s->lambda[k] * s->linear[k] + pull * (s->floor[k] / s->t[k] + s->t[k]) / 2;
        surplus += pull * ((squares / s->t[k] + s->t[k]) / 2 - rounded);
        /* The judge's later guesses at this row, once it has left the working set, start from here. */
        if (s->id[k] < first_hard(s->p) && !s->c->has_spread)
            s->c->variance[moment_of(s->p, s->id[k])] = squares;
    }
    return s->saddle - surplus;
}

/* Leaves 1 / w - S in matrix[2] and its factor in matrix[0], J in matrix[1] and Q in matrix[3]. */
void ddsmpc_factor_norms(ddsmpc_solver *s)
{
    const int stride = s->stride, cones = s->cones;
    real *S = s->matrix[2], *J = s->matrix[1], *Q = s->matrix[3];

    ddsmpc_head_curvature(s);
    for (int a = 0; a < cones; a++)
        for (int b = 0; s->first_body < s->rows && b < cones; b++)
            Q[a * stride + b] += J[b * stride + a] * s->sigma[b];
    for (int a = 0; a < cones; a++) {
        const real softness = s->compliance[a];
        add_products(J + a * stride, S + a * stride, s->sigma, cones);
        add_scaled(Q + a * stride, s->sigma[a], J + a * stride, cones);
        for (int b = 0; b < cones; b += LANES) AT(S + a * stride + b) = -OF(S + a * stride + b);
        S[a * stride + a] = larger(S[a * stride + a] + softness, 0.0) + 1e-14 * softness;
        s->pivots[a] = 1e-14 * softness;
    }
    copy(s->matrix[0], S, cones * stride);
    ddsmpc_factor(s->matrix[0], stride, cones, s->pivots);
}

/* Leaves X = inverse(L) J in matrix[1], and adds J' inverse(1 / w - S) J to Q. */
void ddsmpc_eliminate_norms(ddsmpc_solver *s)
{
    const int stride = s->stride, cones = s->cones;
    real *X = s->matrix[1], *Q = s->matrix[3], *shares = s->vector[4];
    ddsmpc_forward_rows(s->matrix[0], stride, cones, X, cones);
    for (int a = 0; a < cones; a++) {
        for (int b = 0; b < cones; b++) shares[b] = X[b * stride + a] * s->pivots[b];
        combine(Q + a * stride, Q + a * stride, X, stride, shares, 1, cones, cones);
    }
}

/* Returns by how much the best t would lower the saddle function. */
real ddsmpc_linearise(ddsmpc_solver *s)
{
    real decrement = 0.0;
    for (int k = 0; k < s->cones; k++) {
        s->compliance[k] = softness_of(s, k);
        s->residual[k] = s->t[k] - s->norm[k];
    }
    ddsmpc_factor_norms(s);
    ddsmpc_forward(s->matrix[0], s->stride, s->cones, s->residual);
    for (int k = 0; k < s->cones; k++) decrement += square(s->residual[k]) * s->pivots[k];
    return decrement / 2;
}

static ddsmpc_box box_of(const ddsmpc_solver *s, const real *hessian, real *factor, real *x)
{
    ddsmpc_box box;
    box.size = s->cones, box.stride = s->stride;
    box.hessian = hessian, box.factor = factor, box.x = x, box.order = s->order;
    box.gradient = s->vector[0], box.lower = s->vector[1], box.upper = s->vector[2];
    box.least = s->vector[3], box.direction = s->vector[4];
    box.pivots = s->head_dual; /* it has served by now */
    return box;
}

/* Takes the present point as the base of a step, and finds that step. Returns the dual's slope along it. */
real ddsmpc_newton_step(ddsmpc_solver *s, real damping)
{
    const int stride = s->stride, cones = s->cones;
    const ddsmpc_box box = box_of(s, s->matrix[3], s->matrix[2], s->lambda_step);
    real *X = s->matrix[1], *Q = s->matrix[3], *shares = s->vector[4], *slopes = s->t_step, slope;

    ddsmpc_eliminate_norms(s);
    for (int k = 0; k < cones; k++) shares[k] = s->residual[k] * s->pivots[k];
    combine(slopes, NULL, X, stride, shares, 1, cones, cones);
    for (int a = 0; a < cones; a++) {
        real *row = Q + a * stride, least;
        box.gradient[a] = slopes[a] = s->value[a] - slopes[a];
        row[a] = larger(row[a], 0.0);
        least = damping * row[a] + 1e-15 * amplification(s) * s->authority[a] + 1e-40;
        row[a] += least;
        s->vector[1][a] = -s->lambda[a], s->vector[2][a] = s->upper[a] - s->lambda[a],
        s->vector[3][a] = least;
    }
    fill(box.gradient + cones, 0.0, DDSMPC_PAD(cones) - cones);
    ddsmpc_box_qp(&box);
    slope = inner(slopes, s->lambda_step, cones);

    for (int a = 0; a < cones; a++) s->t_step[a] = inner(X + a * stride, s->lambda_step, cones);
    ddsmpc_backward(s->matrix[0], stride, cones, s->pivots, s->t_step);
    ddsmpc_backward(s->matrix[0], stride, cones, s->pivots, s->residual);
    for (int k = 0; k < cones; k++) {
        const real softness = is_pinned(s, k) ? 0.0 : s->compliance[k];
        s->base_lambda[k] = s->lambda[k];
        s->base_t[k] = s->t[k] - softness * s->residual[k];
        s->t_step[k] *= -softness;
    }
    return slope;
}

/* A Newton step in t alone. */
void ddsmpc_settle(ddsmpc_solver *s)
{
    const ddsmpc_box box = box_of(s, s->matrix[2], s->matrix[1], s->residual);
    fill(box.gradient, 0.0, DDSMPC_PAD(s->cones));
    for (int k = 0; k < s->cones; k++) {
        const real softness = s->compliance[k];
        box.gradient[k] = s->t[k] - s->norm[k];
        s->vector[1][k] = -HUGE_VAL;
        s->vector[2][k] = (s->t[k] - s->least_t[k]) / softness;
        s->vector[3][k] = 1e-14 * softness;
    }
    ddsmpc_box_qp(&box);
    for (int k = 0; k < s->cones; k++) {
        const real t = box.x[k] < box.upper[k] ? s->t[k] - s->compliance[k] * box.x[k] : 0.0;
        if (!is_pinned(s, k)) s->t[k] = larger(t, s->least_t[k]);
    }
}
