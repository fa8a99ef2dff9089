/* The hard limits on the inputs. */
#ifndef DDSMPC_ACTUATORS_H
#define DDSMPC_ACTUATORS_H

#include "kernels.h"

/* The nearest allowed value of one input. `limits` is 4 x nu: lower, upper, fall, rise. Where the two kinds
   of limit conflict, the input limits win. */
static inline real clip_input(const real *limits, int nu, int input, real u, real previous)
{
    const real *limit = limits + input;
    const real lower = limit[0], upper = limit[nu], fall = limit[2 * nu], rise = limit[3 * nu];
    /* In this order of arguments a NaN in `u` stays, and is seen by the caller. */
    return smaller(upper, larger(lower, smaller(previous + rise, larger(previous + fall, u))));
}

/* Where the last applied input stands in the extended state z. */
static inline int newest_input(int lag, int nu) { return (lag - 1) * nu; }

#endif
