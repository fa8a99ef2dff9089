/* The engine of a linear controller: step.c on this controller's tables. */
#include "linear.h"

/* Binding at each call keeps pointers out of the workspace, so the caller may copy it. */
static void attach(ddsmpc_controller *c, PUBLIC(workspace) *work)
{
    ddsmpc_bind(c, &PRIVATE(problem), work->internal.reals, work->internal.indices);
}

static int public_status(int status)
{
    switch (status) {
    case DDSMPC_OPTIMAL: return CONSTANT(OPTIMAL);
    case DDSMPC_CANDIDATE: return CONSTANT(CANDIDATE);
    case DDSMPC_SOFTENED: return CONSTANT(SOFTENED);
    case DDSMPC_INFEASIBLE: return CONSTANT(INFEASIBLE);
    default: return CONSTANT(BAD_INPUT);
    }
}

static const char *failure(int reasons)
{
    if (reasons & DDSMPC_TIME_LIMIT) return "the time limit was reached";
    if (reasons & DDSMPC_ITERATION_LIMIT) return "the iteration limit was reached";
    if (reasons & DDSMPC_WORKING_SET_FULL) return "the working set is full";
    if (reasons & DDSMPC_OVERFLOW) return "the state is too large to compute with";
    if (reasons & (DDSMPC_REJECTED | DDSMPC_WORSE_THAN_CANDIDATE)) return "the answer did not pass the check";
    return reasons ? "the solver stalled" : NULL;
}

static const char *most_violated(ddsmpc_controller *c)
{
    const ddsmpc_problem *p = c->problem;
    const char *name = NULL;
    double worst = p->accepted;
    ddsmpc_load(c, c->report.instance);
    ddsmpc_judge(c, c->report.instance, c->report.plan);
    for (int row = 0; row < chance_count(p); row++)
        if (c->values[row] > worst) worst = c->values[row], name = PRIVATE(constraint_names)[row % p->sides];
    return name;
}

void PRIVATE(engine_reset)(PUBLIC(workspace) *work)
{
    ddsmpc_controller c;
    attach(&c, work);
    ddsmpc_reset(&c);
    copy(work->internal.setpoint, c.problem->setpoint, CONSTANT(NY));
}

int PRIVATE(engine_step)(PUBLIC(workspace) *work, const double *z, double *u, int (*out_of_time)(void *),
                         void *context)
{
    PUBLIC(info) *info = &work->info;
    ddsmpc_controller c;
    int status;

    attach(&c, work);
    c.out_of_time = out_of_time, c.context = context;
    status = ddsmpc_step(&c, z, work->internal.setpoint, u);
    info->solves = c.report.solves, info->iterations = c.report.iterations;
    info->failure = failure(c.report.failures);
    if (status != DDSMPC_BAD_INPUT) {
        if (status != DDSMPC_INFEASIBLE) info->cost = c.report.cost;
        copy(info->setpoint, c.target.held + CONSTANT(NU), CONSTANT(NY));
        info->setpoint_moved = c.target.moved || !c.target.admissible;
        info->backup = c.report.instance == &c.backup;
        if (c.report.instance->soft) info->violated = most_violated(&c);
    }
    return public_status(status);
}
