/* The dual active-set method of qp.h. It sweeps the horizon in time order, since a saturated input decides
   which later rows matter, and ends with a sweep that changes nothing. */
#include "qp.h"

/* So many rows may join at one step of a sweep, for each row of that step. The next sweep does the rest. */
#define JOINS_FOR_EACH_ROW 2

/* A plan this many times longer than the largest violation is no plan. Rows that almost depend on each other
   would otherwise drive it on towards overflow, with ever more rows joining. */
#define HOPELESS_NORM 1e6

enum { CHANCE, HARD, CEILING };
enum { UNCHANGED = -1, CHANGED = -2 }; /* beside the statuses */

/* workspace.py adds up the same lengths. */
static void lay_out(ddsmpc_qp *s)
{
    const int n = s->problem->n, size = s->problem->capacity;
    real *next = s->ocp->solver_reals;
    s->p = take(&next, n), s->q = take(&next, n), s->p_step = take(&next, n), s->q_step = take(&next, n);
    s->on_q = take(&next, size), s->constant = take(&next, size), s->lambda = take(&next, size);
    s->pivots = take(&next, size), s->products = take(&next, size);
    s->column = take(&next, size), s->share = take(&next, size);
    s->rows = take(&next, (size + 1) * DDSMPC_PAD(n));
    s->factor = next;
    s->id = s->ocp->solver_indices, s->reach = s->id + size, s->slot = s->reach + size;
    s->state = s->slot + size + 1;
    for (int k = 0; k <= size; k++) s->slot[k] = k;
    for (int id = 0, count = constraint_count(s->problem); id < count; id++) s->state[id] = QP_FREE;
    fill(s->p, 0, 2 * DDSMPC_PAD(n));
    s->count = s->steps = 0;
}

static int fail(ddsmpc_qp *s, int reason)
{
    s->ocp->report.failures |= reason;
    return DDSMPC_FAILED;
}

static void write_plan(ddsmpc_qp *s)
{
    const int n = s->problem->n;
    real *mean = s->plan->columns, *spread = mean + n;
    if (!s->ocp->has_spread) {
        copy(mean, s->p, n);
        return;
    }
    for (int i = 0; i < n; i++) {
        spread[i] = s->instance->anchor[i] + s->q_scale * s->q[i];
        mean[i] = s->p[i] - s->instance->xi * spread[i];
    }
}

static real value_of(const ddsmpc_qp *s, const real *a, int reach, real on_q, real constant)
{
    return dot(a, s->p, reach) + (on_q != 0 ? on_q * dot(a, s->q, reach) : 0) + constant;
}

/* Takes the working rows, weighted by `share`, off the step. */
static void subtract_shares(ddsmpc_qp *s)
{
    for (int k = 0; k < s->count; k++) {
        add_scaled(s->p_step, -s->share[k], qp_slot(s, k), s->reach[k]);
        if (s->on_q[k] != 0) add_scaled(s->q_step, -s->share[k] * s->on_q[k], qp_slot(s, k), s->reach[k]);
    }
}

static void move(ddsmpc_qp *s, real length)
{
    add_scaled(s->p, length, s->p_step, s->problem->n);
    add_scaled(s->q, length, s->q_step, s->problem->n);
    for (int k = 0; k < s->count; k++) s->lambda[k] = larger(s->lambda[k] + length * s->share[k], 0);
}

static real cap_of(const ddsmpc_qp *s, int id)
{
    return s->instance->soft && id < chance_count(s->problem) ? s->ocp->price / 2 : HUGE_VAL;
}

/* Sets a row's products with the working rows, and returns that with itself. */
static real find_products(ddsmpc_qp *s, const ddsmpc_qp_row *row)
{
    for (int k = 0; k < s->count; k++) {
        const int reach = s->reach[k] < row->reach ? s->reach[k] : row->reach;
        s->products[k] = dot(qp_slot(s, k), row->a, reach) * (1 + s->on_q[k] * row->on_q);
    }
    return dot(row->a, row->a, row->reach) * (1 + square(row->on_q));
}

/* Raises a broken row's multiplier, or lowers a capped one's, until the row holds exactly or the multiplier
   meets its other bound. Working rows whose multipliers meet a bound on the way leave. */
