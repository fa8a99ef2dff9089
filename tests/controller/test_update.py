"""`Controller.update`, in the C step and in the Python step."""

import numpy as np
import pytest
from processes import controlled, first_order, held_levels, logged
from support import Plant

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

# Two inputs and two outputs, with feedthrough, away from zero.
PLANT = Plant(
    np.array([[0.1, 0, 0.3, 0.1, -0.1, 0, 0.8, 0.1], [0, 0.1, -0.1, 0.4, 0, -0.2, 0.1, 0.9]]),
    np.array([[0.1, 0], [0, 0.05]]),
    1e-4 * np.eye(2),
    np.array([0.3, -0.2]),
)
RECORD = PLANT.record(np.random.default_rng(0))
RESTING_INPUT = np.array([0.2, -0.1])


def steady_output(u, load=0.0):
    on_u, on_y = (part.reshape(2, 2, 2).sum(axis=1) for part in np.hsplit(PLANT.Phi, 2))
    return np.linalg.solve(np.eye(2) - on_y, (on_u + PLANT.D) @ u + PLANT.intercept + load)


REST = steady_output(RESTING_INPUT)


@pytest.fixture(params=["structured", "clarabel"], ids=["in C", "in Python"])
def design(request):
    keywords = dict(lag=2, horizon=5, setpoint=REST, input_limits=(-1, 1), disturbance_cov=PLANT.cov)
    keywords |= dict(backend=request.param, selection="measured_first", terminal="cost")
    return lambda **overrides: ddsmpc.design(RECORD, **(keywords | overrides))


def resting_state():
    return np.concatenate([RESTING_INPUT, RESTING_INPUT, REST, REST])


@pytest.mark.parametrize("estimator", ["disturbance", "load", "switching"])
def test_it_equals_step_on_the_same_history(design, estimator):
    keywords = dict(offset_free=True, offset_estimator=estimator, distribution="adaptive")
    keywords["constraints"] = [ddsmpc.Bound(output=0, upper=REST[0] + 0.3)]
    updated, stepped = design(**keywords), design(**keywords)
    z, applied, solves = resting_state(), RESTING_INPUT, 0
    for k, w in enumerate(PLANT.noise(np.random.default_rng(1), 40) + 0.05):
        setpoint = REST + 0.5 if k == 10 else None
        expected, found = stepped.step(*PLANT.windows(z), setpoint), updated.update(z[-2:], applied, setpoint)
        assert (found.status, found.u) == (expected.status, pytest.approx(expected.u, abs=1e-7))
        applied, solves = (np.array([0.9, 0.0]) if k in (20, 21) else None), solves + found.solves
        z = PLANT.advance(z, found.u if applied is None else applied, w)
    assert solves and updated.margins[0].violations == stepped.margins[0].violations > 0


def test_the_first_call_assumes_rest_under_the_input_that_holds_the_measurement(design):
    assert design().update(REST).u == pytest.approx(RESTING_INPUT, abs=1e-6)
    expected = design(setpoint=REST + 0.2).step(*PLANT.windows(resting_state()))
    assert design(setpoint=REST + 0.2).update(REST).u == pytest.approx(expected.u, abs=1e-6)


@pytest.mark.parametrize("estimator", ["disturbance", "load", "switching"])
def test_a_first_call_under_a_load_keeps_the_resting_input(design, estimator):
    y = steady_output(RESTING_INPUT, load=[0.1, -0.2])
    controller = design(setpoint=y, offset_free=True, offset_estimator=estimator)
    for applied in (RESTING_INPUT, None, None):
        assert controller.update(y, applied).u == pytest.approx(RESTING_INPUT, abs=1e-6)


