/* What nonlinear_tables.c and plan_functions.c define. */
#ifndef DDSMPC_NONLINEAR_H
#define DDSMPC_NONLINEAR_H

#include "engine.h"
#include "nlp.h"
#include "nonlinear_layout.h"

/* The generated functions, with their arguments and results. */
enum {
    PLAN_PREDICT,        /* z, u -> the mean output */
    PLAN_MEASURED,       /* z, parameters, adaptive margins -> instance */
    PLAN_FEEDBACK,       /* instance -> plan */
    PLAN_SHIFTED,        /* instance, last instance, last plan, disturbance -> backup instance, plan, flags */
    PLAN_WITHOUT_SPREAD, /* a backup plan -> the same plan for the measured initial condition */
    PLAN_RECOVERY,       /* instance, whether to drop the terminal set -> instance */
    PLAN_SOFT_INSTANCE,  /* instance, how much a guess breaks -> instance */
    PLAN_REVIEW,         /* instance, plan -> findings */
    /* Then two for each NLP: instance, plan -> variables; and instance, variables -> plan, consistent. */
    PLAN_LIFTED,
    PLAN_FUNCTIONS = PLAN_LIFTED + 2 * VARIANTS
};

/* Where there are terminal constraints, a third and last NLP has them all. */
enum { VARIANT_RELAXED, VARIANT_SOFT, HAS_FULL = VARIANTS > 2 };

/* The findings: the cost; the worst violation of all constraints, of the relaxed problem's, of those that are
   never softened and of those that no input affects; which name is broken most, or -1; and the input. */
enum { COST, WORST, WORST_RELAXED, WORST_HARD, WORST_FIXED, MOST_BROKEN, INPUT };
enum { FINDINGS = INPUT + CONSTANT(NU) };

extern nlp_evaluate *const PRIVATE(plan_functions)[PLAN_FUNCTIONS];
extern const real PRIVATE(held)[]; /* the steady [u; y] */

#endif
