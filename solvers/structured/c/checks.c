/* Checking a plan from the problem's own rows. It shares none of the solver's algebra. */
#include "core.h"

/* Entries `first` to n of a column act on the signals from `skipped` on. The tail's rows follow from the
   terminal state, so they need no table of their own. */
static void respond(const ddsmpc_problem *p, const int *set, const real *base, const real *column,
                    int first, int skipped, real *out)
{
    const int width = signal_width(p);
    int last = column ? p->n : first;
    while (last > first && column[last - 1] == 0.0) last--;
    combine(out + skipped, base + skipped, p->gain + first * width + skipped, width,
            column ? column + first : NULL, 1, last - first, width - skipped);
    if (set)
        combine(out + width, NULL, p->terminal_rows, terminal_width(p), out + chance_count(p), 1, p->nz,
                p->ball_rows + set[SET_TAIL] * p->sides);
}

/* Sets the means, the coefficients of xi, and the values of the hard rows. */
void ddsmpc_measure_head(ddsmpc_controller *c, const ddsmpc_instance *instance, const real *columns)
{
    const ddsmpc_problem *p = c->problem;
    const int *set = terminal_set(p, instance), hard = hard_count(p);
    real *realised = c->scratch, *values = c->values + first_hard(p);

    respond(p, set, c->start_mean, columns, 0, 0, c->mean);
    if (c->has_spread)
        respond(p, set, c->start_spread, columns ? columns + p->n : NULL, 0, 0, c->spread);
    else
        fill(c->spread, 0.0, moment_width(p));

    for (int i = 0; hard && columns && i < p->n; i++)
        realised[i] = columns[i] + instance->xi * columns[p->n + i];
    combine(values, NULL, p->hard_gain, DDSMPC_PAD(hard), realised, 1, columns ? p->n : 0, hard);
    for (int i = 0; i < hard; i++) values[i] -= c->hard_room[i];
}

/* Sets the variances that the disturbances cause. */
void ddsmpc_measure_variances(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = c->problem;
    const int *set = terminal_set(p, instance), steps = plan ? plan->steps : 0, width = signal_width(p);
    const int used = width + (set ? p->ball_rows + set[SET_TAIL] * p->sides : 0);
    real *response = c->scratch;

    copy(c->variance, p->open_variance + steps * moment_width(p), moment_width(p));
    for (int t = 0; t < steps; t++) {
        const int skipped = LANE_START(t * p->sides);
        for (int j = t * p->ny; j < (t + 1) * p->ny; j++) {
            respond(p, set, p->noise + j * width, plan->columns + (2 + j) * p->n, (t + 1) * p->nu, skipped,
                    response);
            add_products(c->variance + skipped, response + skipped, response + skipped, used - skipped);
        }
    }
}

/* The cones (16): mean + sigma * standard deviation - bound. */
static void weigh_chance(ddsmpc_controller *c, int first, int steps)
{
    const ddsmpc_problem *p = c->problem;
    real *value = c->values + first;
    for (int t = 0, row = moment_of(p, first); t < steps; t++)
        for (int i = 0; i < p->sides; i++, row++)
            *value++ =
                c->mean[row] + p->sigma[i] * sqrt(square(c->spread[row]) + c->variance[row]) - c->margins[i];
}

static void weigh_balls(ddsmpc_controller *c, const ddsmpc_instance *instance, const int *set)
{
    const ddsmpc_problem *p = c->problem;
    const int first = signal_width(p) + set[SET_FIRST_ROW], middle = first + set[SET_MEAN_ROWS];
    real total = inner(c->mean + first, c->mean + first, set[SET_MEAN_ROWS]);
    c->values[mean_ball(p)] = sqrt(total) / instance->target->radius - 1;
    total = 0.0;
    for (int row = middle; row < middle + set[SET_SPREAD_ROWS]; row++)
        total += square(c->spread[row]) + c->variance[row];
    if (!instance->lean) c->values[spread_ball(p)] = sqrt(total) - 1;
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

static void weigh_rows(const ddsmpc_problem *p, const real *values, ddsmpc_verdict *verdict)
{
    real movable = verdict->chance, fixed = verdict->fixed;
    int finite = 1;
    for (int i = 0, count = chance_count(p); i < count; i++) {
        if (values[i] <= 0) continue;
        finite &= values[i] < HUGE_VAL;
        if (p->reach[i])
            movable = larger(movable, values[i]);
        else
            fixed = larger(fixed, values[i]);
    }
    verdict->chance = movable, verdict->fixed = fixed, verdict->finite &= finite;
}

/* Sets each constraint's left side minus its right side from the moments. One that does not apply gets -1. */
ddsmpc_verdict ddsmpc_weigh(ddsmpc_controller *c, const ddsmpc_instance *instance)
{
    const ddsmpc_problem *p = c->problem;
    const int *set = terminal_set(p, instance), chance = chance_count(p);
    const int tail = set && !instance->lean ? set[SET_TAIL] : 0;
    real *above = c->values + first_ceiling(p);
    ddsmpc_verdict verdict = {0.0, 0.0, 0.0, 0.0, 1};

    weigh_chance(c, 0, p->horizon);
    weigh_chance(c, chance, tail);
    fill(c->values + chance + tail * p->sides, -1.0, (p->longest_tail - tail) * p->sides);
    fill(c->values + mean_ball(p), -1.0, 2);
    if (set) weigh_balls(c, instance, set);

    weigh_rows(p, c->values, &verdict);
    fill(above, -1.0, chance);
    if (instance->ceilings && !instance->soft) {
        for (int i = 0; i < chance; i++)
            above[i] = c->mean[i] + instance->xi * c->spread[i] - instance->ceilings[i];
        weigh_rows(p, above, &verdict);
    }
    verdict.hard = largest(c->values + first_hard(p), hard_count(p), &verdict.finite);
    verdict.terminal = larger(largest(c->values + chance, tail * p->sides, &verdict.finite),
                              largest(c->values + mean_ball(p), 2, &verdict.finite));
    return verdict;
}

ddsmpc_verdict ddsmpc_judge(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    ddsmpc_measure_head(c, instance, plan ? plan->columns : NULL);
    ddsmpc_measure_variances(c, instance, plan);
    return ddsmpc_weigh(c, instance);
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
