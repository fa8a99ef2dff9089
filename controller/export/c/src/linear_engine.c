/* Runs Algorithm 1 on the paper's OCP, with this controller's tables. */
#include "engine.h"
#include "linear.h"

extern const ddsmpc_problem PRIVATE(problem);

static const char *most_violated(ddsmpc_linear *linear)
{
    ddsmpc_ocp *ocp = &linear->ocp;
    const ddsmpc_problem *p = ocp->problem;
    const char *name = NULL;
    real worst = p->accepted;
    ddsmpc_load(ocp, linear->chosen_instance);
    ddsmpc_check_plan(ocp, linear->chosen_instance, linear->chosen_plan);
    for (int row = 0; row < chance_count(p); row++)
        if (ocp->values[row] > worst)
            worst = ocp->values[row], name = PRIVATE(constraint_names)[row % p->sides];
    return name;
}

int PRIVATE(engine_step)(step_call *call, real *u)
{
    ddsmpc_linear linear;
    int status;

    ddsmpc_bind_linear(&linear, &call->loop, &PRIVATE(problem), call->reals, call->indices);
    linear.ocp.out_of_time = call->out_of_time, linear.ocp.context = call->context;
    status = step_or_update(call, u);
    call->report = linear.ocp.report;
    if (status == DDSMPC_BAD_INPUT) return status;
    copy(call->info->setpoint, linear.target.held + CONSTANT(NU), CONSTANT(NY));
    WHERE_CURVED(call->loop.settings,
                 ddsmpc_bend(call->loop.settings, call->info->setpoint, CONSTANT(NU), CONSTANT(NY)));
    call->info->setpoint_moved = linear.target.moved || !linear.target.admissible;
    if (linear.chosen_instance->soft) call->info->violated = most_violated(&linear);
    return status;
}
