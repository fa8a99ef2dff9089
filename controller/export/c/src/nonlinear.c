/* The engine of a controller with features or the user's own terms. ddsmpc's controller/ladder.py and
   controller/nonlinear.py take the same decisions in Python, on the same generated functions. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "nonlinear.h"

enum { NU = CONSTANT(NU), NY = CONSTANT(NY), NZ = CONSTANT(LAG) * (NU + NY) };

/* Where the memory's parts begin in the workspace. */
enum { HAS_PLAN, XI, Z, Z_SPREAD = Z + NZ, PLAN = Z_SPREAD + NZ, PARAMETERS = PLAN + PLAN_SIZE };

typedef struct {
    const double *instance;
    double plan[PLAN_SIZE], findings[FINDINGS];
} reviewed;

typedef struct {
    PUBLIC(info) *info;
    int (*out_of_time)(void *);
    void *context;
    const double **arguments;
    double **results, *reals;
    long long *integers;
    double measured[INSTANCE_SIZE], backup[INSTANCE_SIZE], soft[INSTANCE_SIZE], variables[MOST_VARIABLES];
    reviewed candidate, guess, answer;
} ladder;

static void copy(double *to, const double *from, int count) { memcpy(to, from, (size_t)count * sizeof *to); }

static void call(ladder *l, int function, const double *first, const double *second, double *result)
{
    l->arguments[0] = first, l->arguments[1] = second, l->results[0] = result;
    PRIVATE(plan_functions)[function](l->arguments, l->results, l->integers, l->reals, 0);
}

static void review(ladder *l, reviewed *r, const double *instance)
{
    r->instance = instance;
    call(l, PLAN_REVIEW, instance, r->plan, r->findings);
}

static int feasible(const reviewed *r) { return r->findings[WORST] <= ACCEPTED; }

static void feedback(ladder *l, reviewed *r)
{
    call(l, PLAN_FEEDBACK, l->measured, NULL, r->plan);
    review(l, r, l->measured);
}

/* Whether the last plan carries over. */
static int carry(ladder *l, const double *memory)
{
    double usable = 0.0;
    if (memory[HAS_PLAN] == 0.0) return 0;
    l->arguments[2] = memory + Z_SPREAD, l->arguments[3] = memory + XI, l->arguments[4] = memory + PLAN;
    l->results[1] = l->candidate.plan, l->results[2] = &usable;
    call(l, PLAN_CARRIED, l->measured, memory + Z, l->backup);
    if (usable == 0.0) return 0;
    review(l, &l->candidate, l->backup);
    return isfinite(l->candidate.findings[WORST]);
}

enum { NO_PLAN, SOLVED, NEEDS_WHOLE };

static int fail(ladder *l, const char *reason)
{
    if (!l->info->failure) l->info->failure = reason;
    return NO_PLAN;
}

/* The solver gets `given`. Its answer is judged on the guess's instance, and left in l->answer. */
static int run(ladder *l, int variant, const double *given, const reviewed *guess)
{
    static const char *const rejected = "the answer did not pass the check";
    const double *found = l->answer.findings, cost = guess->findings[COST];
    double consistent = 0.0;

    call(l, PLAN_LIFTED + 2 * variant, given, guess->plan, l->variables);
    l->info->solves++;
    switch (PRIVATE(nlp_solve)(PRIVATE(nlps) + variant, given, l->variables, &l->info->iterations,
                               l->out_of_time, l->context)) {
    case NLP_OPTIMAL: break;
    case NLP_INFEASIBLE: return variant == VARIANT_SOFT ? fail(l, "the solver stalled") : NO_PLAN;
    case NLP_OUT_OF_TIME: return fail(l, "the time limit was reached");
    case NLP_OUT_OF_ITERATIONS: return fail(l, "the iteration limit was reached");
    default: return fail(l, "the solver stalled");
    }
    l->results[1] = &consistent;
    call(l, PLAN_LIFTED + 2 * variant + 1, given, l->variables, l->answer.plan);
    review(l, &l->answer, guess->instance);
    if (consistent == 0.0) return fail(l, rejected);
    if (!(found[variant == VARIANT_SOFT ? WORST_HARD : WORST] <= ACCEPTED)) {
        const int has_more = variant == VARIANT_LEAN && HAS_WHOLE;
        return has_more && found[WORST_LEAN] <= ACCEPTED ? NEEDS_WHOLE : fail(l, rejected);
    }
    if (feasible(guess) && found[COST] > cost + NO_WORSE * (fabs(cost) + COST_UNIT)) return fail(l, rejected);
    return SOLVED;
}

