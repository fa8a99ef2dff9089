/* The algebra of second-order cones, on all cones of the working set at once. */
#include "interior.h"

/* Gives each row the inner product of its cone's two bodies. */
void ddsmpc_body_dot(const ddsmpc_ipm *ipm, const real *a, const real *b, real *out)
{
    const ddsmpc_solver *s = ipm->s;
    fill(out, 0.0, s->stride);
    for (int line = FIXED_LINE; line < ipm->lines; line++)
        add_products(out, a + line * s->stride, b + line * s->stride, s->stride);
    for (int row = s->rows - 1; row > 0; row--)
        if (ipm->is_first[row] == 0.0) out[row - 1] += out[row];
    for (int row = 1; row < s->rows; row++)
        if (ipm->is_first[row] == 0.0) out[row] = out[row - 1];
}

/* a'b, in which a ball's repeated x0 counts once. */
real ddsmpc_cone_dot(const ddsmpc_ipm *ipm, const real *a, const real *b)
{
    const int stride = ipm->s->stride;
    real sum = dot(a + stride, b + stride, (ipm->lines - 1) * stride);
    for (int row = 0; row < ipm->s->rows; row++) sum += ipm->is_first[row] * a[row] * b[row];
    return sum;
}

/* out = keep * out + weight * x. With keep = 0, `out` may hold anything. */
void ddsmpc_mix(const ddsmpc_ipm *ipm, real *out, real keep, real weight, const real *x)
{
    for (int i = 0; i < ipm->lines * ipm->s->stride; i += LANES)
        AT(out + i) = keep == 0.0 ? weight * OF(x + i) : keep * OF(out + i) + weight * OF(x + i);
}

/* The same for the bodies alone, with factors for each row. */
static void mix_bodies(const ddsmpc_ipm *ipm, real *out, const real *keep, const real *weight, const real *x)
{
    const int stride = ipm->s->stride;
    for (int start = stride; start < ipm->lines * stride; start += stride) {
        multiply(out + start, out + start, keep, stride);
        add_products(out + start, x + start, weight, stride);
    }
}

/* x0^2 - |body|^2, factored so that it is accurate near the cone's boundary. */
static real determinant(real x0, real squares)
{
    const real norm = sqrt(squares);
    return (x0 - norm) * (x0 + norm);
}

/* The Nesterov-Todd scaling. With s and z scaled to a determinant of 1,
       axis = (s + (z0, -z_body)) / sqrt(2 + 2 s'z),   and before that scaling   eta = (det s / det z)^(1/4).
   Returns false where rounding has taken a slack or a dual out of its cone. */
int ddsmpc_find_scaling(ddsmpc_ipm *ipm)
{
    real *on_slack = ipm->scratch[0], *on_dual = ipm->scratch[1], *between = ipm->scratch[2];
    ddsmpc_body_dot(ipm, ipm->slack, ipm->slack, on_slack);
    ddsmpc_body_dot(ipm, ipm->dual, ipm->dual, on_dual);
    ddsmpc_body_dot(ipm, ipm->slack, ipm->dual, between);
    ddsmpc_mix(ipm, ipm->axis, 0.0, 1.0, ipm->slack);
    for (int row = 0; row < ipm->s->rows; row++) {
        const real s0 = ipm->slack[row], z0 = ipm->dual[row];
        const real s_size = sqrt(larger(determinant(s0, on_slack[row]), 0.0));
        const real z_size = sqrt(larger(determinant(z0, on_dual[row]), 0.0));
        const real cosine = larger((s0 * z0 + between[row]) / (s_size * z_size), 1.0);
        if (!(s_size > 0 && z_size > 0 && s0 > 0 && z0 > 0)) return 0;
        ipm->eta[row] = sqrt(s_size / z_size);
        on_slack[row] = 1 / (s_size * sqrt(2 + 2 * cosine));
        on_dual[row] = -on_slack[row] * s_size / z_size;
    }
    mix_bodies(ipm, ipm->axis, on_slack, on_dual, ipm->dual);
    ddsmpc_body_dot(ipm, ipm->axis, ipm->axis, between);
    for (int row = 0; row < ipm->s->rows; row++) {
        ipm->axis_length[row] = sqrt(between[row]);
        ipm->axis[row] = sqrt(1 + between[row]);
    }
    return 1;
}

/* x = W x for a sign of 1, and inverse(W) x for -1. */
void ddsmpc_scale(const ddsmpc_ipm *ipm, real *x, int sign)
{
    real *keep = ipm->scratch[0], *weight = ipm->scratch[1];
    ddsmpc_body_dot(ipm, ipm->axis, x, weight);
    fill(keep, 0.0, ipm->s->stride);
    for (int row = 0; row < ipm->s->rows; row++) {
        const real along = weight[row], x0 = x[row];
        keep[row] = sign > 0 ? ipm->eta[row] : 1 / ipm->eta[row];
        x[row] = keep[row] * (ipm->axis[row] * x0 + sign * along);
        weight[row] = keep[row] * (sign * x0 + along / (1 + ipm->axis[row]));
    }
    mix_bodies(ipm, x, keep, weight, ipm->axis);
}

/* Turns the predictor's steps ds and dz into Mehrotra's correction, W (v \ (centre - inverse(W) ds o W dz)),
   which it leaves in slack_step. Here v = W z, o is the cone's Jordan product, and \ is its inverse. */
void ddsmpc_second_order(ddsmpc_ipm *ipm, real centre)
{
    real *a = ipm->slack_step, *b = ipm->dual_step;
    real *keep = ipm->scratch[0], *weight = ipm->scratch[1], *between = ipm->scratch[2];
    const int rows = ipm->s->rows;

    ddsmpc_scale(ipm, a, -1);
    ddsmpc_scale(ipm, b, 1);
    ddsmpc_body_dot(ipm, a, b, between);
    for (int row = 0; row < rows; row++) {
        keep[row] = -b[row], weight[row] = -a[row];
        a[row] = centre - a[row] * b[row] - between[row];
    }
    mix_bodies(ipm, a, keep, weight, b);

    ddsmpc_mix(ipm, b, 0.0, 1.0, ipm->dual);
    ddsmpc_scale(ipm, b, 1);
    ddsmpc_body_dot(ipm, b, b, keep);
    ddsmpc_body_dot(ipm, a, b, between);
    for (int row = 0; row < rows; row++) {
        a[row] = (b[row] * a[row] - between[row]) / determinant(b[row], keep[row]);
        keep[row] = 1 / b[row], weight[row] = -a[row] / b[row];
    }
    mix_bodies(ipm, a, keep, weight, b);
    ddsmpc_scale(ipm, a, 1);
}

/* How far x can go along `step` and stay in its cones, up to `longest`. */
real ddsmpc_longest_step(const ddsmpc_ipm *ipm, const real *x, const real *step, real longest)
{
    real *own = ipm->scratch[0], *between = ipm->scratch[1], *squares = ipm->scratch[2];
    ddsmpc_body_dot(ipm, x, x, own);
    ddsmpc_body_dot(ipm, x, step, between);
    ddsmpc_body_dot(ipm, step, step, squares);
    for (int row = 0; row < ipm->s->rows; row++) {
        const real a = determinant(step[row], squares[row]), c = determinant(x[row], own[row]);
        const real b = x[row] * step[row] - between[row], root = sqrt(larger(b * b - a * c, 0.0));
        /* The first root of det(x + t step) = a t^2 + 2 b t + c, in the form that does not cancel. */
        if (b < 0)
            longest = smaller(longest, c / (root - b));
        else if (a < 0)
            longest = smaller(longest, (root + b) / -a);
    }
    return longest;
}
