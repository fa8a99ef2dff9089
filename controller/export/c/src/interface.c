/* The public functions. */
#include <float.h>
#include <math.h>
#include <stddef.h>

#include "centre.h"

#if DBL_MANT_DIG < 53 && !defined(DDSMPC_SINGLE)
#error "This controller needs a double of 64 bits. Export it in single precision."
#endif

enum { NU = CONSTANT(NU), NY = CONSTANT(NY), LAG = CONSTANT(LAG) };

#define READY 0x64647331ul /* marks a workspace that has been reset */

/* Binding at each call keeps pointers out of the workspace, so the caller may copy it. */
static real *bind(ddsmpc_loop *loop, PUBLIC(workspace) *work)
{
    return ddsmpc_bind_loop(loop, &PRIVATE(settings), work->internal.reals);
}

static void start_report(PUBLIC(info) *info, const ddsmpc_loop *loop)
{
    static const PUBLIC(info) blank;
    *info = blank;
    info->cost = HUGE_VAL;
    copy(info->setpoint, last_setpoint(loop->settings, &loop->inputs), NY);
}

#ifdef DDSMPC_SINGLE
static void restore_setpoint(PUBLIC(info) *info)
{
    for (int i = 0; i < NY; i++) info->setpoint[i] += PRIVATE(centre)[OF_OUTPUTS + i];
}

/* What the prices add to a plan's cost at the centre. */
static real price_of_centre(const ddsmpc_loop *loop)
{
    real cost = 0;
    for (int t = 0; t < CONSTANT(HORIZON); t++)
        cost += inner(loop->inputs.prices + t * NU, PRIVATE(centre), NU);
    return cost * ddsmpc_price_scale(loop->settings, loop->inputs.prices);
}

/* The engine's step, with its results in the plant's own units. */
static int plant_step(PUBLIC(workspace) *work, step_call *call, const real *applied, real *u)
{
    const real price = price_of_centre(&call->loop), *limits = work->internal.limits;
    const int started = *call->loop.last.has_z != 0;
    real deviation[NU];
    const int status = PRIVATE(engine_step)(call, deviation);

    for (int i = 0; i < NU; i++) {
        const real commanded = started ? work->internal.commanded[i] : NAN;
        const int is_refused = !call->z && status == DDSMPC_BAD_INPUT;
        const real previous = applied && !is_refused ? applied[i] : commanded;
        const int holds = status > DDSMPC_SOFTENED && fabs(previous) < LARGEST_MEASUREMENT;
        /* An input that is held keeps all its digits, unless a limit moved it. */
        if (holds && deviation[i] == centred(previous, OF_INPUTS, i))
            u[i] = smaller(limits[NU + i], larger(limits[i], previous));
        else
            u[i] = plant_input(limits, deviation[i], i, holds ? NAN : previous);
        if (status > DDSMPC_SOFTENED) continue;
        work->internal.commanded[i] = u[i];
        call->loop.last.commanded[i] = centred(u[i], OF_INPUTS, i);
    }
    call->report.cost += price;
    restore_setpoint(call->info);
    return status;
}
#else
#define restore_setpoint(info) (void)(info)
#define plant_step(work, call, applied, u) ((void)(applied), PRIVATE(engine_step)(call, u))
#endif

static int public_status(int status)
{
    switch (status) {
    case DDSMPC_OPTIMAL:
        return CONSTANT(OPTIMAL);
    case DDSMPC_CANDIDATE:
        return CONSTANT(CANDIDATE);
    case DDSMPC_SOFTENED:
        return CONSTANT(SOFTENED);
    case DDSMPC_INFEASIBLE:
        return CONSTANT(INFEASIBLE);
    default:
        return CONSTANT(BAD_INPUT);
    }
}

static const char *failure(int reasons)
{
    if (reasons & DDSMPC_TIME_LIMIT) return "the time limit was reached";
    if (reasons & DDSMPC_ITERATION_LIMIT) return "the iteration limit was reached";
    if (reasons & DDSMPC_WORKING_SET_FULL) return "the working set is full";
    if (reasons & DDSMPC_OVERFLOW) return "the state is too large to compute with";
    if (reasons & (DDSMPC_REJECTED | DDSMPC_WORSE_THAN_CANDIDATE)) return "the answer did not pass the check";
    if (reasons & DDSMPC_MISSED_CANDIDATE) return "the solver missed a plan that is feasible";
    return "the solver stalled";
}

