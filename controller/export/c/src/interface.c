/* The public functions. */
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>

#include "engine.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "This controller must see NaN and infinity. Compile it without -ffast-math and -ffinite-math-only."
#endif
#if DBL_MANT_DIG < 53 || INT_MAX < 2147483647
#error "This controller needs a double of 64 bits and an int of 32."
#endif

enum { NU = CONSTANT(NU), NY = CONSTANT(NY), LAG = CONSTANT(LAG) };

#define READY 0x64647331ul
#define LARGEST_SETPOINT 1e100

static void clear_info(PUBLIC(workspace) *work)
{
    static const PUBLIC(info) blank;
    work->info = blank;
    work->info.cost = HUGE_VAL;
    for (int i = 0; i < NY; i++) work->info.setpoint[i] = work->internal.setpoint[i];
}

void PUBLIC(reset)(PUBLIC(workspace) *work)
{
    PRIVATE(engine_reset)(work);
    clear_info(work);
    work->internal.ready = READY;
}

/* A static workspace that nobody reset would steer to zero, whatever the design's setpoint. */
static void make_ready(PUBLIC(workspace) *work)
{
    if (work->internal.ready != READY) PUBLIC(reset)(work);
}

int PUBLIC(step_within)(PUBLIC(workspace) *work, const double *u_past, const double *y_past, double *u,
                        int (*out_of_time)(void *context), void *context)
{
    double z[LAG * (NU + NY)]; /* a copy, so u may point into u_past */
    for (int i = 0; i < LAG * NU; i++) z[i] = u_past[i];
    for (int i = 0; i < LAG * NY; i++) z[LAG * NU + i] = y_past[i];
    make_ready(work);
    clear_info(work);
    return PRIVATE(engine_step)(work, z, u, out_of_time, context);
}

int PUBLIC(step)(PUBLIC(workspace) *work, const double *u_past, const double *y_past, double *u)
{
    return PUBLIC(step_within)(work, u_past, y_past, u, NULL, NULL);
}

int PUBLIC(set_setpoint)(PUBLIC(workspace) *work, const double *setpoint)
{
    for (int i = 0; i < NY; i++)
        if (!(fabs(setpoint[i]) < LARGEST_SETPOINT)) return CONSTANT(BAD_INPUT);
    make_ready(work);
#ifdef DDSMPC_FIXED_SETPOINT
    for (int i = 0; i < NY; i++)
        if (setpoint[i] != work->internal.setpoint[i]) return CONSTANT(BAD_INPUT);
#endif
    for (int i = 0; i < NY; i++) work->internal.setpoint[i] = setpoint[i];
    return 0;
}

#ifdef DDSMPC_HAS_PARAMETERS
int PUBLIC(set_parameter)(PUBLIC(workspace) *work, const char *name, const double *values, int count)
{
    make_ready(work);
    return PRIVATE(engine_set_parameter)(work, name, values, count);
}
#endif

const char *PUBLIC(status_name)(int status)
{
    static const char *const names[] = {"optimal", "candidate", "softened", "infeasible", "bad input"};
    return status >= 0 && status <= CONSTANT(BAD_INPUT) ? names[status] : "unknown";
}
