"""A setpoint that the inputs cannot hold: the controller does what comes nearest to it."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


def room(T, heat, outdoor):
    return T + 0.03 * (outdoor - T) + 0.24 * heat


@pytest.fixture(scope="module")
def room_log():
    rng, heat = np.random.default_rng(0), ddsmpc.excitation_signal(600, (0, 4), hold=5)[:, 0]
    outdoor, T = 5 + 6 * np.sin(np.arange(600) / 15) + rng.normal(0, 1, 600), [20.0]
    for k in range(599):
        T.append(room(T[-1], heat[k], outdoor[k]) + rng.normal(0, 0.02))
    return ddsmpc.Recording(heat, T, exogenous=outdoor)


def through(controller, weather, *, measured=True):
    rng, T, steps = np.random.default_rng(1), 21.0, []
    for outdoor in weather:
        steps.append(controller.update(T, exogenous=outdoor if measured else weather[0]))
        T = room(T, steps[-1].u[0], outdoor) + rng.normal(0, 0.02)
    return np.array([step.u[0] for step in steps]), [[each.kind for each in step.alerts] for step in steps]


@pytest.mark.parametrize(("outdoor", "best"), [(-20, 4), (35, 0)], ids=["cold snap", "heat wave"])
def test_a_measured_load_gets_the_limit_at_once_and_an_alert_while_it_lasts(room_log, outdoor, best):
    controller = ddsmpc.tune(room_log, setpoint=21, input_limits=(0, 4))
    u, alerts = through(controller, [5] * 100 + [outdoor] * 100 + [5] * 100)
    np.testing.assert_allclose(u[100:200], best, atol=1e-6)
    assert alerts[100:200] == [["unreachable"]] * 100 and not any(alerts[:100] + alerts[220:])


def test_an_unmeasured_load_gets_the_limit_as_soon_as_it_shows(room_log):
    controller = ddsmpc.tune(room_log, setpoint=21, input_limits=(0, 4))
    u, alerts = through(controller, [5] * 100 + [-20] * 100, measured=False)
    np.testing.assert_allclose(u[104:], 4, atol=1e-6)
    assert alerts[130:] == [["unreachable"]] * 70


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        dict(rate_weight=100),
        dict(backend="clarabel"),
        dict(formulation="nullspace", backend="clarabel", hankel_samples=120, horizon=4),
        pytest.param(dict(extra_cost=lambda plan: 0 * plan.u[0], horizon=4), marks=pytest.mark.slow),
    ],
    ids=["plain", "slow", "clarabel", "nullspace", "own terms"],
)
def test_design_keeps_full_power_too(room_log, keywords):
    plain = dict(lag=1, use_current_output=True, setpoint=21, input_limits=(0, 4), selection="measured_first")
    u, alerts = through(ddsmpc.design(room_log, **plain | keywords), [5] * 5 + [-20] * 25)
    assert np.all(np.diff(u[4:]) > -1e-5) and u[-1] == pytest.approx(4, abs=1e-5) and alerts[-1]
    assert "rate_weight" in keywords or u[5] == pytest.approx(4, abs=1e-5)


@pytest.mark.parametrize("horizon", [2, 10])
def test_two_outputs_settle_at_the_nearest_point_that_the_limits_allow(horizon):
    gains, weights, setpoint = np.array([[1.0, 0.6], [0.3, 1.0]]), np.array([1.0, 4.0]), np.array([2.5, 0.5])
    u = ddsmpc.excitation_signal(200, ([-1, -1], [1, 1]))
    log = ddsmpc.Recording(u, lfilter([0.1], [1, -0.9], u @ gains.T, axis=0))
    controller = ddsmpc.design(log, lag=1, horizon=horizon, Q=weights, R=0.1, input_limits=(-1, 1))
    y = np.zeros(2)
    for _ in range(300):
        y = 0.9 * y + 0.1 * gains @ controller.update(y, setpoint=setpoint).u
    best = lsq_linear(weights[:, None] ** 0.5 * gains, weights**0.5 * setpoint, (-1, 1)).x
    assert abs(best[1]) < 1 == pytest.approx(best[0])
    np.testing.assert_allclose(y, gains @ best, atol=1e-4)


def monotone_plant(rng):
    """The responses to the input and to the load: lags in series, with dead times and either sign."""

    def lags(gain, most):
        poles = np.exp(-1 / rng.uniform(1.5, 25, rng.integers(1, most + 1)))
        return np.r_[np.zeros(rng.integers(1, 6)), gain * np.prod(1 - poles)], np.poly(poles)

    on_input = lags(rng.choice([-1, 1]) * rng.uniform(0.5, 2), 2)
    return on_input, (np.r_[0, np.sum(on_input[0]) * rng.choice([-1, 1])], on_input[1])


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 24))]
)
def test_the_error_is_that_of_the_input_at_its_limit(seed):
    rng = np.random.default_rng(seed)
    on_input, on_load = monotone_plant(rng)

    def response(u, load):
        return lfilter(*on_input, u) + lfilter(*on_load, load)

    u, load = ddsmpc.excitation_signal(800, ([-1, -1], [1, 1]), hold=10, kind="uniform", seed=seed).T
    clean = response(u, load)
    noise = 0.01 * clean.std()
    log = ddsmpc.Recording(u, clean + rng.normal(0, noise, 800), exogenous=load)
    controller, size = (
        ddsmpc.tune(log, setpoint=0, input_limits=(-1, 1)),
        rng.choice([-1, 1]) * rng.uniform(1.3, 3),
    )
    start = controller.predictor.horizon + 30
    load = size * (np.arange(start + 150 + controller.predictor.horizon) >= start)
    limit = -np.sign(size * np.sum(on_load[0]) * np.sum(on_input[0]))
    best = np.abs(response(limit * (load != 0), load))[: start + 150].sum()

    for known in (1, controller.predictor.horizon):
        controller.reset()
        u = np.zeros(start + 150)
        for k in range(len(u)):
            y = response(u[: k + 1], load[: k + 1])[-1] + rng.normal(0, noise)
            u[k] = controller.update(y, exogenous=load[k : k + known]).u[0]
        assert np.abs(response(u, load[: len(u)])).sum() < 1.05 * best
