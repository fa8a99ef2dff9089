/* What the interior-point method's files share.

   It writes the working set as: minimise |V|^2 / 2, with the slack s = b - A V in the cones. It keeps
   V = -A'z / tau for the duals z, so that its Newton system is in z alone. The homogeneous embedding, with
   the scalars tau and kappa, lets a proof of infeasibility emerge as an optimum would: tau then goes to zero.
   W is the Nesterov-Todd scaling, for which W z = inverse(W) s. */
#ifndef DDSMPC_INTERIOR_H
#define DDSMPC_INTERIOR_H

#include "solver.h"

/* A "cone vector" holds a point (x0, body) of every cone, which is inside if x0 >= |body|. It is stored as
   lines of `stride` entries, one entry for each row of the working set. The lines are x0, which all rows of a
   ball repeat; the part of the body that no plan moves, in the cone's first row; the body's entry in the
   initial columns; and its entry in each disturbance column. */
enum { SCALAR_LINE, FIXED_LINE, INITIAL_LINE, DISTURBANCE_LINE };

/* How many row vectors and cone vectors the state has. workspace.py has the same numbers. */
enum { ROW_VECTORS = 13, CONE_VECTORS = 12 };

typedef struct {
    ddsmpc_solver *s;
    int lines;       /* of a cone vector */
    int refinements; /* the most conjugate-gradient rounds for each solution of the Newton system */
    real damping;    /* the share by which its diagonal is raised */
    real tau, kappa;

    /* Cone vectors. */
    real *slack, *dual; /* s and z */
    real *plan_slack;   /* b - A V, which s / tau approaches */
    real *axis;         /* the scaling point: W is eta times the hyperbolic rotation of (1, 0) onto it */
    real *slack_step, *dual_step; /* between two steps, they are lent out under other names */
    real *dual_per_tau;           /* inverse(A A' + W^2) b: minus the change in z for a unit of tau */
    real *spare;                  /* scratch */
    real *cg_residual, *cg_preconditioned, *cg_direction, *cg_product;

    /* For each row. */
    real *eta, *sigma;
    real *is_first;     /* 1 for the first row of a cone, and otherwise 0 */
    real *axis_length;  /* the norm of the axis's body */
    real *violation;    /* the variable by which a softened constraint is relaxed, and otherwise 0 */
    real *price_margin; /* its dual, max_lambda - z0, and otherwise 1 */
    real *violation_step;
    real *scratch[3]; /* any function of these files may overwrite them, unless it says otherwise */

    /* For each cone, the reduced Newton system of interior_system.c. */
    real *effective_sigma, *norm_pivots, *multiplier_pivots;

    real *scratch_columns; /* two columns of a plan */
    real *plan_pq;         /* the plan's p and q */
    real *columns;         /* the plan, of which only the disturbance columns are kept up to date */
} ddsmpc_ipm;

#define ddsmpc_body_dot DDSMPC_SYMBOL(body_dot)
#define ddsmpc_cone_dot DDSMPC_SYMBOL(cone_dot)
#define ddsmpc_mix DDSMPC_SYMBOL(mix)
#define ddsmpc_find_scaling DDSMPC_SYMBOL(find_scaling)
#define ddsmpc_scale DDSMPC_SYMBOL(scale)
#define ddsmpc_second_order DDSMPC_SYMBOL(second_order)
#define ddsmpc_longest_step DDSMPC_SYMBOL(longest_step)
#define ddsmpc_right_hand_side DDSMPC_SYMBOL(right_hand_side)
#define ddsmpc_move_plan DDSMPC_SYMBOL(move_plan)
#define ddsmpc_update_plan_slack DDSMPC_SYMBOL(update_plan_slack)
#define ddsmpc_add_gram_product DDSMPC_SYMBOL(add_gram_product)
#define ddsmpc_factor_system DDSMPC_SYMBOL(factor_system)
#define ddsmpc_solve_system DDSMPC_SYMBOL(solve_system)
#define ddsmpc_interior_cut DDSMPC_SYMBOL(interior_cut)

/* cones.c */
void ddsmpc_body_dot(const ddsmpc_ipm *ipm, const real *a, const real *b, real *out);
real ddsmpc_cone_dot(const ddsmpc_ipm *ipm, const real *a, const real *b);
void ddsmpc_mix(const ddsmpc_ipm *ipm, real *out, real keep, real weight, const real *x);
int ddsmpc_find_scaling(ddsmpc_ipm *ipm);
void ddsmpc_scale(const ddsmpc_ipm *ipm, real *x, int sign);
void ddsmpc_second_order(ddsmpc_ipm *ipm, real centre);
real ddsmpc_longest_step(const ddsmpc_ipm *ipm, const real *x, const real *step, real longest);

/* interior_plan.c */
void ddsmpc_right_hand_side(const ddsmpc_ipm *ipm, real *out);
void ddsmpc_move_plan(const ddsmpc_ipm *ipm, real keep, real weight, const real *dual);
real ddsmpc_update_plan_slack(const ddsmpc_ipm *ipm);
void ddsmpc_add_gram_product(const ddsmpc_ipm *ipm, const real *dual, real *out);

/* interior_system.c */
void ddsmpc_factor_system(ddsmpc_ipm *ipm);
void ddsmpc_solve_system(const ddsmpc_ipm *ipm, real *x);
ddsmpc_cut ddsmpc_interior_cut(const ddsmpc_ipm *ipm, const real *dual);

#endif
