"""A controller with a nonlinear predictor."""

import pickle
import warnings

import casadi as ca
import numpy as np
import pytest
from nonlinear_plants import STD, bilinear, by_slsqp, controller, record, run
from optional_tools import require_backend
from scipy.optimize import brentq
from support import Plant, Unreliable, aircraft_controller, constrained_start, random_design, random_plant

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


@pytest.mark.parametrize("backend", ["auto", "cyipopt", "pyomo"])
def test_the_optimum_is_that_of_an_independent_statement(backend):
    require_backend(backend)
    made = controller(setpoint=1.0, R=1e-3, backend=backend)
    held = brentq(lambda u: bilinear(u, 1.0) - 1.0, -1, 2), 1.0
    tangent = Plant(np.array([[0.3, 0.6 - 0.2 * held[0]]]), np.zeros((1, 1)), np.eye(1))
    P = tangent.riccati(np.eye(1), 1e-3 * np.eye(1))[1]
    np.testing.assert_allclose([*made.steady_input, *made.setpoint], held, rtol=1e-7)
    np.testing.assert_allclose(made.terminal.P, P, rtol=1e-6)
    for z in ([0.0, -0.8], [2.0, -1.0]):
        cost, inputs = by_slsqp(z, held, P, R=1e-3, upper=1.1, limits=(-1, 2))
        solution = made.solve(z)
        assert solution.cost == pytest.approx(cost, rel=1e-6)
        np.testing.assert_allclose(np.delete(solution.u_coefficients[:, 0], 1, axis=1), inputs, atol=1e-4)


def test_an_active_chance_constraint_matches_the_independent_statement():
    made, z = controller(setpoint=1.0, rate_weight=5.0), [2.0, -0.5]
    held = made.steady_input[0], made.setpoint[0]
    bound = dict(upper=1.1, limits=(-1, 2))
    cost, inputs = by_slsqp(z, held, made.terminal.P, R=0.05, rate_weight=5.0, **bound)
    solution = made.solve(z)
    reach = solution.prediction.mean + 3 * solution.prediction.std
    assert reach[1:].max() == pytest.approx(1.1, abs=1e-6)
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(np.delete(solution.u_coefficients[:, 0], 1, axis=1), inputs, atol=1e-4)


