"""`offset_estimator="switching"`, and the rest of what keeps a tuned loop near its bound."""

from functools import cache

import numpy as np
import pytest
from processes import Process, controlled, first_order, held_levels, logged
from scipy.linalg import solve_discrete_are

import ddsmpc
from ddsmpc.formulations.load_filter import load_filter

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


@cache
def record(noise=0.02):
    return logged(first_order(noise=noise), held_levels(800, (-1, 1), 5))


def designed(estimator="switching", gain=0.6, noise=0.02, **overrides):
    keywords = dict(noise_model="coloured", use_current_output=True, horizon=6, R=1e-4, rate_weight=0.05)
    keywords |= dict(setpoint=0.3, input_limits=(-1, 1), terminal="cost", selection="measured_first")
    keywords |= dict(offset_free=True, offset_estimator=estimator, offset_gain=gain, calibrate=False)
    return ddsmpc.design(record(noise), **(keywords | overrides))


def test_it_is_calmer_than_a_slow_filter_and_recovers_like_a_quick_one():
    def errors(*estimator):
        run = controlled(designed(*estimator), first_order(load=lambda k: 0.5 * (k >= 500)), 540)
        return np.abs(run.x[100:500] - 0.3).mean(), np.abs(run.x[500:] - 0.3).mean()

    switching, slow, quick = errors(), errors("load", 0.1), errors("load", 0.6)
    assert switching[0] < slow[0] < quick[0] / 2
    assert switching[1] < 1.2 * quick[1] < slow[1]


def test_a_filter_for_sensor_noise_is_the_kalman_filter_of_the_plant_with_a_load():
    """For x+ = a x + b (u + d) + w and y = x + v, written down directly."""
    a, b, drift, sensed, rng = 0.8, 0.2, 0.01, 0.9, np.random.default_rng(0)
    u, y = rng.uniform(-1, 1, 50), [0.0]
    for value in u:
        y.append(a * y[-1] + b * value)
    controller = ddsmpc.design(ddsmpc.Recording(u, y[1:]), lag=1, disturbance_cov=1.0)
    problem = controller._definition.problem
    found = load_filter(problem.predictor, problem.plant, drift, sensed)

    A, C = np.array([[a, 1], [0, 1]]), np.array([[1.0, 0]])  # the state is x and b d
    P = solve_discrete_are(A.T, C.T, np.diag([1 - sensed, drift]), sensed)
    assert found.gains[1:, 0] == pytest.approx(P[:, 0] / (P[0, 0] + sensed), rel=1e-3)
    assert found.std**2 == pytest.approx(P[0, 0] + sensed, rel=1e-3)


def test_python_follows_the_c_step_through_a_load_a_wild_reading_and_lost_samples():
    keywords = dict(distribution="adaptive", constraints=[ddsmpc.Bound(output=0, upper=0.3)])
    in_c, in_python = (designed(backend=name, **keywords) for name in ("structured", "clarabel"))
    process, beliefs = first_order(load=lambda k: 0.4 * (k >= 30)), []
    for k in range(70):
        y = np.nan if 45 <= k < 49 else process.read() + 30 * (k == 55)
        step = in_c.update(y)
        assert in_python.update(y, None).u == pytest.approx(step.u, abs=1e-5)
        ours, theirs = in_c._engine.memory.estimate, in_python._engine.memory.estimate
        for name in ("belief", "noise_change", "departures", "margin"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-4)
        beliefs.append(ours.belief.argmax())
        process.apply(step.u)
    assert beliefs[29] != 2 == beliefs[33]


def test_lost_samples_do_not_pass_for_a_quiet_sensor():
    controller = designed(distribution="adaptive", constraints=[ddsmpc.Bound(output=0, upper=0.3)])
    controlled(controller, first_order(), 100)
    before = controller._engine.memory.estimate.noise_change
    for _ in range(200):
        controller.update(np.nan)
    assert controller._engine.memory.estimate.noise_change == before


def test_the_margin_narrows_at_once_where_the_sensor_is_better_than_the_log_showed():
    bound = dict(distribution="adaptive", constraints=[ddsmpc.Bound(output=0, upper=0.3)], noise=0.08)
    run = controlled(designed(**bound), first_order(noise=0.02), 400)
    assert 0.3 - run.x[80:120].mean() < 2 * 0.02  # the log's noise would ask for 1.28 * 0.08
    assert np.mean(run.y[80:] > 0.3) < 0.11


def test_a_saved_controller_keeps_its_regimes(tmp_path):
    controller, process = designed(), first_order(load=lambda k: 0.4 * (k >= 20))
    controlled(controller, process, 24)
    controller.save(tmp_path / "saved.npz")
    loaded = ddsmpc.load(tmp_path / "saved.npz")
    for y in (0.35, 0.31, 0.28):
        assert loaded.update(y).u == controller.update(y).u


def test_a_small_risk_holds_under_gusts_that_dwarf_the_noise_in_the_log():
    gusts = np.random.default_rng(1).normal(0, 0.1, 4000) * (np.arange(4000) > 2000)
    bound = ddsmpc.Bound(output=0, upper=0.3, risk=0.02)
    controller = designed(noise=0.002, distribution="adaptive", constraints=[bound])
    run = controlled(controller, first_order(noise=0.002, load=gusts.item), 4000)
    assert 0.3 * 0.02 <= np.mean(run.y > 0.3) <= 1.1 * 0.02


@pytest.mark.parametrize("backend", ["structured", "clarabel"])
def test_a_plan_stays_on_an_untracked_bound_while_the_setpoint_is_out_of_reach(backend):
    """A jacket heats a vessel. The bound is on the jacket, and the vessel starts above its steady state."""

    def vessel(start=(0.0, 0.0)):
        return Process(
            lambda x, u, k: np.array([0.95 * x[0] + 0.05 * x[1], 0.6 * x[1] + 0.4 * u[0]]), start, 0.0
        )

    controller = ddsmpc.design(
        logged(vessel(), held_levels(300, (-1, 1), 8)),
        **dict(lag=1, use_current_output=True, Q=[1, 0], R=1e-4, setpoint=[1, 0], backend=backend),
        constraints=[ddsmpc.Bound(output=1, upper=0.5)],
        distribution="adaptive",
    )
    run = controlled(controller, vessel((0.7, 0.5)), 10, resting_input=[0.5])
    assert run.y[1:, 1] == pytest.approx(0.5, abs=0.01)


def test_manual_to_automatic_moves_the_input_less_than_a_hundredth_of_its_range():
    """The operator holds the plant under a load that began in manual, and then hands over at that output."""
    controller, process = designed(setpoint=0.7), first_order(load=lambda k: 0.2 * (k >= 20))
    for _ in range(200):
        step = controller.update(process.read(), 0.5)
        process.apply(0.5)
    assert step.u == pytest.approx(0.5, abs=0.02)
