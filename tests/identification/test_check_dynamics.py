"""What `check` says of a plant's dynamics, its advice, and how `design` and `tune` apply its rules."""

import json
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import ddsmpc
from benchmarks.field.catalogue import plants
from benchmarks.field.signals import record
from ddsmpc import Recording, check
from ddsmpc.identification.checking.problems import log_problems
from ddsmpc.identification.checking.responses import responses
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import FitSettings


def lagged(signal, *time_constants, dead_time=0):
    """First-order lags in series, with a gain of one. The first effect is in the next row."""
    for constant in time_constants:
        signal = lfilter([1 / constant], [1, 1 / constant - 1], signal)
    return np.r_[np.zeros(dead_time + 1), signal][: len(signal)]


def levels(rows, hold, seed=0):
    return ddsmpc.excitation_signal(rows, (-1, 1), hold=hold, kind="uniform", seed=seed)[:, 0]


def noise(rows, seed=0):
    return np.random.default_rng([seed, 1]).normal(size=rows)


def topics(result):
    return {finding.topic: finding for finding in result.findings}


@pytest.mark.parametrize("dead_time", [0, 8, 60])
def test_dead_time_rise_and_gain_are_measured(dead_time):
    u = levels(2000, 30)
    result = check(Recording(u, 2 * lagged(u, 10, dead_time=dead_time) + 0.02 * noise(2000)))
    (path,) = json.loads(json.dumps(result.summary, allow_nan=False))["responses"]
    assert (path["dead_time"], path["rise_time"]) == pytest.approx((dead_time, 10), abs=1)
    assert path["gain"] == pytest.approx(2, rel=0.02)
    assert result.verdict == "good" and set(topics(result)) - {"gain"} == (
        {"dead-time"} if dead_time else set()
    )


def test_a_single_early_step_shows_its_dead_time():
    u = 10.0 * (np.arange(200) >= 20)
    (path,) = check(Recording(u, 15 + 2 * lagged(u, 25, dead_time=20) + 0.2 * noise(200))).summary[
        "responses"
    ]
    assert path["dead_time"] == pytest.approx(20, abs=2) and path["gain"] == pytest.approx(2, rel=0.03)


def test_a_given_lag_inside_the_dead_time_is_a_caution():
    u = levels(1500, 30)
    found = topics(check(Recording(u, lagged(u, 10, dead_time=25) + 0.02 * noise(1500)), lag=4))["dead-time"]
    assert found.level == "caution" and "A lag of 4" in found.message


def test_over_sampling_is_named_with_a_sample_time_that_mends_it():
    u = levels(4000, 200)
    y = lagged(u, 100) + 0.01 * noise(4000)
    assert "resample=2" in topics(check(Recording(u, y, sample_time=0.45)))["over-sampled"].message
    assert "over-sampled" not in topics(check(Recording(u[::5], y[::5])))


def test_drift_is_named_and_a_curved_gain_is_not():
    u = levels(1500, 15)
    y = lagged(u, 8) + 0.02 * noise(1500)
    assert "drift" in topics(check(Recording(u, y + np.linspace(0, 0.8, 1500))))
    assert "drift" not in topics(check(Recording(u, y + 0.3 * y**2)))


def test_a_gain_that_changes_with_the_lag_is_a_caution_only_for_the_fit_that_has_it_wrong():
    u = levels(3000, 100)
    data = Recording(u, 0.3 * lagged(u, 5) + 0.7 * lagged(u, 90, 90) + 0.02 * noise(3000))
    given, automatic = check(data, lag=2), check(data)
    assert topics(given)["gain"].level == "caution" and "at lag 2" in topics(given)["gain"].message
    assert automatic.verdict == "good"
    assert automatic.summary["responses"][0]["gain"] == pytest.approx(1, rel=0.05)


def test_the_coloured_model_is_judged_where_least_squares_is_in_doubt_unless_that_is_ruled_out():
    u = levels(2000, 30)
    data = Recording(u, lagged(u, 10, dead_time=60) + 0.02 * noise(2000))
    assert check(data).summary["noise_model"] == "coloured"
    white = check(data, noise_model="white")
    assert white.summary["noise_model"] == "white" and topics(white)["dead-time"].level == "caution"


@pytest.mark.parametrize("noise_model", ["white", "coloured"])
def test_the_stated_error_of_a_response_is_its_scatter_over_logs(noise_model):
    u, gains, errors = levels(400, 10), [], []
    for seed in range(20):
        disturbance = lagged(noise(400, seed), 5) if noise_model == "white" else noise(400, seed)
        fit = identify(Recording(u, lagged(u, 5) + 0.1 * disturbance), FitSettings(noise_model=noise_model))
        found = responses(fit, 10)
        gains.append(found.mean[0, 40, 0] * found.gain_unit[0, 0])
        errors.append(found.error[0, 40, 0] * found.gain_unit[0, 0])
    assert 0.6 < np.median(errors) / np.std(gains) < 1.6  # three standard errors of a scatter of 20


@pytest.mark.parametrize(
    "name", ["column", "level", "paper_machine", "reactor", "room", "flexure", "tank", "motor"]
)
def test_the_field_s_logs_raise_no_alarm(name):
    assert check(record(plants()[name], 0), use_current_output=True).warnings == []


