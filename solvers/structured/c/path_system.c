/* The interior-point method's linear algebra, (A A' + W^2) dz = r.

   W^2 is a multiple of the identity on a cone's body, but for the plane of its head and its axis. So this is
   the system of newton.c, with the axis in place of the body's direction, and the same code factors it. */
#include "interior.h"

/* The solver, with the bodies' offsets and duals both in the cone vector `x`. */
static ddsmpc_solver view_of(const ddsmpc_path *path, real *x)
{
    ddsmpc_solver view = *path->s;
    view.head = path->head;
    view.body_start = x + FIRST_BODY * view.stride;
    view.noise = view.dual = x + FIRST_NOISE * view.stride;
    view.sigma = path->tilt;
    return view;
}

/* Adds `force` along each cone's axis to the bodies of x. A null force is one over the weight. */
static void add_axis(const ddsmpc_path *path, real *x, const real *force)
{
    const ddsmpc_solver *s = path->s;
    real *share = path->temporary[0];
    fill(share, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++)
        if (path->axis_length[row] > 0)
            share[row] =
                (force ? force[s->owner[row]] * s->softness[row] : s->weight[row]) / path->axis_length[row];
    for (int start = s->stride; start < path->lines * s->stride; start += s->stride)
        add_products(x + start, share, path->axis + start, s->stride);
}

void ddsmpc_factor_path(ddsmpc_path *path)
{
    ddsmpc_solver *s = path->s, view = view_of(path, path->dual_step);
    real *diagonal = s->value;

    fill(path->tilt, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++) {
        const int k = s->owner[row];
        const real length = path->axis_length[row], stretch = 1 + 2 * square(length);
        s->weight[row] = larger(square(path->sigma[row] / path->eta[row]), NO_WEIGHT);
        s->softness[row] = 1 / s->weight[row];
        s->norm[k] = 1.0;
        s->compliance[k] = s->softness[row] * stretch / larger(2 * square(length), NO_WEIGHT);
        s->compliance[k] *= 1 + path->damping;
        path->tilt[k] = path->sigma[row] * 2 * path->axis[row] * length / stretch;
        diagonal[k] = square(path->eta[row]) / stretch + path->excuse[row] / path->headroom[row];
    }
    fill(path->dual_step, 0.0, path->lines * s->stride);
    add_axis(path, path->dual_step, NULL);
    view.head_dual = view.body_start;
    ddsmpc_factor_head(&view);
    ddsmpc_spread_curvature(&view);
    ddsmpc_factor_norms(&view);
    ddsmpc_eliminate_norms(&view);
    copy(path->first_pivots, s->pivots, s->cones);

    copy(s->matrix[2], s->matrix[3], s->cones * s->stride);
    for (int k = 0; k < s->cones; k++) {
        real *entry = s->matrix[2] + k * s->stride + k;
        path->second_pivots[k] =
            diagonal[k] + 1e-16 * amplification(s) * s->authority[k] + path->damping * fabs(*entry);
        *entry = larger(*entry, 0.0) + path->second_pivots[k];
    }
    ddsmpc_factor(s->matrix[2], s->stride, s->cones, path->second_pivots);
}

/* Replaces the bodies' offsets in x by their duals, under the multipliers in s->lambda. */
static void respond(const ddsmpc_path *path, real *x)
{
    ddsmpc_solver view = view_of(path, x);
    real *none = path->temporary[2];
    fill(view.linear_start = none, 0.0, view.stride);
    ddsmpc_respond_head(&view);
    ddsmpc_respond_spread(&view);
    multiply(x + FLOOR * view.stride, x + FLOOR * view.stride, view.weight, view.stride);
    copy(x + FIRST_BODY * view.stride, view.head_dual, view.stride);
}

/* Between a cone's body and the rows' own units. */
static void convert(const ddsmpc_path *path, real *x)
{
    const int stride = path->s->stride;
    real *scale = path->temporary[0];
    for (int row = 0; row < stride; row++) scale[row] = path->sigma[row] > 0 ? -1 / path->sigma[row] : 0.0;
    for (int start = stride; start < path->lines * stride; start += stride)
        multiply(x + start, x + start, scale, stride);
}

/* Solves in place. One pass finds what the offsets alone do, and a second adds the forces that this asks for.
 */
