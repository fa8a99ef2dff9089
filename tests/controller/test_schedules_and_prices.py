"""Schedules that outlast the horizon, prices in any unit, and horizons that must see far."""

import pickle
from copy import copy

import numpy as np
import pytest
from everyday_plants import Oven, log_of, run

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")
HORIZON, STEPS = 6, 40
WAVE = np.sin(np.arange(STEPS - 5) / 4)
SCHEDULES = {
    "setpoint": 20 + WAVE,
    "input_price": {"heat": 1e-4 * (1 + WAVE)},
    "input_target": {"fan": WAVE},
    "exogenous": 5 + 5 * WAVE,
    "bounds": {"comfort": (19.5 + WAVE, None)},
}


def room(T, u, outdoor=5.0):
    return T + 0.05 * (outdoor - T) + 4e-4 * u[0] + 0.05 * np.sum(u[1:])


def room_log(inputs, **signals):
    rng, T = np.random.default_rng(0), [20.0]
    for row, outdoor in zip(inputs[:-1], signals.get("exogenous", np.full(len(inputs), 5.0)), strict=False):
        T.append(room(T[-1], row, outdoor) + rng.normal(0, 0.02))
    return ddsmpc.Recording(inputs, T, input_names=["heat", "fan"][: inputs.shape[1]], **signals)


def designed(**keywords):
    u = ddsmpc.excitation_signal(300, ([0, -1], [4000, 1]), hold=3)
    log = room_log(u, exogenous=np.random.default_rng(1).normal(5, 3, 300))
    comfort = ddsmpc.Bound(output=0, lower=17, upper=24, name="comfort")
    plain = dict(lag=1, horizon=HORIZON, use_current_output=True, setpoint=20, constraints=[comfort])
    return ddsmpc.design(log, **plain | keywords)


def window(value, k):
    """The rows that the horizon holds at step k."""
    if isinstance(value, dict):
        return {name: window(entry, k) for name, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(window(entry, k) for entry in value)
    return None if value is None else value[np.minimum(np.arange(k, k + HORIZON), len(value) - 1)]


@pytest.mark.parametrize("backend", ["structured", "clarabel"])
@pytest.mark.parametrize("keyword", SCHEDULES)
def test_a_schedule_given_once_is_that_given_anew_at_each_step(keyword, backend, tmp_path):
    once, anew, T = designed(backend=backend), designed(backend=backend), 20.0
    # A forecast that has ended is less sure than one that goes on with the same value.
    for k in range(len(WAVE) - HORIZON if keyword == "exogenous" else STEPS):
        if k == 10:
            once.save(tmp_path / "once.npz")
            once = pickle.loads(pickle.dumps(ddsmpc.load(tmp_path / "once.npz")))
        found = once.update(T, **({} if k else {keyword: SCHEDULES[keyword]}))
        expected = anew.update(T, **{keyword: window(SCHEDULES[keyword], k)})
        np.testing.assert_allclose(found.u / [4000, 1], expected.u / [4000, 1], atol=1e-6)
        T = room(T, expected.u)


def test_a_designs_own_schedule_is_followed_and_starts_again_after_a_reset():
    prices = np.c_[SCHEDULES["input_price"]["heat"], 0 * WAVE]
    once, anew = designed(input_price=prices), designed(input_price=prices[:1])
    for _ in range(2):
        for k in range(20):
            assert once.update(20.0).u == pytest.approx(anew.update(20.0, input_price=window(prices, k)).u)
        once.reset(), anew.reset()


def test_a_new_value_ends_a_schedule_and_an_error_does_not_advance_it():
    controller = designed()
    controller.update(20.0, setpoint=np.linspace(20, 23, 31))
    with pytest.raises(ddsmpc.SettingsError, match="would cross in row 30"):
        controller.update(20.0, bounds={"comfort": (np.r_[np.full(30, 17), 25], None)})
    assert controller.update(20.0).setpoint == pytest.approx(20 + 0.1 * HORIZON)
    controller.update(20.0, setpoint=21)
    assert controller.update(20.0).setpoint == pytest.approx(21)


def test_the_unit_of_a_price_changes_nothing():
    log = room_log(ddsmpc.excitation_signal(600, (0, 4000), hold=5))
    comfort = ddsmpc.Bound(output=0, lower=17, upper=24, risk=0.05)
    tuned = ddsmpc.tune(log, horizon=24, input_limits=(0, 4000), constraints=[comfort])
    tariff, powers = np.where(np.arange(300) % 96 < 48, 1.0, 3.0), []
    for unit in (1, 2.5e-5, 1e4):
        controller, T = copy(tuned), 20.0
        powers.append([])
        for k in range(200):
            powers[-1].append(controller.update(T, input_price=unit * tariff[k : k + 24]).u)
            T = room(T, powers[-1][-1])
    np.testing.assert_allclose(powers[1:], [powers[0]] * 2, atol=1e-3)
    assert np.mean(powers[0][48:96]) < 0.8 * np.mean(powers[0][96:144])


def test_a_price_of_zero_beside_a_setpoint_changes_nothing():
    log = room_log(ddsmpc.excitation_signal(300, (0, 4000), hold=5))
    keywords = dict(setpoint=20, input_limits=(0, 4000), constraints=[ddsmpc.Bound(output=0, upper=20)])
    plain, priced = ddsmpc.tune(log, **keywords), ddsmpc.tune(log, **keywords, input_price=0)
    assert priced.settings == plain.settings | dict(input_price=0)
    for y in 20 + np.random.default_rng(0).normal(0, 0.05, 30):
        assert priced.update(y).u == plain.update(y).u


def test_the_horizon_lets_a_cart_brake_before_its_bound():
    class Cart(Oven):
        def __init__(self, seed):
            super().__init__(seed, noise=0.01)
            self.y = self.speed = self.push = 0.0

        def apply(self, u):
            self.y, self.speed = self.y + 0.05 * self.speed, self.speed + 0.2 * self.push
            self.push += 0.3 * (u - self.push)

    cart = Cart(0)
    log = log_of(
        cart, ddsmpc.excitation_signal(1500, (-0.3, 0.3), hold=6), lambda y: -0.3 * y - 0.4 * cart.speed
    )
    controller = ddsmpc.tune(
        log, setpoint=0, input_limits=(-1, 1), constraints=[ddsmpc.Bound(output=0, upper=8)]
    )
    assert "input limits need to brake" in controller.reasons["horizon"]
    assert abs(run(controller, Cart(1), 200, given=lambda k: dict(setpoint=8 * (k >= 30))).y.max() - 8) < 0.1


@pytest.mark.slow
def test_a_horizon_that_auto_cannot_reach_is_named():
    rng, x, y = np.random.default_rng(0), np.zeros(2), []
    u = ddsmpc.excitation_signal(4000, (-1, 1), hold=60)[:, 0]
    for value in u:
        y.append(2 * x[0] - 1.2 * x[1] + rng.normal(0, 0.002))
        x += np.array([0.004, 0.05]) * (value - x)
    bound = ddsmpc.Bound(output=0, upper=0.4)
    with pytest.warns(ddsmpc.DesignWarning, match=r"Give horizon=\d+, .* or sample more slowly"):
        ddsmpc.tune(ddsmpc.Recording(u, y), setpoint=0.2, input_limits=(-1, 1), constraints=[bound])
