/* The calls that Python makes, and the clock for its time limit. An exported controller needs none of this.

   Each call takes one pointer and exchanges numbers through flat arrays, because ctypes is slow to convert
   arguments. host.py has the same layouts. */
#define _POSIX_C_SOURCE 199309L
#include <time.h>

#include "core.h"

/* An instance is these scalars, then the steady [u; y], z_mean, z_spread, the anchor and any ceilings. */
enum { XI, RADIUS, TERMINAL, MOVED, ADMISSIBLE, SOFT, HAS_CEILINGS, INSTANCE_SCALARS };
/* A result is these scalars, then u, its instance and its plan. */
enum { STATUS, COST, SOLVES, ITERATIONS, FAILURES, IS_BACKUP, IS_MOVED, RECORDED, RESULT_SCALARS };

typedef struct {
    ddsmpc_controller core;
    double *request, *result;
    double *recorded; /* room for the four solves that a step can need */
    int count;
    double time_limit, deadline;
} host;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static int instance_size(const ddsmpc_problem *p)
{
    return INSTANCE_SCALARS + p->nu + p->ny + 2 * p->nz + p->n + chance_count(p);
}

static void write_instance(const ddsmpc_problem *p, const ddsmpc_instance *instance, double *out)
{
    const ddsmpc_target *target = instance->target;
    out[XI] = instance->xi, out[SOFT] = instance->soft, out[HAS_CEILINGS] = instance->ceilings != NULL;
    out[RADIUS] = target->radius, out[TERMINAL] = target->terminal;
    out[MOVED] = target->moved, out[ADMISSIBLE] = target->admissible;
    copy(out += INSTANCE_SCALARS, target->held, p->nu + p->ny);
    copy(out += p->nu + p->ny, instance->z_mean, p->nz);
    copy(out += p->nz, instance->z_spread, p->nz);
    copy(out += p->nz, instance->anchor, p->n);
    if (instance->ceilings) copy(out + p->n, instance->ceilings, chance_count(p));
}

static ddsmpc_instance read_instance(const ddsmpc_problem *p, double *in, ddsmpc_target *target)
{
    ddsmpc_instance instance;
    target->radius = in[RADIUS], target->terminal = (int)in[TERMINAL];
    target->moved = in[MOVED] != 0.0, target->admissible = in[ADMISSIBLE] != 0.0;
    target->held = in + INSTANCE_SCALARS;
    instance.target = target;
    instance.xi = in[XI], instance.soft = in[SOFT] != 0.0, instance.lean = 0;
    instance.z_mean = target->held + p->nu + p->ny;
    instance.z_spread = instance.z_mean + p->nz;
    instance.anchor = instance.z_spread + p->nz;
    instance.ceilings = in[HAS_CEILINGS] != 0.0 ? instance.anchor + p->n : NULL;
    return instance;
}

static void before_solve(void *context, const ddsmpc_instance *instance)
{
    host *h = context;
    write_instance(h->core.problem, instance, h->recorded + h->count++ * instance_size(h->core.problem));
    if (h->time_limit > 0) h->deadline = now() + h->time_limit;
}

static int out_of_time(void *context) { return now() > ((host *)context)->deadline; }

/* Returns how many numbers the result has. */
static int write_result(host *h, int status)
{
    const ddsmpc_problem *p = h->core.problem;
    const ddsmpc_report *report = &h->core.report;
    const int start = RESULT_SCALARS + p->nu;
    double *out = h->result;
    out[STATUS] = status, out[COST] = report->cost, out[SOLVES] = report->solves;
    out[ITERATIONS] = report->iterations, out[FAILURES] = report->failures;
    out[IS_BACKUP] = report->instance == &h->core.backup, out[RECORDED] = h->count;
    h->count = 0;
    if (!report->plan) return RESULT_SCALARS;
    out[IS_MOVED] = report->instance->target->moved || !report->instance->target->admissible;
    write_instance(p, report->instance, out + start);
    copy(out + start + instance_size(p), report->plan->columns, plan_size(p, report->plan->steps));
    return start + instance_size(p) + plan_size(p, report->plan->steps);
}

#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

int host_size(void) { return (int)sizeof(host); }

void host_bind(host *h, const ddsmpc_problem *p, double *reals, int *indices, double *request, double *result,
               double *recorded, double time_limit)
{
    ddsmpc_bind(&h->core, p, reals, indices);
    ddsmpc_reset(&h->core);
    h->request = request, h->result = result, h->recorded = recorded;
    h->count = 0, h->time_limit = time_limit;
    h->core.context = h;
    h->core.before_solve = before_solve;
    if (time_limit > 0) h->core.out_of_time = out_of_time;
}

/* The request is z. */
int host_step(host *h)
{
    return write_result(h, ddsmpc_step(&h->core, h->request, NULL, h->result + RESULT_SCALARS));
}

/* The request is z and the setpoint. */
int host_step_to(host *h)
{
    const double *setpoint = h->request + h->core.problem->nz;
    return write_result(h, ddsmpc_step(&h->core, h->request, setpoint, h->result + RESULT_SCALARS));
}

/* The request is z_mean, z_spread and xi, in the plant's own coordinates. */
int host_solve(host *h)
{
    ddsmpc_controller *c = &h->core;
    const int nz = c->problem->nz;
    ddsmpc_find_target(c, c->last_setpoint, c->last_offset);
    ddsmpc_measure(c, h->request);
    copy(c->measured.z_spread, h->request + nz, nz);
    c->measured.xi = h->request[2 * nz];
    return write_result(h, ddsmpc_solve(c, &c->measured, h->result + RESULT_SCALARS));
}

/* The request is an instance. */
int host_solve_instance(host *h)
{
    ddsmpc_target target;
    const ddsmpc_instance instance = read_instance(h->core.problem, h->request, &target);
    return write_result(h, ddsmpc_solve(&h->core, &instance, h->result + RESULT_SCALARS));
}

/* Records an instance that holds the target for the setpoint and the offset in memory. */
int host_target(host *h)
{
    ddsmpc_controller *c = &h->core;
    ddsmpc_find_target(c, c->last_setpoint, c->last_offset);
    ddsmpc_measure(c, c->last_z);
    write_instance(c->problem, &c->measured, h->recorded);
    return 0;
}

/* The solver alone. The request is an instance, then whether it is lean, the price, the margins and the
   bounds of the hard rows. */
int host_optimise(host *h)
{
    ddsmpc_controller *c = &h->core;
    const ddsmpc_problem *p = c->problem;
    const ddsmpc_report blank = {NULL, NULL, HUGE_VAL, 1, 0, 0};
    const double *rest = h->request + instance_size(p);
    ddsmpc_target target;
    ddsmpc_instance instance = read_instance(p, h->request, &target);
    int status;

    instance.lean = rest[0] != 0.0;
    c->price = rest[1];
    copy(c->margins, rest + 2, p->sides);
    copy(c->hard_bounds, rest + 2 + p->sides, hard_count(p));
    c->report = blank;
    ddsmpc_load_start(c, &instance);
    before_solve(h, &instance);
    status = ddsmpc_optimise(c, &instance, NULL, HUGE_VAL, &c->plan);
    if (status == DDSMPC_OPTIMAL) c->report.instance = &instance, c->report.plan = &c->plan;
    return write_result(h, status);
}
