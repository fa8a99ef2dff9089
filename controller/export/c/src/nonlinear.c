/* The OCP with features or the user's own terms, as Algorithm 1 uses it. ddsmpc's
   formulations/nonlinear/formulation.py is its twin, on the same generated functions. */
#include <stdlib.h>

#include "nonlinear.h"

enum { NU = CONSTANT(NU), NY = CONSTANT(NY) };

typedef struct {
    const real *instance;
    real plan[PLAN_SIZE], findings[FINDINGS];
} reviewed_plan;

typedef struct {
    step_call *call;
    real *last_instance, *last_plan; /* in the workspace */

    function_work work;
    steady_target target;

    real measured[INSTANCE_SIZE], backup[INSTANCE_SIZE], variables[MOST_VARIABLES];
    real spare[INSTANCE_SIZE]; /* the tightening, then the recovery instance, then the softened one */
    int has_candidate;
    reviewed_plan candidate, guess, recovery, chosen;
} nonlinear;

static void review(nonlinear *f, reviewed_plan *plan, const real *instance)
{
    plan->instance = instance;
    evaluate(&f->work, PLAN_REVIEW, instance, plan->plan, plan->findings);
}

static int is_feasible(const reviewed_plan *plan) { return plan->findings[WORST] <= ACCEPTED; }

static void feedback(nonlinear *f, reviewed_plan *plan)
{
    evaluate(&f->work, PLAN_FEEDBACK, f->measured, NULL, plan->plan);
    review(f, plan, f->measured);
}

void ddsmpc_predict(ddsmpc_loop *loop, const real *z, const real *u, real *y)
{
    nonlinear *f = loop->formulation;
    evaluate(&f->work, PLAN_PREDICT, z, u, y);
}

static void find_target(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate)
{
    nonlinear *f = loop->formulation;
#if MOVES
    PRIVATE(steady_target)(loop, &f->work, f->last_plan + PLAN_SIZE, inputs, estimate, &f->target);
#else
    (void)inputs, (void)estimate;
    copy(f->target.held, PRIVATE(held), NU + NY);
    copy(f->target.reference, PRIVATE(reference), REFERENCE_SIZE);
    f->target.moved = SETPOINT_MOVED;
    fill(loop->unreachable, SETPOINT_UNREACHABLE, NY);
#endif
}

const real *ddsmpc_steady_state(ddsmpc_loop *loop, const ddsmpc_inputs *inputs)
{
    nonlinear *f = loop->formulation;
    if (!f) return PRIVATE(held); /* there is no memory for a search */
    find_target(loop, inputs, &loop->last);
    return f->target.held;
}

void ddsmpc_pose(ddsmpc_loop *loop, const ddsmpc_inputs *inputs, const ddsmpc_estimate *estimate,
                 const real *state)
{
    nonlinear *f = loop->formulation;
    find_target(loop, inputs, estimate);
    ddsmpc_tighten(loop, inputs, estimate, state,
                   KEEPS_MARGINS && !ddsmpc_looks_ahead(loop->settings, inputs), f->spare);
    f->work.arguments[2] = f->spare, f->work.arguments[3] = f->target.reference;
    evaluate(&f->work, PLAN_MEASURED, state, inputs->parameters, f->measured);
    f->has_candidate = 0;
}

ddsmpc_candidate ddsmpc_shift(ddsmpc_loop *loop)
{
    nonlinear *f = loop->formulation;
    ddsmpc_candidate candidate = {0, 0, HUGE_VAL};
    real flags[2] = {0.0, 0.0}; /* whether xi is small enough, and whether all went to plan */

    f->work.arguments[2] = f->last_plan, f->work.arguments[3] = loop->disturbance;
    f->work.results[1] = f->candidate.plan, f->work.results[2] = flags;
    evaluate(&f->work, PLAN_SHIFTED, f->measured, f->last_instance, f->backup);
    if (flags[0] == 0.0) return candidate;
    review(f, &f->candidate, f->backup);
    candidate.feasible = is_feasible(&f->candidate);
    candidate.exists = candidate.feasible || (flags[1] != 0.0 && isfinite(f->candidate.findings[WORST]));
    f->has_candidate = candidate.exists;
    return candidate;
}

enum { NEEDS_FULL = -1 }; /* the answer breaks only what its variant omits */

static int fail(nonlinear *f, int reason)
{
    f->call->report.failures |= reason;
    return DDSMPC_FAILED;
}

