"""Error codes, shutdowns, frozen and saturated sensors, and outputs that are sampled slowly."""

from functools import cache

import numpy as np
import pytest
from log_files import read
from ovens import experiment, mean_error, tuned, under_pi
from scipy.signal import lfilter

import ddsmpc
from ddsmpc import DataError, DataWarning, Recording
from ddsmpc.identification.checking.screening import screened

U, Y = experiment()
K = np.arange(len(U))
NOISE = np.random.default_rng(2).normal(size=len(U))
MIXED_CODES = np.select([K == 5, abs(K - 90) < 3, K == 599], [9999, -9999, 15])
STRETCH = (K >= 300) & (K < 385)


@cache
def clean_error():
    controller, said = tuned(Recording(U, Y))
    assert not said
    return mean_error(controller)


def left_out(data):
    return {(bad.fault, bad.channel): bad.rows.tolist() for bad in screened(data).bad}


@pytest.mark.parametrize(
    ("u", "y", "words"),
    [
        (U, np.where(K == 200, -127, Y), "error code gives: -127, in sample 200"),
        (U * ~STRETCH, Y * ~STRETCH, "shut down from sample 300 to sample 384"),
    ],
    ids=["error code", "shutdown"],
)
def test_tune_names_bad_rows_and_controls_as_from_a_clean_log(u, y, words):
    controller, said = tuned(Recording(u, y))
    assert list(said) == [DataWarning] and words in said[DataWarning]
    assert mean_error(controller) < 1.1 * clean_error()


@pytest.mark.parametrize(
    ("u", "y", "fault", "channel", "rows"),
    [
        (U, np.where(K % 31 == 0, 85, Y), "wild", 1, K % 31 == 0),
        (U, Y + MIXED_CODES, "wild", 1, MIXED_CODES != 0),
        (np.where(K == 77, -127, U), Y, "wild", 0, K == 77),
        (U, np.where(STRETCH, -127, Y), "frozen", 1, STRETCH),
        (U, np.where(STRETCH, Y[300], Y), "frozen", 1, STRETCH),
        (U * ~STRETCH, np.where(STRETCH, 0.1 * NOISE, Y), "shutdown", None, STRETCH),
        (U * (K >= 70), Y * (K >= 70), "shutdown", None, K < 70),
        (U * ~STRETCH, np.round(Y) * ~STRETCH, "shutdown", None, STRETCH),
        (U, np.minimum(Y, 55), "saturated", 1, Y >= 55),
    ],
    ids=[
        "many codes",
        "mixed codes",
        "input",
        "long code",
        "frozen",
        "noisy zeros",
        "start",
        "coarse",
        "clipped",
    ],
)
def test_exactly_the_bad_rows_are_found(u, y, fault, channel, rows):
    assert left_out(Recording(u, y)) == {(fault, channel): K[rows].tolist()}


def test_a_code_in_an_exogenous_signal_is_found():
    outdoor = lfilter([0.3], [1, -0.97], NOISE)
    y = Y + lfilter([0, 0.3], [1, -0.9], outdoor)
    assert left_out(Recording(U, y, exogenous=np.where(K == 99, -99, outdoor))) == {("wild", 1): [99]}


STEP, PULSES = 1.0 * (K >= 200), 1.0 * (K % 50 == 20)


@pytest.mark.parametrize(
    "data",
    [
        Recording(*experiment(noise=0)),
        Recording(STEP, np.round(lfilter([0, 0.1], [1, -0.9], STEP) + 0.002 * NOISE, 1)),
        Recording(STEP, lfilter([0.5, 0.2], [1, -0.5], STEP)),
        Recording(PULSES, lfilter([0, 1], [1, -0.2], PULSES) + 0.01 * NOISE),
        Recording(U, np.r_[U[:7], U[:-7]]),
        under_pi([48, 54, 48], derivative=20),
    ],
    ids=["no noise", "coarse sensor at rest", "feedthrough", "pulses", "pure delay", "derivative action"],
)
def test_a_sound_log_stays_as_it_is(data):
    assert screened(data).recording is data


def test_fit_and_design_keep_every_row():
    data = Recording(U * ~STRETCH, Y * ~STRETCH)
    assert len(data) == len(U) and ddsmpc.fit(data, lag=2).output_mean == pytest.approx(data.y.mean())


def test_refit_leaves_them_out_too():
    controller = ddsmpc.design(Recording(U, 0.5 * Y), use_current_output=True, lag=8, setpoint=48)
    with pytest.warns(DataWarning, match="shut down"):
        assert controller.refit(Recording(U * ~STRETCH, Y * ~STRETCH))
    assert controller.steady_input == pytest.approx(40, abs=0.5)


def test_check_lists_them_and_draws_them(tmp_path):
    from matplotlib.image import imread

    result = ddsmpc.check(Recording(U * ~STRETCH, np.where(K == 9, 9999, Y) * ~STRETCH))
    assert result.verdict == "usable" and result.summary["left_out"] == [
        {"fault": "shutdown", "channel": None, "samples": K[STRETCH].tolist()},
        {"fault": "wild", "channel": "y0", "samples": [9]},
    ]
    red, green, blue, _ = np.moveaxis(imread(result.save_plots(tmp_path)[0]), 2, 0)
    columns = ((red > green + 0.15) & (abs(green - blue) < 0.05)).mean(axis=0) > 0.5
    assert columns.mean() == pytest.approx(0.85 * STRETCH.mean(), rel=0.2)  # the axes have margins


@pytest.mark.filterwarnings("ignore:.*has a value only in every:ddsmpc.DataWarning")
def test_an_analyser_is_fitted_whether_it_holds_its_value_or_leaves_gaps(tmp_path):
    u, y = experiment(1500)
    rows = np.arange(len(u))
    held, gaps = y[rows // 10 * 10], np.where(rows % 10, np.nan, y)
    from_file, said = read(tmp_path, {"drive": u, "level": gaps})
    assert "only in every 10 rows" in said and not from_file.breaks
    for data in (from_file, Recording(u, gaps)):
        np.testing.assert_array_equal(data.y[:, 0], held)
    filled = screened(from_file).recording.y[:, 0]
    assert np.std(filled - experiment(1500, noise=0)[1]) < 0.25 * np.std(held - y)
    controller, said = tuned(from_file)
    assert list(said) == [DataWarning] and "every 10 rows" in said[DataWarning]
    assert mean_error(controller, period=10) < 2 * clean_error()


def test_a_few_missing_values_are_still_holes(tmp_path):
    y = np.where(K % 100 == 50, np.nan, Y)
    assert len(read(tmp_path, {"drive": U, "level": y})[0].breaks) == 6
    with pytest.raises(DataError, match="NaN in row 50"):
        Recording(U, y)
