"""Each mistake gets one error that names its cause."""

import numpy as np
import pytest
from support import AIRCRAFT, HEATER, Plant, aircraft_controller, closed_loop

import ddsmpc
from ddsmpc import Bound, HalfSpace


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (dict(Q=[1, -1, 1]), "Q is not positive semidefinite"),
        (dict(Q=[[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "Q is not positive semidefinite"),
        (dict(Q=np.triu(np.ones((3, 3)))), "Q is not symmetric"),
        (dict(Q=np.eye(2)), r"Q has shape \(2, 2\).*3 output"),
        (dict(Q=[1, np.nan, 1]), "NaN"),
        (dict(Q="heavy"), "real numbers"),
        (dict(Q=[1, 0, 0]), "drifts has no weight"),
        (dict(R=0), "R is not positive definite"),
        (dict(R=-1), "R is not positive semidefinite"),
        (dict(terminal="certfied"), "Did you mean 'certified'"),
        (dict(terminal_level=0), "terminal_level"),
        (dict(formulation="null"), "formulation is 'null'"),
        (dict(backend="gurobi"), "backend is 'gurobi'"),
        (dict(backend=3), "prepare"),
        (dict(selection="first"), "selection"),
        (dict(distribution="laplace"), "distribution"),
        (dict(setpoint=[1, 2]), "setpoint has shape"),
        (dict(input_limits=(1, -1)), "lower below upper"),
        (dict(input_limits=3), "pair"),
        (dict(rate_limits=(0.1, 0.2)), "around zero"),
        (dict(strict="false"), "True or False"),
        (dict(offset_free="no"), "True or False"),
        (dict(offset_gain=2), "offset_gain"),
        (dict(time_limit=-1), "time_limit"),
        (dict(constraints=[Bound(output=3, upper=1)]), "no output 3"),
        (dict(constraints=[Bound(input="flap", upper=1)]), "no input 'flap'"),
        (dict(constraints=[HalfSpace(outputs=[1, 1], upper=1)]), "3 output"),
        (dict(constraints=[HalfSpace(outputs=[0, 0, 0], upper=1)]), "all zero"),
        (dict(constraints=[(0, 1)]), "Bound and HalfSpace"),
    ],
)
def test_design_refuses(keywords, message):
    with pytest.raises(ddsmpc.Error, match=message):
        aircraft_controller(**keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *[(dict(output=0, upper=1, risk=risk), "risk") for risk in (0, 1, -0.1, 10, np.nan, "0.1")],
        (dict(upper=1), "either output= or input="),
        (dict(output=0, input=0, upper=1), "either output= or input="),
        (dict(output=0), "limits nothing"),
        (dict(output=0, lower=1, upper=-1), "lower below upper"),
        (dict(output=0, upper=np.nan), "NaN"),
    ],
)
def test_a_bound_refuses(keywords, message):
    with pytest.raises(ddsmpc.Error, match=message):
        Bound(**keywords)


@pytest.mark.parametrize("measured", [True, False])
def test_a_plant_that_cannot_be_stabilised_is_refused(measured):
    rng = np.random.default_rng(0)
    plant = Plant(np.array([[1.0, 0.5, 0], [0, 0, 1.04]]), np.zeros((2, 1)), 0.01 * np.eye(2))
    z, w, u, y = np.zeros(3), plant.noise(rng, 150), rng.normal(size=(150, 1)), []
    for now in zip(u, w, strict=True):
        z = plant.advance(z, *now)
        y.append(z[1:])
    record = ddsmpc.Recording(u, y, w if measured else None, output_names=["level", "runaway"])
    with pytest.raises(ddsmpc.Error, match=r"cannot be stabilised.*runaway"):
        ddsmpc.design(record, lag=1)


def test_a_strict_controller_names_the_constraint_and_the_step():
    controller = aircraft_controller(strict=True)
    with pytest.raises(ddsmpc.InfeasibleError, match=r"<= 1 at step 0"):
        controller.step(np.zeros(2), [[3, 0, 384.6], [3, 192.3, 384.6]])
    with pytest.raises(ddsmpc.InfeasibleError, match=r"terminal constraint on the mean at step 10"):
        controller.step(*AIRCRAFT.windows(np.array([0, 0, 0, -200, 0, 0, -200, 0])))


def test_a_bound_need_not_contain_zero():
    rng = np.random.default_rng(0)
    with pytest.warns(ddsmpc.DesignWarning, match="nearest admissible"):
        controller = ddsmpc.design(HEATER.record(rng), lag=1, constraints=[Bound(output=0, lower=2, upper=4)])
    steps, _, y = closed_loop(controller, HEATER, [1.5, 3], HEATER.noise(rng, 300))
    assert all(step.status == "optimal" for step in steps)
    assert 2.15 < y[20:].mean() < 2.4
    assert np.mean(y < 2) < 0.1


def test_solve_refuses_a_state_of_the_wrong_size():
    with pytest.raises(ddsmpc.Error, match=r"has 3 entries.*has 8"):
        aircraft_controller().solve([0, 0, 0])
    with pytest.raises(ddsmpc.Error, match="too large"):
        aircraft_controller().solve(np.full(8, 1e160))


def test_a_record_that_shows_no_effect_is_not_taken_at_its_word():
    rng = np.random.default_rng(0)
    record = HEATER.record(rng, measured=False)
    inputs = np.column_stack([record.u, rng.normal(size=400)])
    with pytest.warns(ddsmpc.DesignWarning, match="no effect of fan") as told:
        ddsmpc.design(ddsmpc.Recording(inputs, record.y, input_names=["heater", "fan"]))
    assert len(told) == 1
    with pytest.raises(ddsmpc.Error, match="no output ever moves"):
        ddsmpc.design(ddsmpc.Recording(record.u, np.full(400, 20.0)))


@pytest.mark.parametrize(
    "keywords",
    [
        dict(deepc_regulariser="nonsense"),
        dict(hankel_samples=-3),
        dict(deepc_lambda_g=1.0),
        dict(offset_gain=0.5),
        dict(terminal_level=2.0, terminal="cost"),
        dict(distribution="gaussian", formulation="deepc"),
    ],
)
def test_a_keyword_without_effect_gets_a_warning(keywords):
    data = HEATER.record(np.random.default_rng(0))
    with pytest.warns(ddsmpc.DesignWarning, match=f"{next(iter(keywords))}=.* has no effect"):
        assert len(ddsmpc.design(data, lag=1, **keywords).notes) == 1
    assert ddsmpc.design(data, lag=1).notes == ()
