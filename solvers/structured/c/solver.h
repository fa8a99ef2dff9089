/* What the solver's files share: the problem's form, the notation, and the working memory.

   The OCP is (21) of the paper, with the dynamics eliminated. A plan V has one column for each basis
   function, and holds the inputs' departure from u = K z, scaled so that it costs |V|^2.
     - Columns 0 and 1, v0 and v1, are the "initial columns": the mean, and the coefficient of xi.
     - The others are the "disturbance columns": the feedback on each future disturbance. By causality,
       (22), such a column is zero up to and including its own step.

   Every constraint is a second-order cone, linear(V) + sigma |body(V)| <= 0. For a chance constraint, (16),
   `linear` is the signal's mean minus its bound and `body` holds the signal's other coefficients, so |body|
   is its standard deviation. A hard limit has no body. A terminal ball has linear = -1. A cone is at its
   "apex" when its body is zero, where the norm has no derivative.

   Each cone of the working set has a multiplier lambda and an estimate t of |body|. Since |body| is the
   minimum over t of (|body|^2 / t + t) / 2, the "saddle function"
       F(lambda, t) = min over V of |V|^2 / 2 + sum lambda (linear + sigma (|body|^2 / t + t) / 2)
   is a least-squares problem with the weights w = lambda sigma / t. F is concave in lambda and convex in t,
   and its minimum over t is the Lagrange dual function. Newton's method finds its saddle point.
   docs/structured-solver.md gives an overview. */
#ifndef DDSMPC_SOLVER_H
#define DDSMPC_SOLVER_H

#include "ocp.h"

/* Beside the statuses of status.h: go on iterating; and this method gives up, but another may succeed. */
enum { CONTINUE = -1, UNFINISHED = -2 };

enum { SCRATCH_VECTORS = 5 };

/* A row is one signal's gain on a column of the plan. A ball has several rows, and any other cone has one.
   Those with disturbance terms come first, by falling reach, so the rows that a column moves are a prefix.
   Linear rows come last, and take no part in the systems for the norms. */
typedef struct {
    ddsmpc_ocp *ocp;
    const ddsmpc_problem *p;
    const ddsmpc_instance *instance;
    real *initial_columns; /* v0 and v1, or p and q while they are being computed */
    real q_scale;          /* 1 / sqrt(tie_break), or zero if the instance needs no column 1 */

    real cutoff;        /* stop once |V|^2 is proved to exceed this */
    real max_plan_norm; /* a problem is called infeasible once |V| is proved to exceed this */
    int iterations, iteration_limit;
    int is_penalty_inexact; /* Newton's method solved a softened problem, but with rounding in its penalty */

    int cones, rows;
    int stride;       /* of every matrix: `rows`, padded */
    int capacity;     /* the most rows that fit */
    int steps;        /* the leading steps whose disturbance columns move some row */
    int extent;       /* the leading entries of a column that move some row */
    int aligned_rows; /* each row before this one has the same index as its cone */
    int first_body;   /* the rows from here to end_body have a body entry in the initial columns */
    int end_body;
    int curved;          /* the leading cones, which have a body. The rest are linear rows. */
    int has_mean_ball;   /* without it no body depends on p, so no linear row moves a norm */
    int *in_working_set; /* for each constraint of the problem */

    /* For each cone. These survive a change of the working set. */
    int *id; /* the constraint's number, in the order of ocp.h */
    real *lambda, *t;
    real *base_lambda, *base_t, *lambda_step, *t_step; /* the line search tries base + length * step */

    /* For each cone. These are computed afresh. */
    real *sigma;
    real *max_lambda;          /* half the price of a softened constraint, and otherwise infinite */
    real *min_t;               /* keeps t away from the apex */
    real *fixed_square;        /* the part of |body|^2 that no plan moves */
    real *movable_square;      /* the rest of it, at the present plan */
    real *norm;                /* max(|body|, min_t) */
    real *linear;              /* at the present plan */
    real *value;               /* linear + sigma * norm; positive if violated */
    real *gain_square;         /* the sum of its rows' squared gains */
    real *cone_inverse_weight; /* 1 / w, or huge where t is held fixed */
    real *norm_residual;       /* t - norm, which the Newton step then solves for in place */
    real *safe_t;              /* the norms before a step in t alone, to retreat to if it fails */

    /* For each row. With p = v0 + xi v1 and q = (v1 - anchor) / q_scale, the initial columns cost
       |p|^2 + |q|^2, the tie-break included. A row adds to its cone's linear part and body
           linear_start + gain'(linear_p p + linear_q q)   and   body_start + gain'(body_p p + body_q q). */
    int *cone_of;
    int *reach; /* the leading entries of a disturbance column that move it; zero without disturbance terms */
    real *linear_start, *linear_p, *linear_q, *body_start, *body_p, *body_q;
    real *weight, *inverse_weight; /* w and 1 / w */
    real *initial_dual;            /* w times that body entry */

    real *gain;             /* extent x stride: each row's gain is a column of this */
    real *noise;            /* steps * ny x stride: the body's disturbance terms under u = K z */
    real *disturbance_dual; /* steps * ny x stride: w times those terms at the present plan */
    real *gram;             /* G = gain' gain */

    /* The Newton system of newton_step.c, each cones x stride. Until it is complete, and once it has been
       solved, these arrays are lent out; the borrower gives the storage a name of its own. */
    real *norm_factor;  /* the factor of 1 / w - S */
    real *coupling;     /* J, and after ddsmpc_eliminate_norms inverse(L) J, with L from norm_factor */
    real *norm_hessian; /* S, and after ddsmpc_factor_norms 1 / w - S */
    real *dual_hessian; /* Q. Before that, it holds the factor that ddsmpc_factor_initial leaves. */
    real *pivots;       /* of that factor, and after ddsmpc_factor_norms of norm_factor */

    /* Each has `stride` entries, and holds nothing from one ddsmpc_ function to the next, but for the box QP
       that newton_step.c builds in them. */
    real *scratch[SCRATCH_VECTORS];
    int *free_variables; /* the box QP's */

    real saddle; /* F(lambda, t) */
} ddsmpc_solver;