static void solve_once(const ddsmpc_path *path, real *x)
{
    ddsmpc_solver *s = path->s;
    const int stride = s->stride, cones = s->cones;
    real *along = path->temporary[1], *force = s->residual, *lambda = s->lambda, *spare = path->spare;
    const real *X = s->matrix[1];

    convert(path, x);
    ddsmpc_mix(path, spare, 0.0, 1.0, x);
    fill(lambda, 0.0, cones);
    respond(path, spare);
    ddsmpc_body_dot(path, path->axis, spare, along);
    for (int row = 0; row < s->rows; row++) {
        const int k = s->owner[row];
        force[k] = path->axis_length[row] > 0 ? -along[row] * s->softness[row] / path->axis_length[row] : 0.0;
        lambda[k] = s->linear[k] + x[row] - path->tilt[k] * force[k];
    }
    ddsmpc_forward(s->matrix[0], stride, cones, force);
    for (int a = 0; a < cones; a++)
        for (int b = 0; b < cones; b++) lambda[b] -= X[a * stride + b] * path->first_pivots[a] * force[a];
    ddsmpc_forward(s->matrix[2], stride, cones, lambda);
    ddsmpc_backward(s->matrix[2], stride, cones, path->second_pivots, lambda);
    for (int k = 0; k < cones; k++) force[k] += inner(X + k * stride, lambda, cones);
    ddsmpc_backward(s->matrix[0], stride, cones, path->first_pivots, force);
    for (int k = 0; k < cones; k++) force[k] += path->tilt[k] * lambda[k];

    add_axis(path, x, force);
    respond(path, x);
    convert(path, x);
    for (int row = 0; row < s->rows; row++) x[row] = lambda[s->owner[row]];
}

static void apply_system(const ddsmpc_path *path, const real *x, real *out)
{
    ddsmpc_mix(path, out, 0.0, 1.0, x);
    ddsmpc_scale(path, out, 1);
    ddsmpc_scale(path, out, 1);
    ddsmpc_gram(path, x, out);
    for (int row = 0; row < path->s->rows; row++)
        out[row] += path->excuse[row] / path->headroom[row] * x[row];
}

/* Near the end the factors are wrong in a few directions, which conjugate gradients mend. */
void ddsmpc_solve_path(const ddsmpc_path *path, real *x)
{
    real *residual = path->wanted, *next = path->correction, *search = path->search, *image = path->image;
    real size, curvature = 0.0;
    ddsmpc_mix(path, residual, 0.0, 1.0, x);
    solve_once(path, x);
    if (!path->refinements) return;
    size = fabs(ddsmpc_cone_dot(path, x, residual));
    apply_system(path, x, image);
    ddsmpc_mix(path, residual, 1.0, -1.0, image);
    for (int round = 0; round < path->refinements; round++) {
        real length;
        ddsmpc_mix(path, next, 0.0, 1.0, residual);
        solve_once(path, next);
        ddsmpc_mix(path, search, round ? -ddsmpc_cone_dot(path, next, image) / curvature : 0.0, 1.0, next);
        apply_system(path, search, image);
        curvature = ddsmpc_cone_dot(path, search, image);
        if (!(curvature > 0)) break;
        length = ddsmpc_cone_dot(path, search, residual) / curvature;
        ddsmpc_mix(path, x, 1.0, length, search);
        ddsmpc_mix(path, residual, 1.0, -length, image);
        if (square(length) * curvature <= 1e-20 * size) break;
    }
}

/* The cut that `dual` proves, once whatever lies outside its cones is scaled back. */
ddsmpc_cut ddsmpc_path_ray(const ddsmpc_path *path, const real *dual)
{
    ddsmpc_solver view = *path->s;
    real *scale = path->temporary[0];
    for (int row = 0; row < view.stride; row++) scale[row] = -path->sigma[row];
    for (int start = 0; start < path->lines * view.stride; start += view.stride)
        multiply(path->spare + start, dual + start, scale, view.stride);
    for (int row = 0; row < view.rows; row++) view.lambda[view.owner[row]] = larger(dual[row], 0.0);
    view.head_dual = path->spare + FIRST_BODY * view.stride;
    view.dual = path->spare + FIRST_NOISE * view.stride;
    return ddsmpc_ray(&view);
}
