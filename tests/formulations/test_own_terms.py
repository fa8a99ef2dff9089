"""The user's own costs, constraints, parameters and variables, and how they are saved."""

import json
import pickle
import re
from functools import cache
from pathlib import Path

import casadi as ca
import nonlinear_plants as plants
import numpy as np
import pytest
from optional_tools import require_backend
from support import DATA, HEATER, closed_loop

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
DOCS = Path(__file__).parents[2] / "docs"


@cache
def heater_record():
    return HEATER.record(np.random.default_rng(0))


def heater(**keywords):
    common = dict(lag=1, horizon=5, Q=1, R=0.1, setpoint=1.0, disturbance_cov=HEATER.cov, feedthrough=False)
    return ddsmpc.design(heater_record(), **(common | keywords))


def capped(**keywords):
    cap = ddsmpc.Constraint(lambda plan: plan.u - plan.parameters["cap"], upper=0, name="the cap")
    return heater(constraints=[cap], parameters={"cap": np.full(5, 3.0)}, **keywords)


@pytest.mark.parametrize("backend", ["auto", "cyipopt", "pyomo"])
def test_own_terms_that_restate_built_in_ones_give_the_same_plan(backend):
    require_backend(backend)
    chance = ddsmpc.Constraint(lambda plan: plan.u + 3 * plan.u_std, upper=1.2)
    ours = heater(constraints=[chance], backend=backend).solve([0.0, -1.0])
    theirs = heater(constraints=[ddsmpc.Bound(input=0, upper=1.2, risk=0.1)], terminal="cost").solve(
        [0.0, -1.0]
    )
    assert theirs.solves and ours.cost == pytest.approx(theirs.cost, rel=1e-5)
    np.testing.assert_allclose(ours.u_coefficients, theirs.u_coefficients, atol=1e-4)


def test_a_standard_deviation_may_reach_zero_or_be_kept_from_it():
    small = heater(constraints=[ddsmpc.Constraint(lambda plan: plan.u + 3 * plan.u_std, upper=1.2)])
    assert {small.solve([0.0, y]).status for y in (-9, -5, -3, -2, -0.5, 0.3)} == {"optimal"}
    large = heater(constraints=[ddsmpc.Constraint(lambda plan: plan.u_std[3], lower=0.2)])
    assert np.linalg.norm(large.solve([0.5, 1.0]).u_coefficients[3, 0, 2:]) == pytest.approx(0.2)


def test_a_linear_price_gives_the_minimum_of_the_quadratic():
    price = np.array([0.3, -0.1, 0.2, 0.0, 0.5])
    made = heater(
        extra_cost=lambda plan: plan.parameters["price"].T @ plan.u, parameters={"price": np.zeros(5)}
    )
    A, B, E = HEATER.matrices()
    z, hessian, states = np.array([-0.5, -1.0]), 0.1 * np.eye(5), np.hstack([np.eye(2), np.zeros((2, 5))])
    hessian = np.pad(hessian, (2, 0))
    for t in range(5):
        states = A @ states + B @ np.eye(1, 7, 2 + t)
        hessian += states.T @ E @ E.T @ states
    hessian += states.T @ HEATER.riccati(np.eye(1), 0.1 * np.eye(1))[1] @ states
    best = 0.5 - np.linalg.solve(hessian[2:, 2:], hessian[2:, :2] @ z + price / 2)
    solution = made.solve([0.0, 0.0], parameters={"price": price})
    np.testing.assert_allclose(solution.u_coefficients[:, 0, 0], best, atol=1e-7)
    assert made.solve([0.0, 0.0]).cost == pytest.approx(heater().solve([0.0, 0.0]).cost)


