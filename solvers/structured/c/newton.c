/* Newton's method on the working set, with a line search that keeps the dual function rising.

   The dual function is the minimum of F over t, so it is known only as well as t is. Where that is too
   inexact to compare two points, the method first takes steps in t alone. */
#include "solver.h"

/* These constants steer the search, and their values were tuned on random problems. */

/* Beyond either of these, the interior-point method is likely to be quicker. */
#define MAX_ITERATIONS 60
#define MAX_SETBACKS 8

/* Armijo's rule, with its usual value: a step must give this share of the rise that its slope predicts. */
#define ARMIJO_SHARE 1e-4
/* A rejected step shrinks to between these shares: enough to matter, and never to nothing on a poor fit. */
#define LONGEST_BACKTRACK 0.5
#define SHORTEST_BACKTRACK 0.02
/* Where a ball's multiplier is too small, the dual function falls off a cliff. No parabola fits that, and
   much of the step is good. A second full step over it shows that the multiplier still has far to fall, and
   is no setback: the search gains at each one. */
#define SHORTEST_FROM_A_CLIFF 0.3
#define AGAIN_FROM_A_CLIFF 0.6
/* Damping rises with each rejected step, and falls faster with each full one, to regain Newton's rate. */
#define DAMPING_RISE 30
#define DAMPING_FALL 100
#define MAX_DAMPING 1e-2

/* A point is accepted once its uncertainty is below this share of its rise, so that it is truly higher.
   Less than ROUNDING_MARGIN times the rounding in F cannot be asked for. */
#define UNCERTAIN_SHARE 0.5
#define ROUNDING_MARGIN 3
/* A rejection means little if the base's uncertainty is above this share of the predicted rise. That
   uncertainty is then cut to UNCERTAINTY_CUT of itself. */
#define UNRELIABLE_SHARE 0.1
#define UNCERTAINTY_CUT 0.01
/* Each retreat halves a step in log t. After this many little is left, so the last goes all the way. */
#define MAX_RETREATS 5

/* Near the optimum Newton's method does far better than this ratio of residuals, unless rounding stops it. */
#define STUCK_RATIO 0.5
/* The gap is quadratic in the error of t, so it gets only this share of the tolerance. */
#define T_GAP_SHARE 1e-3
/* The penalty sums the errors of several cones, so it may be off by this many loose tolerances. */
#define PENALTY_LOOSENESS 4

/* From this residual on the plan hardly moves, so new violations are left to the final check. */
#define SETTLED_RESIDUAL 1e-4

/* At the optimum the dual function equals the cost. This many times more suggests an infeasible problem. */
#define SUSPECT_RATIO BY_PRECISION(10, 2)
#define DOUBTFUL_RATIO 2
/* Newton steps would be slow to grow the multipliers until they prove that, so they are stretched at once,
   if the best factor is above WORTHWHILE_STRETCH and promises twice the base (the peak is at
   height * stretch / 2). The factor is capped at STRETCH_MARGIN times what the proof still lacks, and that
   cap is kept between the last two. In single precision the damping lets the multipliers grow only linearly,
   so a small stretch is worthwhile too. */
#define WORTHWHILE_STRETCH BY_PRECISION(1e2, 3)
#define WORTHWHILE_RISE BY_PRECISION(4, 2.4)
#define STRETCH_MARGIN 3
#define MIN_STRETCH 10.0
#define MAX_STRETCH 1e4
/* In single precision, a proof that takes longer than this after the first stretch is lost in rounding. The
   interior-point method would not find it either, at a hundred times the cost. */
#define PROOF_ITERATIONS BY_PRECISION(0, 8) /* zero sets no limit */

