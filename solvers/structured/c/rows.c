/* Copying the working set's rows out of the tables. A row of the tail exists only here. */
#include "solver.h"

/* One entry of a signal, or of a terminal row, from a table's row that has an entry for each signal. */
static real entry_of(const ddsmpc_problem *p, const real *signals, int moment)
{
    const int terminal = moment - signal_width(p), stride = terminal_width(p);
    const real *state = signals + chance_count(p);
    real sum = 0.0;
    if (terminal < 0) return signals[moment];
    for (int i = 0; i < p->nz; i++) sum += p->terminal_rows[i * stride + terminal] * state[i];
    return sum;
}

/* Returns the row's gain times the anchor. */
static real gather_gain(ddsmpc_solver *s, int row, int moment, int reach, real scale)
{
    const ddsmpc_problem *p = s->p;
    const int width = signal_width(p);
    real anchored = 0.0;
    for (int i = 0; i < reach; i++) {
        const real entry = scale * entry_of(p, p->gain + i * width, moment);
        s->gain[i * s->stride + row] = entry;
        anchored += entry * s->instance->anchor[i];
    }
    return anchored;
}

/* A row whose body has the coefficients of xi and of the disturbances. Returns its mean at p = q = 0. */
static real gather_spread_row(ddsmpc_solver *s, int row, int moment)
{
    const ddsmpc_problem *p = s->p;
    const int width = signal_width(p), reach = moment < width ? p->reach[moment] : p->n;
    const int steps = steps_within(p, reach);
    const real anchored = gather_gain(s, row, moment, reach, 1.0);
    for (int j = 0; j < steps * p->ny; j++)
        s->noise[j * s->stride + row] = entry_of(p, p->noise + j * width, moment);
    s->reach[row] = reach;
    s->floor[s->owner[row]] += p->open_variance[steps * moment_width(p) + moment];
    s->body_start[row] = entry_of(p, s->c->start_spread, moment) + anchored;
    s->body_q[row] = s->give;
    return entry_of(p, s->c->start_mean, moment) - s->instance->xi * anchored;
}

static void gather_chance(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_problem *p = s->p;
    const int side = s->id[k] % p->sides;
    s->linear_start[row] = gather_spread_row(s, row, moment_of(p, s->id[k])) - s->c->margins[side];
    s->linear_p[row] = 1.0;
    s->linear_q[row] = -s->instance->xi * s->give;
    s->sigma[k] = p->sigma[side];
    /* At a cone's apex the norm has no derivative. It is rounded off there, by less than the tolerance. */
    s->least_t[k] = larger(sqrt(s->floor[k]), 0.1 * allowed_violation(p) / larger(s->sigma[k], 1.0));
    /* Slack with a price is a cap on the multiplier. */
    if (s->instance->soft) s->upper[k] = s->c->price / 2;
}

static void gather_hard(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_problem *p = s->p;
    const int limit = s->id[k] - first_hard(p), width = DDSMPC_PAD(hard_count(p));
    for (int i = 0; i < s->extent; i++) s->gain[i * s->stride + row] = p->hard_gain[i * width + limit];
    s->linear_start[row] = -s->c->hard_room[limit];
    s->linear_p[row] = 1.0;
    s->sigma[k] = 0.0;
}

static void gather_ceiling(ddsmpc_solver *s, int k, int row)
{
    const ddsmpc_controller *c = s->c;
    const int signal = s->id[k] - first_ceiling(s->p);
    gather_gain(s, row, signal, s->p->reach[signal], 1.0);
    s->linear_start[row] =
        c->start_mean[signal] + s->instance->xi * c->start_spread[signal] - s->instance->ceilings[signal];
    s->linear_p[row] = 1.0;
    s->sigma[k] = 0.0;
}

/* Returns how many rows the ball has. */
static int gather_ball(ddsmpc_solver *s, int k, int first)
{
    const ddsmpc_problem *p = s->p;
    const int *set = terminal_set(p, s->instance), is_mean = s->id[k] == mean_ball(p);
    const int count = set[is_mean ? SET_MEAN_ROWS : SET_SPREAD_ROWS];
    const real scale = 1 / s->instance->target->radius, xi = s->instance->xi;
    int moment = signal_width(p) + set[SET_FIRST_ROW] + (is_mean ? 0 : set[SET_MEAN_ROWS]);
    for (int row = first; row < first + count; row++, moment++) {
        s->owner[row] = k;
        if (is_mean) {
            const real anchored = gather_gain(s, row, moment, p->n, scale);
            s->body_start[row] = scale * entry_of(p, s->c->start_mean, moment) - xi * anchored;
            s->body_p[row] = 1.0;
            s->body_q[row] = -xi * s->give;
        } else {
            gather_spread_row(s, row, moment);
        }
    }
    s->linear_start[first] = -1.0;
    if (is_mean && !s->c->has_spread) s->first_body = first;
    return count;
}

static void measure_extent(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    s->extent = s->steps = 0;
    for (int k = 0; k < s->cones; k++) {
        const int reach = reach_of(p, s->id[k]),
                  steps = feels_noise(p, s->id[k]) ? steps_within(p, reach) : 0;
        if (reach > s->extent) s->extent = reach;
        if (steps > s->steps) s->steps = steps;
    }
}

void ddsmpc_gather(ddsmpc_solver *s)
{
    const ddsmpc_problem *p = s->p;
    const int stride = s->stride = DDSMPC_PAD(s->rows);

    measure_extent(s);
    fill(s->gain, 0.0, s->extent * stride);
    fill(s->noise, 0.0, s->steps * p->ny * stride);
    for (int row = 0; row < stride; row++) {
        s->linear_start[row] = s->linear_p[row] = s->linear_q[row] = 0.0;
        s->body_start[row] = s->body_p[row] = s->body_q[row] = 0.0;
        s->weight[row] = s->softness[row] = s->sigma[row] = 0.0;
        s->reach[row] = 0;
    }
    s->first_body = s->c->has_spread ? 0 : s->rows;

    for (int k = 0, row = 0; k < s->cones; k++) {
        s->owner[row] = k;
        s->floor[k] = s->authority[k] = 0.0;
        s->sigma[k] = 1.0, s->least_t[k] = 0.5, s->upper[k] = HUGE_VAL;
        if (s->id[k] < first_hard(p))
            gather_chance(s, k, row++);
        else if (s->id[k] < first_ceiling(p))
            gather_hard(s, k, row++);
        else if (s->id[k] < mean_ball(p))
            gather_ceiling(s, k, row++);
        else
            row += gather_ball(s, k, row);
    }
    for (s->plain = 0; s->plain < s->rows && s->owner[s->plain] == s->plain;) s->plain++;
    for (int row = 0; row < s->rows; row++) {
        real *products = s->gram + row * stride;
        const int count = s->reach[row] ? s->reach[row] : s->extent;
        combine(products, NULL, s->gain, stride, s->gain + row, stride, count, stride);
        s->authority[s->owner[row]] += products[row];
    }
}
