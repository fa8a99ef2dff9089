"""Previews, forecasts, moving bounds and prices, against a long QP and against Monte Carlo runs."""

import pickle

import clarabel
import numpy as np
import pytest
from scipy import sparse

import ddsmpc
from ddsmpc.solvers import registry

pytestmark = pytest.mark.filterwarnings("ignore:The setpoint", "ignore:This prediction")

HORIZON, LONG = 12, 120
Q, R, RATE = np.array([3.0, 1.0]), np.array([0.2, 0.4]), np.array([0.5, 0.1])
A = np.array([[[0.9, 0.1], [0.0, 0.7]], [[-0.15, 0.0], [0.1, 0.05]]])
B = np.array([[[0.3, 0.0], [0.1, 0.4]], [[0.2, 0.1], [0.0, -0.1]], [[0.0, 0.05], [0.05, 0.0]]])
G = np.array([[0.2, 0.0], [0.3, -0.2], [0.1, 0.1]])


def output(u, y, d):
    """From the last three rows of u and d and the last two of y."""
    return (
        0.5
        + sum(A[i] @ y[-1 - i] for i in range(2))
        + sum(B[i] @ u[-1 - i] + G[i] * d[-1 - i] for i in range(3))
    )


def log(noise=0.0, rows=600, d=None):
    rng = np.random.default_rng(3)
    u, y = rng.uniform(-2, 2, (rows, 2)), np.zeros((rows, 2))
    d = rng.normal(4, 1, rows) if d is None else d
    for k in range(2, rows):
        y[k] = output(u[: k + 1], y[:k], d[: k + 1]) + noise * rng.normal(size=2)
    return ddsmpc.Recording(u[2:], y[2:], exogenous=d[2:], exogenous_names=["outdoor"])


def held(rows, steps=LONG):
    return np.asarray(rows, float)[np.minimum(np.arange(steps), len(rows) - 1)]


