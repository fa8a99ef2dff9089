/* The paper's Algorithm 1, with the fallbacks that give an input at every step. algorithm.py is its twin. */
#include "formulation.h"

real *ddsmpc_bind_loop(ddsmpc_loop *loop, const ddsmpc_settings *settings, real *reals)
{
    real *next = reals;
    loop->settings = settings;
    loop->estimate = unpack_estimate(settings, take(&next, estimate_size(settings)));
    loop->disturbance = take(&next, settings->ny);
    loop->has_plan = take(&next, 1);
    loop->inputs = unpack_inputs(settings, take(&next, inputs_size(settings)));
    loop->last = unpack_estimate(settings, take(&next, estimate_size(settings)));
    return next;
}

void ddsmpc_reset(ddsmpc_loop *loop)
{
    *loop->has_plan = 0.0;
    copy(loop->inputs.packed, loop->settings->first_inputs, inputs_size(loop->settings));
    fill(loop->last.packed, 0.0, estimate_size(loop->settings));
}

static int choose(ddsmpc_loop *loop, ddsmpc_candidate candidate)
{
    ddsmpc_report *report = loop->report;

    /* Algorithm 1: the measured solution if it costs no more than the candidate, and else the backup's. */
    const int first = ddsmpc_attempt(loop, DDSMPC_MEASURED, candidate.to_beat);
    if (first == DDSMPC_OPTIMAL) return DDSMPC_OPTIMAL;
    report->backup = 1;
    if (candidate.exists && ddsmpc_attempt(loop, DDSMPC_BACKUP, HUGE_VAL) == DDSMPC_OPTIMAL)
        return DDSMPC_OPTIMAL;

    /* The paper's algorithm ends here: it assumes a feasible start and a solver that never fails. */
    if (candidate.feasible) {
        if (!report->failures) report->failures = DDSMPC_MISSED_CANDIDATE;
        ddsmpc_take_candidate(loop);
        return DDSMPC_CANDIDATE;
    }
    report->backup = 0;
    /* This is rare, so the measured plan is found again, and no memory is spent on keeping it. */
    if (first == DDSMPC_BEATEN && ddsmpc_attempt(loop, DDSMPC_MEASURED, HUGE_VAL) == DDSMPC_OPTIMAL)
        return DDSMPC_OPTIMAL;
    if (ddsmpc_attempt(loop, DDSMPC_SOFT, HUGE_VAL) != DDSMPC_OPTIMAL) ddsmpc_take_feedback(loop);
    return DDSMPC_SOFTENED;
}

int ddsmpc_hold(ddsmpc_loop *loop, const real *previous, real *u, int status)
{
    const ddsmpc_settings *settings = loop->settings;
    if (!all_below(previous, settings->nu, LARGEST_MEASUREMENT)) ddsmpc_steady_input(loop, u);
    for (int i = 0; i < settings->nu; i++) {
        const real value = fabs(previous[i]) < LARGEST_MEASUREMENT ? previous[i] : u[i];
        u[i] = clip_input(settings->actuators, settings->nu, i, value, value);
    }
    return status;
}

int ddsmpc_step(ddsmpc_loop *loop, const real *z, real *given, real *u)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_inputs inputs = given ? unpack_inputs(settings, given) : loop->inputs;
    const real *previous = z + newest_input(settings->lag, settings->nu);
    ddsmpc_candidate candidate = {0, 0, HUGE_VAL};
    int continues, status;

    clear_report(loop->report);
    if (!all_below(z, settings->nz, LARGEST_MEASUREMENT) ||
        !all_below(inputs.setpoint, settings->ny, LARGEST_MEASUREMENT))
        return ddsmpc_hold(loop, previous, u, DDSMPC_BAD_INPUT);

    continues = ddsmpc_observe(loop, z);
    ddsmpc_pose(loop, &inputs, &loop->estimate);
    if (continues && *loop->has_plan != 0.0) candidate = ddsmpc_shift(loop);
    status = choose(loop, candidate);
    ddsmpc_conclude(loop, u);
    /* Clip again in the plant's own units: adding the steady input back can round past a limit. */
    for (int i = 0; i < settings->nu; i++)
        u[i] = clip_input(settings->actuators, settings->nu, i, u[i], previous[i]);

    if (!all_below(u, settings->nu, HUGE_VAL)) return ddsmpc_hold(loop, previous, u, DDSMPC_BAD_INPUT);
    if (status == DDSMPC_SOFTENED && settings->strict)
        return ddsmpc_hold(loop, previous, u, DDSMPC_INFEASIBLE);
    copy(loop->inputs.packed, inputs.packed, inputs_size(settings));
    copy(loop->last.packed, loop->estimate.packed, estimate_size(settings));
    *loop->has_plan = status != DDSMPC_SOFTENED;
    ddsmpc_keep_plan(loop);
    return status;
}