void PUBLIC(reset)(PUBLIC(workspace) *work)
{
    ddsmpc_loop loop;
    bind(&loop, work);
    ddsmpc_reset(&loop);
    start_report(&work->info, &loop);
    restore_setpoint(&work->info);
#ifdef DDSMPC_SINGLE
    copy(work->internal.limits, PRIVATE(limits), 4 * NU);
#endif
    work->internal.ready = READY;
}

/* A static workspace that nobody reset would steer to zero, whatever the design's setpoint. */
real *PRIVATE(bind_ready)(ddsmpc_loop *loop, PUBLIC(workspace) *work)
{
    if (work->internal.ready != READY) PUBLIC(reset)(work);
    return bind(loop, work);
}

/* `call` says what was measured, and how long the solver may take. `applied` is the last input, or null. */
static int run(PUBLIC(workspace) *work, step_call *call, const real *applied, real *u)
{
    PUBLIC(info) *info = &work->info;
    const ddsmpc_report *report = &call->report;
    int status;

    call->reals = PRIVATE(bind_ready)(&call->loop, work);
    call->indices = work->internal.indices, call->info = info;
    start_report(info, &call->loop);
    clear_report(&call->report);
    status = plant_step(work, call, applied, u);

    info->solves = report->solves, info->iterations = report->iterations;
    if (report->failures) info->failure = failure(report->failures);
    if (report->unkept) info->unkept = PRIVATE(constraint_names)[report->unkept - 1];
    for (int i = 0; i < NY; i++) info->alerts |= info->output_alerts[i] = (int)call->loop.last.alerts[i];
    if (status != DDSMPC_BAD_INPUT) info->backup = report->backup;
    if (status <= DDSMPC_SOFTENED && !isnan(report->cost)) info->cost = report->cost;
    return public_status(status);
}

int PUBLIC(step_within)(PUBLIC(workspace) *work, const real *u_past, const real *y_past, real *u,
                        int (*out_of_time)(void *context), void *context)
{
    real z[LAG * (NU + NY)], applied[NU]; /* copies, so u may point into u_past */
    step_call call;
    copy_centred(z, u_past, LAG, NU, OF_INPUTS);
    copy_centred(z + LAG * NU, y_past, LAG, NY, OF_OUTPUTS);
    copy(applied, u_past + newest_input(LAG, NU), NU);
    call.z = z, call.out_of_time = out_of_time, call.context = context;
    return run(work, &call, applied, u);
}

int PUBLIC(update_within)(PUBLIC(workspace) *work, const real *y, const real *applied, real *u,
                          int (*out_of_time)(void *context), void *context)
{
    real output[NY], input[NU];
    step_call call;
    copy_centred(output, y, 1, NY, OF_OUTPUTS);
    if (applied) copy_centred(input, applied, 1, NU, OF_INPUTS);
    call.z = NULL, call.y = output, call.applied = applied ? input : NULL;
    call.out_of_time = out_of_time, call.context = context;
    return run(work, &call, applied, u);
}

int PUBLIC(update)(PUBLIC(workspace) *work, const real *y, const real *applied, real *u)
{
    return PUBLIC(update_within)(work, y, applied, u, NULL, NULL);
}

int PUBLIC(get_margin)(PUBLIC(workspace) *work, int side, PUBLIC(margin) *margin)
{
    const ddsmpc_settings *settings = &PRIVATE(settings);
    ddsmpc_loop loop;
    if (side < 0 || side >= settings->adaptive) return CONSTANT(BAD_INPUT);
    PRIVATE(bind_ready)(&loop, work);
    margin->name = PRIVATE(constraint_names)[side];
    margin->distance = IF_MARGINS(ddsmpc_distance(settings, &loop.last, settings->horizon - 1, side)) *
                       settings->constraint_unit[side];
    margin->distance =
        IF_CURVED(settings, ddsmpc_bent_distance(&loop, side, margin->distance), margin->distance);
    margin->counted = loop.last.counted[side], margin->violations = loop.last.violations[side];
    margin->unkept = loop.last.unkept[side];
    return 0;
}

int PUBLIC(step)(PUBLIC(workspace) *work, const real *u_past, const real *y_past, real *u)
{
    return PUBLIC(step_within)(work, u_past, y_past, u, NULL, NULL);
}

const char *PUBLIC(status_name)(int status)
{
    static const char *const names[] = {"optimal", "candidate", "softened", "infeasible", "bad input"};
    return status >= 0 && status <= CONSTANT(BAD_INPUT) ? names[status] : "unknown";
}
