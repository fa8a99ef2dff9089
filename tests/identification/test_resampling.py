import json

import numpy as np
import pandas as pd
import pytest
from log_files import ROWS, U, Y, assert_log, lines, read
from scipy.signal import lfilter

from ddsmpc import DataError, SettingsError, check, fit
from ddsmpc.cli import main

K = np.arange(ROWS)


def events():
    """Rows at every change of the input, and at random in between."""
    kept = (K % 4 == 0) | (K == ROWS - 1) | (np.random.default_rng(2).random(ROWS) < 0.5)
    return {"time": K[kept], "drive": U[kept], "level": 0.5 * K[kept], "sun": -U[kept]}


def test_inputs_and_exogenous_signals_are_held_and_outputs_interpolated(tmp_path):
    data, said = read(tmp_path, events(), exogenous="sun", resample=1)
    np.testing.assert_array_equal(
        np.hstack([data.u, data.y, data.exogenous]), np.column_stack([U, K / 2, -U])
    )
    assert (data.sample_time, data.breaks, said) == (1, (), "")


def test_check_names_uneven_sampling_with_a_value_that_mends_it(tmp_path, capsys):
    problem = check(events(), "drive", "level").findings[0]
    assert (problem.level, problem.topic) == ("problem", "sampling") and "resample=1 " in problem.message
    pd.DataFrame(events()).to_csv(tmp_path / "log.csv", index=False)
    command = ["check", str(tmp_path / "log.csv"), "--inputs=drive", "--outputs=level", f"--out={tmp_path}"]
    with pytest.raises(SystemExit):
        main(command)
    assert "--resample=1" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main([*command, "--resample=1", "--json"])
    summary = json.loads(capsys.readouterr().out)
    assert (summary["rows"], summary["segments"]) == (ROWS, 1)


def test_steps_that_vary_without_any_hole_are_reported(tmp_path):
    times = np.cumsum(np.random.default_rng(0).choice([0.6, 1, 1, 1.4], ROWS))
    assert "sampling is uneven" in read(tmp_path, {"time": times, "drive": U, "level": Y})[1]


def test_an_even_log_with_jitter_keeps_its_rows(tmp_path):
    times = K + np.random.default_rng(0).uniform(-0.1, 0.1, ROWS)
    assert_log(read(tmp_path, {"time": times, "drive": U, "level": Y}, resample=1)[0], 1)


@pytest.mark.parametrize("times", [K + 10 * (K >= 60), K % 60], ids=["pause", "restart"])
def test_a_gap_is_never_bridged(tmp_path, times):
    data, said = read(tmp_path, {"time": times, "drive": U, "level": Y}, resample=1)
    assert_log(data, 1, breaks=(60,))
    assert "gap before row(s) 60" in said


def test_a_failed_sensor_is_a_gap_unless_the_user_allows_it(tmp_path):
    log = {"time": K, "drive": U, "level": np.where((K >= 60) & (K < 70), np.nan, Y)}
    assert_log(read(tmp_path, log, resample=1)[0], 1, (60,), np.r_[:60, 70:ROWS])
    assert len(read(tmp_path, log, resample=1, max_gap=11)[0]) == ROWS


def test_an_over_sampled_log_is_averaged_without_delay(tmp_path):
    k = np.arange(5000)
    duty = np.repeat(np.random.default_rng(0).integers(1, 99, 50), 100)
    hum = np.cos(2 * np.pi * k / 20)  # its crest falls on every point of the grid
    log = {"time": k / 1000, "drive": k % 100 < duty, "level": k / 1000 + hum}
    data, _ = read(tmp_path, log, resample=0.1)
    np.testing.assert_allclose(data.u[:-1, 0], duty[:-100:100] / 100, atol=1e-9)
    np.testing.assert_allclose(data.y[1:, 0], np.arange(1, 50) / 10, atol=1e-9)


def test_a_resampled_plant_keeps_its_gain_and_its_time_constant(tmp_path):
    rng = np.random.default_rng(0)
    u, pole = np.repeat(rng.normal(size=300), 170), np.exp(-0.01 / 5)
    y = lfilter([0, 2 * (1 - pole)], [1, -pole], u)
    kept = (rng.random(len(u)) < 0.3) | (np.arange(len(u)) % 170 == 0)
    log = {"time": np.flatnonzero(kept) / 100, "drive": u[kept], "level": y[kept]}
    predictor = fit(read(tmp_path, log, resample=0.5)[0], lag=2)
    response = predictor.predict(np.zeros(2), np.zeros(2), np.ones(60)).mean[:, 0]
    np.testing.assert_allclose(response, 2 * (1 - np.exp(-np.arange(60) * 0.5 / 5)), atol=0.05)


def test_tags_that_are_logged_on_change(tmp_path):
    switches = "0,drive,off\n10.5,drive,on\n12,drive,off\n14,drive,on\n80,drive,unavailable\n90,drive,on\n"
    content = lines(f"time,entity_id,state\n{switches}", "{t},level,{y}")
    with pytest.raises(DataError, match=r"sampling is uneven.*resample=1 "):
        read(tmp_path, content)
    data, said = read(tmp_path, content, resample=1)
    kept = np.r_[:80, 90:ROWS]
    assert data.u[:, 0].tolist() == ((kept == 11) | (kept >= 14)).tolist()
    assert data.y[:, 0].tolist() == Y[kept].tolist() and data.breaks == (80,)
    assert "logged only when it changes" in said


def test_a_polled_input_that_falls_silent_is_a_gap(tmp_path):
    content = lines(
        "time,tag,value\n", lambda k, t, u, y, **_: f"{t},level,{y}" + f"\n{t},drive,{u}" * (k // 20 != 3)
    )
    assert_log(read(tmp_path, content, resample=1)[0], 1, (60,), np.r_[:60, 80:ROWS])


def test_coarse_timestamps_and_logs_without_a_clock(tmp_path):
    log = {"drive": U, "level": Y}
    assert_log(read(tmp_path, log | {"time": (K + 2) // 4}, resample=0.25)[0], 0.25)
    assert read(tmp_path, log, sample_time=0.5, resample=2)[0].u[:, 0].tolist() == U[::4].tolist()
    assert "most of its rows are interpolated" in read(tmp_path, log | {"time": K}, resample=0.1)[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resample": 0}, "resample is 0"),
        ({"resample": "1s"}, "number of seconds"),
        ({"resample": 1, "time": False}, "no clock to resample by"),
        ({"max_gap": 5}, "only to resampling"),
        ({"resample": 1e-9}, "past the limit"),
    ],
)
def test_bad_resampling(tmp_path, options, message):
    with pytest.raises((SettingsError, DataError), match=message):
        read(tmp_path, events(), **options)
