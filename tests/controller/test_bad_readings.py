"""The guard on wild, frozen and lost readings."""

import numpy as np
import pytest
from everyday_plants import Oven, log_of, oven_controller, oven_log, run

import ddsmpc

COARSE = dict(noise=0.01, resolution=0.25)


def at(steps, value):
    return lambda k, y: value if k in steps else y


@pytest.mark.parametrize("code", [-127, 0, 85, 9999])
def test_a_wild_reading_is_the_same_as_a_lost_one_and_is_told_once(code):
    wild, lost = (run(oven_controller(), Oven(), 200, reading=at([100], each)) for each in (code, np.nan))
    np.testing.assert_array_equal(wild.u, lost.u)
    assert np.abs(wild.y - 48).max() < 0.5
    assert wild.alerted() == wild.alerted("wild") == [100] and not lost.alerted()
    (alert,) = wild.steps[100].alerts
    assert alert.channel == "y0" and wild.told == [(100, alert.message)]
    assert {step.status for step in wild.steps} == {"optimal"}


@pytest.mark.parametrize("sensor", [{}, COARSE], ids=["fine", "coarse"])
def test_an_error_code_is_never_believed_however_long_it_lasts(sensor):
    found = run(oven_controller(**sensor), Oven(**sensor), 300, reading=at(range(100, 220), -127))
    assert np.abs(found.y - 48).max() < 1
    assert found.alerted() == list(range(100, 220)) and found.alerted("blind")


def test_a_wild_first_reading_costs_one_step():
    found = run(oven_controller(), Oven(), 100, reading=at([0], -127))
    # One step at full power adds less than 0.04 * 0.7 * 60 K.
    assert np.abs(found.y - 48).max() < 1.7 and np.abs(found.y[10:] - 48).max() < 0.2


def test_step_screens_the_users_own_window_as_update_does():
    updating, stepping, oven = oven_controller(), oven_controller(), Oven()
    u, y = [40.0] * updating.predictor.lag, [48.0] * updating.predictor.lag
    for controller in (updating, stepping):
        first = controller.step(u, y)
    u.append(first.u[0])
    with pytest.warns(ddsmpc.StepWarning, match="too far from its prediction"):
        for k in range(60):
            oven.apply(u[-1])
            y.append(-127.0 if k == 10 else oven.read())
            expected, found = updating.update(y[-1]), stepping.step(u, y)
            assert (found.u[0], found.alerts) == (expected.u[0], expected.alerts)
            u.append(found.u[0])


def test_a_real_jump_is_believed_at_its_third_reading():
    oven = Oven()
    found = run(oven_controller(), oven, 300, before=lambda k: setattr(oven, "y", oven.y - 15 * (k == 100)))
    assert found.alerted("wild") == [100, 101] and found.u[102] == pytest.approx(100)
    assert np.abs(found.y[220:] - 48).max() < 0.5


def test_an_unstable_plant_is_caught_after_a_real_jump():
    class Unstable(Oven):
        def apply(self, u):
            self.y = 1.15 * self.y + 0.2 * u

    def at_rest(seed):
        plant = Unstable(seed, noise=0.002)
        plant.y = 0.0
        return plant

    log = log_of(at_rest(0), ddsmpc.excitation_signal(600, (-0.3, 0.3), hold=3), lambda y: -2 * y)
    controller, plant = ddsmpc.tune(log, setpoint=0, input_limits=(-1, 1)), at_rest(1)
    # Full input holds 1.33, which the plant passes within three steps of this jump.
    found = run(controller, plant, 200, before=lambda k: setattr(plant, "y", plant.y + 0.95 * (k == 50)))
    assert found.alerted("wild") == [50] and np.abs(found.y[150:]).max() < 0.05


def test_a_frozen_sensor_is_noticed_before_it_misleads_and_until_it_moves():
    found = run(
        oven_controller(),
        Oven(),
        350,
        reading=at(range(100, 300), 48.03),
        given=lambda k: dict(setpoint=48 if k < 120 else 50),
    )
    frozen = found.alerted("frozen")
    assert frozen[0] <= 106 and frozen == list(range(frozen[0], 300)) and found.alerted()[-1] == 299
    assert found.y.max() < 51 and abs(found.y[299] - 50) < 1


