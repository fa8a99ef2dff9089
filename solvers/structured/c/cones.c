/* The algebra of second-order cones, on all cones of the working set at once. */
#include "interior.h"

/* Gives each row the inner product of its cone's two bodies. */
void ddsmpc_body_dot(const ddsmpc_path *path, const real *a, const real *b, real *out)
{
    const ddsmpc_solver *s = path->s;
    fill(out, 0.0, s->stride);
    for (int line = FLOOR; line < path->lines; line++)
        add_products(out, a + line * s->stride, b + line * s->stride, s->stride);
    for (int row = s->rows - 1; row > 0; row--)
        if (path->is_first[row] == 0.0) out[row - 1] += out[row];
    for (int row = 1; row < s->rows; row++)
        if (path->is_first[row] == 0.0) out[row] = out[row - 1];
}

real ddsmpc_cone_dot(const ddsmpc_path *path, const real *a, const real *b)
{
    const int stride = path->s->stride;
    real sum = dot(a + stride, b + stride, (path->lines - 1) * stride);
    for (int row = 0; row < path->s->rows; row++) sum += path->is_first[row] * a[row] * b[row];
    return sum;
}

/* out = keep * out + weight * x. With keep = 0, `out` may hold anything. */
void ddsmpc_mix(const ddsmpc_path *path, real *out, real keep, real weight, const real *x)
{
    for (int i = 0; i < path->lines * path->s->stride; i += LANES)
        AT(out + i) = keep == 0.0 ? weight * OF(x + i) : keep * OF(out + i) + weight * OF(x + i);
}

/* The same for the bodies alone, with factors for each row. */
static void mix_bodies(const ddsmpc_path *path, real *out, const real *keep, const real *weight,
                       const real *x)
{
    const int stride = path->s->stride;
    for (int start = stride; start < path->lines * stride; start += stride) {
        multiply(out + start, out + start, keep, stride);
        add_products(out + start, x + start, weight, stride);
    }
}

static real determinant(real head, real squares)
{
    const real norm = sqrt(squares);
    return (head - norm) * (head + norm);
}

/* Sets eta and the axis. False where rounding has taken a slack or a dual out of its cone. */
int ddsmpc_find_scaling(ddsmpc_path *path)
{
    real *on_slack = path->temporary[0], *on_dual = path->temporary[1], *between = path->temporary[2];
    ddsmpc_body_dot(path, path->slack, path->slack, on_slack);
    ddsmpc_body_dot(path, path->dual, path->dual, on_dual);
    ddsmpc_body_dot(path, path->slack, path->dual, between);
    ddsmpc_mix(path, path->axis, 0.0, 1.0, path->slack);
    for (int row = 0; row < path->s->rows; row++) {
        const real s0 = path->slack[row], z0 = path->dual[row];
        const real s_size = sqrt(larger(determinant(s0, on_slack[row]), 0.0));
        const real z_size = sqrt(larger(determinant(z0, on_dual[row]), 0.0));
        const real cosine = larger((s0 * z0 + between[row]) / (s_size * z_size), 1.0);
        if (!(s_size > 0 && z_size > 0 && s0 > 0 && z0 > 0)) return 0;
        path->eta[row] = sqrt(s_size / z_size);
        on_slack[row] = 1 / (s_size * sqrt(2 + 2 * cosine));
        on_dual[row] = -on_slack[row] * s_size / z_size;
    }
    mix_bodies(path, path->axis, on_slack, on_dual, path->dual);
    ddsmpc_body_dot(path, path->axis, path->axis, between);
    for (int row = 0; row < path->s->rows; row++) {
        path->axis_length[row] = sqrt(between[row]);
        path->axis[row] = sqrt(1 + between[row]);
    }
    return 1;
}

/* x = W x for a sign of 1, and inverse(W) x for -1. */
void ddsmpc_scale(const ddsmpc_path *path, real *x, int sign)
{
    real *keep = path->temporary[0], *weight = path->temporary[1];
    ddsmpc_body_dot(path, path->axis, x, weight);
    fill(keep, 0.0, path->s->stride);
    for (int row = 0; row < path->s->rows; row++) {
        const real along = weight[row], head = x[row];
        keep[row] = sign > 0 ? path->eta[row] : 1 / path->eta[row];
        x[row] = keep[row] * (path->axis[row] * head + sign * along);
        weight[row] = keep[row] * (sign * head + along / (1 + path->axis[row]));
    }
    mix_bodies(path, x, keep, weight, path->axis);
}

/* Turns the predictor's steps into Mehrotra's correction, W (lambda \ (centre - W^-1 ds o W dz)), which
   it leaves in slack_step. Here lambda = W z, and o is the cone's own product. */
void ddsmpc_second_order(ddsmpc_path *path, real centre)
{
    real *a = path->slack_step, *b = path->dual_step;
    real *keep = path->temporary[0], *weight = path->temporary[1], *between = path->temporary[2];
    const int rows = path->s->rows;

    ddsmpc_scale(path, a, -1);
    ddsmpc_scale(path, b, 1);
    ddsmpc_body_dot(path, a, b, between);
    for (int row = 0; row < rows; row++) {
        keep[row] = -b[row], weight[row] = -a[row];
        a[row] = centre - a[row] * b[row] - between[row];
    }
    mix_bodies(path, a, keep, weight, b);

    ddsmpc_mix(path, b, 0.0, 1.0, path->dual);
    ddsmpc_scale(path, b, 1);
    ddsmpc_body_dot(path, b, b, keep);
    ddsmpc_body_dot(path, a, b, between);
    for (int row = 0; row < rows; row++) {
        a[row] = (b[row] * a[row] - between[row]) / determinant(b[row], keep[row]);
        keep[row] = 1 / b[row], weight[row] = -a[row] / b[row];
    }
    mix_bodies(path, a, keep, weight, b);
    ddsmpc_scale(path, a, 1);
}

/* How far x can go along `step` and stay in its cones, up to `longest`. */
real ddsmpc_longest_step(const ddsmpc_path *path, const real *x, const real *step, real longest)
{
    real *own = path->temporary[0], *between = path->temporary[1], *squares = path->temporary[2];
    ddsmpc_body_dot(path, x, x, own);
    ddsmpc_body_dot(path, x, step, between);
    ddsmpc_body_dot(path, step, step, squares);
    for (int row = 0; row < path->s->rows; row++) {
        const real a = determinant(step[row], squares[row]), c = determinant(x[row], own[row]);
        const real b = x[row] * step[row] - between[row], root = sqrt(larger(b * b - a * c, 0.0));
        /* The first root of a t^2 + 2 b t + c, in the form that does not cancel. */
        if (b < 0)
            longest = smaller(longest, c / (root - b));
        else if (a < 0)
            longest = smaller(longest, (root + b) / -a);
    }
    return longest;
}
