/* What the solver's files share. docs/structured-solver.md derives the method.

   Each constraint of the working set is a cone, linear(V) + sigma |body(V)| <= 0, with a multiplier lambda
   and an estimate t of |body|. With the weights w = lambda sigma / t, the plan that minimises
       |V|^2 / 2 + sum lambda (linear + sigma (|body|^2 / t + t) / 2)
   is a least-squares solution. That minimum is concave in lambda and convex in t, and Newton's method
   finds its saddle point. */
#ifndef DDSMPC_SOLVER_H
#define DDSMPC_SOLVER_H

#include "core.h"

/* Stands in for a weight of zero, so that one formula serves active and inactive cones. */
#define NO_WEIGHT 1e-30

/* Once rounding stops the progress, this violation and this relative gap will do. */
#define LOOSE 5e-8

/* Beside the statuses of controller.h. */
enum { CONTINUE = -1, UNFINISHED = -2 };

/* A chance or hard constraint has one row, and a ball has several. Rows are sorted by falling reach. */
typedef struct {
    ddsmpc_controller *c;
    const ddsmpc_problem *p;
    const ddsmpc_instance *instance;
    real *head; /* the plan's columns 0 and 1 */
    real give;  /* how far a unit of cost moves column 1; zero on the measured initial condition */

    real cutoff;  /* an excess beyond which the answer is of no interest */
    real longest; /* a problem with no shorter plan is infeasible */
    int iterations, most_iterations;
    int near_miss; /* Newton's method solved a softened problem, but for rounding that the price magnifies */

    int cones, rows, stride, capacity;
    int steps;      /* those whose disturbances some row can answer to */
    int extent;     /* the entries of a column that move some row */
    int plain;      /* each row before this one has its cone's number */
    int first_body; /* the rows from here on have a body in column 0 or 1 */
    int *member;    /* for each constraint of the problem, whether it is in the working set */

    /* For each cone. The first seven survive a change of the working set. */
    int *id;
    real *lambda, *t, *base_lambda, *base_t, *lambda_step, *t_step;
    real *sigma, *upper, *least_t;
    real *floor;      /* the part of |body|^2 that no plan moves */
    real *movable;    /* the rest of it */
    real *norm;       /* |body|, or least_t if that is more */
    real *linear;     /* at the present plan */
    real *value;      /* linear + sigma * norm */
    real *authority;  /* the squared length of its rows */
    real *compliance; /* 1 / w for its norm */
    real *residual, *safe_t;

    /* For each row. The head is written as p = v0 + xi v1 and q = (v1 - anchor) / give, so that it costs
       |p|^2 + |q|^2. Each linear part and each body entry is start + gain'(on_p p + on_q q). */
    int *owner, *reach;
    real *linear_start, *linear_p, *linear_q, *body_start, *body_p, *body_q;
    real *weight, *softness; /* w and 1 / w */
    real *head_dual;         /* w times the body's entry in column 0 or 1 */

    real *gain; /* extent x stride */
    real *noise,
        *dual; /* steps * ny x stride: the body's other entries under u = K z, and w times them now */
    real *gram;
    real *matrix[4], *pivots, *vector[5];
    int *order;

    real saddle; /* the minimum over plans */
} ddsmpc_solver;

/* The leading entries of a column that move a constraint. */
static inline int reach_of(const ddsmpc_problem *p, int id)
{
    if (id < chance_count(p)) return p->reach[id];
    if (id < first_hard(p) || id >= mean_ball(p)) return p->n;
    return id < first_ceiling(p) ? ((id - first_hard(p)) / p->limits + 1) * p->nu
                                 : p->reach[id - first_ceiling(p)];
}

/* Whether a constraint's body has entries in the disturbances' columns. */
static inline int feels_noise(const ddsmpc_problem *p, int id)
{
    return id < first_hard(p) || id == spread_ball(p);
}

/* The steps whose disturbances the first `reach` entries of a column can answer to. */
static inline int steps_within(const ddsmpc_problem *p, int reach) { return reach ? (reach - 1) / p->nu : 0; }

/* A wide tolerance must not give a plan that the judge refuses, and rounding defeats a very narrow one. */
static inline real allowed_violation(const ddsmpc_problem *p)
{
    return larger(smaller(p->tolerance, LOOSE), 1e-13);
}

/* The most by which the head makes a row's Gram entries grow. */
static inline real amplification(const ddsmpc_solver *s)
{
    return 1 + square(s->give) * (1 + square(s->instance->xi));
}

