/* The right-hand sides that an instance gives the constraints. */
#include "ocp.h"

static void realise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance)
{
    for (int i = 0; i < ocp->problem->nz; i++)
        ocp->z[i] = instance->z_mean[i] + instance->xi * instance->z_spread[i];
}

/* After an override or new limits, the last input can lie so far out that no allowed change brings it back.
   The other limits then win, and the first change may be as large as they need. */
static void widen_first_change(ddsmpc_ocp *ocp, const ddsmpc_target *target)
{
    const ddsmpc_problem *p = ocp->problem;
    real *first = ocp->scratch, *previous = first + p->nu;
    for (int i = 0; i < p->nu; i++)
        first[i] = previous[i] = ocp->z[newest_input(p->lag, p->nu) + i] + target->held[i];
    clip_to(p, target, previous, first);
    for (int i = 0; i < p->nu; i++) first[i] -= target->held[i];
    for (int i = 0; i < p->limits; i++) {
        const real *row = p->hard_first + i * (p->nz + p->nu);
        const real needed = inner(row, ocp->z, p->nz) + inner(row + p->nz, first, p->nu);
        if (any(row + p->nz, p->nu) && needed > ocp->hard_bounds[i])
            ocp->hard_bounds[i] = needed + p->rate_limit_slack;
    }
}

/* A plan is the departure from the nominal trajectory, so the rows have that much less room. */
static void subtract_nominal(ddsmpc_ocp *ocp, const real *signals)
{
    const ddsmpc_problem *p = ocp->problem;
    const int width = p->nu + p->ny;
    for (int t = 0; t < p->horizon; t++, signals += width) {
        for (int i = 0; i < p->sides; i++)
            ocp->bounds[t * p->sides + i] -= inner(p->steady_rows + i * width, signals, width);
        for (int i = 0; i < p->limits; i++) {
            const real *on_change = p->hard_first + i * (p->nz + p->nu) + p->nz;
            ocp->hard_bounds[t * p->limits + i] -=
                inner(p->steady_rows + (p->sides + i) * width, signals, p->nu) +
                inner(on_change, signals, p->nu) - (t ? inner(on_change, signals - width, p->nu) : 0);
        }
    }
}

void ddsmpc_load(ddsmpc_ocp *ocp, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = ocp->problem;
    const real *held = instance->target->held;
    const int width = p->nu + p->ny;
    for (int i = 0; i < p->sides + p->limits; i++) {
        const real margin =
            steady_bound(p, instance->target->limits, i) - inner(p->steady_rows + i * width, held, width);
        if (i < p->sides)
            ocp->margins[i] = margin;
        else
            for (int t = 0; t < p->horizon; t++) ocp->hard_bounds[t * p->limits + i - p->sides] = margin;
    }
    for (int t = 0, row = 0; t < p->horizon; t++)
        for (int i = 0; i < p->sides; i++, row++)
            ocp->bounds[row] = ocp->margins[i] - (instance->tightening ? instance->tightening[row] : 0);
    if (p->limits) {
        realise(ocp, instance);
        widen_first_change(ocp, instance->target);
    }
    if (instance->lookahead) subtract_nominal(ocp, instance->lookahead);
    ddsmpc_load_start(ocp, instance);
}

/* The part of loading that follows once `margins`, `bounds` and `hard_bounds` are set. */
void ddsmpc_load_start(ddsmpc_ocp *ocp, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = ocp->problem;
    const int width = signal_width(p), hard = hard_count(p);
    realise(ocp, instance);
    ocp->has_spread = instance->xi != 0.0 || any(instance->z_spread, p->nz) || any(instance->anchor, p->n);
    combine(ocp->start_mean, NULL, p->start, width, instance->z_mean, 1, p->nz, width);
    combine(ocp->start_spread, NULL, p->start, width, instance->z_spread, 1, ocp->has_spread ? p->nz : 0,
            width);
    fill(ocp->hard_room, 0.0, DDSMPC_PAD(hard));
    combine(ocp->hard_room, NULL, p->hard_start, DDSMPC_PAD(hard), ocp->z, 1, p->nz, hard);
    for (int i = 0; i < hard; i++) ocp->hard_room[i] = ocp->hard_bounds[i] - ocp->hard_room[i];
}