/* The leading entries of a column that move a constraint. */
static inline int reach_of(const ddsmpc_problem *p, int id)
{
    if (id < chance_count(p)) return p->reach[id];
    if (id < first_hard(p) || id >= mean_ball(p)) return p->n;
    return id < first_ceiling(p) ? ((id - first_hard(p)) / p->limits + 1) * p->nu
                                 : p->reach[id - first_ceiling(p)];
}

/* Whether a constraint's body has entries in the disturbance columns. */
static inline int has_disturbance_terms(const ddsmpc_problem *p, int id)
{
    return id < first_hard(p) || id == spread_ball(p);
}

/* Whether a constraint is a hard limit or a ceiling, which have no body. */
static inline int is_linear(const ddsmpc_problem *p, int id)
{
    return id >= first_hard(p) && id < mean_ball(p);
}

/* The steps whose disturbances the first `reach` entries of a column may feed back, by causality (22). */
static inline int steps_within(const ddsmpc_problem *p, int reach) { return reach ? (reach - 1) / p->nu : 0; }

/* The leading cones whose multipliers move a norm. */
static inline int coupled_cones(const ddsmpc_solver *s) { return s->has_mean_ball ? s->cones : s->curved; }

/* The user's tolerance, kept tight enough for the check of the answer and wide enough for rounding. */
static inline real allowed_violation(const ddsmpc_problem *p)
{
    return larger(smaller(p->tolerance, DDSMPC_LOOSE_TOLERANCE), DDSMPC_TIGHTEST_TOLERANCE);
}

/* Bounds the factor by which the change to p and q enlarges a row's squared gain. */
static inline real amplification(const ddsmpc_solver *s)
{
    return 1 + square(s->q_scale) * (1 + square(s->instance->xi));
}

#define ddsmpc_fail DDSMPC_SYMBOL(fail)
#define ddsmpc_may_iterate DDSMPC_SYMBOL(may_iterate)
#define ddsmpc_newton DDSMPC_SYMBOL(newton)
#define ddsmpc_interior DDSMPC_SYMBOL(interior)
#define ddsmpc_update_working_set DDSMPC_SYMBOL(update_working_set)
#define ddsmpc_admit_active DDSMPC_SYMBOL(admit_active)
#define ddsmpc_gather_rows DDSMPC_SYMBOL(gather_rows)
#define ddsmpc_factor_initial DDSMPC_SYMBOL(factor_initial)
#define ddsmpc_solve_pq DDSMPC_SYMBOL(solve_pq)
#define ddsmpc_pq_to_columns DDSMPC_SYMBOL(pq_to_columns)
#define ddsmpc_solve_initial DDSMPC_SYMBOL(solve_initial)
#define ddsmpc_initial_curvature DDSMPC_SYMBOL(initial_curvature)
#define ddsmpc_solve_feedback DDSMPC_SYMBOL(solve_feedback)
#define ddsmpc_feedback_duals DDSMPC_SYMBOL(feedback_duals)
#define ddsmpc_feedback_curvature DDSMPC_SYMBOL(feedback_curvature)
#define ddsmpc_write_feedback DDSMPC_SYMBOL(write_feedback)
#define ddsmpc_evaluate DDSMPC_SYMBOL(evaluate)
#define ddsmpc_factor_norms DDSMPC_SYMBOL(factor_norms)
#define ddsmpc_eliminate_norms DDSMPC_SYMBOL(eliminate_norms)
#define ddsmpc_linearise DDSMPC_SYMBOL(linearise)
#define ddsmpc_newton_step DDSMPC_SYMBOL(newton_step)
#define ddsmpc_step_in_t DDSMPC_SYMBOL(step_in_t)
#define ddsmpc_assess DDSMPC_SYMBOL(assess)
#define ddsmpc_farkas_cut DDSMPC_SYMBOL(farkas_cut)
#define ddsmpc_factor DDSMPC_SYMBOL(factor)
#define ddsmpc_forward DDSMPC_SYMBOL(forward)
#define ddsmpc_backward DDSMPC_SYMBOL(backward)
#define ddsmpc_forward_rows DDSMPC_SYMBOL(forward_rows)
#define ddsmpc_backward_rows DDSMPC_SYMBOL(backward_rows)
#define ddsmpc_box_qp DDSMPC_SYMBOL(box_qp)

