"""A plant that no longer fits its model, and the margins that say how much it may change."""

from copy import copy

import numpy as np
import pytest
from everyday_plants import Oven, Tank, oven_controller, run, tank_controller, tank_log
from support import random_plant

import ddsmpc


def stepping(low, high, every):
    return lambda k: dict(setpoint=high if (k + every - 50) // every % 2 else low)


def stronger(gain):
    tank = Tank()
    tank.gain = gain
    return tank


def test_a_doubled_gain_is_told_and_the_loop_settles():
    found = run(tank_controller(), stronger(2), 400, given=stepping(60, 65, 1000))
    assert found.alerted("misfit")[0] < 120 and not found.alerted("unreachable")
    assert any("contradict the model" in message for _, message in found.told)
    assert np.ptp(found.u[-200:]) < 30 and np.abs(found.y[-200:] - 65).max() < 1

    unguarded = ddsmpc.design(tank_log(), **tank_controller().settings | dict(guard=False))
    assert np.ptp(run(unguarded, stronger(2), 400, given=stepping(60, 65, 1000)).u[-200:]) > 90


def test_a_calm_plan_keeps_the_hard_limits_and_foretells_the_stronger_plant():
    found = run(tank_controller(), stronger(2), 250, given=stepping(60, 70, 150))
    step = found.steps[200]
    assert step.alerts and step.planned_inputs.min() == pytest.approx(0, abs=1e-6)
    # The model alone would be off by the whole move of 10. The estimate of the gain has faded by a third.
    assert np.abs(step.prediction.mean[:, 0] - found.y[200:][: len(step.prediction.mean)]).max() < 10 / 4


def test_more_delay_is_told_and_the_loop_settles():
    tank = Tank()
    tank.on_the_way += [50.0] * (tank_controller().robustness[0].delay + 2)
    found = run(tank_controller(), tank, 400, given=stepping(60, 65, 1000))
    first = found.alerted("misfit")[0]
    assert first < 150 and np.abs(found.y[first + 100 : first + 150] - 65).max() < 1


def test_the_loop_returns_by_itself_once_the_model_fits_again():
    tank = stronger(2)
    found = run(
        tank_controller(),
        tank,
        1600,
        given=stepping(60, 65, 200),
        before=lambda k: k == 400 and setattr(tank, "gain", 1),
    )
    healthy = run(tank_controller(), Tank(), 1600, given=stepping(60, 65, 200))
    assert 400 in found.alerted("misfit") and found.alerted()[-1] < 1000 and not healthy.alerted()
    assert np.abs(found.y - healthy.y)[1200:].max() < 0.2


def test_a_refit_ends_the_alert():
    controller, tank = tank_controller(), stronger(2)
    assert run(controller, tank, 200, given=stepping(60, 65, 1000)).steps[-1].alerts
    assert controller.refit(tank_log(gain=2))
    assert not run(controller, tank, 600, given=stepping(65, 60, 200)).alerted()


@pytest.mark.parametrize("seed", range(3))
def test_loads_setpoints_and_heavy_tails_raise_no_alert_on_a_healthy_plant(seed):
    rng = np.random.default_rng(seed)
    loads = np.repeat(rng.uniform(-12, 12, 20), 150)
    found = run(
        oven_controller(),
        Oven(seed, noise=0.0),
        3000,
        reading=lambda k, y: y + 0.1 * rng.standard_t(5) / np.sqrt(5 / 3),
        given=stepping(48, 54, 220),
        load=lambda k: loads[k],
    )
    assert not found.alerted("misfit") and len(found.alerted()) <= 15


def grows(controller, plant, gain, delay):
    """Whether the loop is unstable with the first input changed, by simulation from a small push."""
    controller, z, sent = copy(controller), np.zeros(plant.nz), [0.0] * delay
    controller.step(*plant.windows(z))
    z, sizes = plant.advance(z, np.zeros(plant.nu), np.full(plant.ny, 1e-9)), []
    while len(sizes) < 10_000 and max(sizes, default=0) < 1e-3:
        u = controller.update(z[-plant.ny :], applied=None if sizes else np.zeros(plant.nu)).u
        sent.append(gain * u[0])
        z = plant.advance(z, np.r_[sent.pop(0), u[1:]], np.zeros(plant.ny))
        sizes.append(np.abs(z).max())
    return sizes[-1] > 1e-7


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize("estimator", [None, "disturbance", "load"])
@pytest.mark.parametrize("seed", range(3))
def test_the_margins_are_where_a_simulated_loop_turns_unstable(seed, estimator):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=1 + seed % 2)
    offset = dict(offset_free=True, offset_estimator=estimator, offset_gain=0.3) if estimator else {}
    keywords = dict(lag=plant.lag, disturbance_cov=plant.cov, intercept=False, terminal="cost", horizon=2)
    controller = ddsmpc.design(plant.record(rng, 150), **keywords, **offset)
    margins = controller.robustness[0]
    assert [each.input for each in controller.robustness] == list(controller.predictor.input_names)
    if margins.gain_up < 50:
        assert grows(controller, plant, 1.05 * margins.gain_up, 0)
    if margins.gain_down > 0.05:
        assert grows(controller, plant, 0.9 * margins.gain_down, 0)
    assert not grows(controller, plant, 1 + 0.9 * (min(margins.gain_up, 50) - 1), 0)
    assert not grows(controller, plant, 1 + 0.7 * (margins.gain_down - 1), 0)
    if margins.delay < 10:
        assert grows(controller, plant, 1, margins.delay + 1)
        assert not grows(controller, plant, 1, margins.delay)
