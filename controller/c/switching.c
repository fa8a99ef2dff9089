/* The switching estimator. switching.py does the same, and explains it. */
#include "formulation.h"

/* Starts a regime's filter from the mean of those that it may have come from, and returns its prior. */
static real mix(const ddsmpc_loop *loop, int regime, real *filter)
{
    const ddsmpc_settings *settings = loop->settings;
    const int size = settings->filter_size;
    real arriving[REGIME_COUNT], prior = 0;

    for (int i = 0; i < REGIME_COUNT; i++) {
        arriving[i] =
            (loop->last.belief[i] + LEAST_BELIEF) * settings->regime_changes[i * REGIME_COUNT + regime];
        prior += arriving[i];
    }
    copy(filter, loop->prior, size);
    for (int i = 0; i < REGIME_COUNT; i++) {
        const real share = arriving[i] / prior, *departure = loop->last.departures + i * size;
        for (int k = 0; k < size; k++) filter[k] += share * departure[k];
    }
    return prior;
}

/* Near enough to exp(-x), which would be the only such call to libm. */
static real decay(real x)
{
    real power = 1 / (1 + x / 32);
    for (int i = 0; i < 5; i++) power *= power;
    return power;
}

static void follow_noise(ddsmpc_loop *loop, const real *y)
{
    for (int i = 0; i < loop->settings->ny; i++) {
        real *change = loop->estimate.noise_change + i;
        const real variance = 1 + *change, most = sqrt(LARGEST_NOISE_STEP * variance);
        const real seen = smaller(fabs(y[i] - loop->disturbance[i]) / loop->settings->noise_std[i], most);
        if (y[i] == y[i])
            *change = larger(variance + (square(seen) - variance) / NOISE_MEMORY, LEAST_NOISE_SHARE) - 1;
    }
}

void ddsmpc_switch(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *u, const real *y)
{
    const ddsmpc_settings *settings = loop->settings;
    const int ny = settings->ny, size = settings->filter_size;
    real *belief = loop->estimate.belief, *filters = loop->estimate.departures, *w = loop->expected;
    real misfit[REGIME_COUNT], least = HUGE_VAL, total = 0;

    for (int j = 0; j < REGIME_COUNT; j++) {
        real *filter = filters + j * size;
        belief[j] = mix(loop, j, filter), misfit[j] = 0;
        ddsmpc_expect(loop, inputs, filter, u, w);
        ddsmpc_filter(loop, filter, settings->estimator_gains + j * size * ny, y, w);
        for (int i = 0; i < ny; i++) {
            const real std = settings->regime_std[j * ny + i];
            if (y[i] != y[i]) continue;
            belief[j] *= settings->noise_std[i] / std;
            misfit[j] += square(w[i] / std) / (1 + loop->last.noise_change[i]) / 2;
        }
        least = smaller(least, misfit[j]);
    }
    for (int j = 0; j < REGIME_COUNT; j++) total += belief[j] *= decay(misfit[j] - least);
    for (int j = 0; j < REGIME_COUNT; j++) belief[j] /= total;
    for (int k = 0; k < size; k++) {
        real mean = 0;
        for (int j = 0; j < REGIME_COUNT; j++) mean += belief[j] * filters[j * size + k];
        for (int j = 0; j < REGIME_COUNT; j++) filters[j * size + k] -= mean;
        loop->estimate.correction[k] = mean;
    }
    follow_noise(loop, y);
}