def long_qp(u_past, y_past, d_past, setpoint, forecast, upper, price):
    """Over the inputs of many steps. Each step's input is weighed against its own steady input."""
    r, d, price = held(setpoint), np.r_[d_past, held(forecast)], held(price)

    def outputs(inputs):
        u, y = np.vstack([u_past, inputs.reshape(-1, 2)]), list(y_past)
        for t in range(LONG):
            y.append(output(u[: t + 3], y, d[: t + 3]))
        return np.ravel(y[2:])

    eye, free = np.eye(2 * LONG), outputs(np.zeros(2 * LONG))
    gain = np.array([outputs(column) - free for column in eye]).T
    loads = r @ (np.eye(2) - A.sum(0)).T - 0.5 - d[2:, None] * G.sum(0)
    change, first = eye - np.eye(2 * LONG, k=-2), np.r_[u_past[-1], np.zeros(2 * LONG - 2)]
    rows = np.vstack([gain, eye, change])
    centres = np.r_[r.ravel() - free, np.linalg.solve(B.sum(0), loads.T).T.ravel(), first]
    weights = np.concatenate([np.tile(weight, LONG) for weight in (Q, R, RATE)])
    n = 2 * HORIZON
    limited = np.vstack([gain[:n:2], eye[:n], -eye[:n], change[:n], -change[:n]])
    limits = np.r_[held(upper, HORIZON) - free[:n:2], np.full(2 * n, 4.0), 0.9 + first[:n], 0.9 - first[:n]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = (
        False,
        1e-11,
        1e-13,
        1e-11,
    )
    hessian, slope = 2 * rows.T * weights @ rows, price.ravel() - 2 * rows.T @ (weights * centres)
    cones = [clarabel.NonnegativeConeT(len(limits))]
    solved = clarabel.DefaultSolver(
        sparse.triu(hessian, format="csc"), slope, sparse.csc_matrix(limited), limits, cones, settings
    ).solve()
    u = np.array(solved.x)
    return u.reshape(-1, 2), (free + gain @ u).reshape(-1, 2), np.array(solved.z)


def no_cost(plan):
    return 0


def designed(data, **keywords):
    bound = ddsmpc.Bound(output=0, lower=-50, upper=9, name="band")
    usual = dict(lag=2, horizon=HORIZON, Q=Q, R=R, rate_weight=RATE, setpoint=[5, 1], constraints=[bound])
    limits = dict(input_limits=(-4, 4), rate_limits=(-0.9, 0.9), selection="measured_first")
    return ddsmpc.design(data, **usual | limits | keywords)


PAST = np.array([[-2.3, 0.8], [-2.4, 0.1]]), np.array([[4.8, 1.2], [5.1, 0.9]])
D_PAST = np.array([3.5, 4.2])
PREVIEW = np.array([[5, 1]] * 3 + [[7, 1]] * 4 + [[6, 2]])
FORECAST = 4 + np.sin(np.arange(HORIZON))
UPPER = [9, 9, 9, 9, 5.8, 5.8, 5.8, 9]
PRICE = np.array([[0.1, 0.0]] * 2 + [[2.0, -0.5]] * 4 + [[0.3, 0.2]])
ALL = dict(
    setpoint=PREVIEW,
    exogenous=FORECAST,
    exogenous_past=D_PAST,
    bounds={"band": (None, UPPER)},
    input_price=PRICE,
)


@pytest.fixture(scope="module")
def expected():
    u, y, multipliers = long_qp(*PAST, D_PAST, PREVIEW, FORECAST, UPPER, PRICE)
    assert multipliers[:HORIZON].max() > 1, "the moving bound must be active"
    assert np.abs(u[0] - PAST[0][-1]).min() < 0.85, "no limit must decide the first input alone"
    return u, y


@pytest.mark.parametrize(
    "keywords",
    [dict(backend=name) for name in ("structured", "clarabel", "ecos", "ipopt", "cyipopt", "pyomo")]
    + [dict(extra_cost=no_cost), dict(distribution="adaptive")],
    ids=lambda keywords: "-".join(getattr(v, "__name__", v) for v in keywords.values()),
)
def test_the_first_input_is_that_of_a_long_qp(expected, keywords):
    if keywords.get("backend", "ipopt") not in registry.available():
        pytest.skip("not installed")
    step = designed(log(), **keywords).step(*PAST, **ALL)
    assert step.status == "optimal"
    assert step.u == pytest.approx(expected[0][0], abs=1e-6)
    assert step.planned_inputs == pytest.approx(expected[0][:HORIZON], abs=1e-4)
    assert step.prediction.mean == pytest.approx(expected[1][:HORIZON], abs=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        dict(backend="clarabel"),
        dict(formulation="nullspace"),
        dict(formulation="hankel"),
        dict(extra_cost=no_cost),
    ],
    ids=lambda keywords: "-".join(getattr(v, "__name__", v) for v in keywords.values()),
)
@pytest.mark.parametrize("distribution", ["gaussian", "adaptive"])
def test_every_formulation_follows_the_c_step_in_a_noisy_loop(keywords, distribution):
    data, rng = log(0.05), np.random.default_rng(0)
    common = dict(distribution=distribution, offset_free=True, horizon=8)
    ours, other = designed(data, backend="structured", **common), designed(data, **common, **keywords)
    (u, y), d = map(list, PAST), [*D_PAST]
    for k in range(10):
        d.append(FORECAST[k] + 0.1 * rng.normal())
        given = ALL if k == 0 else dict(exogenous=np.r_[d[-1], FORECAST[k + 1 : k + 3]]) if k % 3 else {}
        steps = [each.step(u, y, **given) for each in (ours, other)]
        assert steps[0].status == steps[1].status
        assert steps[0].u == pytest.approx(steps[1].u, abs=1e-4)
        assert steps[0].prediction.std == pytest.approx(steps[1].prediction.std, abs=1e-3)
        if "extra_cost" not in keywords:
            assert steps[0].cost == pytest.approx(steps[1].cost, abs=1e-3)
        u.append(steps[0].u)
        y.append(output(u, y, d) + 0.05 * rng.normal(size=2))


