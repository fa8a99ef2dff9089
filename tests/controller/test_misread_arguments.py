"""Arguments and edits that could be taken for something else either work, or get a message."""

import copy
import pickle
import re
import warnings
from contextlib import contextmanager
from dataclasses import replace

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from optional_tools import require_backend
from support import AIRCRAFT, random_plant

import ddsmpc
from ddsmpc import Bound, Constraint, DataError, DataWarning, HalfSpace, Recording, SettingsError
from ddsmpc.formulations.nonlinear.kinks import kink_notes
from ddsmpc.formulations.nonlinear.terms import user_terms

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning", "ignore::ddsmpc.StepWarning")


def room(gain=0.0, mean=5.0, rows=300):
    """The heater, the temperature and the outdoor temperature, which acts with this gain."""
    rng = np.random.default_rng(0)
    outdoor = mean + 3 * np.sin(np.arange(rows) / 20) + 0.3 * rng.normal(size=rows)
    u, y = rng.uniform(0, 4, rows), np.full(rows, 20.0)
    for k in range(1, rows):
        y[k] = 0.9 * y[k - 1] + 0.5 * u[k] + 1 + gain * outdoor[k] + 0.03 * rng.normal()
    return u, y, outdoor


ROOM = Recording(*room()[:2])
PREDICTOR = ddsmpc.fit(ROOM, lag=1, horizon=3)


def design(data=ROOM, **keywords):
    usual = dict(lag=1, horizon=3, setpoint=21, terminal="cost", calibrate=False)
    return ddsmpc.design(data, **usual | keywords)


@contextmanager
def no_warning():
    with warnings.catch_warnings(action="error"):
        yield


# Outputs that a setpoint leaves out


def two_outputs(level):
    rng = np.random.default_rng(0)
    u, y = rng.uniform(-1, 1, (200, 2)), np.zeros((200, 2))
    for k in range(1, 200):
        y[k] = 0.8 * y[k - 1] + u[k] + 0.02 * rng.normal(size=2)
    return Recording(u, y + np.array([20, level]), output_names=["room", "tank"])


@pytest.mark.parametrize("setpoint", [{"room": 21}, {0: 21}, pd.Series({"room": 21})])
def test_an_output_that_is_left_out_gets_a_warning_whose_remedy_works(setpoint):
    with pytest.warns(ddsmpc.DesignWarning, match="leaves out tank.*near (60|59)") as told:
        design(two_outputs(60), setpoint=setpoint)
    weight = re.search(r"Q=\{'room': (.*)\}", str(told[0].message))[1]
    with no_warning():
        controller = design(two_outputs(60), setpoint=setpoint, Q={"room": float(weight)})
    assert_allclose(controller.setpoint, [21, 60], atol=0.1)


def test_a_setpoint_of_zero_that_is_meant_or_harmless_gets_no_warning():
    with no_warning():
        design(two_outputs(0), setpoint={"room": 21})
        design(two_outputs(60), setpoint={"room": 21, "tank": 0})
        ddsmpc.tune(two_outputs(60), setpoint={"room": 21}, lag=1, noise_model="white")


# Outside signals as w


@pytest.mark.parametrize("gain", [0.1, 0.0, -2.0])
@pytest.mark.parametrize("call", [ddsmpc.fit, ddsmpc.design, ddsmpc.tune])
def test_an_outside_signal_is_refused_as_w(call, gain):
    log = dict(zip(("heater", "T", "outdoor"), room(gain), strict=True))
    data = ddsmpc.read_recording(log, inputs="heater", outputs="T", disturbances="outdoor", sample_time=1)
    with pytest.raises(DataError, match=r"disturbance on T .* exogenous="):
        call(data)


@pytest.mark.parametrize(
    ("gain", "mean", "message"),
    [(3.0, 0.0, "gain of 3,"), (0.7, 0.0, "gain of 0.7,"), (1.0, 5.0, "the mean 5")],
)
def test_an_outside_signal_that_resembles_w_gets_a_warning(gain, mean, message):
    with pytest.warns(DataWarning, match=f"{message}.* exogenous="):
        ddsmpc.fit(Recording(*room(gain, mean)), lag=1)


def test_the_wrong_number_of_signals_points_to_exogenous_too():
    u, y, outdoor = room()
    with pytest.raises(DataError, match="exogenous="):
        Recording(u, y, np.column_stack([outdoor, outdoor]))


def test_true_disturbances_raise_no_alarm():
    rng = np.random.default_rng(0)
    for trial in range(40):
        plant = AIRCRAFT if trial < 4 else random_plant(rng)
        data = plant.record(rng, int(rng.choice([25, 45, 300])))
        noise = trial % 2 * data.w.std(axis=0) * rng.normal(size=data.y.shape)
        with no_warning():
            ddsmpc.fit(Recording(data.u, data.y + noise, data.w), lag=min(plant.lag, 1 + trial % 3))
    with no_warning():
        ddsmpc.fit(Recording(ROOM.u, ROOM.y, 0 * ROOM.y))


