/* The hard limits on the inputs. */
#ifndef DDSMPC_ACTUATORS_H
#define DDSMPC_ACTUATORS_H

#include "kernels.h"
#include "limit_constants.h"

/* Limits are 4 x nu numbers, which may be infinite: lower, upper, fall and rise. The upper limit of each of
   the `shared` sums follows, whose `weights` are shared x nu. */
static inline int limits_size(int nu, int shared) { return 4 * nu + shared; }

#define ddsmpc_clip DDSMPC_SYMBOL(clip)

/* Makes `u` the nearest allowed input. Where the limits conflict, the rate limits give way, and without a
   `previous` input they do not apply. NaN in `u` stays. False where no input keeps the other limits. */
int ddsmpc_clip(const real *limits, const real *weights, int shared, int nu, const real *previous, real *u);

/* Where the last applied input stands in the extended state z. */
static inline int newest_input(int lag, int nu) { return (lag - 1) * nu; }

#endif
