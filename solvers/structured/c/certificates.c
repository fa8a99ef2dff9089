/* What the multipliers prove: how near the plan is to the optimum, or that no plan exists.

   Both follow from weak duality, which needs the norm of each cone's duals to be at most lambda sigma. The
   dual of the body's fixed part does not move the plan, so it takes up what the others leave of that norm.
   Where the others are too long, they are scaled back. */
#include "solver.h"

/* After ddsmpc_evaluate: the plan's cost, its violation, and the parts of the duality gap. */
ddsmpc_assessment ddsmpc_assess(const ddsmpc_solver *s)
{
    ddsmpc_assessment result = {0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0};
    real lagrangian = 0.0, penalty = 0.0, scaled_back = 0.0, apex_gap = 0.0, size = fabs(s->saddle);

    result.cost = s->saddle;
    for (int k = 0; k < s->cones; k++) {
        const real lambda = s->lambda[k], lambda_sigma = lambda * s->sigma[k], t = s->t[k];
        const real squares = s->movable_square[k] + s->fixed_square[k], norm = sqrt(squares);
        const real value = s->linear[k] + s->sigma[k] * norm, movable_norm = sqrt(s->movable_square[k]);
        real gap;
        result.cost -= lambda * s->linear[k] + lambda_sigma * (squares / t + t) / 2;
        lagrangian += lambda * value;
        size += lambda * (1 + fabs(s->linear[k]));

        /* The duals have the norm lambda sigma movable_norm / t, so they are valid if movable_norm <= t. */
        if (movable_norm <= t) {
            gap =
                lambda_sigma * (norm - (s->movable_square[k] +
                                        sqrt(s->fixed_square[k] * (t - movable_norm) * (t + movable_norm))) /
                                           t);
        } else {
            gap = lambda_sigma * (norm - movable_norm);
            scaled_back += lambda_sigma * (movable_norm / t - 1) * sqrt(s->gain_square[k]);
        }
        /* What the smoothing at an apex costs weakens the bound, but no iteration can remove it. */
        if (t <= s->min_t[k] && norm <= t && s->id[k] < first_hard(s->p))
            apex_gap += gap;
        else
            result.t_gap += gap;

        /* Complementarity, for a cone that holds, one that is softened, and one that is violated. */
        if (value <= 0) {
            result.slack_gap -= lambda * value;
            if (lambda > 0) result.residual = larger(result.residual, -value);
        } else if (s->max_lambda[k] < HUGE_VAL) {
            penalty += s->max_lambda[k] * value;
            result.slack_gap += (s->max_lambda[k] - lambda) * value;
            if (lambda < s->max_lambda[k]) result.residual = larger(result.residual, value);
        } else {
            result.slack_gap += lambda * value;
            result.violation = larger(result.violation, value);
        }
    }
    result.residual = larger(result.residual, result.violation);
    /* Scaling duals back moves the plan that they imply, and this bounds the effect. */
    result.t_gap += square(scaled_back) * amplification(s) / 2;
    result.rounding = DDSMPC_SADDLE_ROUNDING * size;
    result.lower_bound = result.cost + lagrangian - result.t_gap - apex_gap - result.rounding;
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
        squares[s->cone_of[row]] += square(s->initial_dual[row]);
        for (int j = 0; j < count; j++)
            squares[s->cone_of[row]] += square(s->disturbance_dual[j * s->stride + row]);
    }
}

/* Adds one column's part of the cut's squared length: |gain force|^2, over the entries from `first` on. */
static void add_column(const ddsmpc_solver *s, const real *force, int first, ddsmpc_cut *cut)
{
    for (int i = first; i < s->extent; i++)
        cut->length += square(dot(s->gain + i * s->stride, force, s->stride));
}

/* Sums the constraints, with their duals as weights, into height + a'V <= 0. By Cauchy-Schwarz, a feasible
   plan then has height <= |a| |V|. It uses the rows alone and no factorisation, so that holds however
   inaccurate the duals are. */
ddsmpc_cut ddsmpc_farkas_cut(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    real *scale = s->scratch[0], *lambda = s->scratch[1], *on_p = s->scratch[2], *on_q = s->scratch[3];
    real rounding = 0.0;
    ddsmpc_cut cut = {0.0, 0.0};

    measure_duals(s, scale);
    for (int k = 0; k < s->cones; k++) {
        const real squares = scale[k];
        real lambda_sigma;
        /* A ball's linear part is constant, so it takes the least multiplier that makes its duals valid. */
        lambda[k] = s->id[k] < mean_ball(p)
                        ? s->lambda[k]
                        : sqrt(squares / larger(1 - s->fixed_square[k], DDSMPC_MIN_BALL_ROOM));
        lambda_sigma = lambda[k] * s->sigma[k];
        scale[k] = squares > square(lambda_sigma) ? lambda_sigma / sqrt(squares) : 1.0;
        cut.height += sqrt(s->fixed_square[k] * larger(square(lambda_sigma) - squares, 0.0));
        rounding += (lambda[k] + lambda_sigma) * sqrt(s->gain_square[k]);
    }
    fill(on_p, 0.0, s->stride), fill(on_q, 0.0, s->stride);
    for (int row = 0; row < s->rows; row++) {
        const real linear = lambda[s->cone_of[row]], body = scale[s->cone_of[row]] * s->initial_dual[row];
        cut.height += linear * s->linear_start[row] + body * s->body_start[row];
        cut.height -= DDSMPC_CUT_HEIGHT_ROUNDING *
                      (fabs(linear * s->linear_start[row]) + fabs(body * s->body_start[row]));
        on_p[row] = linear * s->linear_p[row] + body * s->body_p[row];
        on_q[row] = linear * s->linear_q[row] + body * s->body_q[row];
    }
    add_column(s, on_p, 0, &cut);
    add_column(s, on_q, 0, &cut);
    for (int j = 0; j < s->steps * p->ny; j++) {
        const int first = (j / p->ny + 1) * p->nu;
        for (int row = 0; row < s->rows; row++)
            on_p[row] = s->reach[row] > first
                            ? scale[s->cone_of[row]] * s->disturbance_dual[j * s->stride + row]
                            : 0.0;
        cut.height += dot(on_p, s->noise + j * s->stride, s->stride);
        add_column(s, on_p, first, &cut);
    }
    cut.length = sqrt(cut.length) + DDSMPC_CUT_LENGTH_ROUNDING * rounding * sqrt(amplification(s));
    return cut;
}
