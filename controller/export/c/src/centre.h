/* In single precision the loop works on deviations from a centre, so that a large operating point takes none
   of its digits. These convert at the public functions. In double they change nothing. */
#ifndef DDSMPC_CENTRE_H
#define DDSMPC_CENTRE_H

#include <float.h>

#include "engine.h"

/* Where each kind of signal begins in the centre. The shared limits follow the sides. */
enum { OF_INPUTS = 0, OF_OUTPUTS = CONSTANT(NU), OF_SIDES = CONSTANT(NU) + CONSTANT(NY), UNCENTRED = -1 };

#ifdef DDSMPC_SINGLE
extern const real PRIVATE(centre)[];
extern const real PRIVATE(limits)[]; /* the design's in the plant's own units, rounded inwards */

static inline real centred(real value, int kind, int index)
{
    return kind == UNCENTRED ? value : value - PRIVATE(centre)[kind + index];
}

/* The input for a deviation. Adding the centre rounds, so the hard limits are applied again, and a rate limit
   gives up the last digit. A shared limit's centre leaves room for that. `previous` may be NaN. */
static inline real plant_input(const real *limits, real deviation, int input, real previous)
{
    const real *limit = limits + input;
    real u = deviation + PRIVATE(centre)[input];
    if (fabs(previous) < LARGEST_MEASUREMENT) {
        const real least = previous + limit[2 * CONSTANT(NU)], most = previous + limit[3 * CONSTANT(NU)];
        u = larger(u, smaller(previous, least * (least > 0 ? 1 + FLT_EPSILON : 1 - FLT_EPSILON)));
        u = smaller(u, larger(previous, most * (most > 0 ? 1 - FLT_EPSILON : 1 + FLT_EPSILON)));
    }
    return smaller(limit[CONSTANT(NU)], larger(limit[0], u));
}
#else
static inline real centred(real value, int kind, int index)
{
    (void)kind, (void)index;
    return value;
}
#endif

static inline void copy_centred(real *out, const real *rows, int count, int width, int kind)
{
    for (int i = 0; i < count * width; i++) out[i] = centred(rows[i], kind, i % width);
}

#endif
