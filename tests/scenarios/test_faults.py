"""The faults that a scenario file can inject."""

import numpy as np
import pytest

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")


def scenario(*faults, **controller):
    plant = dict(kind="arx", Phi=[[0.4, 0.8]], inputs=["power"], outputs=["T"])
    plain = dict(lag=1, use_current_output=True, setpoint=1.0, input_limits=[-1, 1.5], offset_free=True)
    return dict(
        version=3,
        name="faulty",
        plant=plant,
        sensor_noise=dict(kind="gaussian", std=0.01),
        disturbance=dict(kind="none"),
        data=dict(samples=300),
        controller=plain | dict(guard=True, terminal="cost") | controller,
        study=dict(runs=2, steps=80, faults=list(faults)),
    )


def results_of(folder, *faults, **controller):
    results = ddsmpc.run(ddsmpc.load_scenario(scenario(*faults, **controller)), workers=1, out=folder)
    (summary,) = results.summary["experiments"]
    return {key: np.squeeze(value[1]) for key, value in results.raw(summary["name"]).items()}, summary


def test_bad_readings_reach_the_controller_and_its_alerts_reach_the_report(tmp_path):
    wild = dict(kind="wild", output="T", step=20, value=-127)
    frozen, lost = dict(kind="frozen", output=0, step=30, steps=10), dict(kind="lost", output=0, step=50)
    raw, summary = results_of(tmp_path, wild, frozen, lost)
    assert np.abs(raw["y"][15:] - 1).max() < 0.1
    assert raw["alerts"][[19, 20, 21, 39, 40, 55, 79]].tolist() == [0, 1, 0, 2, 0, 0, 4]
    assert summary["alerts"]["wild"] == 1 / 80 and "frozen" in (tmp_path / "report.html").read_text()
    unguarded, _ = results_of(tmp_path / "unguarded", wild, guard=False)
    assert unguarded["u"][20] == pytest.approx(1.5)


def test_the_plant_gets_the_changed_input_and_the_controller_the_changed_limits(tmp_path):
    gain, late = (
        dict(kind="gain", input=0, step=20, steps=20, value=0.5),
        dict(kind="delay", input=0, step=60, value=2),
    )
    raw, _ = results_of(
        tmp_path, gain, late, dict(kind="limits", input="power", step=45, steps=5, lower=0.2, upper=0.2)
    )
    u, y = raw["u"], raw["y"]
    acting = np.r_[u[:20], 0.5 * u[20:40], u[40:60], u[58:-2]]
    np.testing.assert_allclose(y[1:], 0.8 * y[:-1] + 0.4 * acting[:-1], atol=1e-12)
    assert np.flatnonzero(u == 0.2).tolist() == list(range(45, 50))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (dict(kind="wlid", output=0, step=5), "'wild'"),
        (dict(kind="wild", output=0, step=5), "lacks the key 'value'"),
        (dict(kind="frozen", input=0, step=5), "Unknown key 'input'"),
        (dict(kind="lost", output="t", step=5), "'t'"),
        (dict(kind="gain", input=0, step=80, value=2), "only 80 steps"),
        (dict(kind="limits", input=0, step=5, lower=2), "lower below upper"),
    ],
)
def test_a_mistake_in_a_fault_is_named_before_any_run(fault, message, tmp_path):
    with pytest.raises(ddsmpc.SettingsError, match=message):
        results_of(tmp_path, fault)
