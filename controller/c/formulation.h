/* What Algorithm 1 needs from an OCP. A program links one formulation: linear.c, or an export's nonlinear.c.
   formulations/protocol.py is the same in Python. */
#ifndef DDSMPC_FORMULATION_H
#define DDSMPC_FORMULATION_H

#include "algorithm.h"

/* A step's instances: on either initial condition, the recovery one and the softened one. */
enum { DDSMPC_MEASURED, DDSMPC_BACKUP, DDSMPC_RECOVERY, DDSMPC_SOFT };

/* The last plan, shifted by one step. */
typedef struct {
    int exists, feasible;
    real to_beat; /* the excess that a measured solution must not exceed */
} ddsmpc_candidate;

#define ddsmpc_predict DDSMPC_SYMBOL(predict)
#define ddsmpc_steady_state DDSMPC_SYMBOL(steady_state)
#define ddsmpc_pose DDSMPC_SYMBOL(pose)
#define ddsmpc_shift DDSMPC_SYMBOL(shift)
#define ddsmpc_attempt DDSMPC_SYMBOL(attempt)
#define ddsmpc_take_candidate DDSMPC_SYMBOL(take_candidate)
#define ddsmpc_take_feedback DDSMPC_SYMBOL(take_feedback)
#define ddsmpc_conclude DDSMPC_SYMBOL(conclude)
#define ddsmpc_keep_plan DDSMPC_SYMBOL(keep_plan)

/* The mean output that the input `u` gives from the extended state `z`. */
void ddsmpc_predict(ddsmpc_loop *loop, const real *z, const real *u, real *y);

/* The steady [u; y] for these inputs and the estimate in memory. It holds until the next call. */
const real *ddsmpc_steady_state(ddsmpc_loop *loop, const ddsmpc_inputs *inputs);

/* Sets up the measured instance. */
void ddsmpc_pose(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate,
                 const real *state);

/* Sets up the backup instance and the candidate, from the last plan and loop->disturbance. */
ddsmpc_candidate ddsmpc_shift(ddsmpc_loop *loop);

/* Solves one of the instances. On DDSMPC_OPTIMAL the plan has passed the check and is the chosen one. An
   optimum whose excess is above `cutoff` gives DDSMPC_BEATEN. The recovery instance follows an unsolved
   measured one, and is as Formulation.recovery in Python describes it. */
int ddsmpc_attempt(ddsmpc_loop *loop, int which, real cutoff);

/* The two choices that need no solver: the candidate, and u = K z as far as the hard limits allow. */
void ddsmpc_take_candidate(ddsmpc_loop *loop);
void ddsmpc_take_feedback(ddsmpc_loop *loop);

/* Gives the chosen plan's first input, puts the next ones in loop->estimate.planned, and reports its cost. */
void ddsmpc_conclude(ddsmpc_loop *loop, real *u);

/* Stores the chosen plan for the next ddsmpc_shift. */
void ddsmpc_keep_plan(ddsmpc_loop *loop);

/* After a softened step, the rows that no input can move get no slack until all rows hold again. */
static inline int was_feasible(const ddsmpc_loop *loop)
{
    return *loop->has_plan != 0 || *loop->last.has_z == 0;
}

#endif
