/* Choosing the working set: the constraints that the solver works on. */
#include "solver.h"

/* Violated constraints are often near copies of each other, and mending one mends the rest. So at most this
   many join at once, or as many as the working set already has. */
#define JOINING_LIMIT 8
/* Halfway through a solve, most violations mend themselves. So then only one joins for this many entries of a
   column, or two at least. */
#define ENTRIES_FOR_A_GUESS 4

static int rows_of(const ddsmpc_solver *s, int id)
{
    if (id < mean_ball(s->p)) return 1;
    return terminal_set(s->p, s->instance)[id == mean_ball(s->p) ? SET_MEAN_ROWS : SET_SPREAD_ROWS];
}

/* Cones are sorted by falling rank: by their reach in the disturbance columns, then the mean's ball, and the
 * linear rows last. */
static int rank_of(const ddsmpc_problem *p, int id)
{
    if (has_disturbance_terms(p, id)) return reach_of(p, id);
    return id == mean_ball(p) ? 0 : -1;
}

static void move_cone(ddsmpc_solver *s, int to, int from)
{
    s->id[to] = s->id[from];
    s->lambda[to] = s->lambda[from], s->t[to] = s->t[from];
    s->base_lambda[to] = s->base_lambda[from], s->base_t[to] = s->base_t[from];
    s->lambda_step[to] = s->lambda_step[from], s->t_step[to] = s->t_step[from];
}

/* Inserts a constraint with no multiplier. Its t is arbitrary until ddsmpc_evaluate sets it to the norm. */
static int admit(ddsmpc_solver *s, int id)
{
    const int rank = rank_of(s->p, id);
    int k = s->cones++;
    for (; k > 0 && rank_of(s->p, s->id[k - 1]) < rank; k--) move_cone(s, k, k - 1);
    s->id[k] = id;
    s->lambda[k] = s->base_lambda[k] = s->lambda_step[k] = s->t_step[k] = 0.0;
    s->t[k] = s->base_t[k] = 1.0;
    s->in_working_set[id] = 1;
    s->rows += rows_of(s, id);
    return k;
}

/* A cone with no multiplier, now or in the step under way, can leave without changing the dual function. */
static void drop_inactive(ddsmpc_solver *s)
{
    int kept = 0;
    for (int k = 0; k < s->cones; k++) {
        if (s->lambda[k] > 0 || s->base_lambda[k] > 0 || s->lambda_step[k] > 0) {
            move_cone(s, kept++, k);
        } else {
            s->in_working_set[s->id[k]] = 0;
            s->rows -= rows_of(s, s->id[k]);
        }
    }
    s->cones = kept;
}

/* The constraint outside the working set with the largest value above `worst`, or -1. It skips
   those that no input moves. */
static int most_violated(const ddsmpc_solver *s, real worst)
{
    const ddsmpc_problem *p = s->p;
    const real *values = s->ocp->values;
    int found = -1;
    const int unused = s->instance->ceilings ? -1 : first_ceiling(p), ball = mean_ball(p);
    for (int id = 0, count = constraint_count(p); id < count; id++) {
        if (id == unused) id = ball;
        if (values[id] > worst && !s->in_working_set[id] && reach_of(p, id)) worst = values[id], found = id;
    }
    return found;
}

/* If ocp->values shows a violated constraint, admits it and others that are within `margin` of their bounds.
   `is_guess` says that those values are of an unfinished plan. Returns how many joined, or -1 if none fits.
 */
int ddsmpc_update_working_set(ddsmpc_solver *s, real margin, int is_guess)
{
    const int guesses = s->p->n < 3 * ENTRIES_FOR_A_GUESS ? 2 : s->p->n / ENTRIES_FOR_A_GUESS;
    int id = most_violated(s, allowed_violation(s->p)), joined = 0, allowed;
    if (id < 0) return 0;
    drop_inactive(s);
    allowed = s->cones > JOINING_LIMIT ? s->cones : JOINING_LIMIT;
    if (is_guess && s->cones && guesses < allowed) allowed = guesses;
    for (; id >= 0 && joined < allowed && s->rows + rows_of(s, id) <= s->capacity;
         id = most_violated(s, -margin)) {
        admit(s, id);
        joined++;
    }
    ddsmpc_gather_rows(s);
    return joined ? joined : -1;
}

/* Fills an empty working set with the constraints that have a multiplier, as far as they apply and fit. Each
   t starts as the norm at the plan that was checked last. */
void ddsmpc_admit_active(ddsmpc_solver *s, const real *multipliers)
{
    const ddsmpc_problem *p = s->p;
    const ddsmpc_ocp *ocp = s->ocp;
    for (int id = 0, count = constraint_count(p); id < count; id++) {
        int k;
        if (!(multipliers[id] > 0 && applies(p, s->instance, id) && s->rows + rows_of(s, id) <= s->capacity))
            continue;
        k = admit(s, id);
        s->lambda[k] = multipliers[id];
        if (id < first_hard(p))
            s->t[k] = sqrt(square(ocp->spread[moment_of(p, id)]) + ocp->variance[moment_of(p, id)]);
    }
    ddsmpc_gather_rows(s);
    for (int k = 0; k < s->cones; k++)
        s->lambda[k] = smaller(s->lambda[k], s->max_lambda[k]), s->t[k] = larger(s->t[k], s->min_t[k]);
}
