/* Applying the hard limits. core/actuators.py is its twin. */
#include "actuators.h"

static real within(const real *limits, int nu, const real *previous, int input, real u)
{
    const real *limit = limits + input;
    /* In this order of arguments a NaN in `u` stays, and one in `previous` has no effect. */
    if (previous) u = smaller(previous[input] + limit[3 * nu], larger(previous[input] + limit[2 * nu], u));
    return smaller(limit[nu], larger(limit[0], u));
}

/* The inputs that can still move give way together, until each sum is within its limit. */
static int share_out(const real *limits, const real *weights, int shared, int nu, const real *previous,
                     real *u)
{
    int kept = 1, moved = 1;
    for (int sweep = 0; moved && sweep < SHARING_SWEEPS; sweep++) {
        kept = 1, moved = 0;
        for (int row = 0; row < shared; row++) {
            const real *w = weights + row * nu, upper = limits[4 * nu + row],
                       excess = inner(w, u, nu) - upper;
            real freedom = 0, size = 0;
            if (!(excess > 0)) continue;
            for (int i = 0; i < nu; i++) {
                size += fabs(w[i] * u[i]);
                if (u[i] != within(limits, nu, previous, i, w[i] > 0 ? -HUGE_VAL : HUGE_VAL))
                    freedom += square(w[i]);
            }
            kept &= excess <= SHARING_SWEEPS * SUM_ROUNDING * size;
            if (freedom == 0) continue;
            size = (excess + SUM_ROUNDING * (fabs(upper) + size)) / freedom, moved = 1;
            for (int i = 0; i < nu; i++) u[i] = within(limits, nu, previous, i, u[i] - w[i] * size);
        }
    }
    return kept;
}

int ddsmpc_clip(const real *limits, const real *weights, int shared, int nu, const real *previous, real *u)
{
    int kept = 1;
    for (int i = 0; i < nu; i++) u[i] = within(limits, nu, previous, i, u[i]);
    for (int pass = 0; IF_SHARED(shared) && pass < 2; pass++)
        kept = share_out(limits, weights, shared, nu, pass ? NULL : previous, u);
    return kept;
}