static int solve(ladder *l, const reviewed *guess)
{
    int outcome;
    if (guess->findings[WORST_FIXED] > ACCEPTED) return 0;
    outcome = run(l, VARIANT_LEAN, guess->instance, guess);
    if (outcome == NEEDS_WHOLE) outcome = run(l, VARIANTS - 1, guess->instance, guess);
    return outcome == SOLVED;
}

/* Leaves the chosen plan in l->answer. */
static int choose(ladder *l, const double *memory)
{
    const int carried = carry(l, memory);
    if (carried) {
        call(l, PLAN_GIVEN_XI, l->candidate.plan, NULL, l->guess.plan);
        review(l, &l->guess, l->measured);
    } else {
        feedback(l, &l->guess);
    }
    if (solve(l, &l->guess) || (carried && solve(l, &l->candidate))) return CONSTANT(OPTIMAL);
    if (carried && feasible(&l->candidate)) {
        fail(l, "the solver missed a plan that is feasible");
        l->answer = l->candidate;
        return CONSTANT(CANDIDATE);
    }
    call(l, PLAN_SOFTENED, l->measured, l->guess.findings + WORST_LEAN, l->soft);
    if (run(l, VARIANT_SOFT, l->soft, &l->guess) != SOLVED) feedback(l, &l->answer);
    return CONSTANT(SOFTENED);
}

static int step(ladder *l, double *memory, const double *z, double *u)
{
    const reviewed *chosen = &l->answer;
    PUBLIC(info) *info = l->info;
    int status;

    call(l, PLAN_HELD, z, NULL, u);
    for (int i = 0; i < NZ; i++)
        if (!(fabs(z[i]) < LARGEST_MEASUREMENT)) return CONSTANT(BAD_INPUT);
    call(l, PLAN_MEASURED, z, memory + PARAMETERS, l->measured);
    status = choose(l, memory);
    copy(info->setpoint, PRIVATE(held) + NU, NY);
    info->setpoint_moved = SETPOINT_MOVED, info->backup = chosen->instance == l->backup;
    if (status == CONSTANT(SOFTENED)) {
        const double broken = chosen->findings[MOST_BROKEN];
        if (broken >= 0.0) info->violated = PRIVATE(constraint_names)[(int)broken];
        if (STRICT) return CONSTANT(INFEASIBLE);
    }
    if (!isnan(chosen->findings[COST])) info->cost = chosen->findings[COST];
    copy(u, chosen->findings + INPUT, NU);
    memory[HAS_PLAN] = status != CONSTANT(SOFTENED), memory[XI] = chosen->instance[INSTANCE_XI];
    copy(memory + Z, z, NZ);
    copy(memory + Z_SPREAD, chosen->instance + INSTANCE_Z_SPREAD, NZ);
    copy(memory + PLAN, chosen->plan, PLAN_SIZE);
    return status;
}

int PRIVATE(engine_step)(PUBLIC(workspace) *work, const double *z, double *u, int (*out_of_time)(void *),
                         void *context)
{
    ladder *l = calloc(1, sizeof *l);
    const double **arguments = calloc(WORK_ARGUMENTS, sizeof *arguments);
    double **results = calloc(WORK_RESULTS, sizeof *results), *reals = calloc(WORK_REALS, sizeof *reals);
    long long *integers = calloc(WORK_INTEGERS, sizeof *integers);
    int status = CONSTANT(BAD_INPUT);

    if (l && arguments && results && reals && integers) {
        l->info = &work->info, l->out_of_time = out_of_time, l->context = context;
        l->arguments = arguments, l->results = results, l->reals = reals, l->integers = integers;
        status = step(l, work->internal.reals, z, u);
    } else {
        work->info.failure = "there is no memory";
        copy(u, PRIVATE(held), NU);
    }
    free(l), free(arguments), free(results), free(reals), free(integers);
    return status;
}

void PRIVATE(engine_reset)(PUBLIC(workspace) *work)
{
    work->internal.reals[HAS_PLAN] = 0.0;
    copy(work->internal.reals + PARAMETERS, PRIVATE(defaults), PARAMETERS_SIZE);
    copy(work->internal.setpoint, PRIVATE(requested), NY);
}

#ifdef DDSMPC_HAS_PARAMETERS
int PRIVATE(engine_set_parameter)(PUBLIC(workspace) *work, const char *name, const double *values, int count)
{
    const plan_parameter *p = PRIVATE(parameters);
    while (p->name && strcmp(p->name, name)) p++;
    if (!p->name || count != p->size) return CONSTANT(BAD_INPUT);
    for (int i = 0; i < count; i++)
        if (!isfinite(values[i])) return CONSTANT(BAD_INPUT);
    copy(work->internal.reals + PARAMETERS + p->first, values, count);
    return 0;
}
#endif
