"""Steps with many active limits, beside DAQP: python benchmarks/busy_plants.py

DAQP solves an easier problem: the deterministic QP of the same predictor, weights and limits, with no
margins, no estimator and no check of its answer. It is condensed and set up once, and each solve starts from
the last working set. Its time is that of updating the vectors and solving. Ours is that of a whole `step`.
Both are timed from Python, on the states of our own closed loop, over the steps at which we need a solve.
"""

import warnings
from time import perf_counter

import daqp
import numpy as np
from threadpoolctl import threadpool_limits

import ddsmpc

SIZES = ((2, 20), (4, 20), (4, 40), (6, 30), (10, 40))  # inputs and as many outputs, and the horizon
LAG, NOISE, STEPS, HOLD, REPEATS = 2, 0.01, 120, 30, 2
SEEDS = (21, 22, 23)  # one plant of each size for each; the solver was not tuned on them
LIMIT, RATE, BOUND = 1.0, 0.15, 1.0


def plant(size, rng):
    """Coupled channels, each of two lags, with a steady gain near 1.5."""
    slow, quick = rng.uniform(0.8, 0.95, size), rng.uniform(0.3, 0.7, size)
    gain = ((1 - slow) * (1 - quick))[:, None] * (
        1.5 * np.eye(size) + rng.normal(0, 0.4 / np.sqrt(size), (size, size))
    )
    return lambda u, y: (slow + quick) * y[-1] - slow * quick * y[-2] + gain @ u + rng.normal(0, NOISE, size)


def designed(output, size, horizon, distribution, rng):
    u, y = np.repeat(rng.uniform(-1, 1, (600, size)), 3, axis=0), [np.zeros(size)] * LAG
    for row in u:
        y.append(output(row, y))
    return ddsmpc.design(
        ddsmpc.Recording(u, y[LAG:]),
        **dict(
            lag=LAG, horizon=horizon, Q=1, R=0.01, input_limits=(-LIMIT, LIMIT), rate_limits=(-RATE, RATE)
        ),
        constraints=[ddsmpc.Bound(output=j, lower=-BOUND, upper=BOUND) for j in range(size)],
        **dict(distribution=distribution, terminal="cost", selection="measured_first"),
    )


class Deterministic:
    """The variables are the inputs, so that their limits are DAQP's simple bounds."""

    def __init__(self, controller):
        predictor = controller.predictor
        (A, B, E), steps, nu = predictor.state_space(), predictor.horizon, predictor.n_inputs
        n, self.predictor = steps * nu, predictor
        state, outputs = np.eye(len(A), n + len(A), k=n), []
        for t in range(steps):
            state = A @ state
            state[:, t * nu : (t + 1) * nu] += B
            outputs.append(E.T @ state)
        y, weights = np.vstack(outputs), (np.kron(np.eye(steps), w) for w in (controller.Q, controller.R))
        cost = y.T @ next(weights) @ y + state.T @ controller.terminal.P @ state
        self.slope, self.free = 2 * cost[:n, n:], y[:, n:]
        rows = np.vstack([np.eye(n) - np.eye(n, k=-nu), y[:, :n]])
        self.model, ones = daqp.Model(), np.ones(3 * n)
        self.model.setup(
            2 * (cost[:n, :n] + next(weights)), np.zeros(n), rows, ones, -ones, np.zeros(3 * n, np.intc)
        )
        self.reach = np.repeat([LIMIT, RATE, BOUND], n)

    def seconds(self, z, steady_u, steady_y):
        """NaN where it finds no plan."""
        predictor, steps = self.predictor, self.predictor.horizon
        deviation, nu = z - predictor.held_state(steady_u, steady_y), predictor.n_inputs
        first_change = np.r_[-deviation[(LAG - 1) * nu : LAG * nu], np.zeros((steps - 1) * nu)]
        start = np.r_[
            np.tile(steady_u, steps), first_change, np.tile(steady_y, steps) + self.free @ deviation
        ]
        slope, upper, lower = self.slope @ deviation, self.reach - start, -self.reach - start
        began = perf_counter()
        self.model.update(f=slope, bupper=upper, blower=lower)
        solved = self.model.solve()[2] > 0
        return perf_counter() - began if solved else np.nan


def times(size, horizon, distribution, seed):
    """Ours and DAQP's, for each step at which both solved. Each is the least of a few runs."""
    rng = np.random.default_rng([seed, size, horizon])
    output = plant(size, rng)
    controller = designed(output, size, horizon, distribution, rng)
    setpoints = np.repeat(rng.choice([-1.0, 1.0], (STEPS // HOLD, size)), HOLD, axis=0)
    u, y = np.zeros((2, LAG + STEPS, size))
    found, failures = np.full((REPEATS, STEPS, 2), np.nan), 0
    for repeat, seconds in enumerate(found):
        controller.reset()
        peer = Deterministic(controller)
        for k, setpoint in enumerate(setpoints):
            past = u[k : k + LAG], y[k : k + LAG]
            step = controller.step(*past, setpoint if k % HOLD == 0 else None)
            failures += bool(step.failures) and not repeat
            theirs = peer.seconds(
                controller.predictor.extended_state(*past), controller.steady_input, step.setpoint
            )
            if step.solves:
                seconds[k] = step.seconds, theirs
            if not repeat:
                u[k + LAG], y[k + LAG] = step.u, output(step.u, past[1])
    least = found.min(axis=0)
    return least[~np.isnan(least).any(axis=1)], failures


def main():
    warnings.simplefilter("ignore")
    print(
        "| `distribution` | Channels | Horizon | Steps | Failures | Mean, ms | DAQP | Ratio | Worst, ms | "
        "DAQP |"
    )
    print("|---" * 10 + "|")
    for distribution in ("adaptive", "any"):
        ratios = []
        for size, horizon in SIZES:
            runs = [times(size, horizon, distribution, seed) for seed in SEEDS]
            seconds, failures = np.vstack([found for found, _ in runs]), sum(count for _, count in runs)
            mean, worst = 1e3 * seconds.mean(axis=0), 1e3 * seconds.max(axis=0)
            ratios.append(mean[0] / mean[1])
            print(
                f"| {distribution} | {size} x {size} | {horizon} | {len(seconds)} | {failures} | "
                f"{mean[0]:.3g} "
                f"| {mean[1]:.3g} | {ratios[-1]:.1f} | {worst[0]:.3g} | {worst[1]:.3g} |",
                flush=True,
            )
        print(f"| {distribution} | geometric mean | | | | | | {np.exp(np.mean(np.log(ratios))):.1f} | | |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