/* solver.c: both note the reason for a failure in the report. */
int ddsmpc_fail(ddsmpc_solver *s, int reason);
int ddsmpc_may_iterate(ddsmpc_solver *s);

/* newton.c and interior.c: the two methods */
int ddsmpc_newton(ddsmpc_solver *s, ddsmpc_plan *plan);
int ddsmpc_interior(ddsmpc_solver *s, real start, ddsmpc_plan *plan);

/* working_set.c */
int ddsmpc_update_working_set(ddsmpc_solver *s, real margin, int is_guess);
void ddsmpc_admit_active(ddsmpc_solver *s, const real *multipliers);

/* rows.c */
void ddsmpc_gather_rows(ddsmpc_solver *s);

/* initial_columns.c */
void ddsmpc_factor_initial(ddsmpc_solver *s);
void ddsmpc_solve_pq(ddsmpc_solver *s);
void ddsmpc_pq_to_columns(const ddsmpc_solver *s, real *columns);
void ddsmpc_solve_initial(ddsmpc_solver *s);
void ddsmpc_initial_curvature(ddsmpc_solver *s);

/* disturbance_columns.c */
void ddsmpc_solve_feedback(ddsmpc_solver *s);
void ddsmpc_feedback_duals(ddsmpc_solver *s);
void ddsmpc_feedback_curvature(ddsmpc_solver *s);
void ddsmpc_write_feedback(const ddsmpc_solver *s, ddsmpc_plan *plan);

/* newton_step.c */
real ddsmpc_evaluate(ddsmpc_solver *s);
void ddsmpc_factor_norms(ddsmpc_solver *s);
void ddsmpc_eliminate_norms(ddsmpc_solver *s);
real ddsmpc_linearise(ddsmpc_solver *s);
real ddsmpc_newton_step(ddsmpc_solver *s, real damping);
void ddsmpc_step_in_t(ddsmpc_solver *s);

/* certificates.c */
typedef struct {
    real cost;        /* |V|^2 / 2 */
    real objective;   /* with the penalty, if the instance is soft */
    real lower_bound; /* on the optimal objective */
    real violation;   /* the largest, over the constraints that are not softened */
    real residual;    /* the farthest that a cone is from complementarity */
    real slack_gap;   /* what that adds to the duality gap */
    real t_gap;       /* what the error in t adds to it */
    real rounding;    /* an estimate of the rounding error in F */
} ddsmpc_assessment;

/* The inequality height <= length * |V|, which every feasible plan satisfies. */
typedef struct {
    real height, length;
} ddsmpc_cut;

ddsmpc_assessment ddsmpc_assess(const ddsmpc_solver *s);
ddsmpc_cut ddsmpc_farkas_cut(ddsmpc_solver *s);

/* factor.c */
void ddsmpc_factor(real *matrix, int stride, int size, real *pivots);
void ddsmpc_forward(const real *factor, int stride, int size, real *x);
void ddsmpc_backward(const real *factor, int stride, int size, const real *pivots, real *x);
void ddsmpc_forward_rows(const real *factor, int stride, int size, real *rows, int width);
void ddsmpc_backward_rows(const real *factor, int stride, int size, const real *pivots, real *rows,
                          int width);

/* box_qp.c: maximises gradient'x - x'hessian x / 2 over lower <= x <= upper, a box that holds zero. */
typedef struct {
    int size, stride;
    const real *hessian;
    real *lower, *upper; /* only read */
    real *min_pivot;     /* only read: what was added to the diagonal to make it positive definite */
    real *gradient;      /* overwritten */
    real *x;             /* the answer */

    /* Working memory: the factor of the Hessian over the free variables, their step, and their indices. */
    real *factor, *pivots, *direction;
    int *free_variables;
} ddsmpc_box;

void ddsmpc_box_qp(const ddsmpc_box *box);

#endif
