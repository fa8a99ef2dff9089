/* IPOPT as the step's solver. ddsmpc's formulations/linear does the same in Python. */
#include <stdlib.h>

#include "ocp.h"
#include "nlp.h"
#include "ocp_layout.h"

/* The order of the NLPs: these, then one with each whole terminal set, then the softened one. */
enum { RELAXED, RELAXED_WITH_SPREAD, FIRST_FULL };

/* `set` is the terminal set that the variant states. */
static void write_parameters(const ddsmpc_ocp *ocp, const ddsmpc_instance *instance, int set, real *out)
{
    const ddsmpc_problem *p = ocp->problem;
    const real gate = instance->ceilings ? 1.0 : 0.0;
    out[AT_XI] = instance->xi;
    out[AT_MEAN_WEIGHT] = instance->target->terminal == set ? 1 / instance->target->radius : 0.0;
    out[AT_CEILING_WEIGHTS] = gate, out[AT_CEILING_WEIGHTS + 1] = gate * instance->xi;
    out[AT_PENALTY] = ocp->price;
    copy(out + AT_Z_MEAN, instance->z_mean, p->nz);
    copy(out + AT_Z_SPREAD, instance->z_spread, p->nz);
    copy(out + AT_ANCHOR, instance->anchor, p->n);
    for (int row = 0; row < chance_count(p); row++)
        out[AT_CEILINGS + row] = instance->ceilings ? instance->ceilings[row] : 1.0;
    copy(out + AT_BOUNDS, ocp->bounds, chance_count(p));
    copy(out + AT_HARD_BOUNDS, ocp->hard_bounds, hard_count(p));
    copy(out + AT_TAIL_BOUNDS, ocp->margins, p->sides);
}

/* The variables are a plan's causal entries, column by column. This is a column's first. */
static int first_free(const ddsmpc_problem *p, int column, int spread)
{
    if (column == 1 ? !spread : column > 1 && p->is_qp) return p->n;
    return column < 2 ? 0 : ((column - 2) / p->ny + 1) * p->nu;
}

static void write_variables(const ddsmpc_problem *p, const ddsmpc_plan *plan, int spread, real *out)
{
    for (int j = 0; j < 2 + plan->steps * p->ny; j++)
        for (int i = first_free(p, j, spread); i < p->n; i++) *out++ = plan->columns[j * p->n + i];
}

static void read_plan(const ddsmpc_problem *p, const real *variables, int spread, ddsmpc_plan *plan)
{
    plan->steps = p->is_qp ? 0 : p->horizon - 1;
    fill(plan->columns, 0.0, plan_size(p, plan->steps));
    for (int j = 0; j < 2 + plan->steps * p->ny; j++)
        for (int i = first_free(p, j, spread); i < p->n; i++) plan->columns[j * p->n + i] = *variables++;
}

static int solve_variant(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, int variant,
                         const ddsmpc_plan *guess, ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    const nlp_problem *nlp = PRIVATE(nlps) + variant;
    const int spread = variant != RELAXED && !instance->soft;
    const int set = variant < FIRST_FULL || instance->soft ? 0 : variant - FIRST_FULL;
    real *parameters = calloc((size_t)(PARAMETER_COUNT + nlp->size), sizeof *parameters);
    int status = NLP_FAILED;

    if (parameters) {
        real *variables = parameters + PARAMETER_COUNT;
        write_parameters(ocp, instance, set, parameters);
        if (guess) write_variables(p, guess, spread, variables);
        status = PRIVATE(nlp_solve)(nlp, parameters, variables, &ocp->report.iterations, ocp->out_of_time,
                                    ocp->context);
        if (status == NLP_SOLVED) read_plan(p, variables, spread, plan);
        free(parameters);
    }
    if (status == NLP_SOLVED) return DDSMPC_OPTIMAL;
    if (status == NLP_NO_POINT) return DDSMPC_INFEASIBLE;
    ocp->report.failures |= nlp_failure(status);
    return DDSMPC_FAILED;
}

/* Whether a relaxed variant's plan breaks something that this variant leaves out, and nothing else. */
static int needs_full(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *plan)
{
    const ddsmpc_problem *p = ocp->problem;
    const ddsmpc_violations violations = ddsmpc_check_plan(ocp, instance, plan);
    real stated = larger(violations.fixed, larger(violations.chance, violations.hard));
    if (instance->target->terminal == 0) stated = larger(stated, ocp->values[mean_ball(p)]);
    return violations.finite && stated <= p->accepted && violations.terminal > p->accepted;
}

int ddsmpc_optimise(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const ddsmpc_plan *guess, real cutoff,
                    ddsmpc_plan *plan)
{
    int status;
    (void)cutoff;
    if (instance->soft) return solve_variant(ocp, instance, FIRST_FULL + ocp->problem->sets, guess, plan);
    /* The tail and the terminal covariance are costly and seldom active, so they are tried last. */
    status = solve_variant(ocp, instance, ocp->has_spread ? RELAXED_WITH_SPREAD : RELAXED, guess, plan);
    if (status != DDSMPC_OPTIMAL || !needs_full(ocp, instance, plan)) return status;
    ocp->report.solves++;
    return solve_variant(ocp, instance, FIRST_FULL + instance->target->terminal, guess, plan);
}
