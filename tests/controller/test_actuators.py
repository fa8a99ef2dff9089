"""Limits that change, are shared or put an input in manual, and inputs that arrive late."""

import pickle

import numpy as np
import pytest
from everyday_plants import Oven, oven_controller, oven_log, run
from optional_tools import require_backend
from scipy.optimize import linprog
from scipy.signal import lfilter

import ddsmpc
from ddsmpc.core.actuators import Actuators

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
FUSE = ddsmpc.HalfSpace(inputs=[1, 1], upper=1.2, risk=0, name="fuse")
slow = pytest.mark.slow
ENGINES = [
    pytest.param({}, id="structured"),
    pytest.param(dict(backend="clarabel"), id="clarabel"),
    pytest.param(dict(backend="ecos"), id="ecos"),
    pytest.param(dict(formulation="deepc", hankel_samples=80), id="deepc"),
    pytest.param(dict(backend="ipopt"), id="ipopt", marks=slow),
    pytest.param(dict(extra_cost=lambda plan: 0 * plan.u[0]), id="own terms", marks=slow),
]


def vessel(T, u, gains=(0.6, 0.4)):
    return T + 0.05 * (20 - T) + np.dot(gains, u)


def vessel_log(u, gains=(0.6, 0.4), noise=0.02):
    rng, T = np.random.default_rng(0), [20.0]
    for row in u[:-1]:
        T.append(vessel(T[-1], row, gains) + rng.normal(0, noise))
    return ddsmpc.Recording(u, T, input_names=["a", "b"])


def two_heaters(**keywords):
    require_backend(keywords.get("backend", "auto"))
    log = vessel_log(ddsmpc.excitation_signal(300, ([0, 0], [1, 1]), hold=2), noise=1e-4)
    plain = dict(lag=1, horizon=5, use_current_output=True, R=0.01, Q=1, setpoint=30, input_limits=(0, 1))
    return ddsmpc.design(log, **plain | dict(selection="measured_first", terminal="cost") | keywords)


def driven(controller, T, count, **first):
    steps = []
    for k in range(count):
        steps.append(controller.update(T, **({} if k else first)))
        T = vessel(T, steps[-1].u)
    assert not [step.failures for step in steps if step.failures]
    return T, np.array([step.u for step in steps]), steps


@pytest.mark.parametrize("keywords", ENGINES)
def test_one_input_goes_to_manual_and_back_while_the_other_holds_the_setpoint(keywords):
    controller = two_heaters(rate_limits=(-0.2, 0.2), **keywords)
    T, *_ = driven(controller, 30.0, 5)
    T, u, steps = driven(controller, T, 25, input_limits={"b": (0.9, 0.9)})
    assert np.all(u[:, 1] == 0.9) and np.allclose(steps[0].planned_inputs[:, 1], 0.9, atol=1e-5)
    assert abs(T - 30) < 0.02 and u[-1, 0] == pytest.approx((0.5 - 0.4 * 0.9) / 0.6, abs=0.01)
    assert {step.status for step in steps} == {"optimal"} and not any(step.alerts for step in steps)
    T, u, _ = driven(controller, T, 15, input_limits=(0, 1))
    assert u[0, 1] >= 0.7 - 1e-9 and u[-1, 1] < 0.5


def test_new_limits_give_the_controller_that_was_designed_with_them(tmp_path):
    limits = dict(input_limits=([0.1, 0], [0.7, 2]), rate_limits=(-0.05, 0.1))
    _, expected, _ = driven(two_heaters(**limits), 24.0, 30, applied=[0.2, 0.2])
    for designed in ({}, dict(input_limits=None), dict(rate_limits=(-1, 1))):
        controller = two_heaters(**designed)
        T, found, _ = driven(controller, 24.0, 10, applied=[0.2, 0.2], **limits)
        controller.save(tmp_path / "limited.npz")
        for each in (ddsmpc.load(tmp_path / "limited.npz"), pickle.loads(pickle.dumps(controller))):
            np.testing.assert_allclose(np.vstack([found, driven(each, T, 20)[1]]), expected, atol=1e-6)
        controller.reset()
        np.testing.assert_allclose(
            controller.update(24.0).u, two_heaters(**designed).update(24.0).u, atol=1e-6
        )