def test_the_symbols_are_the_plan_that_is_returned():
    weights = np.arange(10.0).reshape(5, 2) / 100

    def extra(plan):
        quadratic = ca.sum1(plan.y_variance[:, 1]) + plan.u_coefficients[3][1, 4] ** 2
        return [ca.dot(plan.parameters["weights"], plan.u), quadratic, plan.z[3] * plan.setpoint[1]]

    plant = type(HEATER)(
        np.array([[0.4, 0.1, 0.8, 0.1], [0, 0.5, -0.2, 0.6]]), np.zeros((2, 2)), 0.01 * np.eye(2)
    )
    data, z = plant.record(np.random.default_rng(0)), np.array([0.1, 0.2, 0.3, 0.4])
    keywords = dict(lag=1, horizon=5, Q=1, R=1, setpoint=[1, 2], disturbance_cov=plant.cov)
    made = ddsmpc.design(data, extra_cost=extra, parameters={"weights": weights}, **keywords)
    solution = made.solve(z)
    u, y = solution.u_coefficients, solution.y_coefficients
    own = np.sum(weights * u[:, :, 0]) + np.sum(y[:, 1, 1:] ** 2) + u[3, 1, 4] ** 2 + 0.4 * 2
    away = np.concatenate([u, y], axis=1)
    away[:, :, 0] -= np.r_[made.steady_input, made.setpoint]
    built_in = np.sum(away**2) + np.trace(away[-1].T @ made.terminal.P @ away[-1])
    assert solution.cost == pytest.approx(built_in + own, rel=1e-9)


def test_a_parameter_stays_until_it_is_set_again_or_reset():
    made = capped()
    assert made.step([0.0], [0.0]).u[0] > 1
    assert made.solve([0.0, 0.0], parameters={"cap": 0.2}).u[0] == pytest.approx(0.2)
    assert made.step([0.0], [0.0], parameters={"cap": [0.7, 3, 3, 3, 3]}).u[0] == pytest.approx(0.7)
    for copy in (made, pickle.loads(pickle.dumps(made))):
        assert copy.step([0.0], [0.0]).u[0] == pytest.approx(0.7)
    made.reset()
    assert made.step([0.0], [0.0]).u[0] > 1


def test_an_own_constraint_that_cannot_hold_is_softened_and_named():
    step = capped(input_limits=(0, 2)).step([0.0], [0.0], parameters={"cap": [3, -0.5, 3, 3, 3]})
    assert step.status == "softened" and not step.failures
    assert [(v.constraint, v.step, round(v.amount, 5)) for v in step.violated] == [("the cap", 1, 0.5)]
    strict = capped(input_limits=(0, 2), strict=True)
    with pytest.raises(ddsmpc.InfeasibleError, match="the cap"):
        strict.step([0.0], [0.0], parameters={"cap": -1})
    assert strict.step([0.0], [0.0]).status == "optimal"


def test_an_equation_and_a_variable():
    held = ddsmpc.Constraint(lambda plan: plan.u - plan.variables["level"], lower=0, upper=0)
    inputs = heater(constraints=[held], variables={"level": 0.0}).solve([0.0, 0.0]).u_coefficients[:, 0, 0]
    assert np.ptp(inputs) < 1e-8 and 0.5 < inputs[0] < 1


def test_with_only_a_cost_added_the_backup_keeps_every_step_feasible():
    bound = [ddsmpc.Bound(output=0, upper=1.3, risk=0.2)]
    made = heater(constraints=bound, terminal="certified", extra_cost=lambda plan: -ca.sum1(plan.y))
    noise = HEATER.noise(np.random.default_rng(0), 80)
    noise[40] = 0.4
    steps, _, y = closed_loop(made, HEATER, [0.5, 1.0], noise)
    assert {step.status for step in steps} == {"optimal"} and steps[41].initial_condition == "backup"
    assert y.mean() > 1.1 and np.mean(y > 1.3) < 0.2
    assert not any(made.guarantees) and not made.terminal.certified


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (dict(extra_cost=3), "Give a function"),
        (dict(extra_cost=lambda plan: plan.x), "raised AttributeError"),
        (dict(extra_cost=lambda plan: plan.parameters["price"]), "raised KeyError: 'price'"),
        (dict(constraints=[lambda plan: plan.u]), "Wrap it"),
        (dict(constraints=[ddsmpc.Constraint(lambda plan: plan.u <= 1, upper=0)]), "returns a comparison"),
        (dict(parameters={"price": 1}), "Give extra_cost or a Constraint"),
        (dict(extra_cost=lambda plan: 0, parameters=[1]), "Give a dict"),
        (dict(extra_cost=lambda plan: 0, parameters={"price": np.nan}), "NaN"),
        (dict(extra_cost=lambda plan: 0, variables={"idle": 0}), "'idle'"),
        (dict(extra_cost=lambda plan: 0, formulation="nullspace"), 'Use formulation="reduced"'),
    ],
)
def test_a_mistake_at_design_is_named(keywords, message):
    with pytest.raises(ddsmpc.SettingsError, match=message):
        heater(**keywords)