#define ddsmpc_fail DDSMPC_SYMBOL(fail)
#define ddsmpc_may_iterate DDSMPC_SYMBOL(may_iterate)
#define ddsmpc_ascend DDSMPC_SYMBOL(ascend)
#define ddsmpc_interior DDSMPC_SYMBOL(interior)
#define ddsmpc_factor_head DDSMPC_SYMBOL(factor_head)
#define ddsmpc_respond_head DDSMPC_SYMBOL(respond_head)
#define ddsmpc_unfold_head DDSMPC_SYMBOL(unfold_head)
#define ddsmpc_respond_spread DDSMPC_SYMBOL(respond_spread)
#define ddsmpc_spread_curvature DDSMPC_SYMBOL(spread_curvature)
#define ddsmpc_factor_norms DDSMPC_SYMBOL(factor_norms)
#define ddsmpc_eliminate_norms DDSMPC_SYMBOL(eliminate_norms)
#define ddsmpc_revise DDSMPC_SYMBOL(revise)
#define ddsmpc_gather DDSMPC_SYMBOL(gather)
#define ddsmpc_solve_head DDSMPC_SYMBOL(solve_head)
#define ddsmpc_head_curvature DDSMPC_SYMBOL(head_curvature)
#define ddsmpc_solve_spread DDSMPC_SYMBOL(solve_spread)
#define ddsmpc_write_spread DDSMPC_SYMBOL(write_spread)
#define ddsmpc_evaluate DDSMPC_SYMBOL(evaluate)
#define ddsmpc_linearise DDSMPC_SYMBOL(linearise)
#define ddsmpc_newton_step DDSMPC_SYMBOL(newton_step)
#define ddsmpc_settle DDSMPC_SYMBOL(settle)
#define ddsmpc_assess DDSMPC_SYMBOL(assess)
#define ddsmpc_ray DDSMPC_SYMBOL(ray)
#define ddsmpc_factor DDSMPC_SYMBOL(factor)
#define ddsmpc_forward DDSMPC_SYMBOL(forward)
#define ddsmpc_backward DDSMPC_SYMBOL(backward)
#define ddsmpc_forward_rows DDSMPC_SYMBOL(forward_rows)
#define ddsmpc_backward_rows DDSMPC_SYMBOL(backward_rows)
#define ddsmpc_box_qp DDSMPC_SYMBOL(box_qp)

/* solver.c: both note the reason in the report. */
int ddsmpc_fail(ddsmpc_solver *s, int reason);
int ddsmpc_may_iterate(ddsmpc_solver *s);

/* ascent.c and interior.c: the two methods */
int ddsmpc_ascend(ddsmpc_solver *s, ddsmpc_plan *plan);
int ddsmpc_interior(ddsmpc_solver *s, real start, ddsmpc_plan *plan);

/* working_set.c: if c->values has a violated constraint, admits it and others that are within `near` of
   their bounds. Returns how many, or -1 if none fits. */
int ddsmpc_revise(ddsmpc_solver *s, real near);

/* rows.c */
void ddsmpc_gather(ddsmpc_solver *s);

/* head.c: columns 0 and 1 */
void ddsmpc_factor_head(ddsmpc_solver *s);
void ddsmpc_respond_head(ddsmpc_solver *s);
void ddsmpc_unfold_head(const ddsmpc_solver *s, real *columns);
void ddsmpc_solve_head(ddsmpc_solver *s);
void ddsmpc_head_curvature(ddsmpc_solver *s);

/* spread.c: the disturbances' columns */
void ddsmpc_solve_spread(ddsmpc_solver *s);
void ddsmpc_respond_spread(ddsmpc_solver *s);
void ddsmpc_spread_curvature(ddsmpc_solver *s);
void ddsmpc_write_spread(const ddsmpc_solver *s, ddsmpc_plan *plan);

/* newton.c */
real ddsmpc_evaluate(ddsmpc_solver *s);
void ddsmpc_factor_norms(ddsmpc_solver *s);
void ddsmpc_eliminate_norms(ddsmpc_solver *s);
real ddsmpc_linearise(ddsmpc_solver *s);
real ddsmpc_newton_step(ddsmpc_solver *s, real damping);
void ddsmpc_settle(ddsmpc_solver *s);

/* bounds.c */
typedef struct {
    real cost;        /* half the plan's squared norm */
    real objective;   /* with the penalty, if the instance is soft */
    real lower_bound; /* on the optimal objective */
    real violation;   /* of the constraints that may not be broken */
    real residual;    /* the farthest that a cone is from complementarity */
    real slack;       /* what that adds to the duality gap */
    real mismatch;    /* what the error in t adds to it */
    real rounding;    /* in the value of the saddle function */
} ddsmpc_assessment;

/* The linear inequality height <= length * |V|, which every feasible plan keeps. */
typedef struct {
    real height, length;
} ddsmpc_cut;

ddsmpc_assessment ddsmpc_assess(const ddsmpc_solver *s);
ddsmpc_cut ddsmpc_ray(ddsmpc_solver *s);

/* factor.c: matrix = L diag(1 / pivots) L', with -L stored below the diagonal. On entry `pivots` holds the
   least value that each entry of the diagonal factor may take. */
void ddsmpc_factor(real *matrix, int stride, int size, real *pivots);
void ddsmpc_forward(const real *factor, int stride, int size, real *x);
void ddsmpc_backward(const real *factor, int stride, int size, const real *pivots, real *x);
void ddsmpc_forward_rows(const real *factor, int stride, int size, real *rows, int width);
void ddsmpc_backward_rows(const real *factor, int stride, int size, const real *pivots, real *rows,
                          int width);

/* box_qp.c: maximises gradient'x - x'hessian x / 2 over lower <= x <= upper, a box that holds zero. */
typedef struct {
    int size, stride;
    const real *hessian, *lower, *upper;
    const real *least; /* what was added to the diagonal to make it positive definite */
    real *gradient;    /* overwritten */
    real *x;
    real *factor, *pivots, *direction;
    int *order;
} ddsmpc_box;

void ddsmpc_box_qp(const ddsmpc_box *box);

#endif