# Edits


@pytest.fixture(scope="module")
def bounded():
    u, y, outdoor = room(0.1)
    return design(Recording(u, y, exogenous=outdoor), constraints=[Bound(output=0, upper=23)])


@pytest.mark.parametrize(
    ("edit", "remedy"),
    [
        ("c.Q[0, 0] = 5", '{"Q": ...}'),
        ("c.Q[0][0] = 5", '{"Q": ...}'),
        ("c.R *= 2", '{"R": ...}'),
        ("c.R = 2", '{"R": ...}'),
        ("c.R.fill(2)", '{"R": ...}'),
        ("np.fill_diagonal(c.R, 2)", '{"R": ...}'),
        ("c.horizon = 20", '{"horizon": ...}'),
        ("c.input_limits = (0, 1)", "input_limits= to step"),
        ("c.backend = 'ecos'", '{"backend": ...}'),
        ("c.half_spaces.upper[0] = 20", "Bound(..., name=) and give bounds="),
        ("c.half_spaces.upper = np.ones(1)", "Bound(..., name=) and give bounds="),
        ("c.constraints = []", "Bound(..., name=) and give bounds="),
        ("c.setpoint = 22", "setpoint= to step"),
        ("c.setpoint[0] = 22", "setpoint= to step"),
        ("c.steady_input[:] += 1", "input_target="),
        ("c.predictor.Phi[0, 0] = 1", "refit"),
        ("c.predictor.disturbance_cov *= 4", "refit"),
        ("c.predictor.lag = 3", "refit"),
        ("c.predictor.exogenous.gains[0] = 0", "refit"),
        ("c.predictor = None", "refit"),
        ("c.terminal.K[0] = 0", "terminal="),
    ],
)
def test_an_edit_raises_and_says_what_to_use(bounded, edit, remedy):
    for controller in (bounded, pickle.loads(pickle.dumps(bounded))):
        with pytest.raises(SettingsError, match=re.escape(remedy)):
            exec(edit, {"c": controller, "np": np})
        assert controller.half_spaces.upper.tolist() == [23]


def test_what_is_made_from_an_attribute_is_an_ordinary_array(bounded):
    Q, predictor = bounded.Q, bounded.predictor
    forecast = predictor.predict([2], [20], [2], exogenous=5)
    for made in (
        Q.copy(),
        2 * Q,
        Q @ Q,
        np.linalg.inv(Q),
        np.tile(Q, 2),
        pickle.loads(pickle.dumps(Q)),
        forecast.mean,
    ):
        assert type(made) is np.ndarray
        made[0] = 1
    copy.deepcopy(predictor).Phi[0] = 1
    assert replace(predictor, horizon=7).horizon == 7 and repr(Q).startswith("array(")
    bounded.label = "the kitchen"


@pytest.mark.parametrize("backend", ["auto", "clarabel"])
def test_arrays_that_go_in_or_come_out_are_neither_frozen_nor_shared(backend):
    def arrays():
        values = dict(
            Q=[[1.0]], R=[[0.1]], disturbance_cov=[[1e-3]], setpoint=[21.0], input_limits=[[0.0], [4.0]]
        )
        return {name: np.array(value) for name, value in values.items()}

    given, weights, past = arrays(), np.ones(1), np.array([20.0])
    constraints = [HalfSpace(outputs=weights, upper=21.1)]
    controller = design(**given, constraints=constraints, backend=backend)
    right = design(**arrays(), constraints=[HalfSpace(outputs=[1.0], upper=21.1)], backend=backend)
    step = controller.update(past)
    right.update(20.0)
    for array in (*given.values(), weights, past, step.u, step.setpoint, step.prediction.mean):
        array[...] = -7
    constraints.clear()
    assert controller.settings == right.settings
    assert_array_equal(controller.update(20.5).u, right.update(20.5).u)
    assert_array_equal(controller.setpoint, right.setpoint)


# Huge limits

HUGE = [1e9, 1e12, 1e20, 1e30, 1e308]


def limited(none, **keywords):
    constraints = [
        Bound(output=0, lower=none and -none, upper=21.2),
        Bound(input=0, lower=-1, upper=none),
        *([HalfSpace(outputs=[2], upper=none)] if none else []),
    ]
    low = none and -none
    return design(input_limits=(low, 3), rate_limits=(low, none), constraints=constraints, **keywords)


