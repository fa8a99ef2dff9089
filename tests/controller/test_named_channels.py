"""Data frames, series and dicts are matched to channels by their labels, in every call."""

from collections import deque

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ddsmpc
from ddsmpc import DataError, Recording, SettingsError

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning", "ignore::ddsmpc.StepWarning")
INPUTS, OUTPUTS, SIGNALS = ["valve", "fan"], ["level", "heat"], ["wind", "sun"]


def table(seed=0, gain=1.0):
    rng = np.random.default_rng(seed)
    u, d, y = rng.uniform(0, [1, 10], (200, 2)), rng.normal(size=(200, 2)), np.zeros((200, 2))
    for k in range(1, 200):
        y[k] = [0.5, 0.7] * y[k - 1] + gain * u[k] @ [[1, 0.2], [0.02, 0.3]] + [0.1, 0.3] * d[k]
        y[k] += 0.01 * rng.normal(size=2)
    frame = pd.DataFrame(np.hstack([u, y, d]), columns=INPUTS + OUTPUTS + SIGNALS)
    return frame.assign(note="text", time=pd.date_range("2024-01-01", periods=200, freq="s"))


def recording(log, step=1):
    return Recording(log[INPUTS[::step]], log[OUTPUTS[::step]], exogenous=log[SIGNALS[::step]])


LOG = table()
U, Y, D = (LOG[names].to_numpy() for names in (INPUTS, OUTPUTS, SIGNALS))
DATA = Recording(LOG[INPUTS], LOG[OUTPUTS])


def design(data=DATA, **keywords):
    usual = dict(lag=2, horizon=3, terminal="cost", calibrate=False, setpoint=[1, 5])
    return ddsmpc.design(data, **usual | keywords)


def backwards(values, names):
    """A series or a frame with its labels in the other order."""
    if np.ndim(values) == 1:
        return pd.Series(values, names)[::-1]
    return pd.DataFrame(values, columns=names)[names[::-1]]


def square(matrix, names):
    return pd.DataFrame(matrix, names, names).iloc[::-1, ::-1]


class BareFrame:
    """All that a frame needs: labels, and its numbers."""

    def __init__(self, frame):
        self.columns, self._numbers = list(frame), frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._numbers


HISTORIES = {
    "reversed": lambda names: LOG[names[::-1]],
    "the whole table": lambda names: LOG.set_index("time"),
    "nullable": lambda names: LOG[names[::-1]].astype("Float64"),
    "bare": lambda names: BareFrame(LOG[names[::-1]]),
    "dict": lambda names: {name: LOG[name].tolist() for name in names[::-1]},
    "list of series": lambda names: [row for _, row in LOG[names[::-1]].tail(3).iterrows()],
    "queue of dicts": lambda names: deque(LOG.tail(3).to_dict("records")),
    "other labels": lambda names: LOG[names].set_axis(["b", "a"], axis=1),
    "no labels": lambda names: pd.DataFrame(LOG[names].to_numpy()),
    "one other label": lambda names: LOG[names].set_axis([names[0], "a"], axis=1),
}


@pytest.fixture(scope="module")
def shared():
    return design(recording(LOG))


@pytest.fixture
def controller(shared):
    shared.reset()
    return shared


@pytest.mark.parametrize("form", HISTORIES.values(), ids=HISTORIES)
def test_histories(controller, form):
    right = controller.step(U, Y, exogenous_past=D).u
    controller.reset()
    assert_array_equal(controller.step(form(INPUTS), form(OUTPUTS), exogenous_past=form(SIGNALS)).u, right)


def test_what_a_step_is_given(controller):
    given = dict(
        y=([1.0, 4.0], OUTPUTS),
        applied=([0.5, 3.0], INPUTS),
        setpoint=([[1.0, 4.0], [2.0, 6.0]], OUTPUTS),
        exogenous=([[0.0, 1.0], [2.0, -1.0]], SIGNALS),
        input_price=([0.1, 0.4], INPUTS),
        input_target=([0.2, 2.0], INPUTS),
    )
    right = controller.update(**{key: values for key, (values, _) in given.items()}).u
    controller.reset()
    assert_array_equal(controller.update(**{key: backwards(*entry) for key, entry in given.items()}).u, right)


def test_a_row_of_a_table_is_a_sample_and_a_column_is_a_preview(controller):
    right = controller.update(Y[-1], U[-1], {"heat": Y[:3, 1]}, exogenous=D[-1]).u
    controller.reset()
    row = LOG.iloc[-1]
    assert_array_equal(controller.update(row, row, LOG["heat"][:3], exogenous=row).u, right)


def test_numbered_channels_are_not_taken_for_row_numbers():
    predictor = ddsmpc.fit(Recording(U[:, 0], Y[:, 0], input_names=["1"], output_names=["2"]), lag=1)
    assert predictor.extended_state(pd.Series(U[:, 0]), pd.Series(Y[:, 0])).tolist() == [U[-1, 0], Y[-1, 0]]


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (LOG[["heat", "level"]].set_axis(["heat", "levle"], axis=1), "y_past has the labels 'heat', 'levle'"),
        (LOG[["heat"]], "lacks 'level'"),
        (LOG[["heat", "level", "heat"]], "'heat' 2 times"),
        ({"heat": [1, 2], "level": [1, 2, 3]}, "differ in length"),
        ({"heat": [1, 2, np.nan], "level": [1, 2, 3]}, "NaN in row 2, channel 1"),
        ([{"heat": 1, "level": 1}, {"heat": 1}], "different labels"),
    ],
)
def test_labels_that_do_not_fit_get_one_error(controller, history, message):
    with pytest.raises(DataError, match=message):
        controller.step(U, history, exogenous_past=D)


