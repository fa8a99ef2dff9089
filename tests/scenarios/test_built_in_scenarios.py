from dataclasses import replace

import numpy as np
import pytest
from scenes import heater, prepared, simulated
from support import REFERENCE, RELEASED_ROOM

import ddsmpc
from ddsmpc.scenarios.noise import Noise
from ddsmpc.scenarios.simulation import simulate
from ddsmpc.solvers import registry


def test_scheme_one_repeats_the_reference_closed_loop():
    one, expected = prepared("aircraft"), REFERENCE["paper_terminal"]["closed_loop"]
    given = replace(one.simulation, disturbance=Noise("none", 3), loads=np.array(expected["w"]))
    batch = simulate(given, one.controller, range(1))
    assert one.controller.terminal.alpha == pytest.approx(REFERENCE["alpha"], rel=1e-6)
    np.testing.assert_allclose(batch["u"][0], expected["u"], atol=2e-3)
    assert batch["backup"][0].tolist() == [kind == "backup" for kind in expected["initial_condition"]]
    stage_costs = np.sum(np.square(expected["y"]), axis=1) + np.sum(np.square(expected["u"]), axis=1)
    np.testing.assert_allclose(batch["stage_cost"][0], stage_costs, rtol=1e-2)


def test_the_papers_full_study(tmp_path):
    if "structured" not in registry.available():
        pytest.skip("without the structured backend this takes minutes")
    one, two = ddsmpc.run(
        "aircraft", experiments=["Scheme I", "Scheme II"], out=tmp_path, reports=False
    ).experiments
    assert (one["runs"], one["steps"], one["failed_runs"], two["failed_runs"]) == (1000, 31, 0, 0)
    assert one["average_cost"] == pytest.approx(REFERENCE["alpha"], abs=18)  # three standard errors
    assert two["average_cost"] == pytest.approx(one["average_cost"], rel=0.02)
    assert 0 < one["max_violation_rate"] < 0.1 and 0 < two["max_violation_rate"] < 0.1


def test_scheme_two_has_only_estimates():
    error = np.abs(prepared("aircraft", 1).controller.terminal.K - REFERENCE["K"]).max()
    assert 1e-5 < error < 0.1


def test_the_released_room_keeps_its_limits_and_only_an_offset_estimate_removes_the_load():
    errors = []
    for position in range(2):
        one = prepared(RELEASED_ROOM, position)
        batch = simulate(one.simulation, one.controller, range(3))
        u, y = batch["u"][..., 0], batch["y"][..., 0]
        assert u.min() >= 0 and u.max() <= 3 and np.abs(np.diff(u)).max() <= 1 + 1e-12
        assert u.max() > 3 - 1e-4 and np.abs(np.diff(u)).max() > 1 - 1e-4  # the limits matter
        assert y.min() > 17 and abs(y[:, 80:88].mean() - 21.5) < 0.1
        assert batch["setpoint_moved"][:, 88:].all() and not batch["setpoint_moved"][:, :88].any()
        errors.append(abs(y[:, 50:60].mean() - 19))
    assert errors[0] < 0.04 < 0.08 < errors[1]


def test_the_room_is_warm_in_time_and_the_tariff_lowers_its_bill():
    bills = []
    for position in (0, 3):
        one = prepared("room", position)
        batch, ahead = simulate(one.simulation, one.controller, range(3)), one.simulation.ahead
        assert np.all(batch["y"] > -ahead.uppers[:96]) and batch["y"][:, 16].max() < -ahead.uppers[24]
        bills.append(np.mean(batch["u"][..., 0] @ ahead.prices[:96]))
    assert bills[0] < 0.98 * bills[1]


@pytest.mark.parametrize(
    ("name", "position", "outputs"), [("column", 0, 2), ("masses", 0, 2), ("masses", 1, 4)]
)
def test_the_other_built_ins_need_a_solver_and_settle(name, position, outputs):
    one = prepared(name, position)
    batch = simulate(one.simulation, one.controller, range(1))
    assert batch["y"].shape[2] == outputs and batch["solves"].sum() >= 3
    assert batch["stage_cost"][0, -5:].mean() < 0.05 * batch["stage_cost"][0, 0]


def test_sensor_noise_reaches_the_controller_but_not_the_plant():
    scenario = heater(sensor_noise={"kind": "uniform", "std": 0.1}, controller={"constraints": []})
    one = prepared(scenario)
    u, y, w, noise = (simulated(scenario)[key][0] for key in ("u", "y", "w", "sensor_noise"))
    np.testing.assert_allclose(y[1:], 0.4 * u[:-1] + 0.8 * y[:-1] + w[1:])
    assert 0.03 < noise.std() < 0.18
    np.testing.assert_allclose(one.controller.step(u[:5], (y + noise)[:5]).u, u[5], atol=1e-9)
