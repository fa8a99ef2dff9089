/* The paper's Algorithm 1, with the fallbacks that give an input at every step. algorithm.py is its twin. */
#include "formulation.h"

real *ddsmpc_bind_loop(ddsmpc_loop *loop, const ddsmpc_settings *settings, real *reals)
{
    real *next = reals;
    loop->settings = settings;
    loop->estimate = unpack_estimate(settings, take(&next, estimate_size(settings)));
    loop->disturbance = take(&next, settings->ny);
    loop->expected = take(&next, settings->ny);
    loop->prior = take(&next, settings->filter_size);
    loop->effects = take(&next, settings->ny * IF_GUARD(settings->followed));
    loop->modelled_limits = take(&next, IF_GUARD(settings->followed) ? settings->limit_values : 0);
    loop->unreachable = take(&next, settings->ny);
    loop->state = take(&next, settings->nz);
    loop->simulated = take(&next, settings->low_authority_steps ? settings->nz + settings->ny : 0);
    loop->has_plan = take(&next, 1);
    loop->inputs = unpack_inputs(settings, take(&next, inputs_size(settings)));
    loop->last = unpack_estimate(settings, take(&next, estimate_size(settings)));
    WHERE_CURVED(settings, loop->straight = unpack_inputs(settings, take(&next, inputs_size(settings))));
    WHERE_CURVED(settings, loop->sent = take(&next, settings->nu));
    WHERE_CURVED(settings, loop->sample = take(&next, settings->curved));
    return next;
}

void ddsmpc_reset(ddsmpc_loop *loop)
{
    *loop->has_plan = 0.0;
    copy(loop->inputs.packed, loop->settings->first_inputs, inputs_size(loop->settings));
    fill(loop->last.packed, 0.0, estimate_size(loop->settings));
}

static int choose(ddsmpc_loop *loop, int has_last_plan)
{
    ddsmpc_report *report = loop->report;
    ddsmpc_candidate candidate = {0, 0, HUGE_VAL};
    int first;
    if (has_last_plan && !loop->settings->shifts_late) candidate = ddsmpc_shift(loop);

    /* Algorithm 1: the measured solution if it costs no more than the candidate, and else the backup's. */
    first = ddsmpc_attempt(loop, DDSMPC_MEASURED, candidate.to_beat);
    if (first == DDSMPC_OPTIMAL) return DDSMPC_OPTIMAL;
    if (has_last_plan && loop->settings->shifts_late) candidate = ddsmpc_shift(loop);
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
    if (first == DDSMPC_BEATEN) first = ddsmpc_attempt(loop, DDSMPC_MEASURED, HUGE_VAL);
    if (first != DDSMPC_OPTIMAL && loop->settings->recovers)
        first = ddsmpc_attempt(loop, DDSMPC_RECOVERY, HUGE_VAL);
    if (first == DDSMPC_OPTIMAL) return DDSMPC_OPTIMAL;
    if (ddsmpc_attempt(loop, DDSMPC_SOFT, HUGE_VAL) != DDSMPC_OPTIMAL) ddsmpc_take_feedback(loop);
    return DDSMPC_SOFTENED;
}

static void steady_input(ddsmpc_loop *loop, real *u)
{
    copy(u, ddsmpc_steady_state(loop, STRAIGHT(loop, &loop->inputs, NULL)), loop->settings->nu);
    WHERE_CURVED(loop->settings, ddsmpc_bend(loop->settings, u, 0, loop->settings->nu));
}

int ddsmpc_hold(ddsmpc_loop *loop, const real *previous, real *u, int status)
{
    const ddsmpc_settings *settings = loop->settings;
    if (!all_below(previous, settings->nu, LARGEST_MEASUREMENT)) steady_input(loop, u);
    for (int i = 0; i < settings->nu; i++)
        if (fabs(previous[i]) < LARGEST_MEASUREMENT) u[i] = previous[i];
    clip(settings, loop->inputs.limits, NULL, u);
    return status;
}

