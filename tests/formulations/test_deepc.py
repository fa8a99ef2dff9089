"""The DeePC baseline."""

import pickle

import casadi as ca
import numpy as np
import pytest
from support import HEATER, Unreliable, random_plant

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


def heater(samples=200, **keywords):
    data = HEATER.record(np.random.default_rng(0), samples, measured=False)
    return ddsmpc.design(data, **dict(lag=2, horizon=5, formulation="deepc", Q=1, R=0.1) | keywords)


def as_printed(data, z, regulariser, lambda_g, lambda_y):
    """Over g itself, one entry for each column of the Hankel matrices, by a QP solver."""
    windows = [np.lib.stride_tricks.sliding_window_view(signal[:, 0], 7).T for signal in (data.u, data.y)]
    (Up, Uf), (Yp, Yf) = (np.split(H / np.sqrt(H.shape[1]), [2]) for H in windows)
    opti, typical = ca.Opti("conic"), data.y.var() + 0.1 * data.u.var()
    g = opti.variable(Up.shape[1])
    slack, cost = (Yp @ g - z[2:]) / data.y.std(), ca.sumsqr(Yf @ g) + 0.1 * ca.sumsqr(Uf @ g)
    if regulariser == "lasso":
        for vector, weight in ((g, lambda_g), (slack, lambda_y)):
            size = opti.variable(vector.numel())
            opti.subject_to([vector <= size, -vector <= size])
            cost += typical * weight * ca.sum1(size)
    else:
        causes = np.vstack([Up, Yp, Uf])
        kept = np.eye(g.numel()) - (regulariser == "projected") * np.linalg.pinv(causes) @ causes
        cost += typical * (lambda_g * ca.sumsqr(kept @ g) + lambda_y * ca.sumsqr(slack))
    opti.subject_to([Up @ g == z[:2], opti.bounded(-0.8, Uf @ g, 0.8), (Yf @ g)[1:] <= 0.02])
    opti.minimize(cost)
    options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}, "print_time": False}
    opti.solver("nlpsol", {"nlpsol": "ipopt", "nlpsol_options": options})
    found = opti.solve()
    return found.value(cost), found.value(Uf @ g)