MATRIX = np.array([[2.0, 0.3], [0.3, 0.5]])
LIMITS = ([0, 1], [0.4, 4])


@pytest.mark.parametrize(
    ("keyword", "plain", "named"),
    [
        ("setpoint", [2, 4], backwards([2, 4], OUTPUTS)),
        ("setpoint", [2, 4], pd.Series([2, 4], ["b", "a"])),
        ("Q", [1, 9], backwards([1, 9], OUTPUTS)),
        ("Q", MATRIX, square(MATRIX, OUTPUTS)),
        ("Q", MATRIX, square(MATRIX, OUTPUTS).iloc[::-1]),
        ("Q", MATRIX, square(MATRIX, OUTPUTS).reset_index(drop=True)),
        ("Q", MATRIX, pd.DataFrame(MATRIX, ["b", "a"], ["b", "a"])),
        ("Q", [0, 3], pd.DataFrame([[3]], ["heat"], ["heat"])),
        ("R", MATRIX, square(MATRIX, INPUTS)),
        ("rate_weight", [1, 9], backwards([[1, 9]], INPUTS)),
        ("disturbance_cov", MATRIX, square(MATRIX, OUTPUTS)),
        ("disturbance_cov", [MATRIX] * 3, [square(MATRIX, OUTPUTS)] * 3),
        ("input_price", [1, 0.1], backwards([1, 0.1], INPUTS)),
        ("input_limits", LIMITS, tuple(backwards(side, INPUTS) for side in LIMITS)),
        ("input_limits", LIMITS, backwards(LIMITS, INPUTS)),
        ("input_limits", LIMITS, backwards(LIMITS, INPUTS).T),
        ("input_limits", LIMITS, {"fan": (1, 4), "valve": (0, 0.4)}),
        ("input_limits", (None, [None, 2]), {"fan": (None, 2)}),
        ("input_limits", (None, [None, 2]), (None, {"fan": 2, "valve": None})),
        ("rate_limits", ([None, -0.1], [None, 0.2]), {1: (-0.1, 0.2)}),
        (
            "constraints",
            [ddsmpc.HalfSpace(outputs=[1, 2], upper=8)],
            [ddsmpc.HalfSpace(outputs=backwards([1, 2], OUTPUTS), upper=8)],
        ),
    ],
)
def test_a_designs_keywords_and_the_settings_that_it_keeps(keyword, plain, named):
    right, controller = design(**{keyword: plain}), design(**{keyword: named})
    u = right.step(U, Y).u
    for other in (controller, ddsmpc.design(DATA, **controller.settings)):
        assert_array_equal(other.step(U, Y).u, u)
        assert_array_equal(other.predictor.disturbance_cov, right.predictor.disturbance_cov)


@pytest.mark.parametrize(
    ("limits", "message"),
    [({"fna": (0, 1)}, "no input 'fna'"), ({"fan": 1}, "its own pair"), ({"fan": (2, 1)}, "for fan are")],
)
def test_wrong_limits_by_name(limits, message):
    with pytest.raises(SettingsError, match=message):
        design(input_limits=limits)


def test_predictions_and_residuals(controller):
    predictor = controller.predictor
    right = predictor.predict(U, Y, U[:4], exogenous_past=D, exogenous=D[:4]).mean
    assert_array_equal(
        predictor.predict(LOG, LOG, LOG[:4], exogenous_past=LOG, exogenous=LOG[:4]).mean, right
    )
    assert_array_equal(predictor.residuals(recording(LOG, -1)), predictor.residuals(recording(LOG)))
    assert_array_equal(predictor.held_state(LOG.iloc[9], LOG.iloc[9]), predictor.held_state(U[9], Y[9]))
    with pytest.raises(DataError, match="where valve, fan are expected"):
        predictor.residuals(Recording(LOG[OUTPUTS], LOG[INPUTS], exogenous=D))


def test_a_recording_takes_the_columns_that_it_is_told_to():
    w = backwards(0.1 * Y, OUTPUTS)
    data = Recording(
        LOG, LOG, w, exogenous=LOG, input_names=INPUTS, output_names=OUTPUTS, exogenous_names=SIGNALS
    )
    assert_array_equal(np.hstack([data.u, data.y, data.w, data.exogenous]), np.hstack([U, Y, 0.1 * Y, D]))
    assert_array_equal(Recording(LOG[INPUTS], Y, input_names=["b", "a"]).u, U)


def test_several_recordings_and_a_refit():
    later = table(seed=1, gain=1.5)
    right, mixed = (ddsmpc.fit([recording(LOG), recording(later, step)], lag=1) for step in (1, -1))
    assert_array_equal(mixed.Phi, right.Phi)
    assert_array_equal(mixed.exogenous.gains, right.exogenous.gains)
    controller = design(recording(LOG))
    assert controller.refit(recording(later, -1))
    assert_allclose(controller.predictor.D, 1.5 * np.array([[1, 0.02], [0.2, 0.3]]), atol=0.01)


def test_an_excitation_signal():
    rates = ([-0.1, -2], [0.1, 2])
    right = ddsmpc.excitation_signal(40, LIMITS, rate_limits=rates, start=[0.2, 4])
    others = dict(rate_limits={"fan": (-2, 2), "valve": (-0.1, 0.1)}, start={"fan": 4})
    for limits in (
        {"valve": (0, 0.4), "fan": (1, 4)},
        (pd.Series(LIMITS[0], INPUTS), backwards(LIMITS[1], INPUTS)),
        pd.DataFrame(LIMITS, columns=INPUTS),
        pd.DataFrame(LIMITS, ["lower", "upper"], INPUTS).T,
    ):
        assert_array_equal(ddsmpc.excitation_signal(40, limits, **others), right)