def inputs(controller, **given):
    found = []
    for y in (19.0, 22.5):
        controller.reset()
        step = controller.step([2.0], [y], **given)
        assert step.solves and not step.failures
        found.append(step.u[0])
    return found


@pytest.mark.parametrize("size", HUGE)
def test_a_huge_limit_gives_the_problem_that_has_none(size):
    with no_warning():
        controller = limited(size)
    assert controller.half_spaces.names == ("y0 <= 21.2", "u0 >= -1")
    assert inputs(controller) == inputs(limited(None))
    assert design(input_limits=(-size, size), terminal="auto").guarantees.recursive_feasibility


@pytest.mark.parametrize("backend", ["structured", "clarabel", "ecos", "ipopt", "cyipopt", "pyomo"])
def test_huge_limits_on_every_backend(backend):
    require_backend(backend)
    right, band = inputs(limited(None)), Bound(output=0, lower=-1e30, upper=1e308, name="band")
    constraints = [band, Bound(input=0, lower=-1, upper=1e9)]
    controller = design(
        input_limits=(-1e12, 3), rate_limits=(-1e20, 1e9), constraints=constraints, backend=backend
    )
    for size in HUGE if backend != "pyomo" else HUGE[:1]:  # it starts a process for each solve
        assert_allclose(inputs(controller, bounds={"band": (-size, 21.2)}), right, atol=1e-5)


def test_a_huge_side_of_your_own_constraint_is_none():
    for size in (1e9, 1e308):
        own = Constraint(lambda plan: plan.u, lower=-size, upper=2.5)
        assert len(user_terms(PREDICTOR, None, [own], None, None).rows) == 3
    own = Constraint(lambda plan: 1e9 * plan.u, lower=-1e9, upper=2.5e9)
    assert len(user_terms(PREDICTOR, None, [own], None, None).rows) == 6


@pytest.mark.parametrize("unit", [1e9, 1e18])
def test_large_limits_hold_on_a_plant_with_large_values(unit):
    data, bound = Recording(unit * ROOM.u, unit * ROOM.y), Bound(output=0, upper=21.2 * unit)
    controller = design(data, setpoint=21 * unit, input_limits=(0, 3 * unit), constraints=[bound])
    assert len(controller.half_spaces) == 1
    assert controller.step([2 * unit], [19 * unit]).u == pytest.approx(3 * unit)


# Costs that are not smooth


def cost_notes(cost, parameters=None):
    """Without a design, which would compile a solver for each cost."""
    return kink_notes(PREDICTOR, user_terms(PREDICTOR, cost, [], parameters, None))


@pytest.mark.parametrize(
    ("cost", "name"),
    [
        (lambda plan: ca.norm_1(plan.u[1:] - plan.u[:-1]), "fabs"),
        (lambda plan: ca.mmax(plan.y), "fmax"),
        (lambda plan: 1e3 * plan.u**2 + ca.fmin(plan.u, 3), "fmin"),
        (lambda plan: ca.if_else(plan.u > 1, 1, 0), "if_else"),
        (lambda plan: ca.floor(plan.u), "floor"),
    ],
)
def test_a_cost_with_a_kink_or_a_jump_gets_a_warning(cost, name):
    (note,) = cost_notes(cost)
    assert name in note and "extra variable" in note


def test_a_smooth_cost_gets_none_whatever_it_is_written_with():
    def cost(plan):
        e, size = plan.u - 2, ca.fabs(plan.u - 2)
        huber = ca.if_else(size < 1, e**2 / 2, size - 0.5)
        known = ca.fabs(plan.z[0] - 2) + ca.fmax(plan.parameters["p"], 0)
        return [ca.fmax(e, 0) ** 2, huber, size**1.5, known * e, ca.sqrt(ca.fmax(plan.y, 1e-6))]

    assert not cost_notes(cost, parameters={"p": 0.0})


def test_a_failed_step_names_the_kink_and_the_remedy_reaches_it():
    options = {"max_iter": 30}
    with pytest.warns(ddsmpc.DesignWarning, match="extra_cost is not smooth"):
        controller = design(setpoint=20, extra_cost=lambda plan: ca.fabs(plan.u - 2), solver_options=options)
    with pytest.warns(ddsmpc.StepWarning, match="fabs, which is not smooth.*extra variable"):
        controller.step([2.0], [20.0])

    def sides(plan):
        return [plan.variables["s"] - (plan.u - 2), plan.variables["s"] + (plan.u - 2)]

    with no_warning():
        step = design(
            setpoint=20,
            extra_cost=lambda plan: plan.variables["s"],
            variables={"s": np.ones(3)},
            constraints=[Constraint(sides, lower=0)],
        ).step([2.0], [20.0])
    assert step.u == pytest.approx(2, abs=1e-6)
