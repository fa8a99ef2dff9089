/* Checking a plan from the problem's own rows. It shares none of the solver's algebra. */
#include "ocp.h"

/* The entries of a column from step `from` on act on the signals from `skipped` on. The tail's rows follow
   from the terminal state, so they need no table of their own. */
static void respond(const ddsmpc_problem *p, const int *set, const real *base, const real *column, int from,
                    int skipped, real *out)
{
    const int end = first_end_row(p), width = DDSMPC_PAD(p->end_rows), first = from * p->nu;
    int last = column ? p->n : first;
    while (last > first && column[last - 1] == 0.0) last--;
    copy(out + skipped, base + skipped, end - skipped);
    if (last > first)
        ddsmpc_add_response(p, 0, column, from, (last - 1) / p->nu + 1, skipped, chance_count(p) - skipped,
                            out + skipped);
    if (!set) return;
    combine(out + end, base + end, p->end_gain + first * width, width, column ? column + first : NULL, 1,
            last - first, p->nz);
    combine(out + end + width, NULL, p->terminal_rows, terminal_width(p), out + end, 1, p->nz,
            p->ball_rows + set[SET_TAIL] * p->sides);
}

/* Sets the means, the coefficients of xi, and the values of the hard rows. */
void ddsmpc_measure_means(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const real *columns)
{
    const ddsmpc_problem *p = ocp->problem;
    const int *set = terminal_set(p, instance), hard = hard_count(p);
    real *realised = ocp->scratch, *values = ocp->values + first_hard(p);

    respond(p, set, ocp->start_mean, columns, 0, 0, ocp->mean);
    if (ocp->has_spread)
        respond(p, set, ocp->start_spread, columns ? columns + p->n : NULL, 0, 0, ocp->spread);
    else
        fill(ocp->spread, 0.0, moment_width(p));

    for (int i = 0; i < DDSMPC_PAD(hard); i++) values[i] = -ocp->hard_room[i];
    if (!hard || !columns) return;
    for (int i = 0; i < p->n; i++) realised[i] = columns[i] + instance->xi * columns[p->n + i];
    ddsmpc_add_response(p, 1, realised, 0, p->horizon, 0, hard, values);
}

/* Sets the variances that the disturbances cause. */
void ddsmpc_measure_variances(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    const int *set = terminal_set(p, instance), steps = plan ? plan->steps : 0, width = signal_width(p);
    const int terminal = set ? p->ball_rows + set[SET_TAIL] * p->sides : 0;
    real *response = ocp->scratch;

    copy(ocp->variance, p->open_variance + steps * moment_width(p), moment_width(p));
    for (int t = 0; t < steps; t++) {
        const int skipped = LANE_START(t * p->sides);
        for (int j = t * p->ny; j < (t + 1) * p->ny; j++) {
            respond(p, set, p->noise + j * width, plan->columns + (2 + j) * p->n, t + 1, skipped, response);
            add_products(ocp->variance + skipped, response + skipped, response + skipped,
                         chance_count(p) - skipped);
            add_products(ocp->variance + width, response + width, response + width, terminal);
        }
    }
}

/* The cones (16): mean + sigma * standard deviation - bound. */
static void check_chance(ddsmpc_ocp *ocp, int first, int steps, const real *bounds, int stride)
{
    const ddsmpc_problem *p = ocp->problem;
    real *value = ocp->values + first;
    for (int t = 0, row = moment_of(p, first); t < steps; t++)
        for (int i = 0; i < p->sides; i++, row++)
            *value++ = ocp->mean[row] + p->sigma[i] * sqrt(square(ocp->spread[row]) + ocp->variance[row]) -
                       bounds[t * stride + i];
}

static void check_balls(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const int *set)
{
    const ddsmpc_problem *p = ocp->problem;
    const int first = signal_width(p) + set[SET_FIRST_ROW], middle = first + set[SET_MEAN_ROWS];
    real total = inner(ocp->mean + first, ocp->mean + first, set[SET_MEAN_ROWS]);
    ocp->values[mean_ball(p)] = sqrt(total) / instance->target->radius - 1;
    total = 0.0;
    for (int row = middle; row < middle + set[SET_SPREAD_ROWS]; row++)
        total += square(ocp->spread[row]) + ocp->variance[row];
    if (!instance->relaxed) ocp->values[spread_ball(p)] = sqrt(total) - 1;
}

static real largest(const real *values, int count, int *finite)
{
    real worst = 0.0;
    for (int i = 0; i < count; i++) {
        worst = larger(worst, values[i]);
        *finite &= values[i] < HUGE_VAL;
    }
    return worst;
}

static void worst_of_rows(const ddsmpc_problem *p, const real *values, ddsmpc_violations *violations)
{
    real movable = violations->chance, fixed = violations->fixed;
    int finite = 1;
    for (int i = 0, count = chance_count(p); i < count; i++) {
        if (values[i] <= 0) continue;
        finite &= values[i] < HUGE_VAL;
        if (p->reach[i])
            movable = larger(movable, values[i]);
        else
            fixed = larger(fixed, values[i]);
    }
    violations->chance = movable, violations->fixed = fixed, violations->finite &= finite;
}

/* Sets each constraint's left side minus its right side from the moments. One that does not apply gets -1. */
ddsmpc_violations ddsmpc_check_moments(ddsmpc_ocp *ocp, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = ocp->problem;
    const int *set = terminal_set(p, instance), chance = chance_count(p);
    const int tail = set && !instance->relaxed ? set[SET_TAIL] : 0;
    real *above = ocp->values + first_ceiling(p);
    ddsmpc_violations violations = {0.0, 0.0, 0.0, 0.0, 1};

    check_chance(ocp, 0, p->horizon, ocp->bounds, p->sides);
    check_chance(ocp, chance, tail, ocp->margins, 0);
    fill(ocp->values + chance + tail * p->sides, -1.0, (p->longest_tail - tail) * p->sides);
    fill(ocp->values + mean_ball(p), -1.0, 2);
    if (set) check_balls(ocp, instance, set);

    worst_of_rows(p, ocp->values, &violations);
    if (instance->ceilings) fill(above, -1.0, chance);
    if (instance->ceilings && !instance->soft) {
        for (int i = 0; i < chance; i++)
            above[i] = ocp->mean[i] + instance->xi * ocp->spread[i] - instance->ceilings[i];
        worst_of_rows(p, above, &violations);
    }
    violations.hard = largest(ocp->values + first_hard(p), hard_count(p), &violations.finite);
    violations.terminal = larger(largest(ocp->values + chance, tail * p->sides, &violations.finite),
                                 largest(ocp->values + mean_ball(p), 2, &violations.finite));
    return violations;
}

ddsmpc_violations ddsmpc_check_plan(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    ddsmpc_measure_means(ocp, instance, plan ? plan->columns : NULL);
    ddsmpc_measure_variances(ocp, instance, plan);
    return ddsmpc_check_moments(ocp, instance);
}

/* The plan's squared norm, given xi. */
real ddsmpc_excess(const ddsmpc_problem *p, const ddsmpc_plan *plan, real xi)
{
    const real *later = plan->columns + 2 * p->n;
    const int count = plan->steps * p->ny * p->n, whole = LANE_START(count);
    real sum = dot(later, later, whole) + inner(later + whole, later + whole, count - whole);
    for (int i = 0; i < p->n; i++) sum += square(plan->columns[i] + xi * plan->columns[p->n + i]);
    return sum;
}
