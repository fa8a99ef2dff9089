/* Columns 0 and 1 of the plan. The cost couples them, and only they feel the cones' linear parts. */
#include "solver.h"

/* Adds the answer to a force on each row to one half of the head, and gives what that half does to the rows.
 */
static void push(const ddsmpc_solver *s, const real *force, const real *share, real *half,
                 real *moved)
{
    multiply(moved, force, share, s->stride);
    for (int i = 0; i < s->extent; i++) half[i] -= dot(s->gain + i * s->stride, moved, s->stride);
    combine(moved, NULL, s->gain, s->stride, half, 1, s->extent, s->stride);
}

static real body_entry(const ddsmpc_solver *s, int row, const real *from_p, const real *from_q)
{
    return s->body_start[row] + s->body_p[row] * from_p[row] + s->body_q[row] * from_q[row];
}

/* If p and q were white noise: the covariances of one entry of a row with one entry of each row.
   Each entry is given by its shares of p and of q. */
KERNEL void covariances(const ddsmpc_solver *s, int row, real own_p, real own_q, const real *on_p,
                        const real *on_q, real *out)
{
    const real *gram = s->gram + row * s->stride;
    for (int b = 0; b < s->rows; b += LANES)
        AT(out + b) = OF(gram + b) * (own_p * OF(on_p + b) + own_q * OF(on_q + b));
}

/* Turns a vector over rows into one over cones. */
static inline void sum_balls(const ddsmpc_solver *s, real *x)
{
    for (int b = s->plain; b < s->rows; b++) {
        const real entry = x[b];
        x[b] = 0.0;
        x[s->owner[b]] += entry;
    }
}

/* Leaves the factor of 1 / w + covariance in matrix[3]. */
void ddsmpc_factor_head(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->rows - first;
    for (int a = first; a < s->rows; a++) {
        real *row = s->matrix[3] + (a - first) * s->stride;
        if (first == 0) {
            covariances(s, a, s->body_p[a], s->body_q[a], s->body_p, s->body_q, row);
        } else {
            /* Only the mean's ball has a body here, and it feels p alone. */
            copy(row, s->gram + a * s->stride + first, count);
            fill(row + count, 0.0, DDSMPC_PAD(count) - count);
        }
        s->pivots[a - first] = s->softness[a] + 1e-15 * row[a - first];
        row[a - first] += s->softness[a];
    }
    ddsmpc_factor(s->matrix[3], s->stride, count, s->pivots);
}

/* Sets p and q in `head`, the linear parts, and the head's share of `movable` and of `saddle`. */
void ddsmpc_respond_head(ddsmpc_solver *s)
{
    const int n = s->p->n, first = s->first_body, count = s->rows - first, has_spread = s->c->has_spread;
    real *p = s->head, *q = p + n, *force = s->vector[0], *from_p = s->vector[1], *from_q = s->vector[2];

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
        const real entry = s->softness[row] * s->head_dual[row];
        s->movable[s->owner[row]] += entry * entry;
        s->saddle += s->head_dual[row] * (body_entry(s, row, from_p, from_q) - entry / 2);
    }
}

/* Turns p and q into columns 0 and 1. */
void ddsmpc_unfold_head(const ddsmpc_solver *s, real *columns)
{
    real *p = columns, *q = columns + s->p->n;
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
static void add_bodies(const ddsmpc_solver *s, const real *scale, const real *rows, real *out)
{
    for (int a = s->first_body; a < s->rows; a++)
        add_scaled(out + s->owner[a] * s->stride, scale[a], rows + (a - s->first_body) * s->stride, s->cones);
}

static void solve_rows(const ddsmpc_solver *s, real *rows)
{
    ddsmpc_forward_rows(s->matrix[3], s->stride, s->rows - s->first_body, rows, s->cones);
    ddsmpc_backward_rows(s->matrix[3], s->stride, s->rows - s->first_body, s->pivots, rows, s->cones);
}

/* How the head answers to forces, cone by cone. Adds norm-to-norm to matrix[2], and sets norm-to-linear in
   matrix[1] and linear-to-linear in matrix[3]. */
void ddsmpc_head_curvature(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->rows - first, stride = s->stride;
    real *on_linear = s->matrix[0], *on_norm = s->matrix[1];
    real *along = s->vector[0], *scale = s->vector[1], *shares = s->vector[2];
    real *along_p = s->vector[3], *along_q = s->vector[4];

    fill(along, 0.0, stride);
    for (int a = first; a < s->rows; a++) {
        along[a] = s->softness[a] * s->head_dual[a] / s->norm[s->owner[a]];
        scale[a] = s->softness[a] * along[a];
    }
    multiply(along_p, along, s->body_p, stride);
    multiply(along_q, along, s->body_q, stride);
    for (int a = first; a < s->rows; a++) {
        real *to_linear = on_linear + (a - first) * stride, *to_norm = on_norm + (a - first) * stride;
        covariances(s, a, s->body_p[a], s->body_q[a], s->linear_p, s->linear_q, to_linear);
        covariances(s, a, s->body_p[a], s->body_q[a], along_p, along_q, to_norm);
        sum_balls(s, to_linear);
        sum_balls(s, to_norm);
    }
    solve_rows(s, on_linear);
    solve_rows(s, on_norm);
    add_bodies(s, scale, on_norm, s->matrix[2]);
    fill(s->matrix[1], 0.0, s->cones * stride);
    add_bodies(s, scale, on_linear, s->matrix[1]);

    for (int a = 0; a < s->rows; a++) {
        real *out = s->matrix[3] + s->owner[a] * stride;
        if (a && s->owner[a] == s->owner[a - 1]) continue; /* a ball has no linear part */
        covariances(s, a, s->linear_p[a], s->linear_q[a], s->linear_p, s->linear_q, out);
        covariances(s, a, -s->linear_p[a], -s->linear_q[a], s->body_p, s->body_q, shares);
        if (s->plain < s->cones) sum_balls(s, out);
        combine(out, out, on_linear, stride, shares + first, 1, count, s->cones);
    }
}