typedef struct {
    real base;            /* the dual function at the step's base, or minus infinity with no step under way */
    real slope;           /* its slope along the step */
    real length;          /* the share of the step that is being tried */
    real uncertainty;     /* in `base`, because t was not yet the best */
    real max_uncertainty; /* the most that the next base may have */
    real saddle_before;   /* F before the last step in t alone, or infinity */
    real damping;         /* see ddsmpc_newton_step */
    real last_residual;   /* of complementarity, one iteration ago */
    int setbacks;         /* rejected steps of either kind */
    int cliffs;           /* full steps that ended outside a ball */
    int retreats;         /* from the last step in t alone */
    int is_suspect;       /* the working set may be infeasible already, so no more rows join it */
    int give_up;          /* the iteration at which to stop looking for that proof, or zero */
    int was_stretched;    /* in the last iteration */
    int is_new_step;      /* the present point is a full Newton step, not yet evaluated */
} line_search;

/* (lambda, t) = base + length * step, within their bounds. */
static void move(ddsmpc_solver *s, line_search *line, real length)
{
    for (int k = 0; k < s->cones; k++) {
        const real lambda = s->base_lambda[k] + length * s->lambda_step[k];
        s->lambda[k] =
            lambda < s->max_lambda[k] * (1 - DDSMPC_PRICE_ROUNDING) ? larger(lambda, 0.0) : s->max_lambda[k];
        s->t[k] = larger(s->base_t[k] + length * s->t_step[k], s->min_t[k]);
    }
    line->length = length;
    line->saddle_before = HUGE_VAL;
}

/* Goes on from the present multipliers, with no step under way. */
static void restart(ddsmpc_solver *s, line_search *line, real max_uncertainty)
{
    for (int k = 0; k < s->cones; k++)
        s->base_lambda[k] = s->lambda_step[k] = s->base_t[k] = s->t_step[k] = 0.0;
    line->base = -HUGE_VAL;
    line->slope = 0.0;
    line->max_uncertainty = max_uncertainty;
    line->saddle_before = HUGE_VAL;
}

static int is_outside_a_ball(const ddsmpc_solver *s)
{
    for (int k = 0; k < s->curved; k++)
        if (s->id[k] >= mean_ball(s->p) && s->value[k] > 1) return 1;
    return 0;
}

/* Shortens a rejected step to the peak of the parabola through the base's value and slope and this point. */
static void backtrack(ddsmpc_solver *s, line_search *line, real dual_bound)
{
    const real predicted_rise = line->length * line->slope;
    const real peak = predicted_rise / (2 * (predicted_rise + line->base - dual_bound));
    const int is_cliff = is_outside_a_ball(s), is_full_step_over = is_cliff && line->length == 1.0;
    real shortest = is_cliff ? SHORTEST_FROM_A_CLIFF : SHORTEST_BACKTRACK;
    line->cliffs += is_full_step_over;
    if (is_full_step_over && line->cliffs > 1)
        shortest = AGAIN_FROM_A_CLIFF;
    else
        line->setbacks++;
    line->damping = smaller(line->damping * DAMPING_RISE, MAX_DAMPING);
    if (line->uncertainty > UNRELIABLE_SHARE * predicted_rise) {
        /* The base's own value was too uncertain to compare with, so go back and improve t there. */
        move(s, line, 0.0);
        restart(s, line, UNCERTAINTY_CUT * line->uncertainty);
    } else {
        move(s, line, line->length * larger(smaller(peak, LONGEST_BACKTRACK), shortest));
    }
}

/* Backtracks, retreats, takes a step in t alone, or accepts this point and takes a Newton step from it.
   `dual_bound` is an upper bound on the dual function here. */