@pytest.mark.parametrize("estimator", ["disturbance", "load"])
def test_manual_to_automatic_has_no_bump(design, estimator):
    """The operator moves the plant under a load that began in manual, and then hands over at that output."""
    manual, load = np.array([0.5, 0.3]), np.array([0.1, -0.05])
    controller, z = design(offset_free=True, offset_estimator=estimator, offset_gain=0.3), resting_state()
    controller.update(REST, RESTING_INPUT)
    for _ in range(150):
        z = PLANT.advance(z, manual, load)
        step = controller.update(z[-2:], manual, setpoint=z[-2:])
    assert step.u == pytest.approx(manual, abs=1e-4)


def test_rate_limits_count_from_the_input_that_was_applied(design):
    controller = design(rate_limits=(-0.01, 0.01))
    controller.update(REST)
    assert controller.update(REST, [0.9, -0.9]).u == pytest.approx([0.9, -0.9], abs=0.01 + 1e-12)


@pytest.mark.parametrize("lost", [[True, True], [False, True]])
def test_a_lost_sample_is_replaced_by_its_prediction(design, lost):
    """Without noise the prediction is the output, so losing samples must change nothing."""
    seeing, blind = (design(setpoint=REST + 0.5, offset_free=True) for _ in range(2))
    z = resting_state()
    for k in range(12):
        expected, found = (
            seeing.update(z[-2:]),
            blind.update(np.where(np.logical_and(lost, 2 <= k < 9), np.nan, z[-2:])),
        )
        assert found.u == pytest.approx(expected.u, abs=1e-6)
        z = PLANT.advance(z, expected.u, 0.0)
    assert np.abs(z[-2:] - REST).min() > 0.3


def test_after_a_lost_first_sample_the_next_one_starts_afresh(design):
    controller, fresh = design(offset_free=True), design(offset_free=True)
    assert controller.update([np.nan, None]).u == pytest.approx(RESTING_INPUT, abs=1e-6)
    assert controller.update(REST + 0.1).u == pytest.approx(fresh.update(REST + 0.1).u)


def test_a_reset_forgets_the_history(design):
    controller = design(offset_free=True)
    first = controller.update(REST + 0.1).u
    controller.update(REST - 1)
    controller.reset()
    assert np.array_equal(controller.update({"y1": REST[1] + 0.1, "y0": REST[0] + 0.1}).u, first)


def test_a_bad_sample_is_an_error_and_changes_nothing(design):
    controller, untouched = design(offset_free=True), design(offset_free=True)
    controller.update(REST), untouched.update(REST)
    for message, arguments in {
        "has 1 value": (1.0,),
        "has 4 value": (np.zeros((2, 2)),),
        "lacks y1": ({"y0": 1.0},),
        "Give a number for each output": (["a", "b"],),
        "inf for y0": ([np.inf, 0],),
        "nan for u1": (REST, [0, np.nan]),
    }.items():
        with pytest.raises(ddsmpc.DataError, match=message):
            controller.update(*arguments, setpoint=REST + 1)
    assert np.array_equal(controller.update(REST + 0.1).u, untouched.update(REST + 0.1).u)


def test_the_planned_inputs_give_the_predicted_outputs(design):
    step, z, outputs = design(setpoint=REST + 1, rate_limits=(-0.1, 0.1)).update(REST), resting_state(), []
    for u in step.planned_inputs:
        z = PLANT.advance(z, u, 0.0)
        outputs.append(z[-2:])
    assert (
        step.solves and step.planned_inputs.shape == (5, 2) and np.array_equal(step.planned_inputs[0], step.u)
    )
    np.testing.assert_allclose(outputs, step.prediction.mean, atol=1e-6)


def test_a_loop_rides_through_a_third_of_its_samples_being_lost():
    data, rng = logged(first_order(), held_levels(400, (-1, 1), 5)), np.random.default_rng(0)
    controller = ddsmpc.design(data, lag=3, use_current_output=True, setpoint=0.5, offset_free=True)
    process = first_order(load=lambda k: 0.3, sensor=lambda x: np.where(rng.random() < 1 / 3, np.nan, x))
    run = controlled(controller, process, 300)
    assert run.share_not_optimal == 0 and run.x[150:].mean() == pytest.approx(0.5, abs=0.01)