@pytest.mark.parametrize("forecast", [True, False])
def test_predicted_means_and_spreads_match_a_monte_carlo_run(forecast):
    """Without a forecast, the signal moves on as the random walk that it was in the log."""
    rng, runs, steps = np.random.default_rng(1), 1500, 6
    data = log(rows=20000, d=np.cumsum(rng.normal(0, 1, 20000)))
    controller = ddsmpc.design(
        data, lag=2, horizon=steps, Q=Q, R=R, rate_weight=RATE, disturbance_cov=0.05**2
    )
    given = dict(setpoint=PREVIEW[:steps], input_price=PRICE[:steps], exogenous_past=D_PAST)
    outputs = np.empty((runs, steps, 2))
    for run in outputs:
        controller.reset()
        (u, y), d = map(list, PAST), [*D_PAST]
        for t in range(steps):
            d.append(FORECAST[t] if forecast or t == 0 else d[-1] + rng.normal())
            step = controller.step(
                u, y, exogenous=FORECAST[t:steps] if forecast else d[-1], **given if t == 0 else {}
            )
            if t == 0:
                predicted = step.prediction
            u.append(step.u)
            y.append(output(u, y, d) + 0.05 * rng.normal(size=2))
        run[:] = y[2:]
    assert np.all(np.abs(outputs.mean(axis=0) - predicted.mean) < 4 * predicted.std / np.sqrt(runs))
    assert outputs.std(axis=0) == pytest.approx(predicted.std, rel=4 / np.sqrt(2 * runs))


def test_a_held_signal_widens_the_margin_and_a_forecast_does_not():
    data = log(0.01, 2000, 4 + np.cumsum(np.random.default_rng(1).normal(0, 1, 2000)))
    controller = designed(data, distribution="gaussian", rate_limits=None, input_limits=None)
    highest = []
    for exogenous in (4.2, np.full(HORIZON, 4.2)):
        controller.reset()
        step = controller.step(*PAST, setpoint=[[12, 1]] * 11 + [[5, 1]], exogenous=exogenous)
        highest.append(step.prediction.mean[6, 0])
        assert highest[-1] + 1.2816 * step.prediction.std[6, 0] == pytest.approx(9, abs=0.01)
    assert highest[0] < highest[1] - 0.01


def test_rows_that_are_not_replaced_move_on_and_survive_a_pickle():
    once, again = designed(log()), designed(log())
    (u, y), d = map(list, PAST), [*D_PAST, *held(FORECAST)]
    for k in range(HORIZON + 2):
        rest = dict(setpoint=held(PREVIEW)[k:], exogenous=d[k + 2 :], input_price=held(PRICE)[k:])
        step = again.step(u, y, exogenous_past=d[: k + 2], bounds={"band": (None, held(UPPER)[k:])}, **rest)
        assert once.step(u, y, **ALL if k == 0 else {}).u == pytest.approx(step.u, abs=1e-6)
        once = pickle.loads(pickle.dumps(once)) if k == 3 else once
        u.append(step.u)
        y.append(output(u, y, d[: k + 3]))


def test_a_saved_controller_goes_on_with_its_rows(tmp_path):
    controller = designed(log(0.05), distribution="adaptive", offset_free=True, input_price=[0.1, 0.2])
    controller.step(*PAST, **ALL)
    controller.save(tmp_path / "saved.npz")
    loaded = ddsmpc.load(tmp_path / "saved.npz")
    for y in ([5.2, 1.0], [5.5, 1.1]):
        assert loaded.update(y).u.tolist() == controller.update(y).u.tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (dict(exogenous=np.ones((5, 2))), "shape"),
        (dict(exogenous=[]), "shape"),
        (dict(exogenous=np.r_[np.ones(20), np.nan]), r"NaN or infinity at \[20\]"),
        (dict(exogenous={"sun": 1}), "no exogenous signal 'sun'"),
        (dict(exogenous_past=[1.0]), "lag is 2"),
        (dict(exogenous_past=[1.0, np.nan]), "NaN"),
        (dict(setpoint=np.ones((4, 3))), "shape"),
        (dict(input_price=[1, 2, 3]), "shape"),
        (dict(bounds={"comfort": (0, 1)}), "Give one of 'band'"),
        (dict(bounds={"band": (2, [3, 1])}), "cross in row 1"),
        (dict(bounds={"band": (10, None)}), "cross in row 0"),
        (dict(bounds={"band": 3}), "pair"),
        (dict(bounds={"band": (np.nan, None)}), "NaN"),
        (dict(bounds={"band": (np.inf, None)}), "wrong side"),
    ],
)
@pytest.mark.parametrize("backend", ["structured", "clarabel"])
def test_bad_values_get_one_error_and_change_nothing(given, message, backend):
    controller = designed(log(), backend=backend, horizon=4)
    controller.step(*PAST, exogenous=4)
    before = pickle.dumps(controller)
    with pytest.raises(ddsmpc.Error, match=message):
        controller.step(*PAST, **dict(setpoint=[6, 1], input_price=1) | given)
    assert pickle.dumps(controller) == before