static void choose_next_point(ddsmpc_solver *s, line_search *line, real dual_bound, real rounding)
{
    real uncertainty;
    line->is_new_step = 0;
    if (dual_bound < line->base + ARMIJO_SHARE * line->length * line->slope - rounding) {
        backtrack(s, line, dual_bound);
        return;
    }
    if (s->saddle > line->saddle_before + rounding && line->retreats < MAX_RETREATS) {
        /* t = norm always lowers F, so a step in t that raised it retreats towards that. */
        line->retreats++, line->setbacks++;
        for (int k = 0; k < s->cones; k++)
            s->t[k] = line->retreats < MAX_RETREATS ? sqrt(s->t[k] * s->safe_t[k]) : s->safe_t[k];
        return;
    }
    uncertainty = ddsmpc_linearise(s) - (s->saddle - dual_bound);
    if (uncertainty > smaller(UNCERTAIN_SHARE * (dual_bound - line->base), line->max_uncertainty) +
                          ROUNDING_MARGIN * rounding) {
        copy(s->safe_t, s->norm, s->cones);
        line->saddle_before = s->saddle;
        line->retreats = 0;
        ddsmpc_step_in_t(s);
        return;
    }
    if (line->length == 1.0) line->damping = larger(line->damping / DAMPING_FALL, DDSMPC_NEWTON_MIN_DAMPING);
    line->base = dual_bound - uncertainty;
    line->uncertainty = uncertainty;
    line->max_uncertainty = HUGE_VAL;
    line->slope = ddsmpc_newton_step(s, line->damping);
    line->is_new_step = 1;
    move(s, line, 1.0);
}

/* Whether the working set is solved: to the tolerance, or to the loose one once the progress has stopped. */
static int has_converged(const ddsmpc_solver *s, line_search *line, const ddsmpc_assessment *now)
{
    const real tolerance = s->p->tolerance, scale = now->objective;
    /* Where every multiplier is at its cap, the residual is zero and only t makes progress. */
    const real residual = now->residual + now->t_gap / (scale + DDSMPC_COST_FLOOR);
    const int is_stuck = residual >= STUCK_RATIO * line->last_residual;
    line->last_residual = residual;
    /* A price or a large multiplier can turn a small residual into a large gap. */
    if (!is_stuck && now->slack_gap > larger(tolerance, DDSMPC_LOOSE_TOLERANCE) * scale + now->rounding)
        return 0;
    if (now->violation <= allowed_violation(s->p) && now->residual <= tolerance &&
        now->t_gap <= T_GAP_SHARE * tolerance * scale + now->rounding)
        return 1;
    return is_stuck && now->violation <= DDSMPC_LOOSE_TOLERANCE &&
           now->slack_gap + now->t_gap <= DDSMPC_LOOSE_TOLERANCE * scale;
}

/* Compares the solver's values of the cones with those computed from the plan itself. Rounding can part them
   at an apex, and a softened constraint's price magnifies that. An inexact penalty is refused only once. */
static int passes_check(ddsmpc_solver *s, real objective)
{
    real gap = 0.0;
    for (int k = 0; k < s->cones; k++) {
        const real value = s->ocp->values[s->id[k]];
        if (s->max_lambda[k] == HUGE_VAL && !(value <= DDSMPC_LOOSE_TOLERANCE)) return 0;
        if (s->max_lambda[k] < HUGE_VAL)
            gap += s->max_lambda[k] * fabs(larger(value, 0.0) - larger(s->value[k], 0.0));
    }
    if (s->is_penalty_inexact) return 1;
    s->is_penalty_inexact = gap > larger(s->p->tolerance, PENALTY_LOOSENESS * DDSMPC_LOOSE_TOLERANCE) *
                                      (objective + DDSMPC_COST_FLOOR);
    return !s->is_penalty_inexact;
}

/* The working set is solved. Writes the plan, and goes on if it violates a constraint outside that set. */
static int check_all_constraints(ddsmpc_solver *s, line_search *line, real objective, ddsmpc_plan *plan)
{
    int joined;
    ddsmpc_write_feedback(s, plan);
    s->ocp->checked = ddsmpc_check_plan(s->ocp, s->instance, plan);
    if (!passes_check(s, objective)) return UNFINISHED;
    restart(s, line, HUGE_VAL);
    joined = ddsmpc_update_working_set(s, 0.0, 0);
    line->last_residual = HUGE_VAL;
    line->is_new_step = 0;
    return joined > 0 ? CONTINUE : joined == 0 ? DDSMPC_OPTIMAL : ddsmpc_fail(s, DDSMPC_WORKING_SET_FULL);
}

