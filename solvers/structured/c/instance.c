/* The plant, its limits, and the right-hand sides that an instance gives the constraints. */
#include "core.h"

/* The nearest allowed input. Where the two kinds of limit conflict, the input limits win. */
real ddsmpc_clip(const ddsmpc_problem *p, int input, real u, real previous)
{
    const real *limit = p->actuators + input;
    const real lower = limit[0], upper = limit[p->nu], fall = limit[2 * p->nu], rise = limit[3 * p->nu];
    /* In this order of arguments a NaN in `u` stays, and is seen by the caller. */
    return smaller(upper, larger(lower, smaller(previous + rise, larger(previous + fall, u))));
}

/* next = A z + B u */
void ddsmpc_advance(const ddsmpc_problem *p, const real *z, const real *u, real *next)
{
    const int nu = p->nu, ny = p->ny, nz = p->nz, split = p->lag * nu;
    copy(next, z + nu, split - nu);
    copy(next + split - nu, u, nu);
    copy(next + split, z + split + ny, nz - split - ny);
    for (int i = 0; i < ny; i++)
        next[nz - ny + i] = inner(p->Phi + i * nz, z, nz) + inner(p->D + i * nu, u, nu);
}

void ddsmpc_deviation(const ddsmpc_problem *p, const real *held, const real *z, real *deviation)
{
    for (int t = 0; t < p->lag; t++)
        for (int i = 0; i < p->nu; i++) *deviation++ = *z++ - held[i];
    for (int t = 0; t < p->lag; t++)
        for (int i = 0; i < p->ny; i++) *deviation++ = *z++ - held[p->nu + i];
}

/* Sets c->measured from an extended state. */
void ddsmpc_measure(ddsmpc_controller *c, const real *z)
{
    ddsmpc_instance *instance = &c->measured;
    ddsmpc_deviation(c->problem, c->target.held, z, instance->z_mean);
    fill(instance->z_spread, 0.0, c->problem->nz);
    fill(instance->anchor, 0.0, c->problem->n);
    instance->ceilings = NULL;
    instance->xi = 0.0;
    instance->soft = instance->lean = 0;
}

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
        const real previous = c->z[(p->lag - 1) * p->nu + i] + held[i];
        first[i] = ddsmpc_clip(p, i, previous, previous) - held[i];
    }
    for (int i = 0; i < p->limits; i++) {
        const real *row = p->hard_first + i * (p->nz + p->nu);
        const real needed = inner(row, c->z, p->nz) + inner(row + p->nz, first, p->nu);
        if (any(row + p->nz, p->nu) && needed > c->hard_bounds[i]) c->hard_bounds[i] = needed + 1e-6;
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
