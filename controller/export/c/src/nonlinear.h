/* What nonlinear_tables.c and plan_functions.c define. */
#ifndef DDSMPC_NONLINEAR_H
#define DDSMPC_NONLINEAR_H

#include "engine.h"
#include "nlp.h"
#include "nonlinear_layout.h"

/* The generated functions, with their arguments and results. */
enum {
    PLAN_PREDICT,        /* z, u -> the mean output */
    PLAN_MEASURED,       /* z, parameters, adaptive margins, reference -> instance */
    PLAN_FEEDBACK,       /* instance -> plan */
    PLAN_SHIFTED,        /* instance, last instance, last plan, disturbance -> backup instance, plan, flags */
    PLAN_WITHOUT_SPREAD, /* a backup plan -> the same plan for the measured initial condition */
    PLAN_RECOVERY,       /* instance, whether to drop the terminal set -> instance */
    PLAN_SOFT_INSTANCE,  /* instance, how much a guess breaks -> instance */
    PLAN_REVIEW,         /* instance, plan -> findings */
    /* Then two for each NLP: instance, plan -> variables; and instance, variables -> plan, consistent. */
    PLAN_LIFTED,
    /* The rest exist only where the target MOVES. ddsmpc's controller/export/tangents.py describes them. */
    PLAN_TANGENT = PLAN_LIFTED + 2 * VARIANTS,
    PLAN_STEADY_STATES,
    PLAN_LOCAL_DESIGN,
    PLAN_REFERENCE,
    PLAN_FUNCTIONS = MOVES ? PLAN_REFERENCE + 1 : PLAN_TANGENT
};

/* Where there are terminal constraints, a third and last NLP has them all. */
enum { VARIANT_RELAXED, VARIANT_SOFT, HAS_FULL = VARIANTS > 2 };

/* The findings: the cost; the worst violation of all constraints, of the relaxed problem's, of those that are
   never softened and of those that no input affects; which name is broken most, or -1; and the input. */
enum { COST, WORST, WORST_RELAXED, WORST_HARD, WORST_FIXED, MOST_BROKEN, INPUT };
enum { FINDINGS = INPUT + CONSTANT(NU) };

extern nlp_evaluate *const PRIVATE(plan_functions)[PLAN_FUNCTIONS];
extern const real PRIVATE(held)[], PRIVATE(reference)[]; /* those of the design's target */

/* The generated functions' working arrays. */
typedef struct {
    const real *arguments[WORK_ARGUMENTS];
    real *results[WORK_RESULTS], reals[WORK_REALS];
    long long integers[WORK_INTEGERS];
} function_work;

/* Further arguments and results are set beforehand. */
static inline void evaluate(function_work *work, int function, const real *first, const real *second,
                            real *result)
{
    work->arguments[0] = first, work->arguments[1] = second, work->results[0] = result;
    PRIVATE(plan_functions)[function](work->arguments, work->results, work->integers, work->reals, 0);
}

typedef struct {
    real held[CONSTANT(NU) + CONSTANT(NY)]; /* the steady [u; y] */
    real reference[REFERENCE_SIZE];         /* the part of an instance that follows from it */
    int moved;
} steady_target;

/* steady.c. It also sets loop->unreachable. `kept` is its part of the workspace. */
void PRIVATE(steady_target)(ddsmpc_loop *loop, function_work *work, real *kept, const ddsmpc_inputs *inputs,
                            const ddsmpc_estimate *estimate, steady_target *target);

#endif