@pytest.mark.parametrize("backend", ["auto", "ecos", "ipopt"])
@pytest.mark.parametrize(
    ("regulariser", "weights"), [("projected", (0.5, 30)), ("ridge", (0.05, 30)), ("lasso", (0.01, 3))]
)
def test_the_optimum_is_that_of_the_problem_over_g(regulariser, weights, backend):
    data, z = HEATER.record(np.random.default_rng(0), 60, measured=False), np.array([0.2, -0.4, -1.0, -0.9])
    made = heater(
        60,
        intercept=False,
        feedthrough=False,
        input_limits=(-0.8, 0.8),
        constraints=[ddsmpc.Bound(output=0, upper=0.02)],
        deepc_regulariser=regulariser,
        deepc_lambda_g=weights[0],
        deepc_lambda_y=weights[1],
        backend=backend,
    )
    cost, inputs = as_printed(data, z, regulariser, *weights)
    solution = made.solve(z)
    assert solution.cost == pytest.approx(cost, rel=1e-6)
    np.testing.assert_allclose(solution.u_coefficients[:, 0, 0], inputs, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_on_exact_data_it_is_the_model_based_controller(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, nu=2, ny=2, lag=1, radius=0.9)
    plant.cov, plant.intercept = 0 * plant.cov, np.array([3.0, -2.0])
    data, z = plant.record(rng, measured=False), rng.normal(size=4)
    keywords = dict(lag=1, horizon=6, Q=[1, 2], R=0.5, rate_weight=0.2, setpoint=[1, -1], terminal="cost")
    deepc = ddsmpc.design(data, formulation="deepc", deepc_lambda_y=1e8, **keywords).solve(z)
    exact = ddsmpc.design(data, **keywords).solve(z)
    np.testing.assert_allclose(deepc.prediction.mean, exact.prediction.mean, atol=1e-4)
    assert deepc.cost == pytest.approx(exact.cost, rel=1e-5) and not deepc.prediction.std.any()


@pytest.mark.parametrize("regulariser", ["projected", "ridge", "lasso"])
def test_the_defaults_track_a_setpoint_within_the_limits(regulariser):
    made = heater(deepc_regulariser=regulariser, setpoint=1.5, input_limits=(0, 1), rate_limits=(-0.2, 0.2))
    steps, u, y = [], [0.0, 0.0], [0.0, 0.0]
    for _ in range(30):
        steps.append(made.step(u, y))
        y.append(0.8 * y[-1] + 0.4 * u[-1])
        u.append(steps[-1].u[0])
    assert {step.status for step in steps} == {"optimal"} and y[-1] == pytest.approx(1.5, abs=0.03)
    assert max(u) <= 1 and np.abs(np.diff(u)).max() <= 0.2 + 1e-15
    assert not any(made.guarantees) and not made.terminal.certified


@pytest.mark.parametrize("fault", ["crash", "nan", "lie"])
def test_a_failing_solver_gives_the_last_plan_and_then_the_last_resort(fault):
    now = [None]
    made = heater(lag=1, setpoint=1.0, input_limits=(0, 1), backend=Unreliable(lambda: now[0]))
    planned, first = made.solve([0.0, 0.0]), made.step([0.0], [0.0])
    now[0] = fault
    second = made.step(first.u, [0.0])
    assert second.status == "candidate" and second.u == pytest.approx(planned.u_coefficients[1, :, 0])
    made.reset()
    last = made.step([0.0], [0.0])
    assert last.status == "softened" and last.failures and 0.5 < last.u[0] <= 1


def test_a_bound_that_cannot_hold_is_softened():
    made = heater(lag=1, rate_limits=(-0.1, 0.1), constraints=[ddsmpc.Bound(input=0, upper=0.5)])
    step = made.step([1.0], [0.0])
    assert step.status == "softened" and step.u[0] == pytest.approx(0.9) and step.violated[0].step == 0


def test_it_is_saved_and_pickled(tmp_path):
    made = heater(lag=1, deepc_regulariser="ridge", setpoint=1.0)
    first = made.step([0.0], [0.0], setpoint=0.5)
    made.save(tmp_path / "deepc.npz")
    copies = ddsmpc.load(tmp_path / "deepc.npz"), pickle.loads(pickle.dumps(made)), made
    inputs = [copy.step(first.u, [0.1]).u[0] for copy in copies]
    assert inputs == pytest.approx([inputs[2]] * 3, abs=1e-10) and copies[0].formulation == "deepc"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (dict(offset_free=True), "cannot be offset_free"),
        (dict(terminal="certified"), "no terminal constraints"),
        (dict(deepc_regulariser="l1"), "must be one of"),
        (dict(deepc_lambda_g=0), "above zero"),
        (dict(hankel_samples=12), "more samples"),
        (dict(backend="structured"), 'backend="auto"'),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(ddsmpc.Error, match=message):
        heater(**keywords)


def test_its_optima_are_not_compared_with_another_problems():
    deepc, stochastic = heater(lag=1), heater(lag=1, formulation="reduced", input_limits=(-0.1, 0.1))
    for source, other in ((deepc, stochastic), (stochastic, deepc)):
        with source.recording_instances() as instances:
            source.step([0.0], [2.0])
        with pytest.raises(ddsmpc.SettingsError, match="another OCP"):
            other.solve_instance(instances[0])


def test_the_built_in_study_shows_what_the_docs_say(tmp_path):
    results = ddsmpc.run("deepc", runs=10, workers=1, out=tmp_path, reports=False)
    broken = {e["name"]: np.mean(results.raw(e["name"])["y"][:, 10:] > 1) for e in results.experiments}
    for noise in ("", ", noisy sensor"):
        assert broken[f"stochastic{noise}"] < 0.1
        assert broken[f"stochastic{noise}"] < broken[f"Gaussian{noise}"] < broken[f"DeePC{noise}"]