def test_the_derivatives_are_those_of_the_functions():
    made = controller(rate_limits=(-1, 1), rate_weight=0.3)
    nlp, rng = made._engine.formulation.ocps["soft"].nlp, np.random.default_rng(0)
    by_name = {function.name(): function for function in nlp.functions}
    x, p = ca.MX.sym("x", len(nlp.lower_x)), rng.uniform(0.5, 1.5, by_name["nlp"].nnz_in(1))
    multipliers, point = rng.uniform(0, 1, len(nlp.lower_g)), rng.uniform(0.2, 0.6, x.numel())
    f, g = by_name["nlp"](x, p)
    wanted = [
        ca.gradient(f, x),
        ca.jacobian(g, x),
        ca.triu(ca.hessian(0.7 * f + ca.dot(multipliers, g), x)[0]),
    ]
    given = [by_name["nlp_grad_f"](point, p)[1], by_name["nlp_jac_g"](point, p)[1]]
    given.append(by_name["nlp_hess_l"](point, p, 0.7, multipliers))
    for mine, theirs in zip(given, ca.Function("automatic", [x], wanted)(point), strict=True):
        np.testing.assert_allclose(mine.full(), theirs.full(), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("ocp", ["paper_terminal", "certified_terminal"])
def test_linear_features_give_the_linear_controller_on_the_aircraft(ocp):
    linear, other = aircraft_controller(ocp), aircraft_controller(ocp, features=ddsmpc.polynomial(1))
    assert other.backend == "ipopt"
    for height, status in ((-100, "optimal"), (-20, "optimal"), (-200, "infeasible")):
        z = np.array([0, 0, 0, height, 0, 0, height, 0.0])
        ours, theirs = other.solve(z), linear.solve(z)
        assert ours.status == theirs.status == status
        if status == "optimal":
            assert ours.cost == pytest.approx(theirs.cost, rel=1e-7)
            np.testing.assert_allclose(ours.u_coefficients, theirs.u_coefficients, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_linear_features_give_the_linear_inputs_with_setpoints_and_limits(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=2, ny=2, lag=1, feedthrough=seed == 0)
    data, keywords = plant.record(rng, measured=False), random_design(rng, plant)
    del keywords["disturbance_cov"]
    keywords |= dict(setpoint=[0.05, -0.05], rate_weight=0.2, input_limits=(-2, 2), rate_limits=(-1, 1))
    linear = ddsmpc.design(data, **keywords)
    other = ddsmpc.design(data, features=lambda z, u: [z[0] - 2 * z[3], u[1] + 1], **keywords)
    for _ in range(3):
        past = plant.windows(constrained_start(linear, plant, rng))
        ours, theirs = other.step(*past), linear.step(*past)
        assert (ours.status, ours.initial_condition) == (theirs.status, "measured")
        np.testing.assert_allclose(ours.u, theirs.u, atol=1e-5)
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)


def test_nothing_is_guaranteed():
    made = controller()
    assert not any(made.guarantees) and not made.terminal.certified and made.terminal.level == np.inf


@pytest.mark.parametrize("setpoint", [-1.0, 0.2, 0.9])
def test_it_settles_at_any_setpoint_within_its_limits(setpoint):
    steps, u, y = run(controller(rate_limits=(-0.3, 0.3)), 30, std=0.0, setpoint=setpoint)
    assert {step.status for step in steps} == {"optimal"}
    assert y[-1] == pytest.approx(setpoint, abs=2e-3)
    assert np.abs(np.diff(u)).max() <= 0.3 + 1e-15 and u.min() >= -1 and u.max() <= 2


def test_a_setpoint_beyond_a_bound_is_moved_and_the_risk_is_kept():
    made = controller(distribution="gaussian")
    with pytest.warns(ddsmpc.StepWarning, match="nearest admissible"):
        steps, _, y = run(made, 300, u=1.2, y=1.0, setpoint=1.3)
    assert 1.1 - 3 * STD < made.setpoint[0] < 1.1 - 1.28 * STD
    assert 0.02 < np.mean(y > 1.1) <= 0.1 + 2 * np.sqrt(0.09 / 300)
    assert any(step.initial_condition == "backup" for step in steps)
    assert not any(step.failures for step in steps)


def test_the_steady_state_keeps_an_adaptive_margin():
    made = controller(distribution="adaptive", setpoint=1.3, offset_free=True)
    steps, _, y = run(made, 40, u=1.2, y=1.0, std=2 * STD)
    assert 1.1 - made.setpoint[0] == pytest.approx(made.margins[0].distance)
    assert np.any(y > 1.1) and steps[-1].setpoint[0] < steps[0].setpoint[0] < 1.1 - STD


def test_a_setpoint_past_a_fold_gives_the_highest_steady_output():
    data = record(lambda u, y: 0.5 * y + u - 0.5 * u**2)  # at most y = 1, with u = 1
    made = ddsmpc.design(
        data, lag=1, horizon=5, feedthrough=False, features=ddsmpc.polynomial(2), setpoint=1.4
    )
    np.testing.assert_allclose([*made.steady_input, *made.setpoint], 1.0, atol=1e-3)
    assert made.step([0.0], [0.0]).setpoint_moved


def test_offset_free_control_removes_a_load():
    ends = [
        run(controller(offset_free=on, offset_gain=0.3), 40, std=0.0, load=0.05)[2][-1]
        for on in (False, True)
    ]
    assert abs(ends[0] - 0.5) > 0.03 and ends[1] == pytest.approx(0.5, abs=2e-3)


def test_a_step_outside_the_data_is_flagged():
    made = controller(input_limits=None, constraints=[])
    with warnings.catch_warnings(action="error"):
        assert made.step([0.4], [0.5]).outside_data == ()
    with pytest.warns(ddsmpc.StepWarning, match="outside the range of the data"):
        step = made.step([0.4], [30.0])
    assert "y0" in step.outside_data and step.prediction.outside_data == step.outside_data


@pytest.mark.parametrize("fault", ["crash", "stall", "nan", "lie", "refuse"])
def test_a_failing_solver_gives_the_checked_candidate_and_then_the_last_resort(fault):
    now = [None]
    made = controller(backend=Unreliable(lambda: now[0], "ipopt"))
    planned = made.solve([0.0, 0.0])
    first = made.step([0.0], [0.0])
    now[0], w = fault, 0.7 * STD
    with pytest.warns(ddsmpc.StepWarning, match="last plan"):
        second = made.step(first.u, [w])
    assert second.status == "candidate" and second.failures
    np.testing.assert_allclose(second.u, planned.u_coefficients[1, :, :3] @ [1, 0, 0.7], atol=1e-9)
    made.reset()
    last = made.step([0.0], [-0.5])
    assert last.status == "softened" and 0.5 < last.u[0] <= 2


def test_an_infeasible_state_is_softened_or_refused():
    soft, strict = controller(), controller(strict=True)
    step = soft.step([2.0], [1.4])
    assert step.status == "softened" and (step.violated[0].constraint, step.violated[0].step) == (
        "y0 <= 1.1",
        0,
    )
    assert step.violated[0].amount == pytest.approx(bilinear(2.0, 1.4) + 3 * STD - 1.1)
    assert len(step.violated) == 1 and soft.solve([2.0, 1.4]).status == "infeasible"
    with pytest.raises(ddsmpc.InfeasibleError, match=r"y0 <= 1\.1"):
        strict.step([2.0], [1.4], setpoint=0.1)
    assert strict.setpoint == pytest.approx(0.5)


@pytest.mark.parametrize(("u", "y"), [(50.0, 0.5), (0.0, -1e6), (1e30, 1e60)])
def test_any_state_gets_an_input_within_the_limits(u, y):
    step = controller(rate_limits=(-0.3, 0.3)).step([u], [y])
    assert -1 <= step.u[0] <= 2


def test_a_spurious_feedthrough_does_not_give_a_huge_input():
    bound = [ddsmpc.Bound(output=0, upper=1.0)]
    made = ddsmpc.design(
        record(measured=False), lag=1, horizon=5, features=ddsmpc.polynomial(2), constraints=bound
    )
    step = made.step([2.0], [1.2])
    assert step.status == "softened" and abs(step.u[0]) < 5 and not step.failures


def test_a_copy_or_a_reset_controller_repeats_the_inputs(tmp_path):
    made = controller(offset_free=True)
    _, u, y = run(made, 6, setpoint=1.3)
    made.save(tmp_path / "saved.npz")
    copies = [pickle.loads(pickle.dumps(made)), ddsmpc.load(tmp_path / "saved.npz"), made]
    later = [run(copy, 5, u=u[-1], y=y[-1], seed=1)[1] for copy in copies]
    np.testing.assert_array_equal(later[0], later[2])
    np.testing.assert_allclose(later[1], later[2], atol=1e-10)
    made.reset()
    np.testing.assert_array_equal(run(made, 6, setpoint=1.3)[1], u)


@pytest.mark.parametrize("backend", ["clarabel", "ecos", "structured"])
def test_a_conic_backend_names_those_that_fit(backend):
    with pytest.raises(ddsmpc.BackendError, match='"ipopt", "cyipopt" or "pyomo"'):
        controller(backend=backend)


@pytest.mark.parametrize(
    "keywords",
    [{"terminal": "certified"}, {"terminal_level": 1}, {"formulation": "hankel"}, {"formulation": "deepc"}],
)
def test_settings_that_need_a_linear_predictor_are_refused(keywords):
    with pytest.raises(ddsmpc.SettingsError, match=r"terminal constraints|neither features"):
        controller(**keywords)


def test_the_cubic_beats_the_linear_controller_on_the_built_in_tanks(tmp_path):
    results = ddsmpc.run(
        "tanks", experiments=["cubic", "linear"], runs=2, workers=1, out=tmp_path, reports=False
    )
    cubic, linear = results.experiments
    assert cubic["average_cost"] < linear["average_cost"]
    assert cubic["max_violation_rate"] < 0.1 and cubic["nonoptimal_steps"] == 0
