/* Between plans and cone vectors: the products with A and with its transpose. */
#include "interior.h"

/* The slacks of the plan with p = q = 0 and no answer to any disturbance. */
void ddsmpc_offsets(const ddsmpc_path *path, real *out)
{
    const ddsmpc_solver *s = path->s;
    const int stride = s->stride;
    fill(out, 0.0, FIRST_BODY * stride);
    for (int row = 0; row < s->rows; row++) {
        out[row] = path->is_first[row] != 0.0 ? -s->linear_start[row] : out[row - 1];
        out[FLOOR * stride + row] = path->is_first[row] * path->sigma[row] * sqrt(s->floor[s->owner[row]]);
    }
    multiply(out + FIRST_BODY * stride, s->body_start, path->sigma, stride);
    for (int j = 0; j < path->lines - FIRST_NOISE; j++)
        multiply(out + (FIRST_NOISE + j) * stride, s->noise + j * stride, path->sigma, stride);
}

/* The first entry of a line's column that may answer to its disturbance. */
static int first_entry(const ddsmpc_solver *s, int line)
{
    return ((line - FIRST_NOISE) / s->p->ny + 1) * s->p->nu;
}

static void answer(const ddsmpc_solver *s, int first, const real *force, real keep, real *column)
{
    for (int i = first; i < s->extent; i++)
        column[i] = (keep == 0.0 ? 0.0 : keep * column[i]) - dot(s->gain + i * s->stride, force, s->stride);
}

/* [p; q] = keep * [p; q] - weight * A'dual */
static void answer_head(const ddsmpc_path *path, real keep, real weight, const real *dual, real *head)
{
    const ddsmpc_solver *s = path->s;
    real *on_p = path->temporary[0], *on_q = path->temporary[1];
    for (int row = 0; row < s->stride; row++) {
        const real body = -path->sigma[row] * dual[FIRST_BODY * s->stride + row];
        on_p[row] = weight * (dual[row] * s->linear_p[row] + body * s->body_p[row]);
        on_q[row] = weight * (dual[row] * s->linear_q[row] + body * s->body_q[row]);
    }
    answer(s, 0, on_p, keep, head);
    answer(s, 0, on_q, keep, head + s->p->n);
}

static void answer_noise(const ddsmpc_path *path, int line, real keep, real weight, const real *dual,
                         real *column)
{
    const ddsmpc_solver *s = path->s;
    real *force = path->temporary[0];
    for (int row = 0; row < s->stride; row++)
        force[row] = -weight * path->sigma[row] * dual[line * s->stride + row];
    answer(s, first_entry(s, line), force, keep, column);
}

/* Adds what p and q do to the slacks. Returns their squared norm. */
static real add_head(const ddsmpc_path *path, const real *head, real *out)
{
    const ddsmpc_solver *s = path->s;
    const real *q = head + s->p->n;
    real *from_p = path->temporary[0], *from_q = path->temporary[1], *body = out + FIRST_BODY * s->stride;
    combine(from_p, NULL, s->gain, s->stride, head, 1, s->extent, s->stride);
    combine(from_q, NULL, s->gain, s->stride, q, 1, s->extent, s->stride);
    for (int row = 0; row < s->rows; row++) {
        out[row] -= s->linear_p[row] * from_p[row] + s->linear_q[row] * from_q[row];
        body[row] += path->sigma[row] * (s->body_p[row] * from_p[row] + s->body_q[row] * from_q[row]);
    }
    return inner(head, head, s->extent) + inner(q, q, s->extent);
}

static real add_noise(const ddsmpc_path *path, int line, const real *column, real *out)
{
    const ddsmpc_solver *s = path->s;
    const int first = first_entry(s, line), count = s->extent - first;
    real *moved = path->temporary[0];
    combine(moved, NULL, s->gain + first * s->stride, s->stride, column + first, 1, count, s->stride);
    for (int row = 0; row < s->rows && s->reach[row] > first; row++)
        out[line * s->stride + row] += path->sigma[row] * moved[row];
    return inner(column + first, column + first, count);
}

static real *column_of(const ddsmpc_path *path, int line)
{
    return path->columns + (2 + line - FIRST_NOISE) * path->s->p->n;
}

/* plan = keep * plan - weight * A'dual. Large duals all but cancel, so a plan that is moved by their steps
   keeps the constraints far more exactly than one that is computed from them. */
void ddsmpc_move_plan(const ddsmpc_path *path, real keep, real weight, const real *dual)
{
    answer_head(path, keep, weight, dual, path->plan_head);
    for (int line = FIRST_NOISE; line < path->lines; line++)
        answer_noise(path, line, keep, weight, dual, column_of(path, line));
}

/* Sets `present`. Returns half the plan's squared norm. */
real ddsmpc_follow(const ddsmpc_path *path)
{
    real squares;
    ddsmpc_offsets(path, path->present);
    squares = add_head(path, path->plan_head, path->present);
    for (int line = FIRST_NOISE; line < path->lines; line++)
        squares += add_noise(path, line, column_of(path, line), path->present);
    return squares / 2;
}

/* out += A A'dual */
void ddsmpc_gram(const ddsmpc_path *path, const real *dual, real *out)
{
    answer_head(path, 0.0, 1.0, dual, path->head);
    add_head(path, path->head, out);
    for (int line = FIRST_NOISE; line < path->lines; line++) {
        answer_noise(path, line, 0.0, 1.0, dual, path->head);
        add_noise(path, line, path->head, out);
    }
}
