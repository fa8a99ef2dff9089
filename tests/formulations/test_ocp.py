"""The OCP on random plants: the formulations agree, and a plan means what it says."""

import numpy as np
import pytest
from support import (
    AIRCRAFT,
    REFERENCE,
    Plant,
    aircraft_controller,
    closed_loop,
    constrained_start,
    random_design,
    random_plant,
)

import ddsmpc


@pytest.mark.parametrize("seed", range(4))
def test_the_formulations_agree(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=1 + seed % 2, radius=1.2 if seed > 1 else 0.9)
    plant.intercept = 0.001 * rng.normal(size=plant.ny)
    record, keywords = plant.record(rng, measured=seed % 2 == 0), random_design(rng, plant) | {"horizon": 4}
    reduced = ddsmpc.design(record, **keywords)
    z, spread = constrained_start(reduced, plant, rng), 0.002 * rng.normal(size=plant.nz)
    assert z.any()
    for name in ("nullspace", "hankel"):
        other = ddsmpc.design(record, formulation=name, backend="clarabel", **keywords)
        for start in ((z,), (0.9 * z, spread, 2.0), (1e3 * z,)):
            expected, actual = reduced.solve(*start), other.solve(*start)
            assert actual.status == expected.status
            assert actual.cost == pytest.approx(expected.cost, rel=1e-6)
            assert actual.u == pytest.approx(expected.u, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_matches_a_simulation_of_its_policy(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=1 + seed % 2, radius=1.2 if seed > 2 else 0.9)
    keywords = random_design(rng, plant)
    if seed == 5:
        keywords["disturbance_cov"] = plant.cov * np.linspace(1, 0.2, 6)[:, None, None]
    controller = ddsmpc.design(plant.record(rng), **keywords)
    z0 = constrained_start(controller, plant, rng)
    solution, runs = controller.solve(z0), 100_000
    assert solution.solves

    # Uniform germs: only the first two moments may matter.
    germs = np.sqrt(3) * rng.uniform(-1, 1, (6 * plant.ny, runs))
    z, total = np.repeat(z0[:, None], runs, axis=1), np.zeros(runs)
    for t, (u_plan, y_plan) in enumerate(zip(solution.u_coefficients, solution.y_coefficients, strict=True)):
        now = slice(t * plant.ny, (t + 1) * plant.ny)
        factor = y_plan[:, 2:][:, now]
        assert factor @ factor.T == pytest.approx(controller.predictor.covariances(6)[t], abs=1e-12)
        assert not u_plan[:, 2 + now.start :].any(), "an input must not know its own step's disturbance"
        u = u_plan[:, :1] + u_plan[:, 2:] @ germs
        z = plant.advance(z, u, factor @ germs[now])
        y, std = z[-plant.ny :], solution.prediction.std[t]
        assert np.all(np.abs(y.mean(axis=1) - solution.prediction.mean[t]) < 5 * std / np.sqrt(runs))
        assert np.all(np.abs(np.cov(y) - y_plan[:, 2:] @ y_plan[:, 2:].T) < 0.03 * np.outer(std, std))
        bound = keywords["constraints"][0]
        assert bound.lower + 2.95 * y[0].std() < y[0].mean() < bound.upper - 2.95 * y[0].std()
        total += np.sum(y * (keywords["Q"] @ y), axis=0) + np.sum(u * (keywords["R"] @ u), axis=0)
    total += np.sum(z * (plant.riccati(keywords["Q"], keywords["R"])[1] @ z), axis=0)
    assert abs(total.mean() - solution.cost) < 5 * total.std() / np.sqrt(runs)


@pytest.mark.parametrize(("distribution", "sigma"), [("any", 2.0), ("gaussian", 0.8416212335729143)])
def test_a_half_space_is_kept_by_the_multiple_that_its_risk_asks_for(distribution, sigma):
    weights = np.array([1, 0, 0.004])
    side = ddsmpc.HalfSpace(outputs=weights, upper=0.9, risk=0.2)
    controller = aircraft_controller(constraints=[side], distribution=distribution, terminal="cost")
    y = weights @ controller.solve([0, 0, 0, -150, 0, 0, -150, 0]).y_coefficients
    assert np.max(y[:, 0] + sigma * np.linalg.norm(y[:, 1:], axis=1)) == pytest.approx(0.9, abs=1e-6)


def test_no_solver_runs_where_the_feedback_law_is_feasible():
    z = np.array([0, 0, 0, -5, 0, 0, -5, 0.0])
    solution = aircraft_controller().solve(z)
    assert solution.solves == 0
    assert solution.u == pytest.approx(REFERENCE["K"] @ z)


def test_solve_leaves_the_controller_as_it_was():
    loop = REFERENCE["paper_terminal"]["closed_loop"]
    controller, z = aircraft_controller(), np.array(loop["z0"])
    for w, condition in zip(loop["w"][:10], loop["initial_condition"], strict=False):
        controller.solve(-z)
        step = controller.step(*AIRCRAFT.windows(z))
        assert step.initial_condition == condition
        z = AIRCRAFT.advance(z, step.u, w)


def test_noise_free_data_gives_a_deterministic_controller_that_rides_its_bound():
    quiet = Plant(AIRCRAFT.Phi, AIRCRAFT.D, 0 * AIRCRAFT.cov)
    bound = ddsmpc.Bound(output=0, lower=-1, upper=1)
    record = quiet.record(np.random.default_rng(0), measured=False)
    controller = ddsmpc.design(record, lag=2, Q=1, R=1, constraints=[bound])
    steps, _, y = closed_loop(controller, quiet, [0, 0, 0, -200, 0, 0, -200, 0], np.zeros((40, 3)))
    assert all(step.status == "optimal" for step in steps)
    assert y[:, 0].max() == pytest.approx(1, abs=1e-5)
    assert np.abs(y[-1]).max() < 1e-3
