/* Columns 0 and 1 of the plan. The cost couples them, and only they feel the cones' linear parts. */
#include "solver.h"

/* Adds the answer to a force on each row to one half of the head, and gives what that half does to the rows.
 */
static void push(const ddsmpc_solver *s, const double *force, const double *share, double *half,
                 double *moved)
{
    multiply(moved, force, share, s->stride);
    for (int i = 0; i < s->extent; i++) half[i] -= dot(s->gain + i * s->stride, moved, s->stride);
    combine(moved, NULL, s->gain, s->stride, half, 1, s->extent, s->stride);
}

static double body_entry(const ddsmpc_solver *s, int row, const double *from_p, const double *from_q)
{
    return s->body_start[row] + s->body_p[row] * from_p[row] + s->body_q[row] * from_q[row];
}

/* The covariance of two rows' body entries, if p and q were white noise. */
static double body_covariance(const ddsmpc_solver *s, int a, int b)
{
    return s->gram[a * s->stride + b] * (s->body_p[a] * s->body_p[b] + s->body_q[a] * s->body_q[b]);
}

static double cross_covariance(const ddsmpc_solver *s, int body, int linear)
{
    return s->gram[body * s->stride + linear] *
           (s->body_p[body] * s->linear_p[linear] + s->body_q[body] * s->linear_q[linear]);
}

/* Leaves the factor of 1 / w + covariance in matrix[3]. */
void ddsmpc_factor_head(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->rows - first;
    for (int a = 0; a < count; a++) {
        double *row = s->matrix[3] + a * s->stride;
        for (int b = a; b < count; b++) row[b] = body_covariance(s, first + a, first + b);
        fill(row + count, 0.0, DDSMPC_PAD(count) - count);
        s->pivots[a] = s->softness[first + a] + 1e-15 * row[a];
        row[a] += s->softness[first + a];
    }
    ddsmpc_factor(s->matrix[3], s->stride, count, s->pivots);
}

/* Sets p and q in `head`, the linear parts, and the head's share of `movable` and of `saddle`. */
void ddsmpc_respond_head(ddsmpc_solver *s)
{
    const int n = s->p->n, first = s->first_body, count = s->rows - first, has_spread = s->c->has_spread;
    double *p = s->head, *q = p + n, *force = s->vector[0], *from_p = s->vector[1], *from_q = s->vector[2];

    fill(p, 0.0, 2 * n);
    for (int row = 0; row < s->stride; row++) {
        force[row] = row < s->rows ? s->lambda[s->owner[row]] : 0.0;
        from_q[row] = s->head_dual[row] = 0.0;
    }
    push(s, force, s->linear_p, p, from_p);
    if (has_spread) push(s, force, s->linear_q, q, from_q);

    /* Column 1 is all but free, so its system is ill-conditioned, and gets a round of refinement. */
    if (count) ddsmpc_factor_head(s);
    for (int round = 0; count && round <= has_spread; round++) {
        fill(force, 0.0, first);
        for (int row = first; row < s->rows; row++)
            force[row] = body_entry(s, row, from_p, from_q) - s->softness[row] * s->head_dual[row];
        ddsmpc_forward(s->matrix[3], s->stride, count, force + first);
        ddsmpc_backward(s->matrix[3], s->stride, count, s->pivots, force + first);
        add_scaled(s->head_dual, 1.0, force, s->stride);
        push(s, force, s->body_p, p, from_p);
        if (has_spread) push(s, force, s->body_q, q, from_q);
    }

    s->saddle = (inner(p, p, s->extent) + (has_spread ? inner(q, q, s->extent) : 0.0)) / 2;
    for (int k = 0; k < s->cones; k++) s->linear[k] = s->movable[k] = 0.0;
    for (int row = 0; row < s->rows; row++)
        s->linear[s->owner[row]] +=
            s->linear_start[row] + s->linear_p[row] * from_p[row] + s->linear_q[row] * from_q[row];
    for (int row = first; row < s->rows; row++) {
        const double entry = s->softness[row] * s->head_dual[row];
        s->movable[s->owner[row]] += entry * entry;
        s->saddle += s->head_dual[row] * (body_entry(s, row, from_p, from_q) - entry / 2);
    }
}

