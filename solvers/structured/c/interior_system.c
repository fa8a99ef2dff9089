/* The interior-point method's Newton system, (A A' + W^2) dz = r.

   W^2 is eta^2 times the identity, except in the plane of x0 and the axis. So this is the system of
   newton_step.c with w = (sigma / eta)^2, and with the axis in place of the body's direction. The same code
   factors it. */
#include "interior.h"

/* The factor of the multipliers' Hessian takes the storage of 1 / w - S, once that has been factored. */
static inline real *multiplier_factor(const ddsmpc_solver *s) { return s->norm_hessian; }

/* A copy of the solver whose bodies' constant terms are read from the cone vector `x`, and whose disturbance
   duals overwrite them there. */
static ddsmpc_solver view_of(const ddsmpc_ipm *ipm, real *x)
{
    ddsmpc_solver view = *ipm->s;
    view.initial_columns = ipm->scratch_columns;
    view.body_start = x + INITIAL_LINE * view.stride;
    view.noise = view.disturbance_dual = x + DISTURBANCE_LINE * view.stride;
    view.sigma = ipm->effective_sigma;
    return view;
}

/* Adds norm_force / w times each cone's unit axis to the bodies of x. If norm_force is null, it adds w
   times that axis. */
static void add_axis(const ddsmpc_ipm *ipm, real *x, const real *norm_force)
{
    const ddsmpc_solver *s = ipm->s;
    real *share = ipm->scratch[0];
    fill(share, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++)
        if (ipm->axis_length[row] > 0)
            share[row] =
                (norm_force ? norm_force[s->cone_of[row]] * s->inverse_weight[row] : s->weight[row]) /
                ipm->axis_length[row];
    for (int start = s->stride; start < ipm->lines * s->stride; start += s->stride)
        add_products(x + start, share, ipm->axis + start, s->stride);
}

/* After ddsmpc_find_scaling. It overwrites dual_step. */
void ddsmpc_factor_system(ddsmpc_ipm *ipm)
{
    ddsmpc_solver *s = ipm->s, view = view_of(ipm, ipm->dual_step);
    /* What W^2 and a softened row add to the multipliers' Hessian. Only Newton's method needs s->value. */
    real *diagonal = s->value;

    fill(ipm->effective_sigma, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++) {
        const int k = s->cone_of[row];
        const real length = ipm->axis_length[row], stretch = 1 + 2 * square(length);
        s->weight[row] = larger(square(ipm->sigma[row] / ipm->eta[row]), DDSMPC_MIN_WEIGHT);
        s->inverse_weight[row] = 1 / s->weight[row];
        s->norm[k] = 1.0;
        s->cone_inverse_weight[k] =
            s->inverse_weight[row] * stretch / larger(2 * square(length), DDSMPC_MIN_WEIGHT);
        s->cone_inverse_weight[k] *= 1 + ipm->damping;
        ipm->effective_sigma[k] = ipm->sigma[row] * 2 * ipm->axis[row] * length / stretch;
        diagonal[k] = square(ipm->eta[row]) / stretch + ipm->violation[row] / ipm->price_margin[row];
    }
    fill(ipm->dual_step, 0.0, ipm->lines * s->stride);
    add_axis(ipm, ipm->dual_step, NULL);
    view.initial_dual = view.body_start;
    ddsmpc_factor_initial(&view);
    ddsmpc_feedback_curvature(&view);
    ddsmpc_factor_norms(&view);
    ddsmpc_eliminate_norms(&view);
    copy(ipm->norm_pivots, s->pivots, s->curved);

    copy(multiplier_factor(s), s->dual_hessian, s->cones * s->stride);
    for (int k = 0; k < s->cones; k++) {
        real *entry = multiplier_factor(s) + k * s->stride + k;
        ipm->multiplier_pivots[k] = diagonal[k] +
                                    DDSMPC_INTERIOR_PIVOT * amplification(s) * s->gain_square[k] +
                                    ipm->damping * fabs(*entry);
        *entry = larger(*entry, 0.0) + ipm->multiplier_pivots[k];
    }
    ddsmpc_factor(multiplier_factor(s), s->stride, s->cones, ipm->multiplier_pivots);
}

/* Replaces the bodies' constant terms in x by their duals, under the multipliers in s->lambda. */
static void solve_least_squares(const ddsmpc_ipm *ipm, real *x)
{
    ddsmpc_solver view = view_of(ipm, x);
    real *zeros = ipm->scratch[2];
    fill(view.linear_start = zeros, 0.0, view.stride);
    ddsmpc_solve_pq(&view);
    ddsmpc_feedback_duals(&view);
    multiply(x + FIXED_LINE * view.stride, x + FIXED_LINE * view.stride, view.weight, view.stride);
    copy(x + INITIAL_LINE * view.stride, view.initial_dual, view.stride);
}

/* Converts the bodies of x between the cones' units and the rows' own. */
static void divide_by_minus_sigma(const ddsmpc_ipm *ipm, real *x)
{
    const int stride = ipm->s->stride;
    real *scale = ipm->scratch[0];
    for (int row = 0; row < stride; row++) scale[row] = ipm->sigma[row] > 0 ? -1 / ipm->sigma[row] : 0.0;
    for (int start = stride; start < ipm->lines * stride; start += stride)
        multiply(x + start, x + start, scale, stride);
}

