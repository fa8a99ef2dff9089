/* The named tolerances of the C code. Those that Python shares come in the tables or in generated headers.
   Epsilon is 2.2e-16 in double and 1.2e-7 in single. Figures in the comments are those for double. */
#ifndef DDSMPC_TOLERANCES_H
#define DDSMPC_TOLERANCES_H

/* ---- The step ---- */

/* An answer with a larger squared norm has overflowed, or is about to. */
#define LARGEST_EXCESS BY_PRECISION(1e300, 1e36)

/* The least-distance problem behind a steady state. Its rows have length one. */
#define ROW_ROUNDING BY_PRECISION(1e-13, 1e-6) /* relative error in a row's value */
#define LEAST_SHARE BY_PRECISION(1e-11, 1e-6)  /* an active row with a smaller share in a new one has none */
#define DEPENDENT_ROW                                                                                        \
    BY_PRECISION(1e-22, 1e-12) /* its square: a row with less outside the active ones' span depends on them  \
                                */

/* ---- The solver ---- */

/* The constants that only steer the search are at the top of the file that uses them. */

/* Once rounding stops the progress, this violation and this relative gap will do. It is a twentieth of the
   violation that the check of an answer accepts. */
#define DDSMPC_LOOSE_TOLERANCE BY_PRECISION(5e-8, 2e-4)
/* The smallest violation that a solve aims for: a constraint's value is a long sum, good to some hundred
   epsilon. */
#define DDSMPC_TIGHTEST_TOLERANCE BY_PRECISION(1e-13, 2e-5)
/* Added to a cost before a gap is divided by it, so that a cost near zero asks for no impossible accuracy. */
#define DDSMPC_COST_FLOOR BY_PRECISION(1e-6, 1e-3)
/* "Infeasible" means that every feasible plan is proved to be this many times longer than the largest
   violation (or than 1), and so to cost 1e12 times what mending it should. Rounding limits what can be
   proved. */
#define DDSMPC_INFEASIBLE_NORM BY_PRECISION(1e6, 1e3)

/* In a QP, a row with less than this share of its square outside the working rows' span depends on them. A
   working row with a smaller share in a new one has none. */
#define DDSMPC_QP_DEPENDENT BY_PRECISION(1e-13, 1e-9)
/* The same for a warm start, which finds that share as a difference of squares. */
#define DDSMPC_QP_WARM_DEPENDENT BY_PRECISION(1e-8, 1e-3)
#define DDSMPC_QP_LEAST_SHARE BY_PRECISION(1e-11, 1e-6)

/* Stands in for a weight of zero, so that one formula serves active and inactive cones. The square of its
   inverse must not overflow. */
#define DDSMPC_MIN_WEIGHT BY_PRECISION(1e-30, 1e-15)
/* Keeps the Hessian's diagonal positive for a row whose gain is zero. */
#define DDSMPC_MIN_CURVATURE BY_PRECISION(1e-40, 1e-20)
/* The least that 1 - fixed_square counts as, for a ball that its fixed part alone fills: a divisor. */
#define DDSMPC_MIN_BALL_ROOM BY_PRECISION(1e-16, 1e-7)

/* Dependent rows make the matrices singular. Each pivot is kept above this share of the terms that were
   summed to give it, which is about the rounding error in it. */
#define DDSMPC_INITIAL_PIVOT BY_PRECISION(1e-15, 5e-7)  /* of the initial columns' 1 / w + C */
#define DDSMPC_NORM_PIVOT BY_PRECISION(1e-14, 2e-6)     /* of 1 / w - S, a difference that cancels */
#define DDSMPC_NEWTON_PIVOT BY_PRECISION(1e-15, 5e-7)   /* of the multipliers' Hessian, in Newton's method */
#define DDSMPC_INTERIOR_PIVOT BY_PRECISION(1e-16, 5e-8) /* the same in the interior-point method */

/* The share by which each method raises its Hessian's diagonal while all goes well: just above rounding. */
#define DDSMPC_NEWTON_MIN_DAMPING BY_PRECISION(1e-14, 2e-6)
#define DDSMPC_INTERIOR_MIN_DAMPING BY_PRECISION(1e-15, 5e-7)
/* Beyond this share, damping no longer mends rounding, and the interior-point method has stalled. */
#define DDSMPC_INTERIOR_MAX_DAMPING BY_PRECISION(1e-4, 1e-2)

/* Allowances for rounding, each relative to the size of the terms. Bounds are weakened by them. */
#define DDSMPC_SADDLE_ROUNDING                                                                               \
    BY_PRECISION(1e-14, 2e-6) /* in the saddle function, a sum over all cones and columns */
#define DDSMPC_CUT_HEIGHT_ROUNDING                                                                           \
    BY_PRECISION(4e-16, 2e-7) /* in a cut's height: a product and a sum for each term */
#define DDSMPC_CUT_LENGTH_ROUNDING BY_PRECISION(2e-16, 1e-7) /* in a cut's length */
#define DDSMPC_PRICE_ROUNDING                                                                                \
    BY_PRECISION(1e-15, 5e-7) /* in base + step, for a multiplier that was sent to its cap */

/* The interior-point method's factors lose accuracy as it converges, and as its multipliers, z / tau, grow.
   Below either of these, it refines each solution of its Newton system. */
#define DDSMPC_REFINE_BELOW_ERROR BY_PRECISION(1e-4, 1e-1)
#define DDSMPC_SMALL_TAU BY_PRECISION(1e-5, 1e-2)
/* Refinement ends at a correction of 1e-10 of the solution, in the system's own norm. This is its square. */
#define DDSMPC_REFINED_SQUARE BY_PRECISION(1e-20, 1e-10)
/* An interior point never reaches a bound, so a cone with less slack than this counts as active. It is near
   the square root of the tolerance, which is where a weakly active cone ends. */
#define DDSMPC_ACTIVE_SLACK BY_PRECISION(1e-4, 1e-2)

#endif
