/* The paper's OCP, as Algorithm 1 uses it. formulations/linear/formulation.py is its twin. */
#include "linear.h"

static void bind_instance(ddsmpc_linear *linear, const ddsmpc_problem *p, ddsmpc_instance *instance,
                          real **next)
{
    instance->target = &linear->target;
    instance->z_mean = take(next, p->nz);
    instance->z_spread = take(next, p->nz);
    instance->anchor = take(next, p->n);
}

void ddsmpc_bind_linear(ddsmpc_linear *linear, ddsmpc_loop *loop, const ddsmpc_problem *p, real *reals,
                        int *indices)
{
    const int plan = plan_size(p, p->horizon - 1); /* no input answers to the last disturbance */
    real *next = reals;

    linear->last = take(&next, LAST_SCALARS + 2 * p->nz + plan);
    linear->last_mean = linear->last + LAST_SCALARS;
    linear->last_spread = linear->last_mean + p->nz;
    linear->last_columns = linear->last_spread + p->nz;
    linear->ceilings = take(&next, chance_count(p));
    linear->tightening = take(&next, chance_count(p));
    linear->target.held = take(&next, p->nu + p->ny);
    bind_instance(linear, p, &linear->measured, &next);
    bind_instance(linear, p, &linear->backup, &next);
    linear->plan.columns = take(&next, plan);
    linear->candidate.columns = take(&next, plan);
    linear->chosen_instance = NULL, linear->chosen_plan = NULL;
    ddsmpc_bind_ocp(&linear->ocp, p, next, indices);
    loop->formulation = linear, loop->report = &linear->ocp.report;
}

void ddsmpc_advance(const ddsmpc_problem *p, const real *z, const real *u, real *next)
{
    const int nu = p->nu, ny = p->ny, nz = p->nz, split = p->lag * nu;
    copy(next, z + nu, split - nu);
    copy(next + split - nu, u, nu);
    copy(next + split, z + split + ny, nz - split - ny);
    for (int i = 0; i < ny; i++)
        next[nz - ny + i] = inner(p->Phi + i * nz, z, nz) + inner(p->D + i * nu, u, nu);
}

void ddsmpc_predict(ddsmpc_loop *loop, const real *z, const real *u, real *y)
{
    const ddsmpc_problem *p = ((ddsmpc_linear *)loop->formulation)->ocp.problem;
    for (int i = 0; i < p->ny; i++)
        y[i] = inner(p->Phi + i * p->nz, z, p->nz) + inner(p->D + i * p->nu, u, p->nu) + p->intercept[i];
}

/* Sets the target, and the tightening that any adaptive margins give. */
static void find_target(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int sides = loop->settings->adaptive, rows = p->horizon * sides;

    for (int row = 0; row < rows; row++)
        linear->tightening[row] = ddsmpc_distance(loop->settings, estimate, row / sides, row % sides);
    ddsmpc_find_target(&linear->ocp, inputs->setpoint, estimate->offset,
                       rows ? linear->tightening + rows - sides : NULL, &linear->target);
    for (int row = 0; row < rows; row++) linear->tightening[row] -= p->leniency[row];
    linear->measured.tightening = rows ? linear->tightening : NULL;
}

const real *ddsmpc_steady_state(ddsmpc_loop *loop, const ddsmpc_inputs *inputs)
{
    find_target(loop, inputs, &loop->last);
    return ((ddsmpc_linear *)loop->formulation)->target.held;
}

/* The measured initial condition (23), as a deviation from the target. */
void ddsmpc_pose(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate,
                 const real *state)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    ddsmpc_instance *instance = &linear->measured;
    const real *z = state, *held = linear->target.held;
    real *deviation = instance->z_mean;

    find_target(loop, inputs, estimate);
    for (int t = 0; t < p->lag; t++)
        for (int i = 0; i < p->nu; i++) *deviation++ = *z++ - held[i];
    for (int t = 0; t < p->lag; t++)
        for (int i = 0; i < p->ny; i++) *deviation++ = *z++ - held[p->nu + i];
    fill(instance->z_spread, 0.0, p->nz);
    fill(instance->anchor, 0.0, p->n);
    instance->ceilings = NULL;
    instance->xi = 0.0;
    instance->soft = instance->relaxed = 0;
    linear->has_candidate = 0;
    linear->may_drop_terminal = p->optional_terminal && (!p->regulates || any(inputs->setpoint, p->ny));
}

static int choose_plan(ddsmpc_linear *linear, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    linear->chosen_instance = instance, linear->chosen_plan = plan;
    return DDSMPC_OPTIMAL;
}

/* False where there is nothing to be lenient about. */
static int pose_lenient(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int drops_terminal = linear->may_drop_terminal && linear->target.terminal >= 0;
    const real *tightening = linear->measured.tightening;
    if (linear->fixed_row_broken ? !may_excuse(loop) : !drops_terminal) return 0;

    linear->lenient = linear->measured, linear->lenient_target = linear->target;
    if (drops_terminal) linear->lenient_target.terminal = -1, linear->lenient_target.radius = 0;
    linear->lenient.target = &linear->lenient_target;
    /* The backup has failed by now, so its ceilings' array is free. */
    for (int row = 0; row < chance_count(p); row++)
        linear->ceilings[row] = (tightening ? tightening[row] : 0) - p->leniency[row];
    linear->lenient.tightening = linear->ceilings;
    return 1;
}

