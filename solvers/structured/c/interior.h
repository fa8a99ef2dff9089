/* What the interior-point method's files share.

   It keeps the plan at -A'z / tau for the cones' duals z, so that its Newton system is in z alone. It embeds
   the problem with tau and kappa, so that a proof of infeasibility emerges as an optimum would. */
#ifndef DDSMPC_INTERIOR_H
#define DDSMPC_INTERIOR_H

#include "solver.h"

/* A cone vector has lines of `stride` entries, one for each row of the working set. All rows of a ball repeat
   its head, and its floor is in the first. */
enum { HEAD, FLOOR, FIRST_BODY, FIRST_NOISE };

typedef struct {
    ddsmpc_solver *s;
    int lines;
    int refinements; /* of each solution of the Newton system */
    real damping;  /* the share by which its diagonal is raised */
    real tau, kappa;

    /* Cone vectors. `present` is the slack that the plan really leaves, and `axis` the scaling point. */
    real *slack, *dual, *present, *axis, *slack_step, *dual_step, *along_tau;
    real *spare, *wanted, *correction, *search, *image;

    /* For each row. Scaling by Nesterov and Todd is eta times the hyperbolic rotation onto the axis. */
    real *eta, *sigma, *is_first, *axis_length;
    real *excuse, *headroom; /* a softened row's violation, and what its multiplier lacks to the price */
    real *excuse_step, *temporary[3];

    /* For each cone, the reduced Newton system. */
    real *tilt, *first_pivots, *second_pivots;
    real *head;      /* two columns to work in */
    real *plan_head; /* the plan's p and q */
    real *columns;   /* the plan, of which only the disturbances' columns are kept up to date */
} ddsmpc_path;

enum { PATH_VECTORS = 13, CONE_VECTORS = 12 };

#define ddsmpc_body_dot DDSMPC_SYMBOL(body_dot)
#define ddsmpc_cone_dot DDSMPC_SYMBOL(cone_dot)
#define ddsmpc_mix DDSMPC_SYMBOL(mix)
#define ddsmpc_find_scaling DDSMPC_SYMBOL(find_scaling)
#define ddsmpc_scale DDSMPC_SYMBOL(scale)
#define ddsmpc_second_order DDSMPC_SYMBOL(second_order)
#define ddsmpc_longest_step DDSMPC_SYMBOL(longest_step)
#define ddsmpc_offsets DDSMPC_SYMBOL(offsets)
#define ddsmpc_move_plan DDSMPC_SYMBOL(move_plan)
#define ddsmpc_gram DDSMPC_SYMBOL(gram)
#define ddsmpc_follow DDSMPC_SYMBOL(follow)
#define ddsmpc_factor_path DDSMPC_SYMBOL(factor_path)
#define ddsmpc_path_ray DDSMPC_SYMBOL(path_ray)
#define ddsmpc_solve_path DDSMPC_SYMBOL(solve_path)

/* cones.c */
void ddsmpc_body_dot(const ddsmpc_path *path, const real *a, const real *b, real *out);
real ddsmpc_cone_dot(const ddsmpc_path *path, const real *a, const real *b);
void ddsmpc_mix(const ddsmpc_path *path, real *out, real keep, real weight, const real *x);
int ddsmpc_find_scaling(ddsmpc_path *path);
void ddsmpc_scale(const ddsmpc_path *path, real *x, int sign);
void ddsmpc_second_order(ddsmpc_path *path, real centre);
real ddsmpc_longest_step(const ddsmpc_path *path, const real *x, const real *step, real longest);

/* path_plan.c */
void ddsmpc_offsets(const ddsmpc_path *path, real *out);
void ddsmpc_move_plan(const ddsmpc_path *path, real keep, real weight, const real *dual);
real ddsmpc_follow(const ddsmpc_path *path);
void ddsmpc_gram(const ddsmpc_path *path, const real *dual, real *out);

/* path_system.c */
void ddsmpc_factor_path(ddsmpc_path *path);
void ddsmpc_solve_path(const ddsmpc_path *path, real *x);
ddsmpc_cut ddsmpc_path_ray(const ddsmpc_path *path, const real *dual);

#endif
