/* Dividing the caller's arrays. workspace.py adds up the same lengths. */
#include "core.h"

static int most(int a, int b) { return a > b ? a : b; }

static int scratch_size(const ddsmpc_problem *p)
{
    const int rows = p->sides + p->limits, size = p->directions;
    const int target = rows * (size + 2) + size * (2 * size + 4) + p->nu + 2 * p->ny;
    const int step = 3 * p->nz + p->nu + p->ny + 1;
    return most(most(target, step), most(moment_width(p), p->n));
}

static void bind_instance(ddsmpc_controller *c, ddsmpc_instance *instance, real **next)
{
    instance->target = &c->target;
    instance->z_mean = take(next, c->problem->nz);
    instance->z_spread = take(next, c->problem->nz);
    instance->anchor = take(next, c->problem->n);
}

void ddsmpc_bind(ddsmpc_controller *c, const ddsmpc_problem *p, real *reals, int *indices)
{
    static const ddsmpc_controller blank;
    const int plan = plan_size(p, p->horizon - 1); /* no input answers to the last disturbance */
    real *next = reals;
    *c = blank;
    c->problem = p;

    c->memory = take(&next, DDSMPC_MEMORY_VECTORS + 2 * p->ny + 3 * p->nz + plan);
    c->last_setpoint = c->memory + DDSMPC_MEMORY_VECTORS;
    c->last_offset = c->last_setpoint + p->ny;
    c->last_z = c->last_offset + p->ny;
    c->last_mean = c->last_z + p->nz;
    c->last_spread = c->last_mean + p->nz;
    c->last_columns = c->last_spread + p->nz;

    c->offset = take(&next, p->ny);
    c->disturbance = take(&next, p->ny);
    c->ceilings = take(&next, chance_count(p));
    c->target.held = take(&next, p->nu + p->ny);
    bind_instance(c, &c->measured, &next);
    bind_instance(c, &c->backup, &next);
    c->plan.columns = take(&next, plan);
    c->candidate.columns = take(&next, plan);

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

void ddsmpc_reset(ddsmpc_controller *c)
{
    fill(c->memory, 0.0, (int)(c->last_columns - c->memory));
    copy(c->last_setpoint, c->problem->setpoint, c->problem->ny);
}
