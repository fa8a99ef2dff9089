/* The solver for an OCP without cones: a dual active-set method (Goldfarb and Idnani, 1983).

   With p = v0 + xi v1 and v1 = anchor + q_scale q, as in solver.h, the problem is
       minimise (|p|^2 + |q|^2) / 2   subject to   a'(p + on_q q) + constant <= 0   for each row.
   A softened row's multiplier is capped at half its price. The working rows hold with equality, and the
   Cholesky factor of their Gram matrix is updated as each joins or leaves. */
#ifndef DDSMPC_QP_H
#define DDSMPC_QP_H

#include "ocp.h"

/* A constraint's multiplier is zero, between its bounds, or at its cap. */
enum { QP_FREE, QP_WORKING, QP_CAPPED };

typedef struct {
    int id, reach; /* its number among the constraints, and the entries of p that move it */
    real *a;
    real on_q, constant, cap;
} ddsmpc_qp_row;

typedef struct {
    ddsmpc_ocp *ocp;
    const ddsmpc_problem *problem;
    const ddsmpc_instance *instance;
    ddsmpc_plan *plan;
    const real *bounds;        /* of the chance rows' means */
    int first_kind, last_kind; /* of the rows that it keeps */
    int steps;                 /* the leading steps in which the plan may not be zero */
    real q_scale, tolerance;
    real *p, *q, *p_step, *q_step;
    int *state; /* for each constraint */

    /* The working rows, in the order of the factor. `slot` says where each one's `a` is, and has one to
     * spare. */
    int count, *id, *reach, *slot;
    real *rows, *on_q, *constant, *lambda;
    real *factor, *pivots;           /* below the diagonal, with zeros beyond; and the diagonal */
    real *products, *column, *share; /* of a joining row: A a, the factor's new row, and Gram^-1 A a */
} ddsmpc_qp;

static inline real *qp_slot(const ddsmpc_qp *s, int k)
{
    return s->rows + s->slot[k] * DDSMPC_PAD(s->problem->n);
}

#define ddsmpc_solve_qp DDSMPC_SYMBOL(solve_qp)
#define ddsmpc_qp_solve_gram DDSMPC_SYMBOL(qp_solve_gram)
#define ddsmpc_qp_forward DDSMPC_SYMBOL(qp_forward)
#define ddsmpc_qp_append DDSMPC_SYMBOL(qp_append)
#define ddsmpc_qp_remove DDSMPC_SYMBOL(qp_remove)

/* qp.c: as ddsmpc_optimise, with these bounds on the chance rows' means. If they are null, it leaves
   those rows out. */
int ddsmpc_solve_qp(ddsmpc_ocp *ocp, const ddsmpc_instance *instance, const real *bounds, real cutoff,
                    ddsmpc_plan *plan);

/* qp_factor.c. From `products`, the first sets `column`, and the second `share` too. */
void ddsmpc_qp_forward(ddsmpc_qp *s);
void ddsmpc_qp_solve_gram(ddsmpc_qp *s);

/* The row must be in the spare slot, and `column` must be its. */
void ddsmpc_qp_append(ddsmpc_qp *s, const ddsmpc_qp_row *row, real pivot, real lambda);

/* The spare slot keeps its row, and `products` follows the new order. */
void ddsmpc_qp_remove(ddsmpc_qp *s, int k);

#endif
