"""`tune`, `Controller.settings` and `horizon="auto"`."""

import inspect
import warnings
from functools import cache

import numpy as np
import pytest
from processes import Process, controlled, first_order, held_levels, logged

import ddsmpc
from ddsmpc import Bound

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

TASK = dict(setpoint=0.3, input_limits=(-1, 1), constraints=[Bound(output=0, upper=0.6)])


@cache
def record(delay=0):
    return logged(first_order(delay=delay), held_levels(600, (-1, 1), 8))


@cache
def tuned():
    return ddsmpc.tune(record(3), **TASK)


def inputs_under_a_load(controller):
    controller.reset()
    return controlled(controller, first_order(delay=3, load=lambda k: 0.4 * (k >= 20)), 40).u


def test_it_tracks_a_setpoint_and_rejects_a_load_with_no_alarm():
    with warnings.catch_warnings(action="error"):
        controller = ddsmpc.tune(record(3), **TASK)
        process = first_order(delay=3, load=lambda k: 0.2 * (k >= 120))
        runs = [controlled(controller, process, 60, setpoint) for setpoint in (0.3, -0.5, -0.5, 0.4)]
    assert [run.x[30:].mean() for run in runs] == pytest.approx([0.3, -0.5, -0.5, 0.4], abs=0.015)
    assert max(np.abs(np.diff(run.u[30:, 0])).mean() for run in runs) < 0.1


@pytest.mark.parametrize("keywords", [{}, dict(input_limits=(-1, 1)), dict(offset_free=True)], ids=str)
def test_a_setpoint_step_under_the_papers_defaults_raises_no_alarm(keywords):
    bound = Bound(output=0, lower=-0.9, upper=0.9)
    with warnings.catch_warnings(action="error", category=ddsmpc.StepWarning):
        controller = ddsmpc.design(
            record(), lag=3, horizon=3, use_current_output=True, setpoint=0.1, constraints=[bound], **keywords
        )
        process = first_order()
        runs = [controlled(controller, process, 40, setpoint) for setpoint in (0.7, -0.7)]
    assert [run.x[20:].mean() for run in runs] == pytest.approx([0.7, -0.7], abs=0.05)


@pytest.mark.parametrize(
    "make",
    [
        tuned,
        lambda: ddsmpc.design(record(3), **TASK),
        lambda: ddsmpc.design(record(3), horizon="auto", noise_model="coloured", offset_free=True, **TASK),
    ],
    ids=["tune", "design", "design with searches"],
)
def test_the_settings_give_the_same_controller_also_after_saving(make, tmp_path):
    controller = make()
    controller.save(tmp_path / "saved.npz")
    loaded = ddsmpc.load(tmp_path / "saved.npz")
    assert set(controller.settings) == set(inspect.signature(ddsmpc.design).parameters) - {"data"}
    assert (loaded.settings, loaded.reasons) == (controller.settings, controller.reasons)
    assert "auto" not in [controller.settings[name] for name in ("lag", "horizon", "noise_model")]
    again = ddsmpc.design(record(3), **loaded.settings)
    np.testing.assert_allclose(again.predictor.Phi, controller.predictor.Phi, atol=1e-9)
    np.testing.assert_allclose(inputs_under_a_load(again), inputs_under_a_load(controller), atol=1e-7)


def test_saved_settings_say_that_they_lack_the_users_functions(tmp_path):
    controller = ddsmpc.design(record(), lag=1, horizon=2, extra_cost=(cost := lambda plan: 0))
    controller.save(tmp_path / "saved.npz")
    assert controller.settings["extra_cost"] is cost
    with pytest.raises(ddsmpc.SettingsError, match="keeps no Python code"):
        ddsmpc.design(record(), **ddsmpc.load(tmp_path / "saved.npz").settings)


def test_it_gives_a_reason_for_each_keyword_that_it_changed_from_the_default():
    defaults = {name: each.default for name, each in inspect.signature(ddsmpc.design).parameters.items()}
    changed = {name for name, value in tuned().settings.items() if value != defaults[name]}
    assert changed - set(TASK) <= set(tuned().reasons) and not set(TASK) & set(tuned().reasons)
    assert all(reason.endswith(".") for reason in tuned().reasons.values())
    assert (tuned().settings["distribution"], tuned().settings["offset_free"]) == ("adaptive", True)


@pytest.mark.parametrize(
    "given",
    [
        dict(lag=2, horizon=7, noise_model="white", use_current_output=False),
        dict(Q=3.0, R=0.2, rate_weight=0.0, offset_gain=0.1, input_target=0.25),
        dict(R=0.2, distribution="any", selection="paper", calibrate=True, offset_estimator="disturbance"),
        dict(rate_weight=5.0, offset_free=False, terminal="certified", backend="clarabel"),
        dict(lag=2, formulation="nullspace", backend="clarabel"),
        dict(lag=2, formulation="deepc"),
    ],
    ids=" ".join,
)
def test_a_given_keyword_is_used_as_given_even_where_it_is_the_default(given):
    controller = ddsmpc.tune(record(), **TASK, **given)
    assert {name: controller.settings[name] for name in given} == given
    assert not set(given) & set(controller.reasons)
    used = dict(Q=controller.Q.item(), R=controller.R.item(), backend=controller.backend)
    used |= dict(lag=controller.predictor.lag, horizon=controller.predictor.horizon)
    assert all(used[name] == value for name, value in given.items() if name in used)


def test_none_counts_as_left_out():
    left_out = dict.fromkeys(("lag", "horizon", "Q", "rate_weight", "offset_gain"))
    assert set(left_out) <= set(ddsmpc.tune(record(), noise_model="white", **TASK, **left_out).reasons)


