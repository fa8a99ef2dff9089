"""What docs/guarantees.md claims, exercised in closed loop."""

from collections import Counter

import numpy as np
import pytest
from stress import DISTRIBUTIONS, shock_trial, violation_rate
from support import AIRCRAFT, HEATER, aircraft_controller, closed_loop

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")


# Plant 77 is unstable, and is lost if a softened step puts violations far above all else.
@pytest.mark.parametrize("step_in", ["C", "Python"])
def test_shocks_and_solver_failures_never_cost_an_input_or_a_recovery(step_in):
    total = Counter()
    for seed in (*range(6), 77):
        counts = shock_trial(seed, episodes=4, step_in=step_in)
        assert counts["steps"] == 500
        assert counts["outside_limits"] == counts["not_recovered"] == 0
        total.update(counts)
    assert total["recoverable"] >= total["shocks"] - 4, "no more than one plant may be beyond saving"
    assert total["injected_failures"] >= 10 and total["reported_failures"] and total["softened"]


@pytest.mark.parametrize("selection", ["paper", "measured_first"])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_a_setpoint_at_a_bound_keeps_the_risk(distribution, selection):
    assert all(violation_rate(seed, distribution, 2000, selection=selection) < 0.1 for seed in range(3))


@pytest.mark.parametrize("selection", ["paper", "measured_first"])
@pytest.mark.parametrize("distribution", ["any", "gaussian"])
def test_a_long_climb_along_a_bound_keeps_the_risk(distribution, selection):
    """Without the backup's ceilings, the paper's rule breaks the pitch bound in most of these runs."""
    controller = aircraft_controller(
        terminal="cost", terminal_level=None, horizon=6, distribution=distribution, selection=selection
    )
    rng, pitch = np.random.default_rng(0), []
    for _ in range(1000):
        controller.reset()
        _, _, y = closed_loop(controller, AIRCRAFT, [0, 0, 0, -1000, 0, 0, -1000, 0], AIRCRAFT.noise(rng, 30))
        pitch.append(y[:, 0])
    assert np.mean(pitch) > 0.3, "the climb must press against the bound"
    assert np.mean(np.array(pitch) > 1) < 0.1
    # Only steps that press against the bound count. A Gaussian margin uses all its risk there, so the limit
    # allows for three standard errors of the sample.
    pressing = np.mean(pitch, axis=0) > 0.9 * np.mean(pitch, axis=0).max()
    broken = np.mean(np.array(pitch)[:, pressing] > 1, axis=1)
    assert pressing.sum() >= 10 and broken.mean() < 0.1 + 3 * broken.std() / np.sqrt(len(broken))
    if distribution == "any":
        assert np.mean(np.array(pitch) > 1, axis=0).max() < 0.1


def test_the_cost_falls_as_the_theorem_says():
    """E[V_{k+1}] <= V_k - E[stage cost] + alpha, summed over the constrained start of many runs."""
    controller, rng, slack = aircraft_controller("certified_terminal"), np.random.default_rng(0), []
    assert all(controller.guarantees)
    for _ in range(300):
        controller.reset()
        steps, u, y = closed_loop(
            controller, AIRCRAFT, [0, 0, 0, -120, 0, 0, -120, 0], AIRCRAFT.noise(rng, 16)
        )
        spent = np.sum(u[:-1] ** 2) + np.sum(y[:-1] ** 2)
        slack.append(steps[-1].cost - steps[0].cost + spent - 15 * controller.terminal.alpha)
    assert np.mean(slack) < 3 * np.std(slack) / np.sqrt(len(slack))


def test_the_average_cost_is_alpha():
    controller = aircraft_controller("certified_terminal")
    _, u, y = closed_loop(controller, AIRCRAFT, np.zeros(8), AIRCRAFT.noise(np.random.default_rng(0), 10_000))
    batches = (u[:, 0] ** 2 + np.sum(y**2, axis=1)).reshape(50, -1).mean(axis=1)
    assert abs(batches.mean() - controller.terminal.alpha) < 4 * batches.std() / np.sqrt(50)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({}, (True, True, True)),
        (dict(setpoint=0.3, rate_weight=1), (True, True, True)),
        (dict(selection="measured_first"), (True, True, False)),
        (dict(distribution="gaussian"), (True, True, False)),
        (dict(terminal="cost"), (False, False, False)),
        (dict(terminal="paper", terminal_level=1e3), (False, False, False)),
        (dict(input_limits=(-1, 1)), (False, False, False)),
        (dict(rate_limits=(-1, 1)), (False, False, False)),
        (dict(offset_free=True), (False, False, False)),
        (dict(disturbance_cov=np.linspace(2e-3, 1e-3, 10)[:, None, None]), (False, False, False)),
    ],
)
def test_a_controller_claims_only_what_its_options_keep(keywords, expected):
    rng = np.random.default_rng(0)
    bound = ddsmpc.Bound(output=0, lower=-1, upper=1)
    controller = ddsmpc.design(HEATER.record(rng), lag=1, Q=1, R=1, constraints=[bound], **keywords)
    assert controller.guarantees == expected
    if controller.guarantees.recursive_feasibility:
        w = HEATER.noise(rng, 60) * np.where(np.arange(60) % 7, 1, 30)[:, None]
        assert all(step.status == "optimal" for step in closed_loop(controller, HEATER, [0, 0.9], w)[0])
