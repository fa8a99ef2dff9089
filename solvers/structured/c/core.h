/* What the controller's files share. */
#ifndef DDSMPC_CORE_H
#define DDSMPC_CORE_H

#include "controller.h"
#include "kernels.h"

/* Constraints are numbered in this order: chance rows, the tail, hard rows, ceilings, the two terminal balls.
 */
static inline int chance_count(const ddsmpc_problem *p) { return p->horizon * p->sides; }
static inline int hard_count(const ddsmpc_problem *p) { return p->horizon * p->limits; }
static inline int first_hard(const ddsmpc_problem *p) { return (p->horizon + p->longest_tail) * p->sides; }
static inline int first_ceiling(const ddsmpc_problem *p) { return first_hard(p) + hard_count(p); }
static inline int mean_ball(const ddsmpc_problem *p) { return first_ceiling(p) + chance_count(p); }
static inline int spread_ball(const ddsmpc_problem *p) { return mean_ball(p) + 1; }
static inline int constraint_count(const ddsmpc_problem *p) { return mean_ball(p) + 2; }

static inline int signal_width(const ddsmpc_problem *p) { return DDSMPC_PAD(chance_count(p) + p->nz); }
static inline int terminal_width(const ddsmpc_problem *p)
{
    return DDSMPC_PAD(p->ball_rows + p->longest_tail * p->sides);
}
static inline int moment_width(const ddsmpc_problem *p) { return signal_width(p) + terminal_width(p); }
static inline int plan_size(const ddsmpc_problem *p, int steps) { return (2 + steps * p->ny) * p->n; }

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
    return instance->soft || instance->target->terminal < 0 ? NULL
                                                            : p->set_shape + 4 * instance->target->terminal;
}

/* The largest violation of each kind, or zero. */
typedef struct {
    real fixed; /* chance rows that no input affects */
    real chance, hard, terminal;
    int finite;
} ddsmpc_verdict;

static inline real worst_movable(ddsmpc_verdict v) { return larger(v.chance, larger(v.hard, v.terminal)); }

typedef struct {
    int exists, feasible;
    real excess;
    real to_beat; /* the excess that a measured solution must not exceed */
} ddsmpc_candidate;

#define ddsmpc_find_target DDSMPC_SYMBOL(find_target)
#define ddsmpc_least_distance DDSMPC_SYMBOL(least_distance)
#define ddsmpc_clip DDSMPC_SYMBOL(clip)
#define ddsmpc_advance DDSMPC_SYMBOL(advance)
#define ddsmpc_deviation DDSMPC_SYMBOL(deviation)
#define ddsmpc_measure DDSMPC_SYMBOL(measure)
#define ddsmpc_load DDSMPC_SYMBOL(load)
#define ddsmpc_load_start DDSMPC_SYMBOL(load_start)
#define ddsmpc_measure_head DDSMPC_SYMBOL(measure_head)
#define ddsmpc_measure_variances DDSMPC_SYMBOL(measure_variances)
#define ddsmpc_weigh DDSMPC_SYMBOL(weigh)
#define ddsmpc_judge DDSMPC_SYMBOL(judge)
#define ddsmpc_excess DDSMPC_SYMBOL(excess)
#define ddsmpc_attempt DDSMPC_SYMBOL(attempt)
#define ddsmpc_conclude DDSMPC_SYMBOL(conclude)
#define ddsmpc_observe DDSMPC_SYMBOL(observe)
#define ddsmpc_carry_over DDSMPC_SYMBOL(carry_over)

/* target.c: sets c->target. */
void ddsmpc_find_target(ddsmpc_controller *c, const real *setpoint, const real *offset);

/* least_distance.c: the shortest x with normals x <= distances, for rows of length one. False if none. */
int ddsmpc_least_distance(const real *normals, const real *distances, int count, int size, real *x,
                          real *scratch, int *active);

/* instance.c */
real ddsmpc_clip(const ddsmpc_problem *p, int input, real u, real previous);
void ddsmpc_advance(const ddsmpc_problem *p, const real *z, const real *u, real *next);
void ddsmpc_deviation(const ddsmpc_problem *p, const real *held, const real *z, real *deviation);
void ddsmpc_measure(ddsmpc_controller *c, const real *z);
void ddsmpc_load(ddsmpc_controller *c, const ddsmpc_instance *instance);
void ddsmpc_load_start(ddsmpc_controller *c, const ddsmpc_instance *instance);

/* judge.c: the instance must be loaded. A null plan, or null columns, are zero. */
void ddsmpc_measure_head(ddsmpc_controller *c, const ddsmpc_instance *instance, const real *columns);
void ddsmpc_measure_variances(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan);
ddsmpc_verdict ddsmpc_weigh(ddsmpc_controller *c, const ddsmpc_instance *instance);
ddsmpc_verdict ddsmpc_judge(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan);
real ddsmpc_excess(const ddsmpc_problem *p, const ddsmpc_plan *plan, real xi);

/* planner.c */
int ddsmpc_attempt(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                   real cutoff);
void ddsmpc_conclude(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *plan,
                     const real *measurement, real *u);

/* candidate.c */
int ddsmpc_observe(ddsmpc_controller *c, const real *z);
ddsmpc_candidate ddsmpc_carry_over(ddsmpc_controller *c);

#endif