def test_none_leaves_a_limit_and_infinity_lifts_it():
    controller = two_heaters()
    assert controller.update(40.0, input_limits=(None, 2)).u.tolist() == pytest.approx([0, 0])
    assert controller.update(40.0, input_limits={"a": (-np.inf, None)}).u[0] < -1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dict(input_limits=(0.6, 0.5)), "lower below upper"),
        (dict(input_limits={"a": (2, None)}), "lower below upper"),
        (dict(input_limits=(np.nan, 1)), "NaN"),
        (dict(input_limits=(np.inf, np.inf)), "lower below upper"),
        (dict(input_limits={"c": (0, 1)}), "'c'"),
        (dict(rate_limits=(0.1, 0.2)), "could never rest"),
        (dict(input_limits=(0.7, 0.7)), "No input keeps both the hard limit 1 a"),
        (dict(bounds={"fuse": (None, -1)}), "No input keeps both"),
        (dict(bounds={"fuse": (None, [1, 2])}), "from this step on"),
    ],
)
def test_limits_that_cannot_hold_are_refused_and_change_nothing(given, message):
    controller = two_heaters(constraints=[FUSE])
    with pytest.raises(ddsmpc.SettingsError, match=message):
        controller.update(20.0, setpoint=0, **given)
    assert controller.update(20.0).u.tolist() == pytest.approx([1, 0.2], abs=1e-6)


@pytest.mark.parametrize("keywords", ENGINES)
def test_a_shared_limit_holds_exactly_and_goes_to_the_stronger_input(keywords):
    controller = two_heaters(constraints=[FUSE], setpoint=45, **keywords)
    T, u, steps = driven(controller, 20.0, 5)
    assert np.all(u.sum(axis=1) <= 1.2) and np.allclose(u, [1, 0.2], atol=1e-4)
    assert (
        steps[0].planned_inputs.sum(axis=1).max() < 1.2 + 1e-5 and steps[-1].alerts[0].kind == "unreachable"
    )
    u = driven(controller, T, 3, bounds={"fuse": (None, 0.5)})[1]
    assert np.all(u.sum(axis=1) <= 0.5) and np.allclose(u, [0.5, 0], atol=1e-4)


def test_a_shared_limit_does_not_yield_to_a_bound_or_to_a_failed_solver():
    log = vessel_log(ddsmpc.excitation_signal(700, ([0, 0], [1, 1]), hold=6))
    constraints = [FUSE, ddsmpc.Bound(output=0, lower=30, risk=0.2)]
    controller = ddsmpc.tune(log, input_price=1, horizon=20, input_limits=(0, 1), constraints=constraints)
    T, u, steps = driven(controller, 20.0, 100)
    assert u.sum(axis=1).max() <= 1.2 and steps[0].status == "softened" and abs(T - 30) < 0.3

    failing = two_heaters(constraints=[FUSE], rate_limits=(-0.1, 0.1), solver_options={"max_iter": 1})
    step = failing.update(20.0, applied=[1, 1])
    assert step.failures and step.u.sum() <= 1.2


def test_only_inputs_can_have_no_risk():
    for make in (
        lambda: ddsmpc.HalfSpace(outputs=[1], upper=1, risk=0),
        lambda: ddsmpc.Bound(input=0, upper=1, risk=0),
    ):
        with pytest.raises(ddsmpc.SettingsError, match=r"HalfSpace\(inputs=..., risk=0\)"):
            make()


@pytest.mark.parametrize("seed", range(20))
def test_clipping_keeps_every_limit_that_a_linear_program_can(seed):
    rng = np.random.default_rng(seed)
    nu, count = rng.integers(2, 5), rng.integers(1, 4)
    weights, upper = rng.uniform(-0.5, 1, (count, nu)), rng.uniform(0.1, 0.6, count)
    limits = Actuators(np.zeros(nu), np.ones(nu), np.full(nu, -0.3), np.full(nu, 0.3), weights, upper)
    previous = rng.uniform(0, 1, nu)
    u = limits.clip(rng.uniform(-1, 2, nu), previous)
    assert np.all((u >= 0) & (u <= 1)) and np.all(weights @ u <= upper + 1e-14)
    box = np.clip([previous - 0.3, previous + 0.3], 0, 1).T
    if linprog(np.zeros(nu), weights, upper - 0.02, bounds=box).success:
        assert np.abs(u - previous).max() <= 0.3 + 1e-12


def test_a_heater_and_a_cooler_do_not_run_together():
    demand = ddsmpc.excitation_signal(700, (-1, 1), hold=6, kind="uniform")[:, 0]
    log = vessel_log(np.c_[np.maximum(demand, 0), np.maximum(-demand, 0)], (0.6, -0.6))
    controller, rng, T = ddsmpc.tune(log, setpoint=22, input_limits=(0, 1)), np.random.default_rng(1), 22.0
    assert "work against each other" in controller.reasons["input_target"]
    for setpoint, need in ((22, [2 / 12, 0]), (17, [0, 3 / 12])):
        applied = []
        for _ in range(300):
            applied.append(controller.update(T, setpoint=setpoint).u)
            T = vessel(T, applied[-1], (0.6, -0.6)) + rng.normal(0, 0.02)
        np.testing.assert_allclose(np.mean(applied[100:], axis=0), need, atol=0.03)