int ddsmpc_attempt(ddsmpc_loop *loop, int which, real cutoff)
{
    ddsmpc_linear *linear = loop->formulation;
    ddsmpc_instance *instance = which == DDSMPC_BACKUP    ? &linear->backup
                                : which == DDSMPC_LENIENT ? &linear->lenient
                                                          : &linear->measured;
    const ddsmpc_plan *guess = linear->has_candidate && which != DDSMPC_SOFT ? &linear->candidate : NULL;
    const real most = which == DDSMPC_BACKUP ? linear->most_excess : cutoff;
    const int solves = loop->report->solves;
    int status;

    if (which == DDSMPC_LENIENT && !pose_lenient(loop)) return DDSMPC_INFEASIBLE;
    instance->soft = which == DDSMPC_SOFT;
    status = ddsmpc_solve_checked(&linear->ocp, instance, guess, cutoff, &linear->plan);
    if (which == DDSMPC_MEASURED)
        linear->fixed_row_broken = status == DDSMPC_INFEASIBLE && loop->report->solves == solves;
    if (status != DDSMPC_OPTIMAL) return status;
    if (most == HUGE_VAL || ddsmpc_excess(linear->ocp.problem, &linear->plan, instance->xi) <= most)
        return choose_plan(linear, instance, &linear->plan);
    if (which != DDSMPC_BACKUP) return DDSMPC_BEATEN;
    loop->report->failures |= DDSMPC_WORSE_THAN_CANDIDATE;
    return DDSMPC_FAILED;
}

void ddsmpc_take_candidate(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    choose_plan(linear, &linear->backup, &linear->candidate);
}

void ddsmpc_take_feedback(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, nz = p->nz;
    const real *held = linear->target.held;
    real *z = linear->ocp.scratch, *next = z + nz, *u = next + nz, *departure = u + nu;

    linear->plan.steps = 0;
    fill(linear->plan.columns, 0.0, plan_size(p, 0));
    copy(z, linear->measured.z_mean, nz);
    for (int t = 0; t < p->horizon; t++) {
        for (int i = 0; i < nu; i++) {
            const real wanted = inner(p->K + i * nz, z, nz), previous = z[newest_input(p->lag, nu) + i];
            u[i] = clip_input(p->actuators, nu, i, wanted + held[i], previous + held[i]) - held[i];
            departure[i] = u[i] - wanted;
        }
        for (int i = 0; i < nu; i++)
            linear->plan.columns[t * nu + i] = inner(p->plan_root + i * nu, departure, nu);
        ddsmpc_advance(p, z, u, next);
        copy(z, next, nz);
    }
    choose_plan(linear, &linear->measured, &linear->plan);
}

/* The feedback (30), and the cost (20). Clipping only removes what the solver's tolerance left. */
void ddsmpc_conclude(ddsmpc_loop *loop, real *u)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const ddsmpc_instance *instance = linear->chosen_instance;
    const ddsmpc_plan *plan = linear->chosen_plan;
    const int nu = p->nu, nz = p->nz;
    const real *held = instance->target->held;
    real *z = linear->ocp.scratch, *realised = z + nz, to_go = 0.0;

    for (int i = 0; i < nz; i++) z[i] = instance->z_mean[i] + instance->xi * instance->z_spread[i];
    for (int i = 0; i < nu; i++) realised[i] = plan->columns[i] + instance->xi * plan->columns[p->n + i];
    for (int i = 0; i < nu; i++) {
        const real wanted = inner(p->K + i * nz, z, nz) + inner(p->plan_to_input + i * nu, realised, nu);
        u[i] = clip_input(p->actuators, nu, i, wanted + held[i], z[newest_input(p->lag, nu) + i] + held[i]);
    }
    for (int i = 0; i < nz; i++) to_go += square(inner(p->cost_root + i * nz, z, nz));
    loop->report->cost = to_go + p->noise_cost + p->cost_unit * ddsmpc_excess(p, plan, instance->xi);
}

void ddsmpc_keep_plan(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const ddsmpc_plan *plan = linear->chosen_plan;
    int steps = plan->steps;

    while (steps && !any(plan->columns + plan_size(p, steps - 1), p->ny * p->n)) steps--;
    linear->last[LAST_STEPS] = steps;
    linear->last[LAST_XI] = linear->chosen_instance->xi;
    copy(linear->last_mean, linear->chosen_instance->z_mean, p->nz);
    copy(linear->last_spread, linear->chosen_instance->z_spread, p->nz);
    copy(linear->last_columns, plan->columns, plan_size(p, steps));
}

int ddsmpc_solve(ddsmpc_loop *loop, const ddsmpc_instance *instance, real *u)
{
    ddsmpc_linear *linear = loop->formulation;
    int status;
    clear_report(loop->report);
    if (instance->target->terminal >= linear->ocp.problem->sets) return DDSMPC_BAD_INPUT;
    status = ddsmpc_solve_checked(&linear->ocp, instance, NULL, HUGE_VAL, &linear->plan);
    if (status != DDSMPC_OPTIMAL) return status;
    choose_plan(linear, instance, &linear->plan);
    ddsmpc_conclude(loop, u);
    return status;
}
