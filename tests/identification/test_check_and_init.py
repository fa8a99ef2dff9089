import json
import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ddsmpc
from ddsmpc import Recording, check
from ddsmpc.cli import main
from ddsmpc.scenarios.preparation import prepare

RECORDINGS_FOLDER = Path(os.environ.get("DDSMPC_RECORDINGS", "")).resolve()
# Columns, and the held-out one-step error of a least-squares ARX model with its lag chosen by BIC.
RECORDINGS = {
    "tclab_data.txt": ([1, 2], [3, 4], [0.081, 0.210]),
    "armadillo_data_H2.csv": (["P_hea"], ["T_int"], [0.115]),
    "DCmotor_prbs_open_exp.csv": (["u"], ["y"], [3.26]),
    "dataBenchmark.csv": (["uEst"], ["yEst"], [0.0472]),
}


def plant(u, w):
    return 20 + lfilter([0, 0.4], [1, -0.8], u) + lfilter([1], [1, -0.8], w)


def signals(rows=1000, seed=0):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.uniform(-1, 1, rows // 5), 5), 0.05 * rng.normal(size=rows), rng.normal(size=rows)


U, W, OTHER = signals()
Y, K = plant(U, W), np.arange(1000)


def under_feedback():
    state, rows = 0.0, []
    for w, dither in zip(W, 0.05 * OTHER, strict=True):
        rows.append((dither - state, state))
        state = 0.9 * state + 0.4 * rows[-1][0] + w
    return Recording(*np.transpose(rows))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"time": K, "heat": U, "temp": Y}).to_csv("log.csv", index=False)

    def cli(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return cli


def test_clean_logs_raise_few_alarms():
    results = [check(Recording(u, plant(u, w))) for u, w, _ in (signals(seed=seed) for seed in range(20))]
    assert sum(result.verdict == "good" for result in results) >= 18
    assert {result.lag for result in results} == {1}
    assert np.mean([result.one_step_rms for result in results]) == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    ("data", "verdict", "topic", "words"),
    [
        (Recording(np.column_stack([U, 0 * U]), Y), "poor", "constant", "'u1' is constant"),
        (Recording(0 * U, Y), "poor", "constant", "'u0' is constant"),
        (Recording(U, np.column_stack([Y, 0 * Y])), "poor", "constant", "'y1' is constant"),
        (Recording(np.column_stack([U, 2 * U]), Y), "poor", "collinear", "'u0' and 'u1'"),
        (Recording(np.column_stack([U, U + 0.06 * OTHER]), Y), "usable", "collinear", "nearly"),
        (Recording(U, np.column_stack([Y, 1.8 * Y + 32])), "usable", "collinear", "'y0' and 'y1'"),
        (
            Recording(np.column_stack([U, OTHER]), Y),
            "usable",
            "excitation",
            "'u1' excites the plant too weakly",
        ),
        (Recording(OTHER, Y), "poor", "excitation", "'u0'"),
        (Recording(U, np.minimum(Y, 20.9)), "usable", "clipped", "clipped at 20.9"),
        (Recording(U, Y + 2 * (K == 400)), "usable", "outliers", "1 outlier(s)"),
        (Recording(U, np.where(abs(K - 300) < 20, Y[280], Y)), "usable", "stuck", "from sample 280"),
        (Recording(U, plant(U, W + 0.5 * (K > 700))), "poor", "held-out", "leave the 3-sigma band"),
        (Recording(OTHER[:4], Y[:4]), "poor", "fit", "Too few samples"),
        (under_feedback(), "usable", "feedback", "use_current_output"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_found(data, verdict, topic, words):
    result = check(data)
    assert any(finding.topic == topic and words in finding.message for finding in result.findings)
    assert result.verdict == verdict and f"Verdict: {verdict}" in str(result)
    assert verdict != "poor" or "ddsmpc.excitation_signal(" in result.advice
    assert json.loads(json.dumps(result.summary, allow_nan=False))["rows"] == len(data)


def test_a_lag_that_is_too_short_leaves_coloured_residuals():
    data = Recording(U, plant(U, lfilter([1], [1, -0.7], W)))
    assert (check(data, lag=1).summary["white"], check(data).summary["white"]) == ([False], [True])


def test_the_advised_experiment_gives_a_good_log():
    step = 2.0 * (K[:40] > 30) - 1
    experiment = check(Recording(step, plant(step, W[:40]))).summary["experiment"]
    u = ddsmpc.excitation_signal(**experiment)[:, 0]
    assert check(Recording(u, plant(u, W[: len(u)]))).verdict == "good"


def test_check_prints_json_and_writes_plots(cli):
    pd.DataFrame({"heat": U, "temp": np.where(K == 9, np.nan, Y + 2 * (K == 400))}).to_csv(
        "log.csv", index=False
    )
    code, out, _ = cli(
        "check", "log.csv", "--inputs", "heat", "--outputs", "1", "--lag", 2, "--out", "o", "--json"
    )
    result = json.loads(out)
    assert (code, result["rows"], result["lag"], len(result["one_step_rms"])) == (0, 999, 2, 1)
    assert "row(s) 11" in result["warnings"][0] and any("row 402" in text for text in result["warnings"])
    assert [Path(path).read_bytes()[:4] for path in result["plots"]] == [b"\x89PNG"] * 4


def test_a_remedy_is_spelled_as_a_flag_that_works(cli):
    Path("log.csv").write_text(Path("log.csv").read_text().replace(f"\n7,{U[7]},", "\n7,Bad,"))
    code, _, err = cli("init", "log.csv", "--inputs", "heat", "--outputs", "temp")
    assert code == 2 and "row 9, column 'heat'" in err and "--missing='Bad'" in err
    assert cli("init", "log.csv", "--inputs", "heat", "--outputs", "temp", "--missing=Bad")[0] == 0
    assert tomllib.loads(Path("scenario.toml").read_text())["data"]["options"] == {"missing": ["Bad"]}


def test_init_overwrites_nothing_unasked(cli):
    arguments, log = ("init", "log.csv", "--inputs", "heat", "--outputs", "temp"), Path("log.csv").read_text()
    Path("scenario.toml").write_text("mine")
    assert cli(*arguments)[0] == 2 and Path("scenario.toml").read_text() == "mine"
    assert cli(*arguments, "-o", "log.csv", "--force")[0] == 2 and Path("log.csv").read_text() == log
    assert cli(*arguments, "--force")[0] == 0 and "[controller]" in Path("scenario.toml").read_text()


def test_the_settings_from_init_control_the_true_plant(cli):
    assert cli("init", "log.csv", "--inputs", "heat", "--outputs", "temp")[0] == 0
    settings = tomllib.loads(Path("scenario.toml").read_text())["controller"]
    settings["constraints"] = [ddsmpc.Bound(**entry) for entry in settings["constraints"]]
    controller = ddsmpc.design(ddsmpc.read_recording("log.csv", "heat", "temp"), **settings)
    u, y = [-0.5] * 3, [19.0] * 3
    for w in W[:150]:
        u.append(controller.step(u, y).u[0])
        y.append(20 + 0.8 * (y[-1] - 20) + 0.4 * u[-1] + w + 0.1)
    assert np.mean(y[60:]) == pytest.approx(settings["setpoint"][0], abs=0.03) and np.std(y[60:]) < 0.08
    assert U.min() <= min(u) and max(u) <= U.max()


@pytest.mark.parametrize(("direct", "expected"), [(0.0, True), (1.0, False), (-1.0, False)])
def test_init_keeps_an_input_with_its_own_row_where_it_acts_there(cli, direct, expected):
    pd.DataFrame({"u": U, "y": Y + direct * U}).to_csv("log.csv", index=False)
    cli("init", "log.csv", "--inputs", "u", "--outputs", "y")
    assert tomllib.loads(Path("scenario.toml").read_text())["controller"]["use_current_output"] is expected


def test_names_stay_text(cli):
    names = ["a, [bold]b\\ $\\x$", 'c"\x1b[2J{{ 1 }}']
    pd.DataFrame(dict(zip(names, (U, Y), strict=True))).to_csv("log.csv", index=False)
    code, out, _ = cli("check", "log.csv", "--inputs", f'"{names[0]}"', "--outputs", 1)
    assert code == 0 and out.count(names[0]) == 3 and "\x1b" not in out
    assert cli("init", "log.csv", "--inputs", f'"{names[0]}"', "--outputs", 1, "-o", "sub/s.toml")[0] == 0
    written = tomllib.loads(Path("sub/s.toml").read_text())
    assert written["data"] == {"files": ["../log.csv"], "inputs": [names[0]], "outputs": [1]}
    assert written["controller"]["constraints"][0]["output"] == names[1]


@pytest.mark.skipif("DDSMPC_RECORDINGS" not in os.environ, reason="DDSMPC_RECORDINGS is not set")
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_real_log_goes_from_check_to_a_closed_loop(cli, name):
    path, (inputs, outputs, baseline) = RECORDINGS_FOLDER / name, RECORDINGS[name]
    columns = "--inputs", ",".join(map(str, inputs)), "--outputs", ",".join(map(str, outputs))
    result = json.loads(cli("check", path, *columns, "--json")[1])
    assert np.mean(np.divide(result["one_step_rms"], baseline)) <= 1.15 and result["verdict"] != "poor"
    held = result["held_out"]
    assert np.shape(held["above"]) == (10, len(outputs)) and np.max([held["above"], held["below"]]) <= 0.1
    assert np.median(np.divide(held["band"], 3 * np.array(held["rms"]))) < 3

    assert cli("init", path, *columns)[0] == 0
    study = ddsmpc.run("scenario.toml", runs=3, workers=1, reports=False)
    figures, settings = study.experiments[0], tomllib.loads(Path("scenario.toml").read_text())["controller"]
    assert figures["nonoptimal_steps"] <= 0.02 * 3 * figures["steps"] and figures["max_violation_rate"] == 0
    assert any("resampled residuals" in note for note in figures["notes"])
    error = study.raw(figures["name"])["y"][:, figures["steps"] // 2 :] - settings["setpoint"]
    assert np.all(
        np.abs(error.mean(axis=(0, 1))) < 0.15 * ddsmpc.read_recording(path, inputs, outputs).y.std(axis=0)
    )


def written(cli, *flags):
    code, _, err = cli("init", "log.csv", "--inputs", "heat", "--outputs", "temp", *flags)
    assert code == 0
    return tomllib.loads(Path("scenario.toml").read_text())["controller"], err


def test_init_writes_what_tune_chooses_with_its_reasons(cli):
    settings, err = written(cli)
    controller = ddsmpc.tune(
        ddsmpc.read_recording("log.csv", "heat", "temp"),
        setpoint=settings["setpoint"],
        input_limits=settings["input_limits"],
        constraints=[ddsmpc.Bound(**entry) for entry in settings["constraints"]],
    )
    text = Path("scenario.toml").read_text().replace("\n# ", " ")
    for key, reason in controller.reasons.items():
        chosen = controller.settings[key]
        if isinstance(chosen, list | float):  # the file rounds them
            chosen = pytest.approx(chosen, rel=0.005, abs=0.005 * (key == "input_target"))
        assert settings[key] == chosen
        assert f"{reason}\n{key} = " in text
    assert not err


def test_init_keeps_the_flags_that_it_is_given(cli):
    settings, _ = written(cli, "--lag", 3, "--horizon", 7, "--no-use-current-output")
    assert [settings[key] for key in ("lag", "horizon", "use_current_output")] == [3, 7, False]


@pytest.mark.filterwarnings("default::ddsmpc.DataWarning", "ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize(
    ("y", "is_poor"),
    [(OTHER, True), (np.cumsum(OTHER), True), (np.cumsum(U + W), False), (1e5 + 1e-3 * Y, False)],
    ids=["noise", "random walk", "integrator", "offset"],
)
def test_init_writes_bounds_near_the_log_and_a_scenario_that_runs(cli, y, is_poor):
    pd.DataFrame({"time": K, "heat": U, "temp": y}).to_csv("log.csv", index=False)
    settings, err = written(cli)
    (bound,), room = settings["constraints"], 0.11 * np.ptp(y)
    assert y.min() - room < bound["lower"] < y.min() < settings["setpoint"][0] < y.max() < bound["upper"]
    assert bound["upper"] < y.max() + room and ("too poor" in err) == is_poor
    study = ddsmpc.run("scenario.toml", runs=1, workers=1, reports=False)
    assert not study.raw("scenario")["error"].any()


def test_init_writes_nothing_where_no_controller_exists(cli):
    pd.DataFrame({"time": K, "heat": 0 * U, "temp": Y}).to_csv("log.csv", index=False)
    code, _, err = cli("init", "log.csv", "--inputs", "heat", "--outputs", "temp")
    assert code == 2 and "ddsmpc check" in err and not Path("scenario.toml").exists()


@pytest.mark.filterwarnings("error::ddsmpc.DesignWarning")
def test_a_scenario_takes_an_automatic_horizon_and_drops_what_deepc_cannot_use(cli):
    written(cli)
    document = tomllib.loads(Path("scenario.toml").read_text())
    document["controller"] |= {"horizon": "auto", "noise_model": "coloured", "lag": "auto"}
    assert prepare(ddsmpc.load_scenario(document).experiments[0]).controller.predictor.horizon >= 10
    deepc = ddsmpc.load_scenario("scenario.toml").experiments[0].overridden(formulation="deepc")
    assert not deepc.controller.keys() & {"distribution", "offset_estimator"}


def test_init_writes_a_scenario_that_runs_with_an_exogenous_signal(cli):
    outdoor = 10 + lfilter([0.3], [1, -0.95], OTHER)
    log = {"time": K, "heat": U, "outdoor": outdoor, "temp": plant(U + outdoor, W)}
    pd.DataFrame(log)[100:].to_csv("log.csv", index=False)
    settings, err = written(cli, "--exogenous", "outdoor")
    document = tomllib.loads(Path("scenario.toml").read_text())
    # The log's own weather is at times more than the heater can make up for.
    document["study"]["exogenous"] = [{"step": 0, "value": outdoor[100:].mean()}]
    study = ddsmpc.run(document, runs=2, workers=1, reports=False)
    assert not err and any("exogenous signals come with" in note for note in study.experiments[0]["notes"])
    assert study.raw("scenario")["y"][:, 30:].mean() == pytest.approx(settings["setpoint"][0], abs=0.03)