def late_oven(steps):
    oven = Oven()
    oven.on_the_way += [40.0] * steps
    return oven


def to_53(k):
    return dict(setpoint=48 if k < 50 else 53)


@pytest.mark.parametrize("reported", [None, 1, 3], ids=["nothing", "as sent", "as it arrived"])
def test_input_delay_gives_a_calm_loop_whichever_input_is_reported(reported):
    controller, oven = (
        ddsmpc.tune(oven_log(), setpoint=48, input_limits=(0, 100), input_delay=2),
        late_oven(2),
    )

    def given(k):
        return to_53(k) | (dict(applied=oven.on_the_way[-reported]) if reported else {})

    found, prompt = run(controller, oven, 400, given=given), run(oven_controller(), Oven(), 400, given=to_53)
    assert not found.told and np.diff(found.u[-250:]).std() < 1.5 * np.diff(prompt.u[-250:]).std()
    # Nothing can make up for the two steps themselves.
    assert np.abs(found.y - 53)[52:].sum() < 1.15 * np.abs(prompt.y - 53)[50:-2].sum()


@pytest.mark.parametrize("logged", ["as sent", "as it arrived"])
def test_a_refit_keeps_the_delay_whichever_input_was_logged(logged):
    rng = np.random.default_rng(0)

    def log(gain, delay):
        u = ddsmpc.excitation_signal(400, (-1, 1), hold=3)[:, 0]
        y = lfilter([0] * delay + [0, gain], [1, -0.8], u) + lfilter([1], [1, -0.8], rng.normal(0, 0.01, 400))
        return ddsmpc.Recording(u, y)

    controller = ddsmpc.design(log(0.2, 0), lag=1, use_current_output=True, input_delay=2)
    assert controller.refit(log(0.3, 2 if logged == "as sent" else 0))
    response = controller.predictor.predict(np.zeros((3, 1)), np.zeros((3, 1)), np.ones((4, 1))).mean[:, 0]
    np.testing.assert_allclose(response, [0, 0, 0.3, 0.54], atol=0.01)


def test_inputs_that_keep_arriving_late_are_told_with_their_delay():
    oven = late_oven(2)
    found = run(oven_controller(), oven, 200, given=lambda k: to_53(k) | dict(applied=oven.on_the_way[-3]))
    assert any("Design with input_delay=2." in message for _, message in found.told)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        dict(formulation="nullspace", backend="clarabel"),
        pytest.param(dict(features=ddsmpc.polynomial(2)), marks=slow),
    ],
    ids=["reduced", "nullspace", "features"],
)
def test_each_input_has_its_own_delay_in_the_prediction(keywords):
    rng = np.random.default_rng(0)
    u, load = rng.uniform(-1, 1, (2, 150, 2))

    def response(u, load):
        return lfilter([1], [1, -0.7], u @ [0.5, 0.2] + lfilter([0, 0.3], 1, u[:, 0]) + 0.1 * load[:, 0])

    signals = {} if "formulation" in keywords else dict(exogenous=load[:, 0])
    load *= bool(signals)
    log = ddsmpc.Recording(u, response(u, load) + rng.normal(0, 1e-6, 150), input_names=["a", "b"], **signals)
    controller = ddsmpc.design(log, lag=1, horizon=5, input_delay={"a": 3, "b": 1}, setpoint=1, **keywords)
    late = np.c_[np.r_[0, 0, 0, u[:-3, 0]], np.r_[0, u[:-1, 1]]]
    given = dict(exogenous_past=load[:20, 0], exogenous=load[20:25, 0]) if signals else {}
    step = controller.step(u[:20], response(late, load)[:20], **given)
    u[20:25] = step.planned_inputs
    late = np.c_[np.r_[0, 0, 0, u[:-3, 0]], np.r_[0, u[:-1, 1]]]
    np.testing.assert_allclose(step.prediction.mean[:, 0], response(late, load)[20:25], atol=1e-4)


@pytest.mark.parametrize("delay", [-1, 1.5, True, [1, 2, 3], "2"])
def test_a_delay_must_be_whole_steps(delay):
    with pytest.raises(ddsmpc.SettingsError, match="input_delay"):
        two_heaters(input_delay=delay)