/* Starts the estimate of this step from the last one, and picks the inputs. */
static ddsmpc_inputs begin(ddsmpc_loop *loop, real *given)
{
    const ddsmpc_settings *settings = loop->settings;
    clear_report(loop->report);
    copy(loop->estimate.packed, loop->last.packed, estimate_size(settings));
    WHERE_CURVED(settings, ddsmpc_straighten_rows(settings, loop->estimate.commanded, loop->last.commanded, 1,
                                                  0, settings->nu));
    return given ? unpack_inputs(settings, given) : loop->inputs;
}

/* with_reach in alerts.py is its twin. */
static void note_reach(ddsmpc_loop *loop)
{
    const ddsmpc_settings *settings = loop->settings;
    const real wait = settings->offset_free ? LOAD_SETTLES : 0;
    const int is_certain = IF_GUARD(*loop->estimate.screened != 0) &&
                           !any(loop->estimate.lost, settings->ny) &&
                           all_below(loop->estimate.large_share, settings->bands * settings->ny, QUIET_SHARE);
    real *alerts = loop->estimate.alerts, *count = loop->estimate.out_of_reach;
    int misfit = 0;

    for (int i = 0; i < settings->ny; i++) misfit |= (int)alerts[i] & MISFIT;
    for (int i = 0; i < settings->ny; i++) {
        const real least = (int)loop->last.alerts[i] & UNREACHABLE ? 0 : wait;
        count[i] += loop->unreachable[i] == 0 || misfit ? -1 : is_certain ? wait + 1 : 1;
        count[i] = smaller(larger(count[i], 0), wait + 1);
        alerts[i] = (real)(((int)alerts[i] & ~UNREACHABLE) | (count[i] > least ? UNREACHABLE : 0));
        loop->report->alerts |= (int)alerts[i];
    }
}

/* The step on the window in loop->estimate. */
static int step(ddsmpc_loop *loop, const ddsmpc_inputs *given, real *u)
{
    const ddsmpc_settings *settings = loop->settings;
    const real *previous = loop->estimate.z + newest_input(settings->lag, settings->nu);
    ddsmpc_inputs inputs = *STRAIGHT(loop, given, previous);
    const real *sent = IF_CURVED(settings, loop->sent, previous);
    real *limits = inputs.limits;
    int continues, status;

    if (given->packed != loop->inputs.packed &&
        !all_below(given->packed, inputs_size(settings) - settings->limit_values, LARGEST_MEASUREMENT))
        return ddsmpc_hold(loop, sent, u, DDSMPC_BAD_INPUT);
    continues = ddsmpc_observe(loop, &inputs);
    inputs.limits =
        IF_GUARD(settings->followed) ? IF_GUARD(ddsmpc_as_modelled(loop, limits, previous)) : limits;
    ddsmpc_pose(loop, &inputs, &loop->estimate, loop->state);
    note_reach(loop);
    status = choose(loop, continues && *loop->has_plan != 0.0);
    ddsmpc_conclude(loop, u);
    for (int i = 0; IF_GUARD(inputs.limits != limits) && i < settings->nu; i++)
        u[i] = previous[i] +
               (u[i] - previous[i]) / (1 + IF_GUARD(ddsmpc_allowance(settings, &loop->estimate, i)));
    /* Clip again in the plant's own units: adding the steady input back can round past a limit. */
    WHERE_CURVED(settings, ddsmpc_bend(settings, u, 0, settings->nu));
    clip(settings, given->limits, sent, u);

    if (!all_below(u, settings->nu, HUGE_VAL)) return ddsmpc_hold(loop, sent, u, DDSMPC_BAD_INPUT);
    if (status == DDSMPC_SOFTENED && settings->strict) return ddsmpc_hold(loop, sent, u, DDSMPC_INFEASIBLE);
    copy(loop->estimate.commanded, u, settings->nu);
    if (given->packed != loop->inputs.packed) copy(loop->inputs.packed, given->packed, inputs_size(settings));
    move_inputs_on(settings, &loop->inputs);
    copy(loop->last.packed, loop->estimate.packed, estimate_size(settings));
    *loop->has_plan = status != DDSMPC_SOFTENED;
    ddsmpc_keep_plan(loop);
    return status;
}

