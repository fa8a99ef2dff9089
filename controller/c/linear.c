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
    const int plan = plan_size(p, p->plan_steps);
    real *next = reals;

    linear->last = take(&next, LAST_SCALARS + 2 * p->nz + plan);
    linear->last_mean = linear->last + LAST_SCALARS;
    linear->last_spread = linear->last_mean + p->nz;
    linear->last_columns = linear->last_spread + p->nz;
    linear->last_multipliers = take(&next, constraint_count(p));
    linear->ceilings = take(&next, chance_count(p));
    linear->tightening = take(&next, chance_count(p));
    linear->lookahead = take(&next, lookahead_size(p));
    linear->load = take(&next, p->ny + 2 * p->sides);
    linear->clearance = linear->load + p->ny, linear->distance = linear->clearance + p->sides;
    linear->target.held = take(&next, p->nu + p->ny);
    linear->pressure = take(&next, p->nu + p->ny), linear->shortfall = linear->pressure + p->nu;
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

/* For the last row of each input. */
static void find_target(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int last = p->horizon - 1;

    for (int i = 0; i < p->sides; i++) {
        const real upper = inputs->uppers[(1 + last) * p->sides + i];
        const real relief = (upper - settings->constraint_upper[i]) / settings->constraint_unit[i];
        linear->clearance[i] = p->clearance[i] - relief;
        if (settings->adaptive)
            linear->distance[i] = IF_MARGINS(ddsmpc_distance(settings, estimate, last, i)) - relief;
    }
    ddsmpc_steady_load(settings, p, inputs, estimate->offset, last, linear->load);
    linear->target.limits = inputs->limits;
    ddsmpc_find_target(loop, last_setpoint(settings, inputs), inputs->input_targets + last * p->nu);
}

/* The steady input, and at this step any nominal departure from it. */
static real centre(const ddsmpc_problem *p, const ddsmpc_instance *instance, int step, int input)
{
    const real nominal = instance->lookahead ? instance->lookahead[step * (p->nu + p->ny) + input] : 0;
    return instance->target->held[input] + nominal;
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
    const int looks_ahead = ddsmpc_looks_ahead(loop->settings, inputs);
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
    linear->may_drop_terminal =
        p->optional_terminal && (!p->regulates || any(last_setpoint(loop->settings, inputs), p->ny));

    instance->tightening = instance->lookahead = NULL;
    if (ddsmpc_tighten(loop, inputs, estimate, state, !looks_ahead, linear->tightening))
        instance->tightening = linear->tightening;
    for (int row = 0; loop->settings->adaptive && row < chance_count(p); row++)
        linear->tightening[row] -= p->fixed_row_slack[row];
    linear->past_target = loop->settings->looks_past_target && linear->target.moved;
    if (looks_ahead || linear->past_target || linear->presses) {
        ddsmpc_look_ahead(loop, inputs, estimate->offset, instance->z_mean, linear->lookahead);
        instance->lookahead = linear->lookahead;
    }
    /* The terminal sets are built for the design's own problem. */
    if (instance->tightening || instance->lookahead) linear->target.terminal = -1, linear->target.radius = 0;
}

static int choose_plan(ddsmpc_linear *linear, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    linear->chosen_instance = instance, linear->chosen_plan = plan;
    return DDSMPC_OPTIMAL;
}

/* False where it would be the measured instance again. */
static int pose_recovery(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    const ddsmpc_problem *p = linear->ocp.problem;
    const int drops_terminal = linear->may_drop_terminal && linear->target.terminal >= 0;
    const real *tightening = linear->measured.tightening;
    if (linear->fixed_row_broken ? !was_feasible(loop) : !drops_terminal) return 0;

    linear->recovery = linear->measured, linear->recovery_target = linear->target;
    if (drops_terminal) linear->recovery_target.terminal = -1, linear->recovery_target.radius = 0;
    linear->recovery.target = &linear->recovery_target;
    /* The backup has failed by now, so its ceilings' array is free. */
    for (int row = 0; row < chance_count(p); row++)
        linear->ceilings[row] = (tightening ? tightening[row] : 0) - p->fixed_row_slack[row];
    linear->recovery.tightening = linear->ceilings;
    return 1;
}

