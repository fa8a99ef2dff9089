/* Moving the adaptive margins after a measurement. adaptation.py does the same, and explains it. */
#include "formulation.h"

real ddsmpc_distance(const ddsmpc_settings *settings, const ddsmpc_estimate *estimate, int step, int side)
{
    const real margin = estimate->margin[side];
    const real learnt =
        margin * (1 + larger(margin, 0)) + larger(settings->step_size[side] * estimate->burst[side] - 1, 0);
    const real std = settings->row_std[step * settings->adaptive + side];
    return larger(settings->gaussian[side] * std + learnt * larger(std, LEAST_STD), 0);
}

/* How far the newest sample is past a bound. NaN where the bound weighs a lost output. */
static real beyond_bound(const ddsmpc_settings *settings, int side, real upper, const real *u, const real *y)
{
    const real *weights = settings->constraint_rows + side * (settings->nu + settings->ny);
    real beyond = inner(weights, u, settings->nu) - upper / settings->constraint_unit[side];
    for (int i = 0; i < settings->ny; i++)
        if (weights[settings->nu + i] != 0) beyond += weights[settings->nu + i] * y[i];
    return beyond;
}

void ddsmpc_adapt(ddsmpc_loop *loop, const real *uppers, const real *u, const real *y)
{
    const ddsmpc_settings *settings = loop->settings;
    const ddsmpc_estimate now = loop->estimate;
    const int last_step = settings->horizon - 1;
    int planned = *loop->has_plan != 0;

    for (int i = 0; i < settings->nu; i++)
        planned &= fabs(u[i] - now.commanded[i]) <= FOLLOWED * settings->state_unit[i];
    for (int i = 0; i < settings->adaptive; i++) {
        const real step_size = settings->step_size[i], risk = settings->risk[i],
                   run = step_size * now.burst[i];
        const real own_std = settings->row_std[last_step * settings->adaptive + i];
        const real std = larger(own_std, LEAST_STD), beyond = beyond_bound(settings, i, uppers[i], u, y);
        const int violated = beyond > BROKEN;
        const int counts = beyond > -(2 * ddsmpc_distance(settings, &now, last_step, i) + std);
        const real earlier = planned * step_size * larger(now.backlog[i] - now.burst[i], 0);
        const real longest = smaller(settings->ordinary[i] + REPEATED * earlier, LONGEST_ORDINARY_RUN);
        const int ordinary = run < longest, lasting = planned && run >= LARGEST_BURST;
        const int learns = violated && (ordinary || lasting) && now.margin[i] < LARGEST_MARGIN;
        const int fades = planned || run > longest + 2 * step_size;
        const real raised = larger(now.margin[i] - FREE_MARGIN, 0);
        const real aim = settings->aim[i] / (1 + larger(step_size * now.backlog[i] + raised, 0));

        now.margin[i] = larger(now.margin[i] + step_size * (learns - counts * aim),
                               -settings->gaussian[i] * own_std / std);
        now.burst[i] = violated ? now.burst[i] + (ordinary || (planned && !lasting))
                                : now.burst[i] * (1 - step_size * fades);
        now.backlog[i] =
            larger(now.backlog[i] + (violated && !learns) - counts * (risk - aim), -raised / step_size);
        now.counted[i] += counts;
        now.violations[i] += violated;
        if (step_size * now.backlog[i] > LARGEST_BACKLOG) {
            now.backlog[i] -= 1, now.unkept[i] += 1;
            if (!loop->report->unkept) loop->report->unkept = 1 + i;
        }
    }
}
