/* Copying the working set's cones out of the tables, into the form of solver.h. */
#include "solver.h"

/* The norm is rounded off at a cone's apex. That changes the constraint by at most this share of the allowed
   violation. */
#define APEX_SMOOTHING 0.1

/* A ball is active only where its norm is 1, so it may be rounded off anywhere well below that. */
#define BALL_MIN_T 0.5

/* The terminal rows have no tables of their own, so their entries follow from those of the terminal state. */
static real terminal_entry(const ddsmpc_problem *p, const real *state, int moment)
{
    const real *weights = p->terminal_rows + moment - signal_width(p);
    real sum = 0.0;
    for (int i = 0, stride = terminal_width(p); i < p->nz; i++) sum += weights[i * stride] * state[i];
    return sum;
}

/* Picks one signal's entry from a row of a table. */
static real entry_of(const ddsmpc_problem *p, const real *signals, int moment)
{
    return moment < signal_width(p) ? signals[moment] : terminal_entry(p, signals + first_end_row(p), moment);
}

/* Copies a row's gain. Returns gain'anchor, which enters because v1 = anchor + q_scale q. */
static real gather_gain(ddsmpc_solver *s, int row, int moment, int reach, real scale)
{
    const ddsmpc_problem *p = s->p;
    const int is_terminal = moment >= signal_width(p);
    real *gain = s->gain + row, gain_on_anchor = 0.0;
    if (!is_terminal) ddsmpc_copy_gain(p, 0, moment, reach, gain, s->stride);
    for (int i = 0; is_terminal && i < reach; i++)
        gain[i * s->stride] = scale * terminal_entry(p, p->end_gain + i * DDSMPC_PAD(p->end_rows), moment);
    for (int i = 0; s->ocp->has_spread && i < reach; i++)
        gain_on_anchor += gain[i * s->stride] * s->instance->anchor[i];
    return gain_on_anchor;
}

/* A row whose body holds a signal's coefficients of xi and of the disturbances. Returns the signal's mean
   at p = q = 0. */
static real gather_random_row(ddsmpc_solver *s, int row, int moment)
{
    const ddsmpc_problem *p = s->p;
    const int width = signal_width(p), reach = moment < width ? p->reach[moment] : p->n;
    const int steps = steps_within(p, reach);
    const real gain_on_anchor = gather_gain(s, row, moment, reach, 1.0);
    for (int j = 0; j < steps * p->ny; j++)
        s->noise[j * s->stride + row] = entry_of(p, p->noise + j * width, moment);
    s->reach[row] = reach;
    s->fixed_square[s->cone_of[row]] += p->open_variance[steps * moment_width(p) + moment];
    s->body_start[row] = entry_of(p, s->ocp->start_spread, moment) + gain_on_anchor;
    s->body_q[row] = s->q_scale;
    return entry_of(p, s->ocp->start_mean, moment) - s->instance->xi * gain_on_anchor;
}

/* A chance constraint of the horizon or of the tail, as the cone (16):
       mean - bound + sigma |other coefficients| <= 0,   where the mean is moved by v0 = p - xi v1. */
static void gather_chance(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_problem *p = s->p;
    const int side = s->id[k] % p->sides;
    s->linear_start[row] = gather_random_row(s, row, moment_of(p, s->id[k])) -
                           (s->id[k] < chance_count(p) ? s->ocp->bounds[s->id[k]] : s->ocp->margins[side]);
    s->linear_p[row] = 1.0;
    s->linear_q[row] = -s->instance->xi * s->q_scale;
    s->sigma[k] = p->sigma[side];
    s->min_t[k] =
        larger(sqrt(s->fixed_square[k]), APEX_SMOOTHING * allowed_violation(p) / larger(s->sigma[k], 1.0));
    /* A price on the violation is a cap on the multiplier. The solver's cost is half the OCP's. */
    if (s->instance->soft) s->max_lambda[k] = s->ocp->price / 2;
}

/* A hard limit, which is linear in the mean given xi, and so in p. */
static void gather_hard(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_problem *p = s->p;
    const int limit = s->id[k] - first_hard(p);
    ddsmpc_copy_gain(p, 1, limit, reach_of(p, s->id[k]), s->gain + row, s->stride);
    s->linear_start[row] = -s->ocp->hard_room[limit];
    s->linear_p[row] = 1.0;
    s->sigma[k] = 0.0;
}

