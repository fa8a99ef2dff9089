/* Dividing the caller's arrays. workspace.py adds up the same lengths. */
#include "ocp.h"

static int most(int a, int b) { return a > b ? a : b; }

/* Enough for the search for a target, the shift of a plan and the nominal trajectory, too. */
static int scratch_size(const ddsmpc_problem *p)
{
    const int rows = p->sides + p->limits, size = p->directions;
    const int target = rows * (size + 2) + size * (2 * size + 4) + p->nu + 2 * p->ny;
    const int step = 3 * p->nz + 4 * (p->nu + p->ny);
    return most(most(target, step), most(most(moment_width(p), p->n), most(p->sides, p->limits) + 4));
}

void ddsmpc_bind_ocp(ddsmpc_ocp *ocp, const ddsmpc_problem *p, real *reals, int *indices)
{
    static const ddsmpc_ocp blank;
    real *next = reals;
    *ocp = blank;
    ocp->problem = p;
    ocp->z = take(&next, p->nz);
    ocp->margins = take(&next, p->sides);
    ocp->bounds = take(&next, chance_count(p));
    ocp->hard_bounds = take(&next, hard_count(p));
    ocp->hard_room = take(&next, hard_count(p));
    ocp->start_mean = take(&next, signal_width(p));
    ocp->start_spread = take(&next, signal_width(p));
    ocp->mean = take(&next, moment_width(p));
    ocp->spread = take(&next, moment_width(p));
    ocp->variance = take(&next, moment_width(p));
    ocp->values = take(&next, constraint_count(p) + 3); /* the hard rows are written in whole lanes */
    ocp->multipliers = take(&next, constraint_count(p));
    ocp->scratch = take(&next, scratch_size(p));
    ocp->solver_reals = next;
    ocp->indices = indices;
    ocp->solver_indices = indices + p->directions + 1;
}