static int join(ddsmpc_qp *s, const ddsmpc_qp_row *row)
{
    const int n = s->problem->n, is_capped = s->state[row->id] == QP_CAPPED;
    const real sign = is_capped ? -1 : 1;
    const real own = find_products(s, row);
    real travelled = 0;

    for (;;) {
        const real broken = sign * value_of(s, row->a, row->reach, row->on_q, row->constant);
        real outside, length = row->cap - travelled;
        int leaving = -1, joins = 0;

        ddsmpc_qp_solve_gram(s);
        for (int i = 0; i < DDSMPC_PAD(n); i++)
            s->p_step[i] = row->a[i], s->q_step[i] = row->on_q * row->a[i];
        subtract_shares(s);
        /* Summed from the vector itself, since the difference of two squares would lose half the digits. */
        outside = dot(s->p_step, s->p_step, n) + dot(s->q_step, s->q_step, n);
        if (!(outside < HUGE_VAL && fabs(broken) < HUGE_VAL)) return fail(s, DDSMPC_OVERFLOW);
        if (outside > DDSMPC_QP_DEPENDENT * own) {
            if (broken / outside < length) length = larger(broken / outside, 0), joins = 1;
        } else if (travelled == 0 && broken <= DDSMPC_LOOSE_TOLERANCE) {
            return UNCHANGED; /* it repeats the working rows, and only rounding breaks it */
        }
        for (int k = 0; k < s->count; k++) {
            const real fall = sign * s->share[k];
            const real room = fall > 0 ? s->lambda[k] : cap_of(s, s->id[k]) - s->lambda[k];
            if (fabs(fall) > DDSMPC_QP_LEAST_SHARE && room < length * fabs(fall))
                length = larger(room, 0) / fabs(fall), leaving = k, joins = 0;
        }
        if (!(length < HUGE_VAL)) return DDSMPC_INFEASIBLE;

        move(s, -sign * length);
        travelled += length;
        if (leaving < 0 && !joins) {
            s->state[row->id] = is_capped ? QP_FREE : QP_CAPPED;
            return CHANGED;
        }
        if (joins) {
            if (s->count == s->problem->capacity) return fail(s, DDSMPC_WORKING_SET_FULL);
            ddsmpc_qp_append(s, row, sqrt(outside), is_capped ? row->cap - travelled : travelled);
            return CHANGED;
        }
        s->state[s->id[leaving]] = sign * s->share[leaving] > 0 ? QP_FREE : QP_CAPPED;
        ddsmpc_qp_remove(s, leaving);
    }
}

static int first_of(const ddsmpc_problem *p, int kind)
{
    return kind == HARD ? first_hard(p) : kind == CEILING ? first_ceiling(p) : 0;
}

/* The part of a row's value that no plan moves. */
static real start_of(const ddsmpc_qp *s, int kind, int row)
{
    const ddsmpc_ocp *ocp = s->ocp;
    if (kind == HARD) return -ocp->hard_room[row];
    if (kind == CHANCE) return ocp->start_mean[row] - s->bounds[row];
    return ocp->start_mean[row] + s->instance->xi * ocp->start_spread[row] - s->instance->ceilings[row];
}

/* Puts one row of a kind in the spare slot. */
static ddsmpc_qp_row fetch(ddsmpc_qp *s, int kind, int index)
{
    const ddsmpc_problem *p = s->problem;
    ddsmpc_qp_row row;
    row.id = first_of(p, kind) + index, row.a = qp_slot(s, s->count), row.cap = cap_of(s, row.id);
    row.reach = (index / (kind == HARD ? p->limits : p->sides) + 1) * p->nu;
    ddsmpc_copy_gain(p, kind == HARD, index, row.reach, row.a, 1);
    fill(row.a + row.reach, 0, DDSMPC_PAD(p->n) - row.reach);
    row.on_q = kind == CHANCE ? -s->instance->xi * s->q_scale : 0;
    row.constant = start_of(s, kind, index);
    if (row.on_q != 0) row.constant -= s->instance->xi * inner(row.a, s->instance->anchor, row.reach);
    return row;
}

/* Lets the most broken of one step's rows of one kind join, if there is one. */
static int mend(ddsmpc_qp *s, int kind, int step)
{
    const ddsmpc_problem *p = s->problem;
    const int count = kind == HARD ? p->limits : p->sides, first = step * count, aligned = LANE_START(first);
    const int *states = s->state + first_of(p, kind);
    real *moved = s->ocp->scratch, worst = s->tolerance;
    ddsmpc_qp_row row;
    int found = -1;

    fill(moved, 0, DDSMPC_PAD(first + count - aligned));
    ddsmpc_add_response(p, kind == HARD, kind == CHANCE ? s->plan->columns : s->p, 0, s->steps, aligned,
                        first + count - aligned, moved);
    for (int i = first; i < first + count; i++) {
        const real value = moved[i - aligned] + start_of(s, kind, i),
                   broken = states[i] == QP_CAPPED ? -value : value;
        if (broken > worst && states[i] != QP_WORKING && (kind == HARD || p->reach[i]))
            worst = broken, found = i;
    }
    if (found < 0) return UNCHANGED;

    row = fetch(s, kind, found);
    if (step >= s->steps) s->steps = step + 1;
    found = join(s, &row);
    write_plan(s);
    return found;
}

