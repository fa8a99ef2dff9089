/* Dividing the caller's arrays. workspace.py adds up the same lengths. */
#include "core.h"

static int most(int a, int b) { return a > b ? a : b; }

/* Enough for the search for a target and for the shift of a plan, too. */
static int scratch_size(const ddsmpc_problem *p)
{
    const int rows = p->sides + p->limits, size = p->directions;
    const int target = rows * (size + 2) + size * (2 * size + 4) + p->nu + 2 * p->ny;
    const int step = 3 * p->nz + p->nu + p->ny + 1;
    return most(most(target, step), most(moment_width(p), p->n));
}

void ddsmpc_bind_ocp(ddsmpc_controller *c, const ddsmpc_problem *p, real *reals, int *indices)
{
    static const ddsmpc_controller blank;
    real *next = reals;
    *c = blank;
    c->problem = p;
    c->z = take(&next, p->nz);
    c->margins = take(&next, p->sides);
    c->hard_bounds = take(&next, hard_count(p));
    c->hard_room = take(&next, hard_count(p));
    c->start_mean = take(&next, signal_width(p));
    c->start_spread = take(&next, signal_width(p));
    c->mean = take(&next, moment_width(p));
    c->spread = take(&next, moment_width(p));
    c->variance = take(&next, moment_width(p));
    c->values = take(&next, constraint_count(p) + 3); /* the hard rows are written in whole lanes */
    c->scratch = take(&next, scratch_size(p));
    c->solver_reals = next;
    c->indices = indices;
    c->solver_indices = indices + p->directions + 1;
}
