"""Closed loops under abuse, shared by a test and a benchmark."""

import warnings
from collections import Counter
from contextlib import nullcontext

import numpy as np
from scipy.optimize import linprog
from support import FAULTS, Unreliable, closed_loop, random_design, random_plant, unreliable_c_step

import ddsmpc

SHOCK_AT, STEPS = 10, 125

# Each has mean zero and variance one.
DISTRIBUTIONS = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: np.sqrt(3) * rng.uniform(-1, 1, shape),
    "laplace": lambda rng, shape: rng.laplace(size=shape) / np.sqrt(2),
    "mixture": lambda rng, shape: 3.0 * (rng.random(shape) < 0.1) - 0.3 + rng.normal(0, 0.19**0.5, shape),
}


def limits_allow_recovery(plant, z, limit, rate, steps=60):
    """Whether 80% of the limits can cancel every unstable mode. A linear program on the true plant."""
    A, B, _ = plant.matrices()
    poles, vectors = np.linalg.eig(A.T)
    modes = vectors[:, np.abs(poles) > 1].T
    if not len(modes):
        return True
    decay = 1 / poles[np.abs(poles) > 1][:, None]
    effect, wanted = np.hstack([decay ** (t + 1) * (modes @ B) for t in range(steps)]), -modes @ z
    change = np.eye(steps * plant.nu) - np.eye(steps * plant.nu, k=-plant.nu)
    last = np.r_[plant.windows(z)[0][-1], np.zeros((steps - 1) * plant.nu)]
    most = 0.8 * np.tile(rate, steps)
    result = linprog(
        np.zeros(len(change)),
        A_ub=np.vstack([change, -change]),
        b_ub=np.r_[most + last, most - last],
        A_eq=np.vstack([effect.real, effect.imag]),
        b_eq=np.r_[wanted.real, wanted.imag],
        bounds=[(-0.8 * value, 0.8 * value) for value in np.tile(limit, steps)],
    )
    return result.status == 0


def shock_trial(seed, episodes, step_in):
    """Counts what one random plant does under 20-sigma shocks, with a solver that fails one time in ten.

    `step_in` is "C" or "Python". Either runs over the structured solver.
    """
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    keywords = random_design(rng, plant) | {"horizon": 10, "disturbance_cov": None}
    u_std, y_std = plant.steady_std(plant.riccati(keywords["Q"], keywords["R"])[0])
    limit, rate = rng.uniform(4, 10) * u_std, rng.uniform(4, 10) * u_std
    faults = np.random.default_rng(seed + 1)
    counts = Counter(plants=1)

    def fault():
        drawn = faults.choice(FAULTS) if faults.random() < 0.1 else None
        counts.update(injected_failures=drawn is not None)
        return drawn

    with warnings.catch_warnings(), unreliable_c_step(fault) if step_in == "C" else nullcontext():
        warnings.simplefilter("ignore", ddsmpc.DesignWarning)
        warnings.simplefilter("ignore", ddsmpc.StepWarning)
        controller = ddsmpc.design(
            plant.record(rng, 1000, measured=False),
            input_limits=(-limit, limit),
            rate_limits=(-rate, rate),
            selection=("paper", "measured_first")[seed % 2],
            offset_free=seed % 3 == 0,
            backend="structured" if step_in == "C" else Unreliable(fault, "auto"),
            **keywords,
        )
        for _ in range(episodes):
            controller.reset()
            w, direction = plant.noise(rng, STEPS), rng.normal(size=plant.ny)
            w[SHOCK_AT] = 20 * np.linalg.cholesky(plant.cov) @ direction / np.linalg.norm(direction)
            steps, u, y = closed_loop(controller, plant, np.zeros(plant.nz), w)
            change = np.diff(u, axis=0, prepend=0)
            inside = np.isfinite(u) & (np.abs(u) <= limit) & (np.abs(change) <= rate * (1 + 1e-12))
            window = slice(SHOCK_AT + 1 - plant.lag, SHOCK_AT + 1)
            possible = limits_allow_recovery(plant, np.r_[u[window].ravel(), y[window].ravel()], limit, rate)
            calm = np.all(np.sqrt(np.mean(y[-20:] ** 2, axis=0)) < 4 * y_std)
            recovered = calm and any(step.status == "optimal" for step in steps[-20:])
            counts.update(str(step.status) for step in steps)
            counts.update(
                steps=len(steps),
                reported_failures=sum(len(step.failures) for step in steps),
                outside_limits=int(np.sum(~inside)),
                shocks=1,
                recoverable=int(possible),
                not_recovered=int(possible and not recovered),
            )
    return counts


def violation_rate(seed, distribution, steps, *, assumed="any", **options):
    """How often a random plant passes a bound, at risk 0.1, that its setpoint presses against."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=2, ny=int(rng.integers(1, 3)))
    root = np.linalg.cholesky(plant.cov)
    plant.noise = lambda rng, steps: DISTRIBUTIONS[distribution](rng, (steps, plant.ny)) @ root.T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddsmpc.DesignWarning)
        warnings.simplefilter("ignore", ddsmpc.StepWarning)
        controller = ddsmpc.design(
            plant.record(rng, 2000, measured=False),
            lag=plant.lag,
            constraints=[ddsmpc.Bound(output=0, upper=1, risk=0.1)],
            setpoint={0: 1},
            distribution=assumed,
            **options,
        )
        start = controller.predictor.held_state(controller.steady_input, controller.setpoint)
        y = closed_loop(controller, plant, start, plant.noise(rng, steps))[2]
    return float(np.mean(y[:, 0] > 1))
