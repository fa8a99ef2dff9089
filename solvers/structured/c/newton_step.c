/* The Newton step in the multipliers lambda and the estimates t.

   Three matrices say how the least-squares plan reacts. If a term e'norm is added to its cost, the norms fall
   by S e. If the multipliers rise by d, the norms fall by J d and the cones' values by Q d. The step solves
       (1 / w - S) e = t - norm + J d,   t_new = t - e / w,
   with lambda + d complementary to value - Q d - J'e. Eliminating e leaves a QP in d over a box. */
#include "solver.h"

/* A cone at its apex keeps its t, as does one with no body. */
static int is_t_fixed(const ddsmpc_solver *s, int k)
{
    return s->sigma[k] == 0.0 || (s->t[k] <= s->min_t[k] && s->norm[k] <= s->min_t[k]);
}

/* 1 / w = t / (lambda sigma). A huge value makes e zero. */
static real inverse_weight_of(const ddsmpc_solver *s, int k)
{
    return is_t_fixed(s, k) ? 1 / DDSMPC_MIN_WEIGHT
                            : s->t[k] / larger(s->lambda[k] * s->sigma[k], DDSMPC_MIN_WEIGHT * s->t[k]);
}

/* Completes the plan's norms, values and `saddle` after ddsmpc_solve_initial. Returns the Lagrangian at this
   plan, which is F less what t = norm would save, and is an upper bound on the dual function. */
real ddsmpc_evaluate(ddsmpc_solver *s)
{
    real saved = 0.0;
    ddsmpc_solve_feedback(s);
    for (int k = 0; k < s->cones; k++) {
        const real squares = s->movable_square[k] + s->fixed_square[k],
                   lambda_sigma = s->lambda[k] * s->sigma[k];
        const real smoothed_norm = (squares / s->norm[k] + s->norm[k]) / 2;
        if (lambda_sigma == 0.0) s->t[k] = s->norm[k];
        s->value[k] = s->linear[k] + s->sigma[k] * smoothed_norm;
        s->saddle +=
            s->lambda[k] * s->linear[k] + lambda_sigma * (s->fixed_square[k] / s->t[k] + s->t[k]) / 2;
        saved += lambda_sigma * ((squares / s->t[k] + s->t[k]) / 2 - smoothed_norm);
        /* Once this row has left the working set, its quick check in newton.c uses this variance. */
        if (s->id[k] < first_hard(s->p) && !s->ocp->has_spread)
            s->ocp->variance[moment_of(s->p, s->id[k])] = squares;
    }
    return s->saddle - saved;
}

/* Completes J and Q, turns S into 1 / w - S, and factors that. On entry norm_hessian holds the disturbance
   columns' part of S, and the initial columns' factor is in place. */
void ddsmpc_factor_norms(ddsmpc_solver *s)
{
    const int stride = s->stride, coupled = coupled_cones(s), curved = s->curved;
    real *S = s->norm_hessian, *J = s->coupling, *Q = s->dual_hessian;

    ddsmpc_initial_curvature(s);
    /* A cone's value is linear + sigma norm, so J gains S sigma, and Q gains the terms in sigma. */
    for (int a = 0; s->first_body < s->end_body && a < coupled; a++)
        for (int b = 0; b < curved; b++) Q[a * stride + b] += J[b * stride + a] * s->sigma[b];
    for (int a = 0; a < curved; a++) {
        const real inverse_weight = s->cone_inverse_weight[a];
        add_products(J + a * stride, S + a * stride, s->sigma, curved);
        add_scaled(Q + a * stride, s->sigma[a], J + a * stride, coupled);
        for (int b = 0; b < curved; b += LANES) AT(S + a * stride + b) = -OF(S + a * stride + b);
        S[a * stride + a] =
            larger(S[a * stride + a] + inverse_weight, 0.0) + DDSMPC_NORM_PIVOT * inverse_weight;
        s->pivots[a] = DDSMPC_NORM_PIVOT * inverse_weight;
    }
    copy(s->norm_factor, S, curved * stride);
    ddsmpc_factor(s->norm_factor, stride, curved, s->pivots);
}

/* The Schur complement: Q += J' inverse(1 / w - S) J. It leaves X = inverse(L) J in place of J.
   Until now, only the upper triangle of Q counts. */
void ddsmpc_eliminate_norms(ddsmpc_solver *s)
{
    const int stride = s->stride, curved = s->curved;
    const int coupled = coupled_cones(s);
    real *X = s->coupling, *Q = s->dual_hessian, *shares = s->scratch[4];
    ddsmpc_forward_rows(s->norm_factor, stride, curved, X, coupled);
    for (int a = 0; a < coupled; a++) {
        const int first = LANE_START(a);
        real *row = Q + a * stride;
        for (int b = 0; b < curved; b++) shares[b] = X[b * stride + a] * s->pivots[b];
        combine(row + first, row + first, X + first, stride, shares, 1, curved, coupled - first);
        for (int b = 0; b < a; b++) row[b] = Q[b * stride + a];
    }
}

/* Builds the Newton system, and leaves inverse(L) (t - norm) in norm_residual. Returns the Newton decrement:
   by how much the best t would lower F. */