def under_loads(u, seed):
    loads = lfilter([0.6], [1, -0.9], np.random.default_rng(seed).random(len(u)) < 0.01)
    return lagged(3 * lagged(u, 25, 25) + 40 * loads, 40) + 0.1 * noise(len(u), seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("plant", "rows", "hold"),
    [
        (under_loads, 1440, 12),
        (lambda u, seed: lagged(u, 60, 20) + noise(len(u), seed), 600, 2),
        (
            lambda u, seed: np.cumsum(0.01 * u + 0.05 * noise(len(u), seed + 99)) + 0.3 * noise(len(u), seed),
            500,
            2,
        ),
    ],
    ids=["loads", "sensor noise", "integrator"],
)
def test_the_advised_experiment_mends_a_weak_log(plant, rows, hold, seed):
    u = levels(rows, hold, seed)
    first = check(Recording(u, plant(u, seed)), use_current_output=True)
    experiment = first.summary["experiment"]
    assert first.verdict == "poor" and experiment["samples"] > rows and experiment["hold"] > hold
    u = ddsmpc.excitation_signal(**experiment, seed=seed)[:, 0]
    assert check(Recording(u, plant(u, seed + 10)), use_current_output=True).verdict != "poor"


U = levels(600, 5)
Y = lagged(U, 5) + 0.03 * noise(600)
SHIFTED = Recording(U, Y + lagged(1.0 * (np.arange(600) > 420), 5))


@pytest.mark.parametrize(
    "data",
    [
        Recording(U, Y),
        Recording(U, noise(600)),
        SHIFTED,
        Recording(U[:14], Y[:14]),
        Recording(U, np.c_[Y, 0 * Y]),
    ],
    ids=["good", "noise", "shifted", "short", "constant"],
)
def test_log_problems_are_those_of_check(data):
    given = dict(noise_model="white", use_current_output=True)
    expected = [f.message for f in check(data, **given).findings if f.level == "problem"]
    assert log_problems(data, identify(data, FitSettings(**given, calibrate=False))) == expected


def poor_notes(data, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ddsmpc.design(data, terminal="cost", backend="clarabel", **keywords)
    return [w.category for w in caught if "too poor" in str(w.message)]


def test_design_warns_once_of_a_poor_log_and_never_of_an_exact_one():
    assert poor_notes(SHIFTED) == [ddsmpc.DesignWarning] and poor_notes(Recording(U, Y)) == []
    u, w = noise(8, 1), 0.5 * noise(8, 2)
    assert poor_notes(Recording(u, lagged(u, 5)), disturbance_cov=0.01) == []
    assert poor_notes(Recording(u, lagged(u, 5) + lfilter([1], [1, -0.8], w), w), lag=1) == []


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (Recording(0 * U, Y), dict(setpoint=0), "u0"),
        (Recording(U, noise(600)), dict(setpoint=0), "no effect of 'u0' on 'y0'"),
        (Recording(U, np.cumsum(noise(600))), {}, "no effect of 'u0' on 'y0'"),
        (Recording(U, np.c_[Y, noise(600, 5)]), dict(setpoint={"y1": 0}), "'u0' on 'y1'"),
        (
            Recording(U, np.c_[Y, noise(600, 5)]),
            dict(setpoint={"y0": 0}, constraints=[ddsmpc.Bound(output="y1", upper=3)]),
            "Leave it out of the setpoint and the bounds",
        ),
        (Recording(noise(3, 1), noise(3)), dict(setpoint=0), "Too few samples"),
        (Recording(U[3:13], Y[3:13]), dict(setpoint=0), "The log is short"),
    ],
)
def test_tune_refuses_with_the_cause_and_an_experiment(data, keywords, cause):
    with pytest.raises(
        ddsmpc.DataError, match=rf"(?s)cannot support a controller.*{cause}.*excitation_signal\("
    ):
        ddsmpc.tune(data, **keywords)


def test_tune_only_warns_of_a_doubtful_log_and_ignores_an_output_that_nobody_wants():
    with pytest.warns(ddsmpc.DesignWarning, match="too poor"):
        ddsmpc.tune(SHIFTED, setpoint=0, backend="clarabel")
    ddsmpc.tune(Recording(U, np.c_[Y, noise(600, 5)]), setpoint={"y0": 0}, backend="clarabel")


OUTDOOR = lagged(3 * noise(600, 7), 20)


def test_an_exogenous_signal_explains_a_drift_and_is_no_input_to_excite(tmp_path):
    y = Y + 2 * lagged(OUTDOOR, 5) + 0.5 * OUTDOOR
    assert "drift" in topics(check(Recording(U, y)))
    result = check(Recording(U, y, exogenous=OUTDOOR, exogenous_names=["outdoor"]))
    summary = json.loads(json.dumps(result.summary, allow_nan=False))
    assert result.verdict == "good" and "drift" not in topics(result) and summary["exogenous"] == ["outdoor"]
    assert [entry["name"] for entry in summary["excitation"]] == ["u0"]
    assert [(path["input"], round(path["gain"], 1)) for path in summary["responses"]] == [("u0", 1.0)]
    assert ddsmpc.excitation_signal(**summary["experiment"]).shape[1] == 1
    assert len(result.save_plots(tmp_path)) == 4 and "exogenous: outdoor" in str(result)


@pytest.mark.parametrize(
    ("signal", "verdict", "topic"),
    [(0 * U, "poor", "constant"), (1 - 2 * U, "poor", "collinear"), (OUTDOOR, "good", "exogenous")],
)
def test_a_useless_exogenous_signal_is_named(signal, verdict, topic):
    result = check(Recording(U, Y, exogenous=signal, exogenous_names=["outdoor"]))
    assert result.verdict == verdict and "'outdoor'" in topics(result)[topic].message and result.lag


def test_the_effect_of_an_exogenous_signal_does_not_pass_for_that_of_an_input():
    data = Recording(U, lagged(OUTDOOR, 5) + 0.03 * noise(600), exogenous=OUTDOOR)
    assert check(data).verdict == "poor"
    with pytest.raises(ddsmpc.DataError, match="no effect of 'u0' on"):
        ddsmpc.tune(data, setpoint=0)