/* A quick check with the new means and the variances last seen. New variances would cost far more. */
static void admit_likely_violations(ddsmpc_solver *s)
{
    ddsmpc_measure_means(s->ocp, s->instance, s->initial_columns);
    ddsmpc_check_moments(s->ocp, s->instance);
    if (ddsmpc_update_working_set(s, 0.0, 1)) ddsmpc_solve_initial(s);
}

static int iterate(ddsmpc_solver *s, line_search *line, ddsmpc_plan *plan)
{
    /* A stretch magnifies the errors in the multipliers, so a Newton step follows each. */
    const int may_stretch = !line->was_stretched;
    ddsmpc_assessment now;
    real dual_bound;

    ddsmpc_solve_initial(s);
    if (line->is_new_step && !line->is_suspect && line->last_residual > SETTLED_RESIDUAL)
        admit_likely_violations(s);
    dual_bound = ddsmpc_evaluate(s);
    now = ddsmpc_assess(s);
    if (!(fabs(dual_bound) < HUGE_VAL)) return UNFINISHED;
    if (has_converged(s, line, &now)) return check_all_constraints(s, line, now.objective, plan);
    if (2 * now.lower_bound > s->cutoff) return DDSMPC_BEATEN;

    line->is_suspect = !s->instance->soft && dual_bound > DOUBTFUL_RATIO * now.cost && now.cost > 0;
    line->was_stretched = 0;
    if (!s->instance->soft && dual_bound > SUSPECT_RATIO * now.cost) {
        const ddsmpc_cut cut = ddsmpc_farkas_cut(s);
        const real stretch = cut.height / square(cut.length);
        const real max_stretch = smaller(
            larger(MIN_STRETCH, STRETCH_MARGIN * s->max_plan_norm * cut.length / cut.height), MAX_STRETCH);
        if (cut.height > s->max_plan_norm * cut.length) return DDSMPC_INFEASIBLE;
        /* Along the multipliers' own direction, the dual function peaks at about this multiple of them. */
        if (may_stretch && stretch > WORTHWHILE_STRETCH &&
            cut.height * stretch > WORTHWHILE_RISE * line->base) {
            for (int k = 0; k < s->cones; k++) s->lambda[k] *= smaller(stretch, max_stretch);
            line->was_stretched = 1;
            if (PROOF_ITERATIONS && !line->give_up) line->give_up = s->iterations + PROOF_ITERATIONS;
            restart(s, line, HUGE_VAL);
            return CONTINUE;
        }
    }
    choose_next_point(s, line, dual_bound, now.rounding);
    return CONTINUE;
}

/* Returns a status of status.h, or UNFINISHED. On DDSMPC_OPTIMAL, `plan` keeps every constraint. */
int ddsmpc_newton(ddsmpc_solver *s, ddsmpc_plan *plan)
{
    line_search line = {.base = -HUGE_VAL,
                        .length = 1.0,
                        .max_uncertainty = HUGE_VAL,
                        .saddle_before = HUGE_VAL,
                        .damping = DDSMPC_NEWTON_MIN_DAMPING,
                        .last_residual = HUGE_VAL};
    const int last = s->iterations + MAX_ITERATIONS;
    int status = CONTINUE;
    while (status == CONTINUE) {
        const int is_late = s->iterations >= last || (line.give_up && s->iterations >= line.give_up);
        if (is_late || line.setbacks >= MAX_SETBACKS)
            status = UNFINISHED;
        else
            status = ddsmpc_may_iterate(s) ? iterate(s, &line, plan) : DDSMPC_FAILED;
    }
    return status == UNFINISHED && line.give_up ? ddsmpc_fail(s, DDSMPC_STALLED) : status;
}