real ddsmpc_linearise(ddsmpc_solver *s)
{
    real decrement = 0.0;
    for (int k = 0; k < s->curved; k++) {
        s->cone_inverse_weight[k] = inverse_weight_of(s, k);
        s->norm_residual[k] = s->t[k] - s->norm[k];
    }
    ddsmpc_factor_norms(s);
    ddsmpc_forward(s->norm_factor, s->stride, s->curved, s->norm_residual);
    for (int k = 0; k < s->curved; k++) decrement += square(s->norm_residual[k]) * s->pivots[k];
    return decrement / 2;
}

/* A box QP over the cones. The caller fills in its gradient, bounds and least pivots. */
static ddsmpc_box box_in_scratch(const ddsmpc_solver *s, int size, const real *hessian, real *factor, real *x)
{
    ddsmpc_box box;
    box.size = size, box.stride = s->stride;
    box.hessian = hessian, box.factor = factor, box.x = x, box.free_variables = s->free_variables;
    box.gradient = s->scratch[0], box.lower = s->scratch[1], box.upper = s->scratch[2];
    box.min_pivot = s->scratch[3], box.direction = s->scratch[4];
    /* Borrowed: the next ddsmpc_solve_pq computes these duals afresh. */
    box.pivots = s->initial_dual;
    return box;
}

/* After ddsmpc_linearise: takes the present point as the base of a step, and finds that step. Q's diagonal is
   raised by the share `damping`. Returns the dual function's slope along the step. */
real ddsmpc_newton_step(ddsmpc_solver *s, real damping)
{
    const int stride = s->stride, cones = s->cones, curved = s->curved;
    /* 1 / w - S has been factored, so its storage takes the QP's factor. */
    const ddsmpc_box box = box_in_scratch(s, cones, s->dual_hessian, s->norm_hessian, s->lambda_step);
    real *X = s->coupling, *Q = s->dual_hessian, *shares = s->scratch[4], *slopes = s->t_step, slope;

    ddsmpc_eliminate_norms(s);
    for (int k = 0; k < curved; k++) shares[k] = s->norm_residual[k] * s->pivots[k];
    combine(slopes, NULL, X, stride, shares, 1, curved, cones);
    for (int a = 0; a < cones; a++) {
        real *row = Q + a * stride, shift;
        box.gradient[a] = slopes[a] = s->value[a] - slopes[a];
        row[a] = larger(row[a], 0.0);
        shift = damping * row[a] + DDSMPC_NEWTON_PIVOT * amplification(s) * s->gain_square[a] +
                DDSMPC_MIN_CURVATURE;
        row[a] += shift;
        box.lower[a] = -s->lambda[a], box.upper[a] = s->max_lambda[a] - s->lambda[a];
        box.min_pivot[a] = shift;
    }
    fill(box.gradient + cones, 0.0, DDSMPC_PAD(cones) - cones);
    ddsmpc_box_qp(&box);
    slope = inner(slopes, s->lambda_step, cones);

    /* Back-substitute for e. Its part that does not depend on d goes into the base. */
    for (int a = 0; a < curved; a++) s->t_step[a] = inner(X + a * stride, s->lambda_step, coupled_cones(s));
    ddsmpc_backward(s->norm_factor, stride, curved, s->pivots, s->t_step);
    ddsmpc_backward(s->norm_factor, stride, curved, s->pivots, s->norm_residual);
    copy(s->base_lambda, s->lambda, cones);
    for (int k = curved; k < cones; k++) s->base_t[k] = s->t[k], s->t_step[k] = 0.0;
    for (int k = 0; k < curved; k++) {
        const real inverse_weight = is_t_fixed(s, k) ? 0.0 : s->cone_inverse_weight[k];
        s->base_t[k] = s->t[k] - inverse_weight * s->norm_residual[k];
        s->t_step[k] *= -inverse_weight;
    }
    return slope;
}

/* After ddsmpc_linearise: a Newton step in t alone, with d = 0, that keeps t >= min_t. */
void ddsmpc_step_in_t(ddsmpc_solver *s)
{
    /* The QP is in e. J is not needed, so its storage takes the QP's factor. */
    const ddsmpc_box box = box_in_scratch(s, s->curved, s->norm_hessian, s->coupling, s->norm_residual);
    fill(box.gradient, 0.0, DDSMPC_PAD(s->curved));
    for (int k = 0; k < s->curved; k++) {
        const real inverse_weight = s->cone_inverse_weight[k];
        box.gradient[k] = s->t[k] - s->norm[k];
        box.lower[k] = -HUGE_VAL;
        box.upper[k] = (s->t[k] - s->min_t[k]) / inverse_weight;
        box.min_pivot[k] = DDSMPC_NORM_PIVOT * inverse_weight;
    }
    ddsmpc_box_qp(&box);
    for (int k = 0; k < s->curved; k++) {
        const real t = box.x[k] < box.upper[k] ? s->t[k] - s->cone_inverse_weight[k] * box.x[k] : 0.0;
        if (!is_t_fixed(s, k)) s->t[k] = larger(t, s->min_t[k]);
    }
}