/* Holds the rows that have a multiplier in ocp->warm, and then lets go of those that pull the wrong way. */
static void start_warm(ddsmpc_qp *s)
{
    const ddsmpc_problem *p = s->problem;
    int before = -1;
    for (int kind = s->first_kind; kind <= s->last_kind; kind++) {
        const int first = first_of(p, kind), count = kind == HARD ? hard_count(p) : chance_count(p);
        for (int i = 0; i < count && s->count < p->capacity; i++) {
            ddsmpc_qp_row row;
            real own, outside;
            if (!(s->ocp->warm[first + i] > 0 && (kind == HARD || p->reach[i]))) continue;
            row = fetch(s, kind, i);
            own = find_products(s, &row);
            ddsmpc_qp_forward(s);
            outside = own - dot(s->column, s->column, s->count);
            if (outside > DDSMPC_QP_WARM_DEPENDENT * own) ddsmpc_qp_append(s, &row, sqrt(outside), 0);
        }
    }
    while (s->count != before) {
        before = s->count;
        copy(s->products, s->constant, s->count);
        ddsmpc_qp_solve_gram(s);
        copy(s->lambda, s->share, s->count);
        for (int k = before - 1; k >= 0; k--)
            if (!(s->lambda[k] > 0 && s->lambda[k] < cap_of(s, s->id[k])))
                s->state[s->id[k]] = QP_FREE, ddsmpc_qp_remove(s, k);
    }
    fill(s->p_step, 0, 2 * DDSMPC_PAD(p->n));
    subtract_shares(s);
    copy(s->p, s->p_step, 2 * DDSMPC_PAD(p->n));
    for (int k = 0; k < s->count; k++)
        if (s->reach[k] > s->steps * p->nu) s->steps = s->reach[k] / p->nu;
}

static void write_multipliers(const ddsmpc_qp *s)
{
    for (int id = 0, count = constraint_count(s->problem); id < count; id++)
        s->ocp->multipliers[id] = s->state[id] == QP_CAPPED ? cap_of(s, id) : 0;
    for (int k = 0; k < s->count; k++) s->ocp->multipliers[s->id[k]] = s->lambda[k];
}

/* Puts the plan back on the working rows, which rounding has let it drift from. Returns how far it was. */
static real refine(ddsmpc_qp *s)
{
    real drift = 0;
    for (int k = 0; k < s->count; k++) {
        s->products[k] = value_of(s, qp_slot(s, k), s->reach[k], s->on_q[k], s->constant[k]);
        drift = larger(drift, fabs(s->products[k]));
    }
    if (drift <= s->tolerance) return drift;
    ddsmpc_qp_solve_gram(s);
    fill(s->p_step, 0, 2 * DDSMPC_PAD(s->problem->n));
    subtract_shares(s);
    move(s, 1);
    write_plan(s);
    return drift;
}

/* The method approaches the optimal cost from below, so it can stop once that is beaten or hopeless. */
static int sweep(ddsmpc_qp *s, real cutoff)
{
    const ddsmpc_problem *p = s->problem;
    const real hopeless = square(HOPELESS_NORM * larger(1, worst_movable(s->ocp->checked)));
    int outcome = UNCHANGED;
    for (int step = 0; step < p->horizon; step++)
        for (int kind = s->last_kind; kind >= s->first_kind; kind--)
            for (int left = JOINS_FOR_EACH_ROW * (kind == HARD ? p->limits : p->sides); left > 0; left--) {
                const int status = mend(s, kind, step);
                real cost;
                if (status == UNCHANGED) break;
                if (status != CHANGED) return status;
                cost = s->instance->soft ? 0 : dot(s->p, s->p, p->n);
                if (cost > hopeless) return DDSMPC_INFEASIBLE;
                if (cost > cutoff && !s->ocp->has_spread) return DDSMPC_BEATEN;
                outcome = CHANGED;
            }
    return outcome;
}

int ddsmpc_solve_qp(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const real *bounds, real cutoff,
                    ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    ddsmpc_qp solver, *s = &solver;
    real last_drift = HUGE_VAL;

    s->ocp = ocp, s->problem = p, s->instance = instance, s->plan = plan;
    s->q_scale = ocp->has_spread ? 1 / sqrt(p->tie_break) : 0;
    s->tolerance = larger(smaller(p->tolerance, DDSMPC_LOOSE_TOLERANCE), DDSMPC_TIGHTEST_TOLERANCE);
    s->bounds = bounds, s->first_kind = bounds ? CHANCE : HARD;
    s->last_kind = instance->ceilings && !instance->soft ? CEILING : HARD;
    lay_out(s);
    if (ocp->warm) start_warm(s);
    fill(plan->columns, 0, plan_size(p, plan->steps = 0));
    write_plan(s);

    for (int sweeps = 0; sweeps < p->max_iterations; sweeps++) {
        const real drift = refine(s);
        int outcome;
        if (ocp->out_of_time && ocp->out_of_time(ocp->context)) return fail(s, DDSMPC_TIME_LIMIT);
        ocp->report.iterations++;
        outcome = sweep(s, cutoff);
        /* Where refining no longer helps, the check of the answer decides. */
        if (outcome == UNCHANGED && (drift <= s->tolerance || drift > last_drift / 2)) {
            write_multipliers(s);
            return DDSMPC_OPTIMAL;
        }
        if (outcome >= 0) return outcome;
        last_drift = outcome == UNCHANGED ? drift : HUGE_VAL;
    }
    return fail(s, DDSMPC_ITERATION_LIMIT);
}
