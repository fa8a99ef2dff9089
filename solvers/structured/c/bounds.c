/* What the multipliers prove: how near the plan is to the optimum, or that no plan exists.

   A cone's duals are valid when their norm is at most lambda sigma. Those of the entries that no plan moves
   are free, so they take up what the others leave. Where the others are too long, they are scaled back. */
#include "solver.h"

ddsmpc_assessment ddsmpc_assess(const ddsmpc_solver *s)
{
    ddsmpc_assessment result = {0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
    real lagrangian = 0.0, penalty = 0.0, unbalanced = 0.0, apex = 0.0, size = fabs(s->saddle);

    result.cost = s->saddle;
    for (int k = 0; k < s->cones; k++) {
        const real lambda = s->lambda[k], pull = lambda * s->sigma[k], t = s->t[k];
        const real squares = s->movable[k] + s->floor[k], norm = sqrt(squares);
        const real value = s->linear[k] + s->sigma[k] * norm, moved = sqrt(s->movable[k]);
        real loss;
        result.cost -= lambda * s->linear[k] + pull * (squares / t + t) / 2;
        lagrangian += lambda * value;
        size += lambda * (1 + fabs(s->linear[k]));

        if (moved <= t) {
            loss = pull * (norm - (s->movable[k] + sqrt(s->floor[k] * (t - moved) * (t + moved))) / t);
        } else {
            loss = pull * (norm - moved);
            unbalanced += pull * (moved / t - 1) * sqrt(s->authority[k]);
        }
        if (t <= s->least_t[k] && norm <= t && s->id[k] < first_hard(s->p))
            apex += loss;
        else
            result.mismatch += loss;

        if (value <= 0) {
            result.slack -= lambda * value;
            if (lambda > 0) result.residual = larger(result.residual, -value);
        } else if (s->upper[k] < HUGE_VAL) {
            penalty += s->upper[k] * value;
            result.slack += (s->upper[k] - lambda) * value;
            if (lambda < s->upper[k]) result.residual = larger(result.residual, value);
        } else {
            result.slack += lambda * value;
            result.violation = larger(result.violation, value);
        }
    }
    result.residual = larger(result.residual, result.violation);
    result.mismatch += square(unbalanced) * amplification(s) / 2;
    result.rounding = 1e-14 * size;
    result.lower_bound = result.cost + lagrangian - result.mismatch - apex - result.rounding;
    result.objective = result.cost + penalty;
    return result;
}

/* Each cone's duals, squared and summed. */
static void measure_duals(const ddsmpc_solver *s, real *squares)
{
    const ddsmpc_problem *p = s->p;
    fill(squares, 0.0, s->cones);
    for (int row = 0; row < s->rows; row++) {
        const int count = steps_within(p, s->reach[row]) * p->ny;
        squares[s->owner[row]] += square(s->head_dual[row]);
        for (int j = 0; j < count; j++) squares[s->owner[row]] += square(s->dual[j * s->stride + row]);
    }
}

/* Adds one column's share to the cut, with its length squared. */
static void add_column(const ddsmpc_solver *s, const real *force, int first, ddsmpc_cut *cut)
{
    for (int i = first; i < s->extent; i++)
        cut->length += square(dot(s->gain + i * s->stride, force, s->stride));
}

/* Sums the constraints with their duals as weights. It uses the rows alone and no factorisation, so the
   inequality holds however inaccurate the duals are. */
ddsmpc_cut ddsmpc_ray(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    real *scale = s->vector[0], *lambda = s->vector[1], *on_p = s->vector[2], *on_q = s->vector[3];
    real rounding = 0.0;
    ddsmpc_cut cut = {0.0, 0.0};

    measure_duals(s, scale);
    for (int k = 0; k < s->cones; k++) {
        const real squares = scale[k];
        real pull;
        /* A ball has no linear part to balance, so its multiplier can follow its duals. */
        lambda[k] = s->id[k] < mean_ball(p) ? s->lambda[k] : sqrt(squares / larger(1 - s->floor[k], 1e-16));
        pull = lambda[k] * s->sigma[k];
        scale[k] = squares > square(pull) ? pull / sqrt(squares) : 1.0;
        cut.height += sqrt(s->floor[k] * larger(square(pull) - squares, 0.0));
        rounding += (lambda[k] + pull) * sqrt(s->authority[k]);
    }
    fill(on_p, 0.0, s->stride), fill(on_q, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++) {
        const real linear = lambda[s->owner[row]], body = scale[s->owner[row]] * s->head_dual[row];
        cut.height += linear * s->linear_start[row] + body * s->body_start[row];
        cut.height -= 4e-16 * (fabs(linear * s->linear_start[row]) + fabs(body * s->body_start[row]));
        on_p[row] = linear * s->linear_p[row] + body * s->body_p[row];
        on_q[row] = linear * s->linear_q[row] + body * s->body_q[row];
    }
    add_column(s, on_p, 0, &cut);
    add_column(s, on_q, 0, &cut);
    for (int j = 0; j < s->steps * p->ny; j++) {
        const int first = (j / p->ny + 1) * p->nu;
        for (int row = 0; row < s->rows; row++)
            on_p[row] = s->reach[row] > first ? scale[s->owner[row]] * s->dual[j * s->stride + row] : 0.0;
        cut.height += dot(on_p, s->noise + j * s->stride, s->stride);
        add_column(s, on_p, first, &cut);
    }
    cut.length = sqrt(cut.length) + 2e-16 * rounding * sqrt(amplification(s));
    return cut;
}