def test_a_signal_that_was_never_given_rests_at_its_mean_with_a_warning():
    with pytest.warns(ddsmpc.StepWarning, match="present value of outdoor"):
        step = designed(log()).update([5, 1])
    mean = designed(log()).predictor.exogenous.mean
    assert step.u == pytest.approx(designed(log()).update([5, 1], exogenous=mean).u)


def test_an_infinite_limit_lifts_a_bound():
    bounded = designed(log()).step(*PAST, [12, 1], exogenous=4, bounds={"band": (-np.inf, np.inf)})
    free = designed(log(), constraints=[]).step(*PAST, [12, 1], exogenous=4)
    assert bounded.planned_inputs == pytest.approx(free.planned_inputs, abs=1e-6)


def test_the_predictor_uses_the_forecast():
    inputs, (u, y), d = np.ones((5, 2)), map(list, PAST), [*D_PAST, *FORECAST]
    for t in range(5):
        u.append(inputs[t])
        y.append(output(u, y, d[: t + 3]))
    for keywords in ({}, dict(features=ddsmpc.polynomial(2))):
        predictor = ddsmpc.fit(log(), lag=2, **keywords)
        found = predictor.predict(*PAST, inputs, exogenous_past=D_PAST, exogenous={"outdoor": FORECAST})
        assert found.mean == pytest.approx(np.array(y[2:]), abs=1e-6)
        assert np.abs(predictor.residuals(log())).max() < 1e-6


def test_a_price_with_no_setpoint_heats_ahead_of_the_dear_hours():
    u = ddsmpc.excitation_signal(400, (0, 4), hold=3)[:, 0]
    y = np.zeros(400)
    for k in range(1, 400):
        y[k] = 0.95 * y[k - 1] + 0.5 * u[k]
    bound = ddsmpc.Bound(output=0, lower=20)
    controller = ddsmpc.design(
        ddsmpc.Recording(u, y), horizon=12, R=1e-3, input_price=1, input_limits=(0, 4), constraints=[bound]
    )
    step = controller.step([2.0], [20.0], input_price=[1] * 6 + [3] * 6)
    assert step.planned_inputs[5, 0] == pytest.approx(4)
    assert step.planned_inputs[6:9, 0] == pytest.approx(0, abs=1e-6)
    assert step.prediction.mean.min() == pytest.approx(20, abs=1e-5)


def test_deepc_follows_a_preview_a_price_and_a_moving_bound():
    rng = np.random.default_rng(0)
    u, y = rng.uniform(-2, 2, (400, 2)), np.zeros((400, 2))
    for k in range(2, 400):
        y[k] = output(u[: k + 1], y[:k], np.full(3, 4.0))
    data, given = ddsmpc.Recording(u[2:], y[2:]), {k: v for k, v in ALL.items() if "exogenous" not in k}
    deepc = designed(data, formulation="deepc", terminal="cost", deepc_lambda_y=1e9).step(*PAST, **given)
    expected = long_qp(*PAST, [4, 4], PREVIEW, [4], UPPER, PRICE)[0]
    assert deepc.u == pytest.approx(expected[0], abs=1e-3)
