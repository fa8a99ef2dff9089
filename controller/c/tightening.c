/* What a step takes off each chance row's bound. formulations/tightening.py does the same, and explains it.
 */
#include "formulation.h"

/* Whether each row equals the next. */
static int is_constant(const real *rows, int count, int width)
{
    int same = 1;
    for (int i = 0; i < (count - 1) * width; i++) same &= rows[i] == rows[i + width];
    return same;
}

int ddsmpc_looks_ahead(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs)
{
    const int steps = settings->horizon;
    return IF_EXOGENOUS(settings->nd) || any(inputs->prices, steps * settings->nu) ||
           !is_constant(inputs->setpoints, steps, settings->ny) ||
           !is_constant(inputs->input_targets, steps, settings->nu) ||
           !is_constant(inputs->uppers + settings->sides, steps, settings->sides);
}

real ddsmpc_price_scale(const ddsmpc_settings *settings, const real *prices)
{
    const int count = settings->horizon * settings->nu;
    real bill = 0;
    for (int i = 0; IF_BILL(settings->typical_bill > 0) && i < count; i++)
        bill += fabs(prices[i]) * settings->state_unit[i % settings->nu] / (real)count;
    return bill > 0 ? settings->typical_bill / bill : 1;
}

/* The variance that exogenous signals add to a row once their forecasts have ended. */
static real held_variance(const ddsmpc_settings *settings, const real *known, int step, int side)
{
    real variance = 0;
    for (int j = 0; j < IF_EXOGENOUS(settings->nd); j++) {
        const int age = step - (known[j] > 1 ? (int)known[j] - 1 : 0);
        if (age > 0)
            variance += settings->hold_variance[(j * settings->horizon + age) * settings->sides + side];
    }
    return variance;
}

/* A low-authority row need only be kept as well as the last plan's inputs keep it. */
static void relax_low_authority(ddsmpc_loop *loop, const ddsmpc_inputs *inputs,
                                const ddsmpc_estimate *estimate, const real *state, real *taken)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny, nz = settings->nz, split = settings->lag * nu;
    real *z = loop->simulated, *y = z + nz;

    copy(z, state, nz);
    for (int t = 0, row = 0; t < settings->low_authority_steps; t++) {
        const real *u = *estimate->has_z != 0 ? estimate->planned + t * nu : state + split - nu;
        ddsmpc_predict(loop, z, u, y);
        ddsmpc_add_exogenous(settings, inputs, t, settings->exogenous_mean, y);
        for (int i = 0; i < ny; i++) y[i] += estimate->offset[i];
        for (int i = 0; i < settings->sides; i++, row++) {
            const real *weights = settings->constraint_rows + i * (nu + ny);
            const real room = settings->constraint_upper[i] / settings->constraint_unit[i] -
                              inner(weights, u, nu) - inner(weights + nu, y, ny) - LOW_AUTHORITY_SLACK;
            if (settings->low_authority[row] != 0 && room < taken[row]) taken[row] = room;
        }
        copy(z, z + nu, split - nu);
        copy(z + split - nu, u, nu);
        copy(z + split, z + split + ny, nz - split); /* y follows z, so it moves in too */
    }
}

int ddsmpc_tighten(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate,
                   const real *state, int follows_target, real *taken)
{
    const ddsmpc_settings *settings = loop->settings;
    const real *uppers = inputs->uppers + settings->sides;
    const real share = settings->target_keeps_margins && follows_target ? ROW_SHARE : 1;
    int applies = settings->adaptive || IF_EXOGENOUS(settings->nd);

    for (int t = 0, row = 0; t < settings->horizon; t++)
        for (int i = 0; i < settings->sides; i++, row++) {
            taken[row] =
                settings->adaptive ? share * IF_MARGINS(ddsmpc_distance(settings, estimate, t, i)) : 0;
            if (IF_EXOGENOUS(settings->nd)) {
                const real std = settings->row_std[row], more = held_variance(settings, inputs->known, t, i);
                const real sigma =
                    settings->adaptive ? taken[row] / larger(std, LEAST_STD) : settings->sigma[i];
                taken[row] += sigma * (sqrt(square(std) + more) - std);
            }
            if (uppers[row] == settings->constraint_upper[i]) continue;
            taken[row] -= (uppers[row] - settings->constraint_upper[i]) / settings->constraint_unit[i];
            applies = 1;
        }
    if (settings->low_authority_steps) relax_low_authority(loop, inputs, estimate, state, taken);
    return applies;
}
