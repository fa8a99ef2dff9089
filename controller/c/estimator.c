/* What the measurements say: the newest disturbance, and its constant part. estimator.py is its twin. */
#include "formulation.h"

/* Whether all but the newest `width` of `count` entries are those of `last`, one sample on. */
static int moved_on(const real *now, const real *last, const real *unit, int count, int width)
{
    for (int i = 0; i < count - width; i++)
        if (fabs(now[i] - last[i + width]) > SAME_SAMPLE * (unit[i] + fabs(now[i]))) return 0;
    return 1;
}

int ddsmpc_observe(ddsmpc_loop *loop, const real *z)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny, nz = settings->nz, split = settings->lag * nu;
    const real *unit = settings->state_unit, *y = z + nz - ny;
    const ddsmpc_estimate last = loop->last, now = loop->estimate;
    real *w = loop->disturbance;

    copy(now.packed, last.packed, estimate_size(settings));
    *now.has_z = 1.0;
    copy(now.z, z, nz);
    if (*last.has_z == 0.0 || !moved_on(z, last.z, unit, split, nu) ||
        !moved_on(z + split, last.z + split, unit + split, nz - split, ny))
        return 0;

    ddsmpc_predict(loop, last.z, z + newest_input(settings->lag, nu), w);
    for (int i = 0; i < ny; i++) w[i] = y[i] - w[i] - last.offset[i];
    if (!all_below(w, ny, HUGE_VAL)) return 0; /* a feature overflowed */
    for (int i = 0; i < ny; i++) {
        const real most = LARGEST_INNOVATION * unit[nz - ny + i];
        now.offset[i] += settings->offset_gain * larger(-most, smaller(w[i], most));
    }
    return 1;
}