/* An upper bound on a signal's mean given xi, which is linear in p too. */
static void gather_ceiling(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_ocp *ocp = s->ocp;
    const int signal = s->id[k] - first_ceiling(s->p);
    gather_gain(s, row, signal, s->p->reach[signal], 1.0);
    s->linear_start[row] =
        ocp->start_mean[signal] + s->instance->xi * ocp->start_spread[signal] - s->instance->ceilings[signal];
    s->linear_p[row] = 1.0;
    s->sigma[k] = 0.0;
}

/* One of the two terminal constraints of (21), as |body| - 1 <= 0. The body holds the terminal state's mean,
   or all its other coefficients. Returns how many rows the ball has. */
static int gather_ball(ddsmpc_solver *s, int k, int first)
{
    const ddsmpc_problem *p = s->p;
    const int *set = terminal_set(p, s->instance), is_mean = s->id[k] == mean_ball(p);
    const int count = set[is_mean ? SET_MEAN_ROWS : SET_SPREAD_ROWS];
    const real scale = 1 / s->instance->target->radius, xi = s->instance->xi;
    int moment = signal_width(p) + set[SET_FIRST_ROW] + (is_mean ? 0 : set[SET_MEAN_ROWS]);
    for (int row = first; row < first + count; row++, moment++) {
        s->cone_of[row] = k;
        if (is_mean) {
            const real gain_on_anchor = gather_gain(s, row, moment, p->n, scale);
            s->body_start[row] = scale * entry_of(p, s->ocp->start_mean, moment) - xi * gain_on_anchor;
            s->body_p[row] = 1.0;
            s->body_q[row] = -xi * s->q_scale;
        } else {
            gather_random_row(s, row, moment);
        }
    }
    s->linear_start[first] = -1.0;
    if (is_mean && !s->ocp->has_spread) s->first_body = first;
    return count;
}

/* Finds how much of a plan moves the working set. The rest of the plan stays zero. */
static void measure_extent(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    s->extent = s->steps = 0;
    for (int k = 0; k < s->cones; k++) {
        const int reach = reach_of(p, s->id[k]),
                  steps = has_disturbance_terms(p, s->id[k]) ? steps_within(p, reach) : 0;
        if (reach > s->extent) s->extent = reach;
        if (steps > s->steps) s->steps = steps;
    }
}

/* Sets all that depends on the working set alone, the Gram matrix included. */
void ddsmpc_gather_rows(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    const int stride = s->stride = DDSMPC_PAD(s->rows);

    measure_extent(s);
    fill(s->gain, 0.0, s->extent * stride);
    fill(s->noise, 0.0, s->steps * p->ny * stride);
    for (int row = 0; row < stride; row++) {
        s->linear_start[row] = s->linear_p[row] = s->linear_q[row] = 0.0;
        s->body_start[row] = s->body_p[row] = s->body_q[row] = 0.0;
        s->weight[row] = s->inverse_weight[row] = s->sigma[row] = 0.0;
        s->reach[row] = 0;
    }
    for (s->curved = s->cones; s->curved && is_linear(p, s->id[s->curved - 1]);) s->curved--;
    s->end_body = s->rows - (s->cones - s->curved);
    s->first_body = s->ocp->has_spread ? 0 : s->end_body;
    s->has_mean_ball = s->in_working_set[mean_ball(p)];

    for (int k = 0, row = 0; k < s->cones; k++) {
        s->cone_of[row] = k;
        s->fixed_square[k] = s->gain_square[k] = 0.0;
        s->sigma[k] = 1.0, s->min_t[k] = BALL_MIN_T, s->max_lambda[k] = HUGE_VAL;
        if (s->id[k] < first_hard(p))
            gather_chance(s, k, row++);
        else if (s->id[k] < first_ceiling(p))
            gather_hard(s, k, row++);
        else if (s->id[k] < mean_ball(p))
            gather_ceiling(s, k, row++);
        else
            row += gather_ball(s, k, row);
    }
    for (s->aligned_rows = 0; s->aligned_rows < s->rows && s->cone_of[s->aligned_rows] == s->aligned_rows;)
        s->aligned_rows++;
    for (int row = 0; row < s->rows; row++) {
        real *products = s->gram + row * stride;
        const int first = LANE_START(row), reach = reach_of(p, s->id[s->cone_of[row]]);
        combine(products + first, NULL, s->gain + first, stride, s->gain + row, stride, reach,
                stride - first);
        for (int other = 0; other < first; other++) products[other] = s->gram[other * stride + row];
        s->gain_square[s->cone_of[row]] += products[row];
    }
}