def test_a_mistake_in_a_step_is_named_and_changes_nothing():
    made = capped()
    for parameters, message in (({"cop": 1}, "Did you mean 'cap'"), ({"cap": [1, 2]}, "designed with 5")):
        with pytest.raises(ddsmpc.SettingsError, match=message):
            made.step([0.0], [0.0], parameters={"cap": 0.1} | parameters)
    assert made.step([0.0], [0.0]).u[0] > 1
    with pytest.raises(ddsmpc.SettingsError, match="no parameters"):
        heater().step([0.0], [0.0], parameters={"cap": 1})
    with pytest.raises(ddsmpc.BackendError, match='"ipopt", "cyipopt" or "pyomo"'):
        capped(backend="clarabel")


def test_the_first_saved_format_still_loads():
    """The file holds this design, after a step that set the price to 0.1."""
    saved = ddsmpc.load(DATA / "nonlinear-v1.npz")
    fresh = plants.controller(
        extra_cost=lambda plan: plan.parameters["price"] * ca.sum1(ca.exp(plan.u)),
        constraints=[
            ddsmpc.Bound(output=0, upper=1.1),
            ddsmpc.Constraint(lambda plan: plan.u_std, upper=0.01),
        ],
        parameters={"price": 0.1},
    )
    for past in (([0.0], [0.0]), ([1.0], [0.9])):
        np.testing.assert_allclose(saved.step(*past).u, fresh.step(*past).u, atol=1e-6)


@pytest.mark.parametrize("damage", ["operation", "reference", "type", "arguments"])
def test_a_damaged_function_is_refused(damage, tmp_path):
    with np.load(DATA / "nonlinear-v1.npz") as file:
        entries = dict(file)
    header, key = json.loads(str(entries["header"])), "design.terms.cost"
    if damage == "operation":
        header["values"][f"{key}.operations"][0] = "external"
    elif damage == "arguments":
        header["values"][f"{key}.arguments"] += 1
    else:
        instructions = entries[f"{key}.instructions"]
        entries[f"{key}.instructions"] = instructions + np.array(
            [0, 10**6 if damage == "reference" else 0.5, 0]
        )
    np.savez(tmp_path / "damaged.npz", **entries | {"header": np.array(json.dumps(header))})
    with pytest.raises(ddsmpc.DataError, match="damaged"):
        ddsmpc.load(tmp_path / "damaged.npz")


def example(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)), names)
    return names


def test_the_example_of_a_nonlinear_plant_runs():
    names = example("nonlinear.md")
    assert names["step"].status == "optimal" and names["y"][-1] == pytest.approx(6, abs=0.15)


def test_the_examples_of_adding_a_formulation_do_what_the_page_says():
    names = example("extending.md")
    assert names["dear"].u[0] < names["cheap"].u[0] - 0.1
    inputs = names["solution"].u_coefficients[:, 0]
    np.testing.assert_allclose(np.diagonal(inputs, 1)[1:], inputs[1, 2], atol=1e-8)
    np.testing.assert_allclose(np.diagonal(inputs, 0)[2:], inputs[2, 2], atol=1e-8)
    assert np.ptp(np.diagonal(names["free"].u_coefficients[:, 0], 1)[1:]) > 0.01
    assert names["free"].cost + 1e-4 < names["solution"].cost < 1.05 * names["free"].cost