int ddsmpc_step(ddsmpc_loop *loop, const real *z, real *given, real *u)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_inputs inputs = begin(loop, given);
    if (!all_below(z, settings->nz, LARGEST_MEASUREMENT))
        return ddsmpc_hold(loop, z + newest_input(settings->lag, settings->nu), u, DDSMPC_BAD_INPUT);
    copy(loop->estimate.z, z, settings->nz);
    WHERE_CURVED(settings, copy(loop->sent, z + newest_input(settings->lag, settings->nu), settings->nu));
    WHERE_CURVED(settings, ddsmpc_straighten_window(settings, loop->estimate.z));
    return step(loop, &inputs, u);
}

/* As before the first step, but for the margins, the alerts and the guard. */
static void restart(const ddsmpc_estimate *estimate)
{
    fill(estimate->packed, 0, (int)(estimate->margin - estimate->packed));
}

int ddsmpc_update(ddsmpc_loop *loop, const real *y, const real *applied, real *given, real *u)
{
    const ddsmpc_settings *settings = loop->settings;
    const int nu = settings->nu, ny = settings->ny, split = settings->lag * nu,
              started = *loop->last.has_z != 0;
    const ddsmpc_inputs inputs = begin(loop, given);
    real *z = loop->estimate.z, *newest = z + settings->nz - ny;
    int usable = !applied || all_below(applied, nu, LARGEST_MEASUREMENT), lost = 0, status;

    for (int i = 0; i < ny; i++) lost |= y[i] != y[i], usable &= !(fabs(y[i]) >= LARGEST_MEASUREMENT);
    if (!usable && !started) steady_input(loop, u);
    if (!usable) return ddsmpc_hold(loop, started ? loop->last.commanded : u, u, DDSMPC_BAD_INPUT);
    WHERE_CURVED(settings, copy(loop->sent, applied ? applied : loop->last.commanded, nu));
    WHERE_CURVED(settings, ddsmpc_straighten_rows(settings, loop->sample, loop->sent, 1, 0, nu));
    if (applied) applied = IF_CURVED(settings, loop->sample, applied);
    y = IF_CURVED(settings, ddsmpc_straighten_rows(settings, loop->sample + nu, y, 1, nu, ny), y);
    if (started && !IF_GUARD(ddsmpc_began_wild(loop, y))) {
        copy(z, loop->last.z + nu, split - nu);
        copy(z + split - nu, loop->estimate.commanded, nu);
        if (applied) ddsmpc_take_applied(settings, applied, z);
        copy(z + split, loop->last.z + split + ny, settings->nz - split - ny);
        copy(newest, y, ny);
        return step(loop, &inputs, u);
    }

    /* A first sample that is lost counts as being on target for this step, and the next one starts afresh. */
    if (started) restart(&loop->estimate);
    for (int i = 0; i < ny; i++)
        newest[i] = y[i] == y[i] ? y[i] : ddsmpc_steady_state(loop, STRAIGHT(loop, &inputs, NULL))[nu + i];
    for (int i = 0; i < IF_GUARD(settings->guarded); i++)
        count_lost(settings, &loop->estimate, i, y[i] != y[i]);
    ddsmpc_start_at_rest(loop, STRAIGHT(loop, &inputs, NULL), started ? NULL : applied);
    /* The rate limits count from the input that answered a wild first reading. */
    if (started)
        copy(z + split - nu, applied ? applied : IF_CURVED(settings, loop->sample, loop->last.commanded), nu);
    status = step(loop, &inputs, u);
    if (lost) restart(&loop->last), *loop->has_plan = 0;
    return status;
}
