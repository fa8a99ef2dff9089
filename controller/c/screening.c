/* Turning a wild or frozen reading into a lost one. guard/screening.py does the same, and explains it. */
#include "formulation.h"

int ddsmpc_began_wild(const ddsmpc_loop *loop, const real *y)
{
    const ddsmpc_settings *settings = loop->settings;
    const real *first = loop->last.z + settings->nz - settings->ny, *mean = settings->output_mean;
    for (int i = 0; *loop->last.screened == 0 && i < settings->guarded; i++)
        if (fabs(first[i] - mean[i]) - fabs(y[i] - mean[i]) > ERROR_CODE / 2 * settings->output_scale[i])
            return 1;
    return 0;
}

void ddsmpc_as_believed(ddsmpc_loop *loop)
{
    const int ny = loop->settings->ny, count = loop->settings->lag * ny, first = loop->settings->nz - count;
    real *outputs = loop->estimate.z + first;
    copy(loop->estimate.given, outputs, count);
    for (int i = 0; *loop->estimate.has_z != 0 && i < count - ny; i++)
        if (outputs[i] == loop->last.given[i + ny]) outputs[i] = loop->last.z[first + i + ny];
}

/* Returns the sensor's alerts. The reading is believed if it leaves `lost` at zero. */
static int screen(const ddsmpc_settings *settings, const ddsmpc_estimate *now, int i, real y,
                  const real *expected)
{
    const real scale = settings->output_scale[i], earlier = now->repeats[i];
    const real noise = guarded_noise(settings, i, expected), miss = fabs(y - expected[i]);
    const int seen = y == y, repeated = y == now->reading[i];
    const int noisy = settings->most_repeats[i] < NO_REPEAT_LIMIT && 1 + now->scatter[i] > STILL_NOISY;
    const real usual = noise * sqrt(1 + larger(now->scatter[i], 0));
    const real share = *now->screened != 0 ? WILD_SHARE : ERROR_CODE / 2;
    const real most = larger(WILD_MISS * usual, share * scale) * sqrt(1 + now->lost[i]);
    const int is_code = repeated && (noisy || miss > ERROR_CODE * scale);
    int frozen, wild, believed;

    if (seen) now->reading[i] = y, now->repeats[i] = repeated ? smaller(earlier + 1, NO_REPEAT_LIMIT) : 0;
    now->holds[i] = (noisy && now->repeats[i] > settings->most_repeats[i]) ||
                    (now->holds[i] > 0 && !(seen && now->repeats[i] + earlier == 0));
    frozen = now->holds[i] > 0 && repeated;
    wild = !frozen && miss > most && (now->refused[i] < settings->most_refused || is_code);
    believed = seen && !wild && !frozen;

    count_lost(settings, now, i, !believed);
    now->refused[i] = believed ? 0 : smaller(now->refused[i] + (real)wild, settings->most_refused);
    if (believed) now->scatter[i] += (square(miss / noise) - 1 - now->scatter[i]) / settings->memory;
    return wild * WILD + frozen * FROZEN;
}

void ddsmpc_screen(ddsmpc_loop *loop, real *y, const real *expected)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_estimate *now = &loop->estimate;
    for (int i = 0; i < settings->ny; i++) {
        int alerts = (int)now->alerts[i] & ~(WILD | FROZEN | BLIND);
        if (expected) {
            alerts |= screen(settings, now, i, y[i], expected);
            if (now->lost[i] > 0) y[i] = NAN;
        } else {
            now->reading[i] = y[i] == y[i] ? y[i] : 0;
        }
        now->alerts[i] = (real)(alerts | (now->lost[i] > settings->most_lost[i] ? BLIND : 0));
    }
}