/* Solves in place with the factors. One least-squares pass finds what the right-hand side alone does. The
   reduced system then gives the multipliers and the e of newton_step.c, here norm_force, and a second pass
   adds them. */
static void solve_once(const ddsmpc_ipm *ipm, real *x)
{
    ddsmpc_solver *s = ipm->s;
    const int stride = s->stride, cones = s->cones, curved = s->curved;
    real *along = ipm->scratch[1], *norm_force = s->norm_residual, *lambda = s->lambda, *spare = ipm->spare;
    const real *X = s->coupling;

    divide_by_minus_sigma(ipm, x);
    ddsmpc_mix(ipm, spare, 0.0, 1.0, x);
    fill(lambda, 0.0, cones);
    solve_least_squares(ipm, spare);
    ddsmpc_body_dot(ipm, ipm->axis, spare, along);
    for (int row = 0; row < s->rows; row++) {
        const int k = s->cone_of[row];
        norm_force[k] =
            ipm->axis_length[row] > 0 ? -along[row] * s->inverse_weight[row] / ipm->axis_length[row] : 0.0;
        lambda[k] = s->linear[k] + x[row] - ipm->effective_sigma[k] * norm_force[k];
    }
    ddsmpc_forward(s->norm_factor, stride, curved, norm_force);
    for (int a = 0; a < curved; a++)
        for (int b = 0; b < cones; b++) lambda[b] -= X[a * stride + b] * ipm->norm_pivots[a] * norm_force[a];
    ddsmpc_forward(multiplier_factor(s), stride, cones, lambda);
    ddsmpc_backward(multiplier_factor(s), stride, cones, ipm->multiplier_pivots, lambda);
    for (int k = 0; k < curved; k++) norm_force[k] += inner(X + k * stride, lambda, cones);
    ddsmpc_backward(s->norm_factor, stride, curved, ipm->norm_pivots, norm_force);
    for (int k = 0; k < curved; k++) norm_force[k] += ipm->effective_sigma[k] * lambda[k];

    add_axis(ipm, x, norm_force);
    solve_least_squares(ipm, x);
    divide_by_minus_sigma(ipm, x);
    for (int row = 0; row < s->rows; row++) x[row] = lambda[s->cone_of[row]];
}

/* out = (A A' + W^2) x, with the softened rows' term. It uses no factor. */
static void apply_system(const ddsmpc_ipm *ipm, const real *x, real *out)
{
    ddsmpc_mix(ipm, out, 0.0, 1.0, x);
    ddsmpc_scale(ipm, out, 1);
    ddsmpc_scale(ipm, out, 1);
    ddsmpc_add_gram_product(ipm, x, out);
    for (int row = 0; row < ipm->s->rows; row++)
        out[row] += ipm->violation[row] / ipm->price_margin[row] * x[row];
}

/* Solves in place. Near the end the factors are wrong in a few directions, so they then serve as the
   preconditioner of conjugate gradients. */
void ddsmpc_solve_system(const ddsmpc_ipm *ipm, real *x)
{
    real *residual = ipm->cg_residual, *preconditioned = ipm->cg_preconditioned,
         *direction = ipm->cg_direction, *product = ipm->cg_product;
    real size, curvature = 0.0;
    ddsmpc_mix(ipm, residual, 0.0, 1.0, x);
    solve_once(ipm, x);
    if (!ipm->refinements) return;
    size = fabs(ddsmpc_cone_dot(ipm, x, residual));
    apply_system(ipm, x, product);
    ddsmpc_mix(ipm, residual, 1.0, -1.0, product);
    for (int round = 0; round < ipm->refinements; round++) {
        real length;
        ddsmpc_mix(ipm, preconditioned, 0.0, 1.0, residual);
        solve_once(ipm, preconditioned);
        ddsmpc_mix(ipm, direction, round ? -ddsmpc_cone_dot(ipm, preconditioned, product) / curvature : 0.0,
                   1.0, preconditioned);
        apply_system(ipm, direction, product);
        curvature = ddsmpc_cone_dot(ipm, direction, product);
        if (!(curvature > 0)) break;
        length = ddsmpc_cone_dot(ipm, direction, residual) / curvature;
        ddsmpc_mix(ipm, x, 1.0, length, direction);
        ddsmpc_mix(ipm, residual, 1.0, -length, product);
        if (square(length) * curvature <= DDSMPC_REFINED_SQUARE * size) break;
    }
}

/* The cut that `dual` proves, once whatever lies outside its cones is scaled back. */
ddsmpc_cut ddsmpc_interior_cut(const ddsmpc_ipm *ipm, const real *dual)
{
    ddsmpc_solver view = *ipm->s;
    real *scale = ipm->scratch[0];
    for (int row = 0; row < view.stride; row++) scale[row] = -ipm->sigma[row];
    for (int start = 0; start < ipm->lines * view.stride; start += view.stride)
        multiply(ipm->spare + start, dual + start, scale, view.stride);
    for (int row = 0; row < view.rows; row++) view.lambda[view.cone_of[row]] = larger(dual[row], 0.0);
    view.initial_dual = ipm->spare + INITIAL_LINE * view.stride;
    view.disturbance_dual = ipm->spare + DISTURBANCE_LINE * view.stride;
    return ddsmpc_farkas_cut(&view);
}
