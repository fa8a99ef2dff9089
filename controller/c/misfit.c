/* Noticing that the model no longer fits, and calming the loop. guard/misfit.py does the same, and explains
 * it. */
#include "formulation.h"

static int is_calm(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate)
{
    return *estimate->misfit_left > TRIAL * settings->memory;
}

static int is_stronger(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate)
{
    for (int j = 0; j < settings->followed; j++)
        if (estimate->gain_error[j] > STRONGER) return 1;
    return 0;
}

real ddsmpc_allowance(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate, int input)
{
    return is_calm(settings, estimate) && is_stronger(settings, estimate)
               ? larger(estimate->gain_error[input], 0)
               : 0;
}

/* Moves a running mean, which starts at its first value, and returns the value's departure from it. */
static real departure(const ddsmpc_loop *loop, real *mean, real value)
{
    *mean += (value - *mean) * (*loop->last.screened != 0 ? 1 / loop->settings->memory : 1);
    return value - *mean;
}

/* `rest` comes in as each output's error, and is used up. */
static void follow_gains(ddsmpc_loop *loop, const real *u, real *rest)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_estimate *now = &loop->estimate;
    const int nu = settings->nu, ny = settings->ny, lag = settings->lag;
    real *effects = loop->effects;

    for (int j = 0; j < nu; j++) {
        now->gain_error[j] *= 1 - 1 / (GAIN_FADING * settings->memory);
        now->excitation[j] *= 1 - 1 / (GAIN_MEMORY * settings->memory);
    }
    for (int i = 0; i < ny; i++) {
        for (int j = 0, at = i * nu; j < nu; j++, at++) {
            const real *taps = settings->input_taps + i * (lag + 1) * nu + j;
            real effect = taps[lag * nu] * u[j];
            for (int t = 0; t < lag * nu; t += nu) effect += taps[t] * loop->last.z[t + j];
            effects[at] = departure(loop, now->effect_mean + at, effect) /
                          guarded_noise(settings, i, loop->disturbance);
            now->excitation[j] += square(effects[at]);
            rest[i] -= now->gain_error[j] * effects[at];
        }
    }
    for (int j = 0; j < nu; j++) {
        real change = 0;
        for (int i = 0; i < ny; i++) change += rest[i] * effects[i * nu + j];
        change /= now->excitation[j] + LEAST_EXCITATION;
        now->gain_error[j] = larger(-1, smaller(now->gain_error[j] + change, STRONGEST));
        for (int i = 0; i < ny; i++) rest[i] -= change * effects[i * nu + j];
    }
}

/* Whether an output's innovations or its errors swing. Both are NaN where the reading counts as lost. */
static int swinging(const ddsmpc_settings *settings, const ddsmpc_estimate *now, int i, real w, real error)
{
    const real longest = LONGEST_SWING * settings->memory;
    const real recent = larger(sqrt(1 + now->scatter[i]) / CLIPPED, 1);
    int found = 0;
    for (int at = i; at < settings->bands * settings->ny; at += settings->ny) {
        real *smoothed = now->smoothed + at, *share = now->large_share + at, *swings = now->swings + at;
        real *since = now->since_swing + at;
        int turns = 0;
        if (w == w) {
            const real clipped = larger(-CLIPPED, smaller((at == i ? w : error) / recent, CLIPPED));
            int large;
            *smoothed += (at == i ? 1 : SMOOTHING) * (clipped - *smoothed);
            large = fabs(*smoothed) * settings->noise[i] > LARGE * settings->noise[at];
            *share += ((real)large - *share) / settings->memory;
            *since = smaller(*since + 1, longest);
            turns = large && *smoothed * now->side[at] <= 0;
        }
        *swings = *share < COUNTED_SHARE ? 0 : (*since < longest ? *swings : 0) + (real)turns;
        if (turns) now->side[at] = *smoothed > 0 ? 1 : -1, *since = 0;
        found |= *share > MISFIT_SHARE && *swings >= MISFIT_SWINGS;
    }
    return found;
}

int ddsmpc_watch(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *u, const real *y)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_estimate *now = &loop->estimate;
    const real memory = settings->memory;
    const int was_calm = is_calm(settings, now);
    real *left = now->misfit_left, *calm = now->calm_steps, *errors = loop->expected;
    int busy = 0, misfit = 0;

    ddsmpc_predict(loop, loop->last.z, u, errors);
    ddsmpc_add_exogenous(settings, inputs, -1, settings->exogenous_mean, errors);
    for (int j = 0; j < settings->nu; j++) {
        now->input_travel[j] +=
            (fabs(departure(loop, now->input_mean + j, u[j])) - now->input_travel[j]) / memory;
        busy |= now->input_travel[j] > settings->busy[j];
    }
    *now->screened = 1, *left = larger(*left - 1, 0);
    if (*left == 0) *calm = larger(*calm - 1, 0);
    for (int i = 0; i < settings->ny; i++) {
        const real noise = guarded_noise(settings, i, loop->disturbance);
        int own;
        errors[i] = y[i] == y[i] ? departure(loop, now->error_mean + i, y[i] - errors[i]) / noise : y[i];
        own = swinging(settings, now, i, (y[i] - loop->disturbance[i]) / noise, errors[i]) && busy;
        now->alerts[i] = (real)(((int)now->alerts[i] & ~(*left == 0 ? MISFIT : 0)) | own * MISFIT);
        misfit |= own;
    }
    if (settings->followed && all_below(y, settings->ny, HUGE_VAL)) follow_gains(loop, u, errors);
    if (misfit) {
        *calm = smaller(larger(*calm * (was_calm ? 1 : 2), FIRST_CALM * memory), LONGEST_CALM * memory);
        *left = *calm + TRIAL * memory;
        fill(now->swings, 0, settings->bands * settings->ny);
    } else if (was_calm && is_stronger(settings, now)) {
        *left = larger(*left, (TRIAL + 1) * memory);
    }
    return settings->has_slow_filter && is_calm(settings, now) && !is_stronger(settings, now);
}

void ddsmpc_after_move(ddsmpc_loop *loop, const real *u)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, past = settings->lag * nu;
    for (int j = 0; j < settings->followed; j++) {
        const real load = ddsmpc_allowance(settings, &loop->last, j) * (u[j] - loop->last.z[past - nu + j]);
        for (int t = j; load != 0 && t < past + nu; t += nu) {
            if (t < past) loop->prior[t] -= load;
            for (int i = 0; i < settings->ny; i++)
                loop->prior[settings->corrections + i] += load * settings->input_taps[i * (past + nu) + t];
        }
    }
}

real *ddsmpc_as_modelled(ddsmpc_loop *loop, real *limits, const real *previous)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu;
    if (!is_calm(settings, &loop->estimate) || !is_stronger(settings, &loop->estimate)) return limits;
    copy(loop->modelled_limits, limits, settings->limit_values);
    for (int at = 0; at < 4 * nu; at++) {
        const real from = at < 2 * nu ? previous[at % nu] : 0;
        loop->modelled_limits[at] =
            from + (limits[at] - from) * (1 + larger(loop->estimate.gain_error[at % nu], 0));
    }
    return loop->modelled_limits;
}