int ddsmpc_attempt(ddsmpc_loop *loop, int which, real cutoff)
{
    ddsmpc_linear *linear = loop->formulation;
    ddsmpc_instance *instance = which == DDSMPC_BACKUP     ? &linear->backup
                                : which == DDSMPC_RECOVERY ? &linear->recovery
                                                           : &linear->measured;
    const ddsmpc_plan *guess = linear->has_candidate && which != DDSMPC_SOFT ? &linear->candidate : NULL;
    const real most = which == DDSMPC_BACKUP ? linear->most_excess : cutoff;
    const int solves = loop->report->solves;
    int status;

    if (which == DDSMPC_RECOVERY && !pose_recovery(loop)) return DDSMPC_INFEASIBLE;
    instance->soft = which == DDSMPC_SOFT;
    linear->ocp.warm = *loop->last.has_z != 0 ? linear->last_multipliers : NULL;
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

/* The plan of u = K z, about this nominal trajectory or none. Returns by how much it breaks the bounds. */
static real clipped_law(ddsmpc_linear *linear, const real *lookahead)
{
    const ddsmpc_problem *p = linear->ocp.problem;
    const int nu = p->nu, nz = p->nz;
    real *z = linear->ocp.scratch, *next = z + nz, *u = next + nz, *departure = u + nu,
         *applied = departure + nu;

    linear->measured.lookahead = lookahead, linear->plan.steps = 0;
    fill(linear->plan.columns, 0.0, plan_size(p, 0));
    copy(z, linear->measured.z_mean, nz);
    for (int i = 0; i < nu; i++) applied[i] = z[newest_input(p->lag, nu) + i] + linear->target.held[i];
    for (int t = 0; t < p->horizon; t++) {
        for (int i = 0; i < nu; i++)
            u[i] = departure[i] = inner(p->K + i * nz, z, nz) + centre(p, &linear->measured, t, i);
        clip_to(p, &linear->target, applied, u);
        for (int i = 0; i < nu; i++) {
            applied[i] = u[i], departure[i] = u[i] - departure[i];
            u[i] -= centre(p, &linear->measured, t, i);
        }
        for (int i = 0; i < nu; i++)
            linear->plan.columns[t * nu + i] = inner(p->plan_root + i * nu, departure, nu);
        ddsmpc_advance(p, z, u, next);
        copy(z, next, nz);
    }
    ddsmpc_load(&linear->ocp, &linear->measured);
    return ddsmpc_check_plan(&linear->ocp, &linear->measured, &linear->plan).chance;
}

/* Prices and previews know no bounds. Where following them breaks one, it heads for the target instead. */
void ddsmpc_take_feedback(ddsmpc_loop *loop)
{
    ddsmpc_linear *linear = loop->formulation;
    const real *lookahead = linear->measured.lookahead, without = clipped_law(linear, NULL);
    if (clipped_law(linear, lookahead) > without) clipped_law(linear, NULL);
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
    real *z = linear->ocp.scratch, *next = z + nz, *realised = next + nz, *wanted = realised + nu,
         *previous = wanted + nu;
    real to_go = instance->lookahead ? instance->lookahead[nominal_size(p)] : 0;

    for (int i = 0; i < nz; i++) z[i] = instance->z_mean[i] + instance->xi * instance->z_spread[i];
    for (int i = 0; i < nu; i++) previous[i] = z[newest_input(p->lag, nu) + i] + instance->target->held[i];
    for (int i = 0; i < p->cost_rows; i++) to_go += square(inner(p->cost_root + i * nz, z, nz));
    loop->report->cost = to_go + p->noise_cost + p->cost_unit * ddsmpc_excess(p, plan, instance->xi);
    for (int t = 0; t <= loop->settings->low_authority_steps; t++) {
        const real *column = plan->columns + t * nu;
        if (t) ddsmpc_advance(p, z, wanted, next), copy(z, next, nz);
        for (int i = 0; i < nu; i++) realised[i] = column[i] + instance->xi * column[p->n + i];
        for (int i = 0; i < nu; i++) {
            wanted[i] = inner(p->K + i * nz, z, nz) + inner(p->plan_to_input + i * nu, realised, nu);
            (t ? loop->estimate.planned + (t - 1) * nu : u)[i] = wanted[i] + centre(p, instance, t, i);
        }
    }
    clip_to(p, instance->target, previous, u);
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
    ddsmpc_shift_multipliers(p, plan == &linear->plan ? linear->ocp.multipliers : NULL,
                             linear->last_multipliers);
}

#ifndef DDSMPC_IS_EXPORT
int ddsmpc_solve(ddsmpc_loop *loop, const ddsmpc_instance *instance, const real *warm, real *u)
{
    ddsmpc_linear *linear = loop->formulation;
    int status;
    clear_report(loop->report);
    if (instance->target->terminal >= linear->ocp.problem->sets) return DDSMPC_BAD_INPUT;
    linear->ocp.warm = warm;
    status = ddsmpc_solve_checked(&linear->ocp, instance, NULL, HUGE_VAL, &linear->plan);
    if (status != DDSMPC_OPTIMAL) return status;
    choose_plan(linear, instance, &linear->plan);
    ddsmpc_conclude(loop, u);
    return status;
}
#endif
