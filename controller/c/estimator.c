/* What the measurements say: the newest disturbance, and its constant part. estimator.py is its twin. */
#include "formulation.h"

/* Whether all but the newest `width` of `count` entries are those of `last`, one sample on. */
static int moved_on(const real *now, const real *last, const real *unit, int count, int width)
{
    for (int i = 0; i < count - width; i++)
        if (fabs(now[i] - last[i + width]) > SAME_SAMPLE * (unit[i] + fabs(now[i]))) return 0;
    return 1;
}

void ddsmpc_add_exogenous(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs, int step,
                          const real *centre, real *y)
{
    const int nd = IF_EXOGENOUS(settings->nd), taps = settings->lag + 1, last = settings->exogenous_rows - 1;
    for (int tap = 0; nd && tap < taps; tap++) {
        const int row = step + 1 + tap < last ? step + 1 + tap : last;
        for (int j = 0; j < nd; j++) {
            const real deviation = inputs->exogenous[row * nd + j] - centre[j];
            for (int i = 0; i < settings->ny; i++)
                y[i] += settings->exogenous_gains[(i * taps + tap) * nd + j] * deviation;
        }
    }
}

static void correct(ddsmpc_loop *loop, const real *z, const real *correction)
{
    copy(loop->state, z, loop->settings->nz);
    for (int i = 0; i < loop->settings->corrections; i++) loop->state[i] += correction[i];
}

void ddsmpc_expect(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *filter, const real *u, real *y)
{
    const ddsmpc_settings *settings = loop->settings;
    correct(loop, loop->last.z, filter);
    ddsmpc_predict(loop, loop->state, u, y);
    ddsmpc_add_exogenous(settings, inputs, -1, settings->exogenous_mean, y);
    for (int i = 0; i < settings->ny; i++) y[i] += filter[settings->corrections + i];
}

void ddsmpc_filter(const ddsmpc_loop *loop, real *filter, const real *gains, const real *y, real *expected)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny, nz = settings->nz, split = settings->lag * nu;
    const int corrects_outputs = settings->corrections == nz;

    if (settings->corrections) copy(filter, filter + nu, split - nu), fill(filter + split - nu, 0, nu);
    if (corrects_outputs) copy(filter + split, filter + split + ny, nz - split - ny);
    for (int j = 0; j < ny; j++) {
        const real most = LARGEST_INNOVATION * settings->state_unit[nz - ny + j];
        const int lost = y[j] != y[j];
        const real innovation = lost ? 0 : larger(-most, smaller(y[j] - expected[j], most));
        if (corrects_outputs) filter[nz - ny + j] = lost ? expected[j] - loop->disturbance[j] : -innovation;
        expected[j] = innovation;
    }
    for (int i = 0; i < settings->filter_size; i++) filter[i] += inner(gains + i * ny, expected, ny);
}

/* Moves the offset and the corrections. loop->disturbance holds the expected output. */
static void innovate(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *u, const real *y, int slowly)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_estimate *now = &loop->estimate;
    const real *unit = settings->state_unit + settings->nz - settings->ny;

    if (settings->regimes && !slowly) {
        (void)inputs, (void)u, (void)IF_SWITCHING(ddsmpc_switch(loop, inputs, u, y));
        return;
    }
    copy(now->correction, loop->prior, settings->filter_size);
    copy(loop->expected, loop->disturbance, settings->ny);
    ddsmpc_filter(loop, now->correction, slowly ? settings->slow_gains : settings->estimator_gains, y,
                  loop->expected);
    for (int i = 0; !settings->offset_free && i < settings->ny; i++)
        now->offset[i] *= fabs(now->offset[i]) > FADED * unit[i] ? FADING : 0;
}

