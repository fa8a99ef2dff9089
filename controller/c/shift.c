/* The last plan one step on: the backup initial condition (25) and the candidate (45). */
#include "linear.h"

/* One coefficient of the state, a step on under the last plan. */
static void predict(const ddsmpc_problem *p, const real *z, const real *column, real *u, real *next)
{
    for (int i = 0; i < p->nu; i++)
        u[i] = inner(p->K + i * p->nz, z, p->nz) + inner(p->plan_to_input + i * p->nu, column, p->nu);
    ddsmpc_advance(p, z, u, next);
}

static void shift_plan(ddsmpc_linear *linear, const real *projection)
{
    const ddsmpc_problem *p = linear->ocp.problem;
    const int n = p->n, kept = n - p->nu, steps = (int)linear->last[LAST_STEPS];
    const real *last = linear->last_columns + p->nu;
    real *columns = linear->candidate.columns;

    linear->candidate.steps = steps ? steps - 1 : 0;
    fill(columns, 0.0, plan_size(p, linear->candidate.steps));
    copy(columns, last, kept);
    for (int j = 0; j <= (steps ? p->ny : 0); j++)
        for (int i = 0; i < kept; i++) columns[n + i] += projection[j] * last[(1 + j) * n + i];
    for (int j = 2; j < 2 + linear->candidate.steps * p->ny; j++)
        copy(columns + j * n, last + (j + p->ny) * n, kept);
}

/* A backup plan may take each chance row's mean given xi to its limit, or as far as the candidate does.
   The candidate must be the plan that was checked last. */
static void set_ceilings(ddsmpc_linear *linear)
{
    const ddsmpc_ocp *ocp = &linear->ocp;
    const ddsmpc_problem *p = ocp->problem;
    for (int t = 0, row = 0; t < p->horizon; t++)
        for (int i = 0; i < p->sides; i++, row++) {
            const real limit = ocp->bounds[row] - p->sigma[i] * sqrt(ocp->variance[row]);
            const real reached =
                ocp->mean[row] + linear->backup.xi * ocp->spread[row] - larger(ocp->values[row], 0.0);
            linear->ceilings[row] = larger(limit, reached) + p->accepted;
        }
    linear->backup.ceilings = linear->ceilings;
}

ddsmpc_candidate ddsmpc_shift(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    ddsmpc_ocp *ocp = &linear->ocp;
    const ddsmpc_problem *p = ocp->problem;
    const int ny = p->ny, nz = p->nz;
    ddsmpc_instance *backup = &linear->backup;
    ddsmpc_candidate candidate = {0, 0, HUGE_VAL};
    ddsmpc_violations violations;
    real *projection = ocp->scratch, *u = projection + 1 + ny, *predicted = u + p->nu, xi, excess;
    int as_planned = 1;

    /* The basis update (24): the last xi and the newest disturbance become one variable, through T_k of (29).
     */
    projection[0] = linear->last[LAST_XI];
    for (int i = 0; i < ny; i++) projection[1 + i] = inner(p->noise_inverse + i * ny, loop->disturbance, ny);
    xi = sqrt(inner(projection, projection, 1 + ny));
    if (!(xi <= LARGEST_XI)) return candidate;
    for (int i = 0; xi != 0.0 && i <= ny; i++) projection[i] /= xi;

    predict(p, linear->last_spread, linear->last_columns + p->n, u, backup->z_spread);
    for (int i = 0; i < nz; i++) backup->z_spread[i] *= projection[0];
    for (int i = 0; i < ny; i++)
        backup->z_spread[nz - ny + i] += inner(p->first_noise + i * ny, projection + 1, ny);
    /* The mean equals the predicted one when all went to plan. Otherwise it takes up the difference,
       so that the initial condition always passes through the measurement. */
    predict(p, linear->last_mean, linear->last_columns, u, predicted);
    for (int i = 0; i < nz; i++) {
        backup->z_mean[i] = linear->measured.z_mean[i] - xi * backup->z_spread[i];
        as_planned &= fabs(backup->z_mean[i] - predicted[i]) <= AS_PLANNED * p->state_unit[i];
    }
    shift_plan(linear, projection);
    copy(backup->anchor, linear->candidate.columns + p->n, p->n);
    backup->ceilings = NULL;
    backup->tightening = linear->measured.tightening, backup->lookahead = linear->measured.lookahead;
    backup->xi = xi;
    backup->soft = backup->relaxed = 0;

    ddsmpc_load(ocp, backup);
    violations = ddsmpc_check_plan(ocp, backup, &linear->candidate);
    candidate.feasible =
        violations.finite && larger(violations.fixed, worst_movable(violations)) <= p->accepted;
    linear->has_candidate = candidate.exists = candidate.feasible || as_planned;
    excess = ddsmpc_excess(p, &linear->candidate, xi);
    linear->most_excess =
        candidate.feasible ? excess * (1 + WORSE_RELATIVE) + WORSE_ABSOLUTE * (1 + xi) : HUGE_VAL;
    if (xi > p->trusted_xi) set_ceilings(linear);
    candidate.to_beat = excess * (1 + TIE);
    /* A candidate that breaks a hard limit cannot be applied, so any measured solution is preferred. */
    if (!candidate.exists || violations.hard > p->accepted || candidate.to_beat > p->largest_competing_excess)
        candidate.to_beat = HUGE_VAL;
    return candidate;
}

/* Each row takes the multiplier of the one a step later. The last step and the balls keep their own. */
void ddsmpc_shift_multipliers(const ddsmpc_problem *p, const real *multipliers, real *shifted)
{
    const int ends[] = {0, first_hard(p), first_ceiling(p), mean_ball(p), constraint_count(p)};
    const int widths[] = {p->sides, p->limits, p->sides, 2};
    if (!multipliers) {
        fill(shifted, 0, constraint_count(p));
        return;
    }
    for (int kind = 0; kind < 4; kind++) {
        const int first = ends[kind], last = ends[kind + 1] - widths[kind];
        copy(shifted + first, multipliers + first + widths[kind], last - first);
        copy(shifted + last, multipliers + last, widths[kind]);
    }
}
