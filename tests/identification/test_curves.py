"""Finding static curves in a record, and reading those that a user gives."""

import numpy as np
import pytest
from curved_plants import CURVES, SENSOR, VALVE, Mixer
from scipy.signal import lfilter

import ddsmpc

LINE = np.array([(-1000, -10), (1000, 10)])


def bend(points, truth, samples):
    """How far a curve is from the true one, in standard deviations, once both have one scale."""
    found, true = (np.interp(samples, *np.transpose(table)) for table in (points, truth))
    return np.abs((found - found.mean()) / found.std() - (true - true.mean()) / true.std()).mean()


def lagged(felt, lag, dead_time=0, noise=0.005, seed=0):
    pole = np.exp(-1 / lag)
    y = lfilter(np.r_[np.zeros(dead_time + 1), 1 - pole], [1, -pole], felt)
    return y + np.random.default_rng(seed).normal(0, noise, len(y))


def levels(rows, hold, seed=0):
    return np.repeat(np.random.default_rng(seed + 100).uniform(0, 1, rows // hold), hold)


@pytest.mark.parametrize("exogenous", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_true_curves_and_no_others(seed, exogenous):
    data = Mixer(seed).record(exogenous=exogenous)
    curves = ddsmpc.fit(data, curves="auto", noise_model="white").curves
    assert list(curves) == ["valve", "T"]
    assert (
        bend(curves["valve"], VALVE, data.u[:, 0]) < 0.02 and bend(curves["T"], SENSOR, data.y[:, 0]) < 0.02
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rows", [40, 200, 1000])
def test_a_linear_plant_gets_none(seed, rows):
    assert ddsmpc.fit(Mixer(seed, LINE, LINE).record(rows), curves="auto", noise_model="white").curves == {}


@pytest.mark.parametrize("seed", range(3))
def test_drift_outliers_and_an_exact_record_pass_for_no_curve(seed):
    u, rng = levels(1500, 15, seed), np.random.default_rng(seed)
    for y in (
        lagged(u, 8, seed=seed) + np.cumsum(rng.normal(0, 0.01, 1500)),
        lagged(u, 8, seed=seed) + 0.02 * rng.standard_t(1.5, 1500),
        lagged(u, 8, noise=0),
    ):
        assert not ddsmpc.fit(ddsmpc.Recording(u, y), curves="auto", noise_model="white").curves


@pytest.mark.parametrize(("lag", "dead_time", "hold"), [(100, 0, 100), (3, 60, 20), (0.3, 0, 3)])
def test_a_valve_is_found_behind_slow_late_and_quick_dynamics(lag, dead_time, hold):
    u = levels(3000, hold)
    data = ddsmpc.Recording(u, lagged(30 ** (u - 1), lag, dead_time))
    curves, grid = ddsmpc.fit(data, curves="auto", noise_model="white").curves, np.linspace(0, 1, 200)
    assert list(curves) == ["u0"] and bend(curves["u0"], np.c_[grid, 30**grid], u) < 0.03


def test_two_levels_show_no_curve():
    u = np.round(levels(1000, 10))
    assert not ddsmpc.fit(ddsmpc.Recording(u, lagged(u**3, 5)), curves={"u0": "auto"}).curves


@pytest.mark.parametrize("exogenous", [False, True])
def test_forecasts_and_residuals_are_in_the_plants_units(exogenous):
    plant = Mixer(0, noise=0.0)
    predictor = ddsmpc.fit(plant.record(exogenous=exogenous), curves=CURVES, lag=1, disturbance_cov=None)
    new = plant.record(80, exogenous=exogenous)
    signals = dict(exogenous_past=new.exogenous[:5], exogenous=new.exogenous[5:]) if exogenous else {}
    forecast = predictor.predict(new.u[:5], new.y[:5], new.u[5:], **signals)
    np.testing.assert_allclose(forecast.mean, new.y[5:], atol=1e-8)
    assert np.abs(predictor.residuals(new)).max() < 1e-8


def test_the_spread_of_a_forecast_follows_the_sensors_slope():
    rng, u = np.random.default_rng(0), levels(4000, 10)
    x = lfilter([0, 0.5], [1, -0.5], u) + lfilter([1], [1, -0.5], rng.normal(0, 0.005, 4000))
    data = ddsmpc.Recording(u, np.interp(x, *SENSOR.T[::-1]))
    predictor = ddsmpc.fit(data, curves={"y0": SENSOR}, lag=1, calibrate=False)
    for level, reading, slope in [(0.15, 37.5, 35 / 0.3), (0.8, 76, 8 / 0.4)]:
        assert predictor.predict([level], [reading], [level]).std.item() == pytest.approx(
            0.005 * slope, rel=0.05
        )


def test_points_may_come_in_any_unit_order_and_layout():
    data = Mixer(0).record(400)
    expected = ddsmpc.fit(data, curves={"valve": VALVE}, lag=2)
    straight = np.interp(data.u[:, 0], *expected.curves["valve"].T)
    assert (straight.mean(), straight.std()) == pytest.approx((data.u[:, 0].mean(), data.u[:, 0].std()))
    for points in (VALVE[::-1].tolist(), VALVE * [1, -70] + [0, 3], VALVE.T, expected.curves["valve"]):
        found = ddsmpc.fit(data, curves={"valve": points}, lag=2)
        np.testing.assert_allclose(found.curves["valve"], expected.curves["valve"])
        np.testing.assert_allclose(found.Phi, expected.Phi, atol=1e-9)


@pytest.mark.parametrize(
    ("curves", "words"),
    [
        ("yes", 'Give "auto", None'),
        (True, 'Give "auto", None'),
        ({"pump": VALVE}, "valve, fan, T, flow"),
        ({0: VALVE}, "not one input or output"),
        ({"valve": [1, 2, 3]}, "two or more points"),
        ({"valve": [(0, 0)]}, "two or more points"),
        ({"valve": "steep"}, "real numbers"),
        ({"valve": [(0, 0), (1, np.nan)]}, "NaN"),
        ({"valve": [(0, 0), (40, 1), (60, 1), (100, 2)]}, "between 40 and 60"),
        ({"valve": [(0, 0), (40, 2), (100, 1)]}, "between 40 and 100"),
        ({"valve": [(0, 0), (0, 1), (100, 2)]}, "between 0 and 0"),
        ({"valve": [(0, 1), (100, 1)]}, "is flat"),
    ],
)
def test_bad_points_are_refused(curves, words):
    with pytest.raises(ddsmpc.SettingsError, match=words):
        ddsmpc.fit(Mixer(0).record(80), curves=curves)


def test_a_curve_that_cannot_serve_is_left_out_aloud():
    with pytest.warns(ddsmpc.DataWarning, match="curve of T is left out, because the disturbances"):
        assert list(ddsmpc.fit(Mixer(0).record(400), curves=CURVES, disturbance_cov=0.1).curves) == ["valve"]


def test_check_names_and_draws_them_and_judges_in_the_plants_units(tmp_path):
    data = Mixer(0).record()
    curved, linear = (
        ddsmpc.check(data, noise_model="white"),
        ddsmpc.check(data, noise_model="white", curves=None),
    )
    (note,) = (finding for finding in curved.findings if finding.topic == "curves")
    assert "with valve" in note.message and "with T" in note.message and curved.verdict == "good"
    assert list(curved.summary["curves"]) == ["valve", "T"] and not linear.summary["curves"]
    assert 0.1 < curved.one_step_rms[0] < 0.2 < linear.one_step_rms[0] / 2  # the sensor's noise is 0.1
    assert "curves.png" in [path.name for path in curved.save_plots(tmp_path)]


def test_check_says_what_changes_with_what():
    rng, u, y = np.random.default_rng(0), levels(2000, 20), [0.5]
    for value in u[:-1]:  # a mixing tank: the flow sets both the gain and the pace
        y.append(y[-1] + 0.3 * ((0.05 + value) * (1 - y[-1]) - 0.3 * y[-1]))
    said = [
        f.message
        for f in ddsmpc.check(ddsmpc.Recording(u, y + rng.normal(0, 0.002, 2000)), curves=None).findings
    ]
    assert any("dynamics of y0 change with" in text and "in the lower half" in text for text in said)
    assert "nonlinear" not in [f.topic for f in ddsmpc.check(ddsmpc.Recording(u, lagged(u, 5))).findings]


def test_a_plant_that_changes_with_time_is_not_said_to_change_with_its_level():
    u = levels(2000, 20) + np.linspace(0, 3, 2000)
    y = np.r_[lagged(u, 4)[:1000], lagged(u, 12)[1000:]]
    assert "nonlinear" not in [
        finding.topic for finding in ddsmpc.check(ddsmpc.Recording(u, y), curves=None).findings
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("resolution", [1e-6, 0.05])
def test_a_loop_that_holds_a_few_setpoints_shows_no_curve(seed, resolution):
    rng, x, load, integral, rows = np.random.default_rng(seed), 0.0, 0.0, 0.0, []
    for setpoint in np.repeat([0, 1, 0.3], 700):
        y = np.round((x + rng.normal(0, 0.02)) / resolution) * resolution
        integral, load = integral + 0.05 * (setpoint - y), 0.99 * load + rng.normal(0, 0.01)
        rows.append((u := 2 * (setpoint - y) + integral, y))
        x += 0.03 * (u + load - x)
    data = ddsmpc.Recording(*np.transpose(rows))
    assert not ddsmpc.fit(data, curves="auto", use_current_output=True, noise_model="white").curves
