/* The controller's interface. The caller owns all memory, and nothing here reads a clock. */
#ifndef DDSMPC_CONTROLLER_H
#define DDSMPC_CONTROLLER_H

#include "problem.h"

enum {
    DDSMPC_OPTIMAL = 0,
    DDSMPC_CANDIDATE = 1,  /* the solver failed, and the last plan still holds */
    DDSMPC_SOFTENED = 2,   /* the chance constraints could not be met */
    DDSMPC_INFEASIBLE = 3, /* no plan keeps the constraints; from a step, a strict controller's refusal */
    DDSMPC_FAILED = 4,     /* a solve stopped early, or its answer did not pass the check */
    DDSMPC_BAD_INPUT = 5,  /* a measurement or the setpoint is not finite, or too large to compute with */
    DDSMPC_BEATEN = 6      /* within a step only: the optimum is proved to cost more than the cutoff */
};

/* Why a solve failed, one bit each. */
enum {
    DDSMPC_ITERATION_LIMIT = 1,
    DDSMPC_TIME_LIMIT = 2,
    DDSMPC_WORKING_SET_FULL = 4,
    DDSMPC_STALLED = 8,
    DDSMPC_REJECTED = 16,
    DDSMPC_WORSE_THAN_CANDIDATE = 32,
    DDSMPC_OVERFLOW = 64
};

/* Column j is at columns + j * n: the mean, xi, then each disturbance in time order. */
typedef struct {
    real *columns;
    int steps; /* the disturbances of later steps have zero columns, which are not stored */
} ddsmpc_plan;

typedef struct {
    real *held; /* the steady [u; y] */
    real radius;
    int terminal; /* which terminal set applies, or -1 */
    int moved, admissible;
} ddsmpc_target;

/* One OCP. Its initial condition is z_mean + z_spread * xi, as a deviation from the target. */
typedef struct {
    const ddsmpc_target *target;
    real *z_mean, *z_spread, *anchor;
    const real *ceilings; /* null, or an upper bound on each chance row's mean given xi */
    real xi;
    int soft;
    int lean; /* leaves out the tail and the terminal spread; a step never does */
} ddsmpc_instance;

/* The offsets in `memory` of all that one step leaves for the next. Its vectors follow in this order:
   setpoint, offset, z, z_mean, z_spread, and the plan's columns. */
enum { DDSMPC_HAS_Z, DDSMPC_HAS_PLAN, DDSMPC_XI, DDSMPC_PLAN_STEPS, DDSMPC_MEMORY_VECTORS };

/* What the last step or solve did. The pointers hold until the next one. */
typedef struct {
    const ddsmpc_instance *instance;
    const ddsmpc_plan *plan; /* null unless there is one */
    real cost;
    int solves, iterations;
    int failures; /* even those that a later solve made up for */
} ddsmpc_report;

/* Pointers into the caller's two arrays. It holds no state, so it may be bound afresh for each step. */
typedef struct {
    const ddsmpc_problem *problem;
    ddsmpc_report report;

    /* Optional, and null after ddsmpc_bind. Both hooks receive `context`. */
    void *context;
    void (*before_solve)(void *context, const ddsmpc_instance *instance);
    int (*out_of_time)(void *context); /* asked once in each iteration */

    real *memory, *last_setpoint, *last_offset, *last_z, *last_mean, *last_spread, *last_columns;
    real *offset, *disturbance, *ceilings;
    ddsmpc_target target;
    ddsmpc_instance measured, backup;
    ddsmpc_plan plan, candidate;

    /* The instance that was loaded last. */
    int has_spread; /* whether it needs column 1 */
    real price;   /* of a unit of violation, if it is soft */
    real *z, *margins, *hard_bounds, *hard_room, *start_mean, *start_spread;

    /* The plan that was measured last: each signal's and terminal row's moments, each constraint's value. */
    real *mean, *spread, *variance, *values;

    real *scratch, *solver_reals;
    int *indices, *solver_indices;
} ddsmpc_controller;

#define ddsmpc_bind DDSMPC_SYMBOL(bind)
#define ddsmpc_reset DDSMPC_SYMBOL(reset)
#define ddsmpc_step DDSMPC_SYMBOL(step)
#define ddsmpc_solve DDSMPC_SYMBOL(solve)
#define ddsmpc_optimise DDSMPC_SYMBOL(optimise)

/* tables.py gives the arrays' lengths. The memory comes first in `reals`; all else may hold anything. */
void ddsmpc_bind(ddsmpc_controller *c, const ddsmpc_problem *problem, real *reals, int *indices);

/* Forgets the last plan, the offset, and any setpoint given since the design. Call it before the first step.
 */
void ddsmpc_reset(ddsmpc_controller *c);

/* One step of Algorithm 1. `z` is the last `lag` inputs and then the last `lag` outputs, oldest first.
   A null setpoint keeps the last one. On DDSMPC_INFEASIBLE and DDSMPC_BAD_INPUT the memory is untouched,
   and `u` holds the last input, or the steady one where that is not finite, within the limits. */
int ddsmpc_step(ddsmpc_controller *c, const real *z, const real *setpoint, real *u);

/* One OCP. The memory is untouched, and `u` is written only on DDSMPC_OPTIMAL. */
int ddsmpc_solve(ddsmpc_controller *c, const ddsmpc_instance *instance, real *u);

/* The only way from the controller to a solver; solver.c defines it, and another file may instead.
   `instance` is loaded, so `margins`, `hard_bounds`, `has_spread` and `price` are set. A null `guess` is
   zero. It adds to report.iterations, and returns DDSMPC_OPTIMAL with a causal `plan`, DDSMPC_INFEASIBLE, or
   DDSMPC_FAILED with a bit set in report.failures. It may return DDSMPC_BEATEN once it has proved that the
   excess is above `cutoff`. The caller checks the plan. */
int ddsmpc_optimise(ddsmpc_controller *c, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                    real cutoff, ddsmpc_plan *plan);

#endif