int ddsmpc_observe(ddsmpc_loop *loop, const ddsmpc_inputs *inputs)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny, nz = settings->nz, split = settings->lag * nu;
    const ddsmpc_estimate *last = &loop->last, *now = &loop->estimate;
    const real *unit = settings->state_unit, *u = now->z + newest_input(settings->lag, nu);
    const int started = *now->has_z != 0;
    real *y = now->z + nz - ny, *w = loop->disturbance;
    int continues, slowly = 0;

    if (settings->guarded) (void)IF_GUARD(ddsmpc_as_believed(loop));
    continues = started && moved_on(now->z, last->z, unit, split, nu) &&
                moved_on(now->z + split, last->z + split, unit + split, nz - split, ny);
    copy(loop->prior, last->correction, settings->filter_size);
    if (continues && settings->followed) (void)IF_GUARD(ddsmpc_after_move(loop, u));
    if (continues) ddsmpc_expect(loop, inputs, loop->prior, u, w);
    continues = continues && all_below(w, ny, HUGE_VAL); /* a feature may overflow */
    if (settings->guarded) (void)IF_GUARD(ddsmpc_screen(loop, y, continues ? w : NULL));
    if (settings->guarded && continues) slowly = IF_GUARD(ddsmpc_watch(loop, inputs, u, y));
    if (started && settings->adaptive) (void)IF_MARGINS(ddsmpc_adapt(loop, inputs->uppers, u, y));

    *now->has_z = 1;
    fill(now->correction, 0, settings->corrections);
    fill(now->departures, 0, settings->regimes * settings->filter_size);
    for (int t = 0; !started && t < settings->low_authority_steps; t++) copy(now->planned + t * nu, u, nu);
    if (continues) innovate(loop, inputs, u, y, slowly);
    for (int i = 0; i < ny; i++) {
        real *given = IF_GUARD(settings->guarded) ? now->given + (settings->lag - 1) * ny + i : y + i;
        if (y[i] != y[i]) y[i] = continues ? w[i] : last->z[nz - ny + i];
        if (*given != *given) *given = y[i];
        if (continues) w[i] = y[i] - w[i];
    }
    correct(loop, now->z, now->correction);
    return continues;
}

void ddsmpc_take_applied(const ddsmpc_settings *settings, const real *applied, real *z)
{
    const int nu = settings->nu;
    for (int i = 0; i < nu; i++) {
        const int delay = IF_DELAY(settings->delayed) ? (int)settings->input_delay[i] : 0;
        real *sent = z + newest_input(settings->lag, nu) + i, *arrived = sent - delay * nu;
        const real from_due = fabs(applied[i] - *arrived), from_sent = fabs(applied[i] - *sent);
        const real near = FOLLOWED * settings->state_unit[i];
        if (delay && from_due <= smaller(from_sent, near))
            *arrived = applied[i];
        else
            for (int age = 0; age <= (from_sent <= near ? 0 : delay); age++) sent[-age * nu] = applied[i];
    }
}

void ddsmpc_start_at_rest(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *applied)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny;
    real *z = loop->estimate.z, *expected = loop->disturbance;
    const real *y = z + settings->nz - ny;

    fill(expected, 0, ny);
    ddsmpc_add_exogenous(settings, inputs, -1, settings->exogenous_mean, expected);
    for (int i = 0; i < nu; i++) {
        const real *row = settings->resting_input + i * (2 * ny + 1);
        const real holding = inner(row, y, ny) + inner(row + ny, expected, ny) + row[2 * ny];
        z[i] = applied ? applied[i] : holding;
    }
    if (!applied) clip(settings, inputs->limits, NULL, z);
    for (int t = 1; t < settings->lag; t++) {
        copy(z + t * nu, z, nu);
        copy(z + settings->lag * nu + (t - 1) * ny, y, ny);
    }
    if (!settings->offset_free) return;
    ddsmpc_predict(loop, z, z, expected);
    ddsmpc_add_exogenous(settings, inputs, -1, settings->exogenous_mean, expected);
    if (all_below(expected, ny, HUGE_VAL))
        for (int i = 0; i < ny; i++) loop->estimate.offset[i] = y[i] - expected[i];
}
