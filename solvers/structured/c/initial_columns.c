/* The least-squares problem in the initial columns, x = (p, q). Only they move the cones' linear parts.

   Let the linear parts be l0 + Al x, and the bodies' entries in these columns b0 + Ab x. Then
       x = -Al'lambda - Ab'y,   (1 / w + C) y = b0 - Ab Al'lambda,   C = Ab Ab',
   where y is initial_dual. Every product of Al and Ab is the Gram matrix G, scaled entry by entry. */
#include "solver.h"

/* The factor of 1 / w + C shares its storage with Q, which ddsmpc_initial_curvature writes last. */
static inline real *initial_factor(const ddsmpc_solver *s) { return s->dual_hessian; }

/* column -= gain (share .* multipliers), for p or for q. Then row_change = gain'column. */
static void apply_multipliers(const ddsmpc_solver *s, const real *multipliers, const real *share,
                              real *column, real *row_change)
{
    int first = 0, end = s->rows;
    while (end && share[end - 1] == 0.0) end--;
    while (first < end && share[first] == 0.0) first++;
    first = LANE_START(first);
    multiply(row_change, multipliers, share, s->stride);
    for (int i = 0; i < s->extent; i++)
        column[i] -= dot(s->gain + i * s->stride + first, row_change + first, end - first);
    combine(row_change, NULL, s->gain, s->stride, column, 1, s->extent, s->rows);
}

/* One row of b0 + Ab x, given gain'p and gain'q. */
static real body_entry(const ddsmpc_solver *s, int row, const real *from_p, const real *from_q)
{
    return s->body_start[row] + s->body_p[row] * from_p[row] + s->body_q[row] * from_q[row];
}

/* One row of a product such as Ab Al': out[b] = G[row, b] (own_p on_p[b] + own_q on_q[b]). */
KERNEL void gram_row(const ddsmpc_solver *s, int row, real own_p, real own_q, const real *on_p,
                     const real *on_q, int width, real *out)
{
    const real *gram = s->gram + row * s->stride;
    for (int b = 0; b < width; b += LANES)
        AT(out + b) = OF(gram + b) * (own_p * OF(on_p + b) + own_q * OF(on_q + b));
}

/* Turns a vector over rows into one over cones. */
static inline void sum_balls(const ddsmpc_solver *s, real *x)
{
    for (int b = s->aligned_rows; b < s->rows; b++) {
        const real entry = x[b];
        x[b] = 0.0;
        x[s->cone_of[b]] += entry;
    }
}

/* Factors 1 / w + C, over the rows that have a body entry. */
void ddsmpc_factor_initial(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->end_body - first;
    for (int a = first; a < s->end_body; a++) {
        real *row = initial_factor(s) + (a - first) * s->stride;
        if (first == 0) {
            gram_row(s, a, s->body_p[a], s->body_q[a], s->body_p, s->body_q, s->end_body, row);
        } else {
            /* Only the mean's ball has a body here, and it depends on p alone. */
            copy(row, s->gram + a * s->stride + first, count);
            fill(row + count, 0.0, DDSMPC_PAD(count) - count);
        }
        s->pivots[a - first] = s->inverse_weight[a] + DDSMPC_INITIAL_PIVOT * row[a - first];
        row[a - first] += s->inverse_weight[a];
    }
    ddsmpc_factor(initial_factor(s), s->stride, count, s->pivots);
}

/* For the weights as they are: sets p and q in initial_columns, initial_dual and `linear`, and starts the
   sums movable_square and `saddle`. */
void ddsmpc_solve_pq(ddsmpc_solver *s)
{
    const int n = s->p->n, first = s->first_body, count = s->end_body - first,
              has_spread = s->ocp->has_spread;
    real *p = s->initial_columns, *q = p + n, *multipliers = s->scratch[0], *from_p = s->scratch[1],
         *from_q = s->scratch[2];

    fill(p, 0.0, 2 * n);
    for (int row = 0; row < s->stride; row++) {
        multipliers[row] = row < s->rows ? s->lambda[s->cone_of[row]] : 0.0;
        from_q[row] = s->initial_dual[row] = 0.0;
    }
    apply_multipliers(s, multipliers, s->linear_p, p, from_p);
    if (has_spread) apply_multipliers(s, multipliers, s->linear_q, q, from_q);

    /* Column 1 costs almost nothing, so its system is ill-conditioned and gets a round of refinement. */
    if (count) ddsmpc_factor_initial(s);
    for (int round = 0; count && round <= has_spread; round++) {
        fill(multipliers, 0.0, s->stride);
        for (int row = first; row < s->end_body; row++)
            multipliers[row] =
                body_entry(s, row, from_p, from_q) - s->inverse_weight[row] * s->initial_dual[row];
        ddsmpc_forward(initial_factor(s), s->stride, count, multipliers + first);
        ddsmpc_backward(initial_factor(s), s->stride, count, s->pivots, multipliers + first);
        add_scaled(s->initial_dual, 1.0, multipliers, s->stride);
        if (s->has_mean_ball) apply_multipliers(s, multipliers, s->body_p, p, from_p);
        if (has_spread) apply_multipliers(s, multipliers, s->body_q, q, from_q);
    }

    s->saddle = (inner(p, p, s->extent) + (has_spread ? inner(q, q, s->extent) : 0.0)) / 2;
    for (int k = 0; k < s->cones; k++) s->linear[k] = s->movable_square[k] = 0.0;
    for (int row = 0; row < s->rows; row++)
        s->linear[s->cone_of[row]] +=
            s->linear_start[row] + s->linear_p[row] * from_p[row] + s->linear_q[row] * from_q[row];
    for (int row = first; row < s->end_body; row++) {
        const real entry = s->inverse_weight[row] * s->initial_dual[row];
        s->movable_square[s->cone_of[row]] += entry * entry;
        s->saddle += s->initial_dual[row] * (body_entry(s, row, from_p, from_q) - entry / 2);
    }
}

