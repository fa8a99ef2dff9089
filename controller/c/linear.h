/* The paper's OCP as a formulation of Algorithm 1. */
#ifndef DDSMPC_LINEAR_H
#define DDSMPC_LINEAR_H

#include "formulation.h"
#include "ocp.h"

/* The scalars that begin the last plan's memory. Then come z_mean, z_spread and the plan's columns. */
enum { LAST_XI, LAST_STEPS, LAST_SCALARS };

/* Pointers into the caller's arrays. Only those named `last` outlive a step. */
typedef struct {
    ddsmpc_ocp ocp;
    real *last, *last_mean, *last_spread, *last_columns;
    real *last_multipliers; /* of each constraint, moved on to the next step */

    ddsmpc_target target;
    ddsmpc_instance measured, backup, recovery;
    real *ceilings, *tightening, *lookahead;
    real *load, *clearance, *distance; /* for the target */
    real *pressure, *shortfall;        /* see target.py. The second is zero unless the target `presses`. */
    int presses;
    real price_scale;
    ddsmpc_target recovery_target;
    int fixed_row_broken; /* in the measured instance */
    ddsmpc_plan plan, candidate;
    int past_target; /* whether every stage tracks what was asked for */
    int has_candidate, may_drop_terminal;
    real most_excess; /* that a backup solution can have, since the candidate is feasible; else infinite */

    /* What the step or the solve settled on. Null if there is no plan. */
    const ddsmpc_instance *chosen_instance;
    const ddsmpc_plan *chosen_plan;
} ddsmpc_linear;

#define ddsmpc_bind_linear DDSMPC_SYMBOL(bind_linear)
#define ddsmpc_solve DDSMPC_SYMBOL(solve)
#define ddsmpc_shift_multipliers DDSMPC_SYMBOL(shift_multipliers)
#define ddsmpc_advance DDSMPC_SYMBOL(advance)
#define ddsmpc_solve_checked DDSMPC_SYMBOL(solve_checked)
#define ddsmpc_find_target DDSMPC_SYMBOL(find_target)
#define ddsmpc_ideal DDSMPC_SYMBOL(ideal)
#define ddsmpc_look_ahead DDSMPC_SYMBOL(look_ahead)
#define ddsmpc_steady_load DDSMPC_SYMBOL(steady_load)
#define ddsmpc_least_distance DDSMPC_SYMBOL(least_distance)

/* linear.c. `reals` follow the loop's, and step_tables.py gives the arrays' lengths. */
void ddsmpc_bind_linear(ddsmpc_linear *linear, ddsmpc_loop *loop, const ddsmpc_problem *problem, real *reals,
                        int *indices);

/* One OCP, outside any step. The memory is untouched, and `u` is written only on DDSMPC_OPTIMAL.
   `warm` is null, or the multipliers to start from. */
int ddsmpc_solve(ddsmpc_loop *loop, const ddsmpc_instance *instance, const real *warm, real *u);

/* next = A z + B u, as in (6) */
void ddsmpc_advance(const ddsmpc_problem *p, const real *z, const real *u, real *next);

/* shift.c: the multipliers for the next step to start from. Null ones are zero. */
void ddsmpc_shift_multipliers(const ddsmpc_problem *p, const real *multipliers, real *shifted);

/* optimiser.c: on DDSMPC_OPTIMAL, `plan` has passed the check. */
int ddsmpc_solve_checked(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess,
                         real cutoff, ddsmpc_plan *plan);

/* target.c: the steady [u; y] that is nearest to a setpoint, whatever the constraints. */
void ddsmpc_ideal(const ddsmpc_problem *p, const real *setpoint, const real *load, const real *input_target,
                  real *ideal);

/* The nearest that keeps any adaptive `distance` from the design's bounds, if that leaves room, and else
   `clearance`. */
void ddsmpc_find_target(ddsmpc_loop *loop, const real *setpoint, const real *input_target);

/* outlook.c: the intercept, the offset, and the effect of exogenous signals that stay as they are at this
 * step. */
void ddsmpc_steady_load(const ddsmpc_settings *settings, const ddsmpc_problem *p, const ddsmpc_inputs *inputs,
                        const real *offset, int step, real *load);

/* Writes an instance's lookahead. The target must be set, and `z` is the deviation from it. */
void ddsmpc_look_ahead(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *offset, const real *z,
                       real *lookahead);

/* least_distance.c: the shortest x with normals x <= distances, for rows of length one or zero. Returns
   how many are `active`, with their multipliers at the start of `scratch`, or -1 if there is no such x. */
int ddsmpc_least_distance(const real *normals, const real *distances, int count, int size, real *x,
                          real *scratch, int *active);

#endif
