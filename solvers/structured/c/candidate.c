/* Carrying the last plan one step on: the backup initial condition and its candidate. */
#include "core.h"

/* Beyond this many standard deviations, the backup problem is too ill-conditioned to be worth keeping. */
#define LARGEST_XI 1e6

/* Sets c->offset, and c->disturbance to what the predictor missed. False, with the offset as it was, where
   the window `z` does not continue the last one. */
int ddsmpc_observe(ddsmpc_controller *c, const real *z)
{
    const ddsmpc_problem *p = c->problem;
    const int newest = p->nz - p->ny;
    real *expected = c->scratch;

    copy(c->offset, c->last_offset, p->ny);
    if (c->memory[DDSMPC_HAS_Z] == 0.0) return 0;
    ddsmpc_advance(p, c->last_z, z + (p->lag - 1) * p->nu, expected);
    for (int i = 0; i < newest; i++)
        if (fabs(z[i] - expected[i]) > 1e-6 * (p->state_unit[i] + fabs(z[i]))) return 0;
    for (int i = 0; i < p->ny; i++) {
        const real most = 5.0 * p->state_unit[newest + i]; /* one wild reading moves the offset only so far */

        c->disturbance[i] = z[newest + i] - expected[newest + i] - p->intercept[i] - c->offset[i];
        c->offset[i] += p->offset_gain * larger(-most, smaller(c->disturbance[i], most));
    }
    return 1;
}

/* One coefficient of the state, a step on under the last plan. */
static void predict(const ddsmpc_problem *p, const real *z, const real *column, real *u, real *next)
{
    for (int i = 0; i < p->nu; i++)
        u[i] = inner(p->K + i * p->nz, z, p->nz) + inner(p->plan_to_input + i * p->nu, column, p->nu);
    ddsmpc_advance(p, z, u, next);
}

static void shift_plan(ddsmpc_controller *c, const real *projection)
{
    const ddsmpc_problem *p = c->problem;
    const int n = p->n, kept = n - p->nu, steps = (int)c->memory[DDSMPC_PLAN_STEPS];
    const real *last = c->last_columns + p->nu;
    real *columns = c->candidate.columns;

    c->candidate.steps = steps ? steps - 1 : 0;
    fill(columns, 0.0, plan_size(p, c->candidate.steps));
    copy(columns, last, kept);
    for (int j = 0; j <= (steps ? p->ny : 0); j++)
        for (int i = 0; i < kept; i++) columns[n + i] += projection[j] * last[(1 + j) * n + i];
    for (int j = 2; j < 2 + c->candidate.steps * p->ny; j++)
        copy(columns + j * n, last + (j + p->ny) * n, kept);
}

/* A backup plan may take each chance row's mean given xi to its limit, or as far as the candidate does.
   The candidate must be the plan that was judged last. */
static void set_ceilings(ddsmpc_controller *c)
{
    const ddsmpc_problem *p = c->problem;
    for (int t = 0, row = 0; t < p->horizon; t++)
        for (int i = 0; i < p->sides; i++, row++) {
            const real limit = c->margins[i] - p->sigma[i] * sqrt(c->variance[row]);
            const real reached = c->mean[row] + c->backup.xi * c->spread[row] - larger(c->values[row], 0.0);
            c->ceilings[row] = larger(limit, reached) + p->accepted;
        }
    c->backup.ceilings = c->ceilings;
}

/* Sets c->backup and c->candidate from the memory, c->disturbance and c->measured. */
ddsmpc_candidate ddsmpc_carry_over(ddsmpc_controller *c)
{
    const ddsmpc_problem *p = c->problem;
    const int ny = p->ny, nz = p->nz;
    ddsmpc_instance *backup = &c->backup;
    ddsmpc_candidate candidate = {0, 0, 0.0, HUGE_VAL};
    ddsmpc_verdict verdict;
    real *projection = c->scratch, *u = projection + 1 + ny, *predicted = u + p->nu, xi;
    int as_planned = 1;

    if (c->memory[DDSMPC_HAS_PLAN] == 0.0) return candidate;
    projection[0] = c->memory[DDSMPC_XI];
    for (int i = 0; i < ny; i++) projection[1 + i] = inner(p->noise_inverse + i * ny, c->disturbance, ny);
    xi = sqrt(inner(projection, projection, 1 + ny));
    if (!(xi <= LARGEST_XI)) return candidate;
    for (int i = 0; xi != 0.0 && i <= ny; i++) projection[i] /= xi;

    predict(p, c->last_spread, c->last_columns + p->n, u, backup->z_spread);
    for (int i = 0; i < nz; i++) backup->z_spread[i] *= projection[0];
    for (int i = 0; i < ny; i++)
        backup->z_spread[nz - ny + i] += inner(p->first_noise + i * ny, projection + 1, ny);
    /* The mean equals the predicted one when all went to plan. Otherwise it takes up the difference,
       so that the initial condition always passes through the measurement. */
    predict(p, c->last_mean, c->last_columns, u, predicted);
    for (int i = 0; i < nz; i++) {
        backup->z_mean[i] = c->measured.z_mean[i] - xi * backup->z_spread[i];
        as_planned &= fabs(backup->z_mean[i] - predicted[i]) <= 1e-5 * p->state_unit[i];
    }
    shift_plan(c, projection);
    copy(backup->anchor, c->candidate.columns + p->n, p->n);
    backup->ceilings = NULL;
    backup->xi = xi;
    backup->soft = backup->lean = 0;

    ddsmpc_load(c, backup);
    verdict = ddsmpc_judge(c, backup, &c->candidate);
    candidate.feasible = verdict.finite && larger(verdict.fixed, worst_movable(verdict)) <= p->accepted;
    candidate.exists = candidate.feasible || as_planned;
    candidate.excess = ddsmpc_excess(p, &c->candidate, xi);
    if (xi > p->trusted_xi) set_ceilings(c);
    candidate.to_beat = candidate.excess * (1 + 1e-6);
    /* A plan that the actuators cannot follow sets no standard. */
    if (!candidate.exists || verdict.hard > p->accepted || candidate.to_beat > p->largest_competing_excess)
        candidate.to_beat = HUGE_VAL;
    return candidate;
}
