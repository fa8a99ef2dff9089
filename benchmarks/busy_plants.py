"""Steps with many active limits, beside the QP solvers: python benchmarks/busy_plants.py

The first table has the very same QPs, those of closed loops with adaptive margins, at a tolerance of 1e-9.
Each solver starts from its own answer of the step before where it can, and the time is that of its own calls.
A slow one gets only the first QPs of each loop, and its ratio is taken on those.

In the second table DAQP solves an easier problem: the deterministic QP of the same predictor, weights and
limits, with no margins, no estimator and no check of its answer. It is set up once, and each solve starts
from the last working set. Its time is that of updating the vectors and solving, and ours that of a whole
`step`. Both are timed from Python, on the states of our own closed loop, over the steps that need a solve.
"""

import sys
import warnings
from time import perf_counter

import daqp
import numpy as np
from aims import at_most, exit_status
from threadpoolctl import threadpool_limits

import ddsmpc
from ddsmpc.controller.algorithm import Algorithm

SIZES = ((2, 20), (4, 20), (4, 40), (6, 30), (10, 40))  # inputs and as many outputs, and the horizon
LAG, NOISE, STEPS, HOLD, REPEATS = 2, 0.01, 120, 30, 2
SEEDS = (21, 22, 23)  # one plant of each size for each; the solver was not tuned on them
LIMIT, RATE, BOUND = 1.0, 0.15, 1.0
PEERS = {"daqp": "DAQP", "osqp": "OSQP", "piqp": "PIQP", "highs": "HiGHS"}
BUDGET = 1.0  # seconds for one solver on one loop. A solve that is cut off at this counts with this time.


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


def closed_loop(size, horizon, distribution, seed):
    """The controller, the arguments of each of its steps, and the OCPs that needed a solver."""
    rng = np.random.default_rng([seed, size, horizon])
    output = plant(size, rng)
    controller = designed(output, size, horizon, distribution, rng)
    setpoints = np.repeat(rng.choice([-1.0, 1.0], (STEPS // HOLD, size)), HOLD, axis=0)
    (u, y), calls = np.zeros((2, LAG + STEPS, size)), []
    with controller.recording_instances() as instances:
        for k, setpoint in enumerate(setpoints):
            calls.append((u[k : k + LAG], y[k : k + LAG], setpoint if k % HOLD == 0 else None))
            u[k + LAG] = controller.step(*calls[-1]).u
            y[k + LAG] = output(u[k + LAG], y[k : k + LAG])
    return controller, calls, instances


def step_times(controller, calls):
    """Ours and DAQP's, for each step at which both solved, as the least of a few runs; and our failures."""
    found, failures = np.full((REPEATS, STEPS, 2), np.nan), set()
    for seconds in found:
        controller.reset()
        peer = Deterministic(controller)
        for k, call in enumerate(calls):
            step = controller.step(*call)
            failures |= {k} if step.failures else set()
            z = controller.predictor.extended_state(*call[:2])
            theirs = peer.seconds(z, controller.steady_input, step.setpoint)
            if step.solves:
                seconds[k] = step.seconds, theirs
    least = found.min(axis=0)
    return least[~np.isnan(least).any(axis=1)], len(failures)


def solve_times(solver, instances):
    """For as many of the instances as fit in the budget: the least time of a few runs, and the status."""
    deadline, runs = perf_counter() + BUDGET, []
    while len(runs) < REPEATS and perf_counter() < deadline:
        last, solutions = None, []
        for instance in instances:
            solutions.append(solver.solve_instance(instance, after=last))
            last = solutions[-1] if solutions[-1].status == "optimal" else last
            if not runs and perf_counter() > deadline:
                break
        runs.append([solution.solver_seconds for solution in solutions])
    return np.min(runs, axis=0), np.array([str(solution.status) for solution in solutions])


def race(controller, instances):
    """For each peer: the count of QPs, its time and ours on those, and how many it left unsolved."""
    instances = [instance for instance in instances if not instance.soft]
    definition, found = controller._definition, []
    formulation, (ours, statuses) = definition.formulate(), solve_times(controller, instances)
    for name in PEERS:
        peer = Algorithm(formulation, ddsmpc.backend(name, time_limit=BUDGET), definition.fresh_memory())
        theirs, verdicts = solve_times(peer, instances)
        count = len(theirs)
        found.append([count, theirs.sum(), ours[:count].sum(), np.sum(verdicts != statuses[:count])])
    return found


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def geometric_mean(ratios):
    return np.exp(np.mean(np.log(ratios), axis=0))


def same_qps(loops):
    print("Mean ms of each peer, and our time as a share of it. [QPs, if not all; unsolved ones, if any]\n")
    row("Channels", "Horizon", "QPs", "structured", *PEERS.values())
    row(*["---"] * (4 + len(PEERS)))
    ratios = []
    for size, horizon in SIZES:
        runs = [loops[size, horizon, "adaptive", seed] for seed in SEEDS]
        counts, theirs, ours, unsolved = np.sum([race(run[0], run[2]) for run in runs], axis=0).T
        ratios.append(ours / theirs)
        cells = [
            f"{1e3 * seconds / count:.3g}: {ratio:.2g}"
            + (f" [{count:.0f}; {missed:.0f}]" if count < counts.max() or missed else "")
            for count, seconds, ratio, missed in zip(counts, theirs, ratios[-1], unsolved, strict=True)
        ]
        own = 1e3 * ours[counts.argmax()] / counts.max()
        row(f"{size} x {size}", horizon, f"{counts.max():.0f}", f"{own:.3g}", *cells)
    row("geometric mean", "", "", "", *(f"{ratio:.2g}" for ratio in geometric_mean(ratios)))
    return at_most("the time over the quickest peer's", max(geometric_mean(ratios)), 0.3)


def whole_steps(loops):
    print("\nA whole step, beside DAQP on the deterministic QP\n")
    row("`distribution`", "Channels", "Horizon", "Failures", "Mean, ms", "Ratio", "Worst, ms", "Ratio")
    row(*["---"] * 8)
    for distribution in ("adaptive", "any"):
        ratios = []
        for size, horizon in SIZES:
            runs = [step_times(*loops[size, horizon, distribution, seed][:2]) for seed in SEEDS]
            seconds, failures = 1e3 * np.vstack([found for found, _ in runs]), sum(count for _, count in runs)
            (mean, their_mean), (worst, their_worst) = seconds.mean(axis=0), seconds.max(axis=0)
            ratios.append([mean / their_mean, worst / their_worst])
            times = f"{mean:.3g}", f"{ratios[-1][0]:.2f}", f"{worst:.3g}", f"{ratios[-1][1]:.2f}"
            row(distribution, f"{size} x {size}", horizon, failures, *times)
        of_means, of_worst = geometric_mean(ratios)
        row(distribution, "geometric mean", "", "", "", f"{of_means:.2f}", "", f"{of_worst:.2f}")


def main():
    warnings.simplefilter("ignore")
    cases = [(*shape, kind, seed) for shape in SIZES for kind in ("adaptive", "any") for seed in SEEDS]
    loops = {case: closed_loop(*case) for case in cases}
    missed = same_qps(loops)
    whole_steps(loops)
    return exit_status(missed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