/* In place: v1 = anchor + q_scale q, and v0 = p - xi v1. */
void ddsmpc_pq_to_columns(const ddsmpc_solver *s, real *columns)
{
    real *p = columns, *q = columns + s->p->n;
    for (int i = 0; s->ocp->has_spread && i < s->p->n; i++) {
        q[i] = s->instance->anchor[i] + s->q_scale * q[i];
        p[i] -= s->instance->xi * q[i];
    }
}

/* Sets the weights w = lambda sigma / t, and finds the initial columns for them. */
void ddsmpc_solve_initial(ddsmpc_solver *s)
{
    for (int row = 0; row < s->rows; row++) {
        const int k = s->cone_of[row];
        s->weight[row] = larger(s->lambda[k] * s->sigma[k] / s->t[k], DDSMPC_MIN_WEIGHT);
        s->inverse_weight[row] = 1 / s->weight[row];
    }
    ddsmpc_solve_pq(s);
    ddsmpc_pq_to_columns(s, s->initial_columns);
}

/* Sums the rows of each cone: out[cone_of[a]] += scale[a] rows[a], over the rows that have a body entry. */
static void add_bodies(const ddsmpc_solver *s, const real *scale, const real *rows, int width, real *out)
{
    for (int a = s->first_body; a < s->end_body; a++)
        add_scaled(out + s->cone_of[a] * s->stride, scale[a], rows + (a - s->first_body) * s->stride, width);
}

/* rows = inverse(1 / w + C) rows */
static void solve_rows(const ddsmpc_solver *s, real *rows, int width)
{
    ddsmpc_forward_rows(initial_factor(s), s->stride, s->end_body - s->first_body, rows, width);
    ddsmpc_backward_rows(initial_factor(s), s->stride, s->end_body - s->first_body, s->pivots, rows, width);
}

/* The initial columns' part of the Newton system. With M = inverse(1 / w + C), and U the gradient of each
   norm in the bodies' entries:
       norm_hessian += U' (1 / w) M C U
       coupling      = U' (1 / w) M Ab Al'
       dual_hessian  = Al Al' - Al Ab' M Ab Al' */
void ddsmpc_initial_curvature(ddsmpc_solver *s)
{
    const int first = s->first_body, count = s->end_body - first, stride = s->stride;
    const int coupled = coupled_cones(s), width = s->aligned_rows < s->rows ? s->rows : coupled;
    /* M Ab Al' and M C U, in storage that is not yet needed. */
    real *on_linear = s->norm_factor, *on_norm = s->coupling;
    real *unit_body = s->scratch[0], *scale = s->scratch[1], *shares = s->scratch[2];
    real *unit_p = s->scratch[3], *unit_q = s->scratch[4];

    fill(unit_body, 0.0, stride);
    for (int a = first; a < s->end_body; a++) {
        unit_body[a] = s->inverse_weight[a] * s->initial_dual[a] / s->norm[s->cone_of[a]];
        scale[a] = s->inverse_weight[a] * unit_body[a];
    }
    multiply(unit_p, unit_body, s->body_p, stride);
    multiply(unit_q, unit_body, s->body_q, stride);
    for (int a = first; a < s->end_body; a++) {
        real *to_linear = on_linear + (a - first) * stride, *to_norm = on_norm + (a - first) * stride;
        gram_row(s, a, s->body_p[a], s->body_q[a], s->linear_p, s->linear_q, width, to_linear);
        gram_row(s, a, s->body_p[a], s->body_q[a], unit_p, unit_q, width, to_norm);
        sum_balls(s, to_linear);
        sum_balls(s, to_norm);
    }
    solve_rows(s, on_linear, coupled);
    solve_rows(s, on_norm, s->curved);
    add_bodies(s, scale, on_norm, s->curved, s->norm_hessian);
    fill(s->coupling, 0.0, s->curved * stride);
    add_bodies(s, scale, on_linear, coupled, s->coupling);

    for (int a = 0; a < s->rows; a++) {
        const int upper = LANE_START(s->cone_of[a]);
        real *out = s->dual_hessian + s->cone_of[a] * stride;
        /* A ball's first row stands for all of them: the plan does not move its linear part. */
        if (a && s->cone_of[a] == s->cone_of[a - 1]) continue;
        gram_row(s, a, s->linear_p[a], s->linear_q[a], s->linear_p, s->linear_q, s->rows, out);
        if (s->aligned_rows < s->cones) sum_balls(s, out);
        if (!count || s->cone_of[a] >= coupled) continue;
        gram_row(s, a, -s->linear_p[a], -s->linear_q[a], s->body_p, s->body_q, s->end_body, shares);
        combine(out + upper, out + upper, on_linear + upper, stride, shares + first, 1, count,
                coupled - upper);
    }
}
