/* The right-hand sides that an instance gives the constraints. */
#include "core.h"

static void realise(ddsmpc_controller *c, const ddsmpc_instance *instance)
{
    for (int i = 0; i < c->problem->nz; i++)
        c->z[i] = instance->z_mean[i] + instance->xi * instance->z_spread[i];
}

/* After an override, the last input can lie so far out that no allowed change brings it back.
   The input limits then win, and the first change may be as large as they need. */
static void widen_first_change(ddsmpc_controller *c, const real *held)
{
    const ddsmpc_problem *p = c->problem;
    real *first = c->scratch;
    for (int i = 0; i < p->nu; i++) {
        const real previous = c->z[newest_input(p->lag, p->nu) + i] + held[i];
        first[i] = clip_input(p->actuators, p->nu, i, previous, previous) - held[i];
    }
    for (int i = 0; i < p->limits; i++) {
        const real *row = p->hard_first + i * (p->nz + p->nu);
        const real needed = inner(row, c->z, p->nz) + inner(row + p->nz, first, p->nu);
        if (any(row + p->nz, p->nu) && needed > c->hard_bounds[i]) c->hard_bounds[i] = needed + RATE_LIMIT_SLACK;
    }
}

void ddsmpc_load(ddsmpc_controller *c, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = c->problem;
    const real *held = instance->target->held;
    const int width = p->nu + p->ny;
    for (int i = 0; i < p->sides + p->limits; i++) {
        const real margin = p->steady_upper[i] - inner(p->steady_rows + i * width, held, width);
        if (i < p->sides)
            c->margins[i] = margin;
        else
            for (int t = 0; t < p->horizon; t++) c->hard_bounds[t * p->limits + i - p->sides] = margin;
    }
    if (p->limits) {
        realise(c, instance);
        widen_first_change(c, held);
    }
    ddsmpc_load_start(c, instance);
}

/* The part of loading that follows once `margins` and `hard_bounds` are set. */
void ddsmpc_load_start(ddsmpc_controller *c, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = c->problem;
    const int width = signal_width(p), hard = hard_count(p);
    realise(c, instance);
    c->has_spread = instance->xi != 0.0 || any(instance->z_spread, p->nz) || any(instance->anchor, p->n);
    combine(c->start_mean, NULL, p->start, width, instance->z_mean, 1, p->nz, width);
    combine(c->start_spread, NULL, p->start, width, instance->z_spread, 1, c->has_spread ? p->nz : 0, width);
    fill(c->hard_room, 0.0, DDSMPC_PAD(hard));
    combine(c->hard_room, NULL, p->hard_start, DDSMPC_PAD(hard), c->z, 1, p->nz, hard);
    for (int i = 0; i < hard; i++) c->hard_room[i] = c->hard_bounds[i] - c->hard_room[i];
}
