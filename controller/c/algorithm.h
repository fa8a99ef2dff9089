/* Algorithm 1, for any formulation. The caller owns all memory, and nothing here reads a clock. */
#ifndef DDSMPC_ALGORITHM_H
#define DDSMPC_ALGORITHM_H

#include "status.h"

/* The constants of a step. step_tables.py computes them, field for field and in this order. */
typedef struct {
    int nu, ny, nz, lag, horizon;
    int parameters; /* numbers in the parameters of the user's own terms */
    int strict;     /* whether to refuse a step that would be softened */

    real offset_gain;

    const real *state_unit;   /* nz */
    const real *actuators;    /* 4 x nu: lower, upper, fall, rise, possibly infinite */
    const real *first_inputs; /* a packed ddsmpc_inputs: those of the design */
} ddsmpc_settings;

/* Generated from StepInputs and Estimate in Python: ddsmpc_inputs and ddsmpc_estimate, with their sizes. */
#include "step_inputs.h"

/* One control loop, as pointers into the caller's array. It may be bound afresh for each step. */
typedef struct {
    const ddsmpc_settings *settings;

    /* Of the present step. */
    ddsmpc_estimate estimate;
    real *disturbance;

    /* What one step leaves for the next. The formulation keeps the last plan itself. */
    real *has_plan;
    ddsmpc_inputs inputs;
    ddsmpc_estimate last;

    /* Whoever binds a formulation sets these. */
    void *formulation;
    ddsmpc_report *report;
} ddsmpc_loop;

#define ddsmpc_bind_loop DDSMPC_SYMBOL(bind_loop)
#define ddsmpc_reset DDSMPC_SYMBOL(reset)
#define ddsmpc_step DDSMPC_SYMBOL(step)
#define ddsmpc_hold DDSMPC_SYMBOL(hold)
#define ddsmpc_observe DDSMPC_SYMBOL(observe)

/* Returns the first entry of `reals` that the loop does not use. */
real *ddsmpc_bind_loop(ddsmpc_loop *loop, const ddsmpc_settings *settings, real *reals);

/* Forgets the last plan, the estimate, and any inputs given since the design. Call it first. */
void ddsmpc_reset(ddsmpc_loop *loop);

/* One step. `z` is the last `lag` inputs and then the last `lag` outputs, oldest first. `given` is a packed
   ddsmpc_inputs, or null to keep the last. On DDSMPC_INFEASIBLE and DDSMPC_BAD_INPUT the memory is untouched,
   and `u` holds the last input, or the steady one where that is not finite, within the limits. */
int ddsmpc_step(ddsmpc_loop *loop, const real *z, real *given, real *u);

/* For a step without a plan: `u` is the `previous` input, or the steady one where that is not finite, within
   the limits. Returns `status`. */
int ddsmpc_hold(ddsmpc_loop *loop, const real *previous, real *u, int status);

/* estimator.c: sets loop->estimate and loop->disturbance. False where `z` does not continue the last window.
 */
int ddsmpc_observe(ddsmpc_loop *loop, const real *z);

#endif
