/* The paper's OCP (21): its instances and plans, and how to check and to solve one. The caller owns all
 * memory, and nothing here reads a clock. */
#ifndef DDSMPC_OCP_H
#define DDSMPC_OCP_H

#include "actuators.h"
#include "problem.h"
#include "status.h"

/* Column j is at columns + j * n: the mean, xi, then each disturbance in time order. */
typedef struct {
    real *columns;
    int steps; /* the disturbances of later steps have zero columns, which are not stored */
} ddsmpc_plan;

typedef struct {
    real *held;         /* the steady [u; y] */
    const real *limits; /* the hard limits in force, as actuators.h lays them out */
    real radius;
    int terminal; /* which terminal set applies, or -1 */
    int moved, admissible;
} ddsmpc_target;

/* One OCP. Its initial condition (19) is z_mean + z_spread * xi, as a deviation from the target. */
typedef struct {
    const ddsmpc_target *target;
    real *z_mean, *z_spread, *anchor;
    const real *ceilings;   /* null, or an upper bound on each chance row's mean given xi */
    const real *tightening; /* null, or what is taken off each chance row's bound */
    /* Null, or the nominal [u; y] of each step, then its cost, then the known rows of each exogenous signal.
     */
    const real *lookahead;
    real xi;
    int soft;
    int relaxed; /* leaves out the tail and the terminal covariance; a step never does */
} ddsmpc_instance;

/* The largest violation of each kind, or zero. */
typedef struct {
    real fixed; /* chance rows that no input affects */
    real chance, hard, terminal;
    int finite;
} ddsmpc_violations;

/* The OCP's working arrays, which point into the caller's. */
typedef struct {
    const ddsmpc_problem *problem;
    ddsmpc_report report;

    /* Optional, and null after ddsmpc_bind_ocp. Both hooks receive `context`. */
    void *context;
    void (*before_solve)(void *context, const ddsmpc_instance *instance);
    int (*out_of_time)(void *context); /* asked once in each iteration */

    /* The instance that was loaded last. */
    int has_spread; /* whether it needs column 1 */
    real price;     /* of a unit of violation, if it is soft */
    real *z, *margins, *bounds, *hard_bounds, *hard_room, *start_mean, *start_spread;

    /* The plan that was measured last: each signal's and terminal row's moments, each constraint's value. */
    real *mean, *spread, *variance, *values;

    /* For each constraint: the multipliers to start a solve from, or null; and those of the last optimum. */
    const real *warm;
    real *multipliers;
    /* What ddsmpc_check_plan found: before a solve, of the zero plan; and if `is_checked`, of its answer. */
    int is_checked;
    ddsmpc_violations checked;

    real *scratch, *solver_reals;
    int *indices, *solver_indices;
} ddsmpc_ocp;

/* Constraints are numbered in this order: chance rows, the tail, hard rows, ceilings, the two terminal balls.
 */
static inline int chance_count(const ddsmpc_problem *p) { return p->horizon * p->sides; }
static inline int hard_count(const ddsmpc_problem *p) { return p->horizon * p->limits; }
static inline int first_hard(const ddsmpc_problem *p) { return (p->horizon + p->longest_tail) * p->sides; }
static inline int first_ceiling(const ddsmpc_problem *p) { return first_hard(p) + hard_count(p); }
static inline int mean_ball(const ddsmpc_problem *p) { return first_ceiling(p) + chance_count(p); }
static inline int spread_ball(const ddsmpc_problem *p) { return mean_ball(p) + 1; }
static inline int constraint_count(const ddsmpc_problem *p) { return mean_ball(p) + 2; }

static inline int nominal_size(const ddsmpc_problem *p) { return p->horizon * (p->nu + p->ny); }
static inline int lookahead_size(const ddsmpc_problem *p) { return nominal_size(p) + 1 + p->nd; }

static inline int first_end_row(const ddsmpc_problem *p) { return DDSMPC_PAD(chance_count(p)); }
static inline int signal_width(const ddsmpc_problem *p) { return first_end_row(p) + DDSMPC_PAD(p->end_rows); }
static inline int terminal_width(const ddsmpc_problem *p)
{
    return DDSMPC_PAD(p->ball_rows + p->longest_tail * p->sides);
}
static inline int moment_width(const ddsmpc_problem *p) { return signal_width(p) + terminal_width(p); }
static inline int plan_size(const ddsmpc_problem *p, int steps) { return (2 + steps * p->ny) * p->n; }

/* How one kind of row answers to a plan. The rows of step t get table[j * stride + row - s * count] times the
   entry of input j at step s. The table starts with zeros, so that a few rows before step s may be read too.
 */
enum { RESPONSE_LEAD = 24 };
typedef struct {
    const real *table;
    int count, stride; /* rows at each step, and entries for each input */
} ddsmpc_response;

static inline ddsmpc_response response_of(const ddsmpc_problem *p, int is_hard)
{
    const int count = is_hard ? p->limits : p->sides;
    const ddsmpc_response response = {(is_hard ? p->hard_gain : p->gain) + RESPONSE_LEAD, count,
                                      RESPONSE_LEAD + DDSMPC_PAD(p->horizon * count)};
    return response;
}