/* The solver gets `given`. Its answer is checked on the guess's instance, and left in f->chosen. */
static int optimise(nonlinear *f, int variant, const real *given, const reviewed_plan *guess)
{
    step_call *call = f->call;
    const real *found = f->chosen.findings, cost = guess->findings[COST];
    real consistent = 0.0;
    int outcome;

    evaluate(&f->work, PLAN_LIFTED + 2 * variant, given, guess->plan, f->variables);
    call->report.solves++;
    outcome = PRIVATE(nlp_solve)(PRIVATE(nlps) + variant, given, f->variables, &call->report.iterations,
                                 call->out_of_time, call->context);
    if (outcome == NLP_NO_POINT && variant != VARIANT_SOFT) return DDSMPC_INFEASIBLE;
    if (outcome != NLP_SOLVED) return fail(f, nlp_failure(outcome));

    f->work.results[1] = &consistent;
    evaluate(&f->work, PLAN_LIFTED + 2 * variant + 1, given, f->variables, f->chosen.plan);
    review(f, &f->chosen, guess->instance);
    if (consistent == 0.0) return fail(f, DDSMPC_REJECTED);
    if (!(found[variant == VARIANT_SOFT ? WORST_HARD : WORST] <= ACCEPTED)) {
        const int has_more = variant == VARIANT_RELAXED && HAS_FULL;
        return has_more && found[WORST_RELAXED] <= ACCEPTED ? NEEDS_FULL : fail(f, DDSMPC_REJECTED);
    }
    if (is_feasible(guess) && found[COST] > cost + NO_WORSE * (fabs(cost) + COST_UNIT))
        return fail(f, DDSMPC_WORSE_THAN_CANDIDATE);
    return DDSMPC_OPTIMAL;
}

/* The measured instance is always attempted first, and the softened one starts from the same guess. */
int ddsmpc_attempt(ddsmpc_loop *loop, int which, real cutoff)
{
    nonlinear *f = loop->formulation;
    const reviewed_plan *guess = which == DDSMPC_BACKUP ? &f->candidate : &f->guess;
    int status;
    (void)cutoff; /* no candidate of this formulation competes with a measured solution */

    if (which == DDSMPC_SOFT) {
        evaluate(&f->work, PLAN_SOFT_INSTANCE, f->measured, guess->findings + WORST_RELAXED, f->spare);
        return optimise(f, VARIANT_SOFT, f->spare, guess);
    }
    if (which == DDSMPC_RECOVERY) {
        const real drops_terminal = DROPS_TERMINAL;
        if (guess->findings[WORST_FIXED] > ACCEPTED ? !was_feasible(loop) : !DROPS_TERMINAL)
            return DDSMPC_INFEASIBLE;
        evaluate(&f->work, PLAN_RECOVERY, f->measured, &drops_terminal, f->spare);
        f->recovery = f->guess, guess = &f->recovery;
        review(f, &f->recovery, f->spare);
    } else if (which == DDSMPC_MEASURED && f->has_candidate) {
        evaluate(&f->work, PLAN_WITHOUT_SPREAD, f->candidate.plan, NULL, f->guess.plan);
        review(f, &f->guess, f->measured);
    } else if (which == DDSMPC_MEASURED) {
        feedback(f, &f->guess);
    }
    if (guess->findings[WORST_FIXED] > ACCEPTED) return DDSMPC_INFEASIBLE;
    status = optimise(f, VARIANT_RELAXED, guess->instance, guess);
    return status == NEEDS_FULL ? optimise(f, VARIANTS - 1, guess->instance, guess) : status;
}

void ddsmpc_take_candidate(ddsmpc_loop *loop)
{
    nonlinear *f = loop->formulation;
    f->chosen = f->candidate;
}

void ddsmpc_take_feedback(ddsmpc_loop *loop)
{
    nonlinear *f = loop->formulation;
    feedback(f, &f->chosen);
}

void ddsmpc_conclude(ddsmpc_loop *loop, real *u)
{
    const nonlinear *f = loop->formulation;
    copy(u, f->chosen.findings + INPUT, NU);
    /* The plan has a row for each input of each step, and that begins with its mean. */
    for (int i = 0; i < loop->settings->low_authority_steps * NU; i++)
        loop->estimate.planned[i] = f->chosen.plan[(NU + i) * (2 + CONSTANT(HORIZON) * NY)];
    loop->report->cost = f->chosen.findings[COST];
}

void ddsmpc_keep_plan(ddsmpc_loop *loop)
{
    nonlinear *f = loop->formulation;
    copy(f->last_instance, f->chosen.instance, INSTANCE_SIZE);
    copy(f->last_plan, f->chosen.plan, PLAN_SIZE);
}

int PRIVATE(engine_step)(step_call *call, real *u)
{
    nonlinear *f = calloc(1, sizeof *f);
    int status;

    call->loop.formulation = f, call->loop.report = &call->report;
    if (!f) {
        call->info->failure = "there is no memory";
        return ddsmpc_hold(&call->loop,
                           call->z ? call->z + newest_input(CONSTANT(LAG), NU) : call->loop.last.commanded, u,
                           DDSMPC_BAD_INPUT);
    }
    f->call = call, f->last_instance = call->reals, f->last_plan = call->reals + INSTANCE_SIZE;
    status = step_or_update(call, u);
    if (status != DDSMPC_BAD_INPUT) {
        const real broken = f->chosen.findings[MOST_BROKEN];
        copy(call->info->setpoint, f->target.held + NU, NY);
        call->info->setpoint_moved = f->target.moved;
        if (status >= DDSMPC_SOFTENED && broken >= 0.0)
            call->info->violated = PRIVATE(constraint_names)[(int)broken];
    }
    free(f);
    return status;
}
