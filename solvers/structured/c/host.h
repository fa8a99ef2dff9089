/* What the calls from Python share: their arrays, and the clock for a time limit. An export needs none of it.

   Each call takes one pointer and exchanges numbers through flat arrays, because ctypes is slow to convert
   arguments. host.py has the same layouts. */
#ifndef DDSMPC_HOST_H
#define DDSMPC_HOST_H

#define _POSIX_C_SOURCE 199309L
#include <time.h>

#include "ocp.h"

/* An instance is these scalars, then the steady [u; y], z_mean, z_spread, the anchor, any ceilings, any
   tightening, any lookahead and the hard limits. */
enum {
    XI,
    RADIUS,
    TERMINAL,
    MOVED,
    ADMISSIBLE,
    SOFT,
    HAS_CEILINGS,
    HAS_TIGHTENING,
    HAS_LOOKAHEAD,
    INSTANCE_SCALARS
};
/* A result is these scalars, then u, its instance and its plan. */
enum {
    STATUS,
    COST,
    SOLVES,
    ITERATIONS,
    FAILURES,
    IS_BACKUP,
    IS_MOVED,
    RECORDED,
    UNKEPT,
    ALERTS,
    RESULT_SCALARS
};

typedef struct {
    const ddsmpc_problem *problem;
    real *reals;
    int *indices;
    real *request, *result;
    real *recorded; /* room for the five solves that a step can need */
    double time_limit;
    double deadline;
    int count; /* of the instances in `recorded` */
} host_arrays;

#ifdef _WIN32
/* MinGW's clock_gettime needs a library of its own, and windows.h would define names that the step uses. */
__declspec(dllimport) int __stdcall QueryPerformanceCounter(long long *ticks);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(long long *ticks);

static double now(void)
{
    long long ticks, each_second;
    QueryPerformanceCounter(&ticks), QueryPerformanceFrequency(&each_second);
    return (double)ticks / (double)each_second;
}
#else
static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}
#endif

static int first_limit(const ddsmpc_problem *p)
{
    return INSTANCE_SCALARS + p->nu + p->ny + 2 * p->nz + p->n + 2 * chance_count(p) + lookahead_size(p);
}

static int instance_size(const ddsmpc_problem *p) { return first_limit(p) + limits_size(p->nu, p->shared); }

static void write_instance(const ddsmpc_problem *p, const ddsmpc_instance *instance, real *out)
{
    const ddsmpc_target *target = instance->target;
    out[XI] = instance->xi, out[SOFT] = instance->soft, out[HAS_CEILINGS] = instance->ceilings != NULL;
    out[HAS_TIGHTENING] = instance->tightening != NULL, out[HAS_LOOKAHEAD] = instance->lookahead != NULL;
    out[RADIUS] = target->radius, out[TERMINAL] = target->terminal;
    out[MOVED] = target->moved, out[ADMISSIBLE] = target->admissible;
    copy(out + first_limit(p), target->limits, limits_size(p->nu, p->shared));
    copy(out += INSTANCE_SCALARS, target->held, p->nu + p->ny);
    copy(out += p->nu + p->ny, instance->z_mean, p->nz);
    copy(out += p->nz, instance->z_spread, p->nz);
    copy(out += p->nz, instance->anchor, p->n);
    if (instance->ceilings) copy(out + p->n, instance->ceilings, chance_count(p));
    if (instance->tightening) copy(out + p->n + chance_count(p), instance->tightening, chance_count(p));
    if (instance->lookahead) copy(out + p->n + 2 * chance_count(p), instance->lookahead, lookahead_size(p));
}

static ddsmpc_instance read_instance(const ddsmpc_problem *p, real *in, ddsmpc_target *target)
{
    ddsmpc_instance instance;
    target->radius = in[RADIUS], target->terminal = (int)in[TERMINAL];
    target->moved = in[MOVED] != 0.0, target->admissible = in[ADMISSIBLE] != 0.0;
    target->held = in + INSTANCE_SCALARS, target->limits = in + first_limit(p);
    instance.target = target;
    instance.xi = in[XI], instance.soft = in[SOFT] != 0.0, instance.relaxed = 0;
    instance.z_mean = target->held + p->nu + p->ny;
    instance.z_spread = instance.z_mean + p->nz;
    instance.anchor = instance.z_spread + p->nz;
    instance.ceilings = in[HAS_CEILINGS] != 0.0 ? instance.anchor + p->n : NULL;
    instance.tightening = in[HAS_TIGHTENING] != 0.0 ? instance.anchor + p->n + chance_count(p) : NULL;
    instance.lookahead = in[HAS_LOOKAHEAD] != 0.0 ? instance.anchor + p->n + 2 * chance_count(p) : NULL;
    return instance;
}

static void before_solve(void *context, const ddsmpc_instance *instance)
{
    host_arrays *h = context;
    write_instance(h->problem, instance, h->recorded + h->count++ * instance_size(h->problem));
    if (h->time_limit > 0) h->deadline = now() + h->time_limit;
}

static int out_of_time(void *context) { return now() > ((host_arrays *)context)->deadline; }

static void attach_hooks(ddsmpc_ocp *ocp, host_arrays *h)
{
    ocp->context = h;
    ocp->before_solve = before_solve;
    if (h->time_limit > 0) ocp->out_of_time = out_of_time;
}

/* Returns how many numbers the result has. `plan` is null where there is none. */
static int write_result(host_arrays *h, int status, const ddsmpc_report *report,
                        const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = h->problem;
    const int start = RESULT_SCALARS + p->nu;
    real *out = h->result;
    out[STATUS] = status, out[COST] = report->cost, out[SOLVES] = report->solves;
    out[ITERATIONS] = report->iterations, out[FAILURES] = report->failures;
    out[IS_BACKUP] = report->backup, out[RECORDED] = h->count, out[UNKEPT] = report->unkept;
    out[ALERTS] = report->alerts;
    h->count = 0;
    if (!plan) return RESULT_SCALARS;
    out[IS_MOVED] = instance->target->moved || !instance->target->admissible;
    write_instance(p, instance, out + start);
    copy(out + start + instance_size(p), plan->columns, plan_size(p, plan->steps));
    return start + instance_size(p) + plan_size(p, plan->steps);
}

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORTED __attribute__((visibility("default")))
#else
#define EXPORTED
#endif

#endif