def test_an_analyser_that_holds_its_value_is_as_good_as_one_that_gives_nan():
    held = {}

    def holding(k, y):
        return held.setdefault(k // 10, y)

    def given(k):
        return dict(setpoint=48 if k < 50 else 53)

    found = run(oven_controller(), Oven(), 600, reading=holding, given=given)
    expected = run(oven_controller(), Oven(), 600, reading=lambda k, y: np.nan if k % 10 else y, given=given)
    assert found.alerted("frozen") and not expected.alerted() and np.ptp(found.y[-200:]) < 1
    assert np.abs(found.y - 53)[50:].mean() < 1.1 * np.abs(expected.y - 53)[50:].mean()


@pytest.mark.parametrize(
    "sensor", [COARSE, dict(noise=0.05, resolution=0.1), dict(noise=0.1, resolution=0.05)]
)
def test_a_coarse_sensor_at_rest_is_not_frozen(sensor):
    assert not run(oven_controller(**sensor), Oven(**sensor), 3000).alerted()


@pytest.mark.parametrize("start", [0, 100])
def test_a_long_outage_is_told_once_and_ends_with_the_first_reading(start):
    found = run(oven_controller(), Oven(), 400, reading=at(range(start, 300), np.nan))
    blind = found.alerted("blind")
    assert start + 10 < blind[0] < start + 60 and found.alerted() == list(range(blind[0], 300))
    assert [k for k, _ in found.told] == [blind[0]]


def test_a_wild_reading_teaches_the_margin_nothing():
    bound = ddsmpc.Bound(output=0, upper=60, risk=0.1)
    controller = ddsmpc.design(oven_log(), **oven_controller().settings | dict(constraints=[bound]))
    run(controller, Oven(), 60, reading=at([30], 9999))
    assert controller.margins[0].violations == 0


def test_design_has_no_guard_unless_asked():
    controller = ddsmpc.design(oven_log(), use_current_output=True, setpoint=48)
    assert not controller.settings["guard"] and oven_controller().settings["guard"]
    assert not run(controller, Oven(), 20, reading=at([10], -127)).alerted()
    guarded = ddsmpc.design(oven_log(), **controller.settings | dict(guard=True))
    assert run(guarded, Oven(), 20, reading=at([10], -127)).alerted("wild") == [10]


def test_a_saved_controller_goes_on_with_its_alerts_and_tells_them_again(tmp_path):
    controller = oven_controller()
    run(controller, Oven(), 80, reading=at(range(20, 80), 48.1))
    controller.save(tmp_path / "frozen.npz")
    with pytest.warns(ddsmpc.StepWarning, match="repeats itself|no usable reading"):
        found = ddsmpc.load(tmp_path / "frozen.npz").update(48.1)
    expected = controller.update(48.1)
    assert found.u == expected.u and found.alerts == expected.alerts != ()
    controller.reset()
    assert not controller.update(48.1).alerts


@pytest.mark.parametrize("seed", range(3))
def test_a_start_on_a_moving_plant_raises_no_alert_and_a_shock_no_misfit(seed):
    class Quick(Oven):
        def apply(self, u):
            self.y += 0.15 * (20 + 0.8 * u - self.y)

    log = log_of(Quick(seed, noise=0.05), ddsmpc.excitation_signal(400, (0, 100), hold=6, kind="uniform"))
    controller, plant = ddsmpc.tune(log, setpoint=50, input_limits=(0, 100)), Quick(seed + 10, noise=0.05)
    plant.y = 57.0
    found = run(
        controller,
        plant,
        400,
        given=lambda k: {} if k else dict(applied=0),
        before=lambda k: setattr(plant, "y", plant.y - 20 * (k == 200)),
    )
    assert found.alerted() == found.alerted("wild") == [200, 201]
