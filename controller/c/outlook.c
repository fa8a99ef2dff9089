/* The nominal trajectory, for previews, forecasts and prices. formulations/outlook.py does the same, and
   explains it. */
#include "linear.h"

static int row_differs(const real *rows, int row, int last, int width)
{
    for (int i = 0; i < width; i++)
        if (rows[row * width + i] != rows[last * width + i]) return 1;
    return 0;
}

/* Whether a step has other values than the last. */
static int differs(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs, int t)
{
    const int last = settings->horizon - 1;
    return row_differs(inputs->setpoints, t, last, settings->ny) ||
           row_differs(inputs->input_targets, t, last, settings->nu) ||
           row_differs(inputs->uppers + settings->sides, t, last, settings->sides) ||
           row_differs(inputs->exogenous + (settings->lag + 1) * IF_EXOGENOUS(settings->nd), t, last,
                       IF_EXOGENOUS(settings->nd));
}

void ddsmpc_steady_load(const ddsmpc_settings *settings, const ddsmpc_problem *p, const ddsmpc_inputs *inputs,
                        const real *offset, int step, real *load)
{
    const int nd = IF_EXOGENOUS(settings->nd), taps = settings->lag + 1;
    const real *signals = inputs->exogenous + (taps + step) * nd, *gains = settings->exogenous_gains;
    for (int i = 0; i < p->ny; i++) {
        load[i] = p->intercept[i] + offset[i];
        for (int k = 0; k < taps * nd; k++)
            load[i] += *gains++ * (signals[k % nd] - settings->exogenous_mean[k % nd]);
    }
}

/* Sets the linear term of a step's cost on [u; y], and returns the constant one. */
static real stage_slope(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *offset, int t,
                        real *slope, real *scratch)
{
    const ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, ny = p->ny;
    const real *price = inputs->prices + (t < p->horizon ? t : p->horizon - 1) * nu,
               *held = linear->target.held;
    real *reference = scratch, *load = reference + nu + ny, constant;

    fill(slope + nu, 0, ny);
    for (int i = 0; i < nu; i++) slope[i] = linear->price_scale * price[i];
    constant = inner(slope, held, nu);
    if (t >= p->horizon) {
        for (int i = 0; i < nu + ny; i++) slope[i] += inner(p->pressure_slope + i * nu, linear->pressure, nu);
        return constant;
    }
    if (linear->past_target || differs(loop->settings, inputs, t)) {
        ddsmpc_steady_load(loop->settings, p, inputs, offset, t, load);
        ddsmpc_ideal(p, inputs->setpoints + t * ny, load, inputs->input_targets + t * nu, reference);
        for (int i = 0; i < nu + ny; i++) reference[i] -= held[i];
    } else if (linear->presses) {
        fill(reference, 0, nu);
        copy(reference + nu, linear->shortfall, ny);
    } else {
        return constant;
    }
    for (int i = 0; i < nu + ny; i++) {
        const real weighted =
            i < nu ? inner(p->R + i * nu, reference, nu) : inner(p->Q + (i - nu) * ny, reference + nu, ny);
        slope[i] -= 2 * weighted, constant += weighted * reference[i];
    }
    return constant;
}

/* on_input += B's and before = A's, for the extended state's A and B. */
static void pull_back(const ddsmpc_problem *p, const real *s, real *on_input, real *before)
{
    const int nu = p->nu, ny = p->ny, nz = p->nz, split = p->lag * nu;
    fill(before, 0, nz);
    copy(before + nu, s, split - nu);
    copy(before + split + ny, s + split, nz - split - ny);
    for (int j = 0; j < nu; j++) on_input[j] += s[split - nu + j];
    for (int i = 0; i < ny; i++) {
        const real weight = s[nz - ny + i];
        for (int j = 0; j < nz; j++) before[j] += weight * p->Phi[i * nz + j];
        for (int j = 0; j < nu; j++) on_input[j] += weight * p->D[i * nu + j];
    }
}

/* Leaves each step's feed-forward and load in the place of its [u; y], and returns the cost from `z`. */
static real backwards(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *offset, const real *z,
                      real *signals)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, ny = p->ny, nz = p->nz, steps = p->horizon;
    const real *last_signals = inputs->exogenous + (settings->exogenous_rows - 1) * IF_EXOGENOUS(p->nd);
    real *s = linear->ocp.scratch, *before = s + nz, *slope = before + nz, *load = slope + nu + ny,
         *rest = load + ny;
    real cost = 0;

    for (int i = 0; i < nz; i++)
        s[i] = linear->price_scale * inner(p->price_to_go + i * nu, inputs->prices + (steps - 1) * nu, nu) +
               inner(p->pressure_to_go + i * nu, linear->pressure, nu);
    for (int t = steps - 1 + (IF_EXOGENOUS(p->nd) ? p->lag : 0); t >= 0; t--) {
        real added = stage_slope(loop, inputs, offset, t, slope, rest), *scaled = rest;
        fill(load, 0, ny);
        ddsmpc_add_exogenous(settings, inputs, t, last_signals, load);
        for (int i = 0; i < ny; i++) s[nz - ny + i] += slope[nu + i];
        for (int i = 0; IF_EXOGENOUS(p->nd) && i < nz; i++) {
            const real pushed = inner(p->load_to_go + i * ny, load, ny);
            if (i >= nz - ny) added += (s[i] + pushed) * load[i - nz + ny];
            s[i] += 2 * pushed;
        }
        pull_back(p, s, slope, before);
        copy(s, before, nz);
        for (int i = 0; i < nu; i++)
            for (int j = 0; j < nz; j++) s[j] += slope[i] * p->K[i * nz + j];
        if (t >= steps) continue;

        fill(scaled, 0, nu);
        for (int i = 0; i < nu; i++)
            for (int j = 0; j < nu; j++) scaled[j] += p->plan_to_input[i * nu + j] * slope[i];
        for (int i = 0; i < nu; i++)
            signals[t * (nu + ny) + i] = -inner(p->plan_to_input + i * nu, scaled, nu) / (2 * p->cost_unit);
        copy(signals + t * (nu + ny) + nu, load, ny);
        cost += added + inner(signals + t * (nu + ny), slope, nu) / 2;
    }
    return cost + inner(s, z, nz);
}

void ddsmpc_look_ahead(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const real *offset, const real *z,
                       real *lookahead)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, ny = p->ny, nz = p->nz;
    real *state = linear->ocp.scratch, *next = state + nz, *u = lookahead;

    linear->price_scale = ddsmpc_price_scale(loop->settings, inputs->prices);
    lookahead[nominal_size(p)] = backwards(loop, inputs, offset, z, lookahead);
    copy(lookahead + nominal_size(p) + 1, inputs->known, IF_EXOGENOUS(p->nd));
    fill(state, 0, nz);
    for (int t = 0; t < p->horizon; t++, u += nu + ny) {
        for (int i = 0; i < nu; i++) u[i] += inner(p->K + i * nz, state, nz);
        ddsmpc_advance(p, state, u, next);
        for (int i = 0; i < ny; i++) u[nu + i] = next[nz - ny + i] += u[nu + i];
        copy(state, next, nz);
    }
}
