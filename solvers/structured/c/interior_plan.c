/* Between plans and cone vectors: the vector b, and the products with A and its transpose. */
#include "interior.h"

/* out = b: the slack (-linear, sigma body) of the plan with p = q = 0 and no disturbance columns. */
void ddsmpc_right_hand_side(const ddsmpc_ipm *ipm, real *out)
{
    const ddsmpc_solver *s = ipm->s;
    const int stride = s->stride;
    fill(out, 0.0, INITIAL_LINE * stride);
    for (int row = 0; row < s->rows; row++) {
        out[row] = ipm->is_first[row] != 0.0 ? -s->linear_start[row] : out[row - 1];
        out[FIXED_LINE * stride + row] =
            ipm->is_first[row] * ipm->sigma[row] * sqrt(s->fixed_square[s->cone_of[row]]);
    }
    multiply(out + INITIAL_LINE * stride, s->body_start, ipm->sigma, stride);
    for (int j = 0; j < ipm->lines - DISTURBANCE_LINE; j++)
        multiply(out + (DISTURBANCE_LINE + j) * stride, s->noise + j * stride, ipm->sigma, stride);
}

/* The first entry of a line's disturbance column that causality (22) leaves free. */
static int first_entry(const ddsmpc_solver *s, int line)
{
    return ((line - DISTURBANCE_LINE) / s->p->ny + 1) * s->p->nu;
}

/* column = keep * column - gain multipliers, from the entry `first` on. */
static void update_column(const ddsmpc_solver *s, int first, const real *multipliers, real keep, real *column)
{
    for (int i = first; i < s->extent; i++)
        column[i] =
            (keep == 0.0 ? 0.0 : keep * column[i]) - dot(s->gain + i * s->stride, multipliers, s->stride);
}

/* [p; q] = keep * [p; q] - weight * A'dual */
static void update_pq(const ddsmpc_ipm *ipm, real keep, real weight, const real *dual, real *pq)
{
    const ddsmpc_solver *s = ipm->s;
    real *on_p = ipm->scratch[0], *on_q = ipm->scratch[1];
    for (int row = 0; row < s->stride; row++) {
        const real body = -ipm->sigma[row] * dual[INITIAL_LINE * s->stride + row];
        on_p[row] = weight * (dual[row] * s->linear_p[row] + body * s->body_p[row]);
        on_q[row] = weight * (dual[row] * s->linear_q[row] + body * s->body_q[row]);
    }
    update_column(s, 0, on_p, keep, pq);
    update_column(s, 0, on_q, keep, pq + s->p->n);
}

/* The same for one line's disturbance column. */
static void update_feedback(const ddsmpc_ipm *ipm, int line, real keep, real weight, const real *dual,
                            real *column)
{
    const ddsmpc_solver *s = ipm->s;
    real *multipliers = ipm->scratch[0];
    for (int row = 0; row < s->stride; row++)
        multipliers[row] = -weight * ipm->sigma[row] * dual[line * s->stride + row];
    update_column(s, first_entry(s, line), multipliers, keep, column);
}

/* out -= A [p; q]. Returns |p|^2 + |q|^2. */
static real add_pq_to_slack(const ddsmpc_ipm *ipm, const real *pq, real *out)
{
    const ddsmpc_solver *s = ipm->s;
    const real *q = pq + s->p->n;
    real *from_p = ipm->scratch[0], *from_q = ipm->scratch[1], *body = out + INITIAL_LINE * s->stride;
    combine(from_p, NULL, s->gain, s->stride, pq, 1, s->extent, s->stride);
    combine(from_q, NULL, s->gain, s->stride, q, 1, s->extent, s->stride);
    for (int row = 0; row < s->rows; row++) {
        out[row] -= s->linear_p[row] * from_p[row] + s->linear_q[row] * from_q[row];
        body[row] += ipm->sigma[row] * (s->body_p[row] * from_p[row] + s->body_q[row] * from_q[row]);
    }
    return inner(pq, pq, s->extent) + inner(q, q, s->extent);
}

/* The same for one line's disturbance column. */
static real add_feedback_to_slack(const ddsmpc_ipm *ipm, int line, const real *column, real *out)
{
    const ddsmpc_solver *s = ipm->s;
    const int first = first_entry(s, line), count = s->extent - first;
    real *moved = ipm->scratch[0];
    combine(moved, NULL, s->gain + first * s->stride, s->stride, column + first, 1, count, s->stride);
    for (int row = 0; row < s->rows && s->reach[row] > first; row++)
        out[line * s->stride + row] += ipm->sigma[row] * moved[row];
    return inner(column + first, column + first, count);
}

static real *column_of(const ddsmpc_ipm *ipm, int line)
{
    return ipm->columns + (2 + line - DISTURBANCE_LINE) * ipm->s->p->n;
}

/* V = keep * V - weight * A'dual. Large duals nearly cancel, so a plan that is moved by their steps keeps the
   constraints far more exactly than one that is computed from them. */
void ddsmpc_move_plan(const ddsmpc_ipm *ipm, real keep, real weight, const real *dual)
{
    update_pq(ipm, keep, weight, dual, ipm->plan_pq);
    for (int line = DISTURBANCE_LINE; line < ipm->lines; line++)
        update_feedback(ipm, line, keep, weight, dual, column_of(ipm, line));
}

/* plan_slack = b - A V. Returns |V|^2 / 2. */
real ddsmpc_update_plan_slack(const ddsmpc_ipm *ipm)
{
    real squares;
    ddsmpc_right_hand_side(ipm, ipm->plan_slack);
    squares = add_pq_to_slack(ipm, ipm->plan_pq, ipm->plan_slack);
    for (int line = DISTURBANCE_LINE; line < ipm->lines; line++)
        squares += add_feedback_to_slack(ipm, line, column_of(ipm, line), ipm->plan_slack);
    return squares / 2;
}

/* out += A A'dual */
void ddsmpc_add_gram_product(const ddsmpc_ipm *ipm, const real *dual, real *out)
{
    update_pq(ipm, 0.0, 1.0, dual, ipm->scratch_columns);
    add_pq_to_slack(ipm, ipm->scratch_columns, out);
    for (int line = DISTURBANCE_LINE; line < ipm->lines; line++) {
        update_feedback(ipm, line, 0.0, 1.0, dual, ipm->scratch_columns);
        add_feedback_to_slack(ipm, line, ipm->scratch_columns, out);
    }
}