/* Where the moments of a chance row or of a row of the tail are. */
static inline int moment_of(const ddsmpc_problem *p, int constraint)
{
    const int later = constraint - chance_count(p);
    return later < 0 ? constraint : signal_width(p) + p->ball_rows + later;
}

enum { SET_FIRST_ROW, SET_MEAN_ROWS, SET_SPREAD_ROWS, SET_TAIL };

/* The row of set_shape that binds an instance, or null. */
static inline const int *terminal_set(const ddsmpc_problem *p, const ddsmpc_instance *instance)
{
    return !IF_TERMINAL(1) || instance->soft || instance->target->terminal < 0
               ? NULL
               : p->set_shape + 4 * instance->target->terminal;
}

/* Whether an instance has this constraint, and a plan can move it. */
static inline int applies(const ddsmpc_problem *p, const ddsmpc_instance *instance, int id)
{
    const int *set = terminal_set(p, instance);
    if (id < chance_count(p)) return p->reach[id];
    if (id < first_hard(p))
        return set && !instance->relaxed && id - chance_count(p) < set[SET_TAIL] * p->sides;
    if (id < first_ceiling(p)) return 1;
    if (id < mean_ball(p)) return instance->ceilings && !instance->soft && p->reach[id - first_ceiling(p)];
    return set && (id == mean_ball(p) || !instance->relaxed);
}

/* The bound of a chance row or of a hard row on a steady [u; y]. */
static inline real steady_bound(const ddsmpc_problem *p, const real *limits, int row)
{
    const int hard = row - p->sides, at = hard < 0 ? 0 : p->limit_of_row[hard];
    return p->steady_upper[row] + (hard < 0 ? 0 : p->limit_slope[hard] * (limits[at] - p->actuators[at]));
}

static inline void clip_to(const ddsmpc_problem *p, const ddsmpc_target *target, const real *previous,
                           real *u)
{
    ddsmpc_clip(target->limits, p->shared_weights, p->shared, p->nu, previous, u);
}

static inline real worst_movable(ddsmpc_violations v) { return larger(v.chance, larger(v.hard, v.terminal)); }

#define ddsmpc_bind_ocp DDSMPC_SYMBOL(bind_ocp)
#define ddsmpc_load DDSMPC_SYMBOL(load)
#define ddsmpc_load_start DDSMPC_SYMBOL(load_start)
#define ddsmpc_add_response DDSMPC_SYMBOL(add_response)
#define ddsmpc_copy_gain DDSMPC_SYMBOL(copy_gain)
#define ddsmpc_measure_means DDSMPC_SYMBOL(measure_means)
#define ddsmpc_measure_variances DDSMPC_SYMBOL(measure_variances)
#define ddsmpc_check_moments DDSMPC_SYMBOL(check_moments)
#define ddsmpc_check_plan DDSMPC_SYMBOL(check_plan)
#define ddsmpc_excess DDSMPC_SYMBOL(excess)
#define ddsmpc_optimise DDSMPC_SYMBOL(optimise)

/* workspace.c. workspace.py gives the arrays' lengths. */
void ddsmpc_bind_ocp(ddsmpc_ocp *ocp, const ddsmpc_problem *problem, real *reals, int *indices);

/* instance.c */
void ddsmpc_load(ddsmpc_ocp *ocp, const ddsmpc_instance *instance);
void ddsmpc_load_start(ddsmpc_ocp *ocp, const ddsmpc_instance *instance);

/* response.c. Adds to `out` what the steps `from` to `until` of a column do to `width` rows, rounded up to
   whole lanes. `out` begins at row `first`, which is the start of a lane. */
void ddsmpc_add_response(const ddsmpc_problem *p, int is_hard, const real *column, int from, int until,
                         int first, int width, real *out);

/* One row's gain on the leading `reach` entries of a column, with `stride` between them. */
void ddsmpc_copy_gain(const ddsmpc_problem *p, int is_hard, int row, int reach, real *out, int stride);

/* checks.c: the instance must be loaded. A null plan, or null columns, are zero. */
void ddsmpc_measure_means(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const real *columns);
void ddsmpc_measure_variances(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *plan);
ddsmpc_violations ddsmpc_check_moments(ddsmpc_ocp *ocp, const ddsmpc_instance *instance);
ddsmpc_violations ddsmpc_check_plan(ddsmpc_ocp *ocp, const ddsmpc_instance *instance,
                                    const ddsmpc_plan *plan);
real ddsmpc_excess(const ddsmpc_problem *p, const ddsmpc_plan *plan, real xi);

/* The only way from the controller to a solver; solver.c defines it, and another file may instead.
   `instance` is loaded, so `margins`, `bounds`, `hard_bounds`, `has_spread` and `price` are set, as is
   `checked`. A null
   `guess` is zero. It adds to report.iterations, and returns DDSMPC_OPTIMAL with a causal `plan`,
   DDSMPC_INFEASIBLE, or DDSMPC_FAILED with a bit set in report.failures. It may return DDSMPC_BEATEN once it
   has proved that the excess is above `cutoff`. The caller checks the plan. */
int ddsmpc_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff,
                    ddsmpc_plan *plan);

#endif