/* Turns p and q into columns 0 and 1. */
void ddsmpc_unfold_head(const ddsmpc_solver *s, double *columns)
{
    double *p = columns, *q = columns + s->p->n;
    for (int i = 0; s->c->has_spread && i < s->p->n; i++) {
        q[i] = s->instance->anchor[i] + s->give * q[i];
        p[i] -= s->instance->xi * q[i];
    }
}

/* Sets the weights from lambda and t, and finds the head for them. */
void ddsmpc_solve_head(ddsmpc_solver *s)
{
    for (int row = 0; row < s->rows; row++) {
        const int k = s->owner[row];
        s->weight[row] = larger(s->lambda[k] * s->sigma[k] / s->t[k], NO_WEIGHT);
        s->softness[row] = 1 / s->weight[row];
    }
    ddsmpc_respond_head(s);
    ddsmpc_unfold_head(s, s->head);
}

/* Sums the rows of each ball: out[owner a] = sum scale[a] rows[a], over the rows with a body in the head. */
static void add_bodies(const ddsmpc_solver *s, const double *scale, const double *rows, double *out)
{
    for (int a = s->first_body; a < s->rows; a++)
        add_scaled(out + s->owner[a] * s->stride, scale[a], rows + (a - s->first_body) * s->stride, s->cones);
}

static void solve_rows(const ddsmpc_solver *s, double *rows)
{
    ddsmpc_forward_rows(s->matrix[3], s->stride, s->rows - s->first_body, rows, s->cones);
    ddsmpc_backward_rows(s->matrix[3], s->stride, s->rows - s->first_body, s->pivots, rows, s->cones);
}

/* How the head answers to forces, cone by cone. Adds norm-to-norm to matrix[2], and sets norm-to-linear in
   matrix[1] and linear-to-linear in matrix[3]. */
void ddsmpc_head_curvature(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->rows - first, stride = s->stride,
              width = DDSMPC_PAD(s->cones);
    double *on_linear = s->matrix[0], *on_norm = s->matrix[1];
    double *along = s->vector[0], *scale = s->vector[1], *shares = s->vector[2];

    for (int a = first; a < s->rows; a++) {
        along[a] = s->softness[a] * s->head_dual[a] / s->norm[s->owner[a]];
        scale[a] = s->softness[a] * along[a];
    }
    for (int a = 0; a < count; a++) {
        double *to_linear = on_linear + a * stride, *to_norm = on_norm + a * stride;
        for (int k = 0; k < width; k++) to_linear[k] = to_norm[k] = 0.0;
        for (int b = 0; b < s->rows; b++) to_linear[s->owner[b]] += cross_covariance(s, first + a, b);
        for (int b = first; b < s->rows; b++)
            to_norm[s->owner[b]] += body_covariance(s, first + a, b) * along[b];
    }
    solve_rows(s, on_linear);
    solve_rows(s, on_norm);
    add_bodies(s, scale, on_norm, s->matrix[2]);
    fill(s->matrix[1], 0.0, s->cones * stride);
    add_bodies(s, scale, on_linear, s->matrix[1]);

    fill(s->matrix[3], 0.0, s->cones * stride);
    for (int a = 0; a < s->rows; a++) {
        double *out = s->matrix[3] + s->owner[a] * stride;
        if (s->linear_p[a] == 0.0) continue;
        for (int b = 0; b < s->rows; b++)
            out[s->owner[b]] += s->gram[a * stride + b] * (s->linear_p[b] + s->linear_q[a] * s->linear_q[b]);
        for (int b = 0; b < count; b++) shares[b] = -cross_covariance(s, first + b, a);
        combine(out, out, on_linear, stride, shares, 1, count, s->cones);
    }
}