def test_an_unknown_keyword_is_an_error_that_suggests_the_right_one():
    with pytest.raises(ddsmpc.SettingsError, match="setpoint"):
        ddsmpc.tune(record(), setpiont=1)


def test_a_record_in_which_no_input_does_anything_is_refused():
    noise = np.random.default_rng(0).normal(size=600)
    for output in (noise, np.cumsum(noise)):
        with pytest.raises(ddsmpc.DataError, match="u0"):
            ddsmpc.tune(ddsmpc.Recording(held_levels(600, (-1, 1), 8), output), **TASK)


def test_the_units_of_the_channels_do_not_change_the_controller():
    scaled = ddsmpc.Recording(1e-3 * record(3).u, 101325 + 1e4 * record(3).y)
    bound = Bound(output=0, upper=101325 + 6e3)
    controller = ddsmpc.tune(scaled, setpoint=101325 + 3e3, input_limits=(-1e-3, 1e-3), constraints=[bound])
    tuned().reset()
    for y in (0.0, 0.1, 0.3, 0.65):
        assert 1e3 * controller.update(101325 + 1e4 * y).u == pytest.approx(tuned().update(y).u, abs=1e-4)


@pytest.mark.parametrize(("same_row", "use_current_output"), [(True, False), (False, True)])
def test_it_finds_how_the_rows_are_paired(same_row, use_current_output):
    u, y = record().u, record().y
    data = ddsmpc.Recording(u[:-1], y[1:]) if same_row else record()
    assert ddsmpc.tune(data, **TASK).settings["use_current_output"] == use_current_output


def two_outputs():
    """One input. In steady state, y0 equals it and y1 is 5 plus twice it."""
    poles = np.array([0.8, 0.6])
    return Process(lambda x, u, k: poles * x + (1 - poles) * ([1, 2] * u + [0, 5]), [0, 5], 0.01)


@cache
def two_output_record():
    return logged(two_outputs(), held_levels(400, (-1, 1), 5))


def test_an_output_that_the_setpoint_does_not_name_is_not_tracked():
    controller, process = ddsmpc.tune(two_output_record(), setpoint={"y0": 0.5}, lag=2), two_outputs()
    assert controller.Q[0, 0] > 0 and not controller.Q[1].any()
    for setpoint, held in ((None, 0.5), ({"y0": -0.4}, -0.4), ([0.2, 100], 0.2)):
        run = controlled(controller, process, 50, setpoint)
        assert run.x[25:].mean(axis=0) == pytest.approx([held, 5 + 2 * held], abs=0.02)
        assert not any(step.setpoint_moved for step in run.steps)


def test_with_no_setpoint_it_only_keeps_the_bounds():
    bound = Bound(output="y1", lower=6, risk=0.1)
    controller = ddsmpc.tune(two_output_record(), constraints=[bound], input_limits=(-1, 1), lag=2)
    y = controlled(controller, two_outputs(), 300).y[50:, 1]
    assert not controller.Q.any() and np.mean(y < 6) <= 0.15 and y.mean() < 6.1


def noise_free(numerator, delay=0):
    """A first-order lag whose input first passes this filter."""
    u = held_levels(400, (-1, 1), 2)
    filtered = np.convolve(u[:, 0], np.r_[np.zeros(delay), numerator])[: len(u)]
    return ddsmpc.Recording(u, logged(first_order(0.9, noise=0.0), filtered).y)


@pytest.mark.parametrize(
    ("data", "keywords", "least", "cause"),
    [
        (noise_free([1], delay=20), dict(lag=21), 21, "dead time"),
        # Its step response, 1 - 3 * 0.9^k, is negative for 10 steps.
        (noise_free([-17, 18]), dict(lag=2), 11, "inverse response"),
        (noise_free([1]), dict(lag=1, rate_limits=(-0.02, 0.02)), 50, "brake"),
    ],
    ids=["dead time", "inverse response", "braking"],
)
def test_a_short_horizon_gets_a_warning_and_the_automatic_one_is_long_enough(data, keywords, least, cause):
    keywords = TASK | dict(use_current_output=True, terminal="cost", Q=1, R=1) | keywords
    with pytest.warns(ddsmpc.DesignWarning, match=f'horizon of 4 is too short.*{cause}.*horizon="auto"'):
        ddsmpc.design(data, horizon=4, **keywords)
    controller = ddsmpc.design(data, horizon="auto", **keywords)
    assert least <= controller.predictor.horizon <= 4 * least and not controller.notes
    assert not ddsmpc.design(data, horizon=4, **keywords | dict(constraints=[])).notes


def test_a_quick_plant_keeps_the_papers_horizon():
    assert (
        ddsmpc.design(noise_free([1]), use_current_output=True, horizon="auto", **TASK).predictor.horizon
        == 10
    )


def test_a_resampled_log_is_paired_as_its_loop_runs():
    """Averaging an over-sampled output shows an eighth of its first move in the input's own row."""
    u, y = ddsmpc.excitation_signal(6000, (-1, 1), hold=20)[:, 0], np.zeros(6000)
    for k in range(1, 6000):
        y[k] = 0.98 * y[k - 1] + 0.02 * u[k - 1]
    y += np.random.default_rng(0).normal(0, 0.002, 6000)
    data = ddsmpc.read_recording({"u": u, "y": y}, inputs=["u"], outputs=["y"], sample_time=1, resample=10)
    assert ddsmpc.tune(data, setpoint=0.3, input_limits=(-1, 1)).settings["use_current_output"]
