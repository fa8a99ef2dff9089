"""Fitting a predictor with features."""

import os
import warnings
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear_plants import STD, bilinear, exact_record, record

import ddsmpc
from ddsmpc.core.tape import OPERATIONS, record as taped

QUADRATIC = ddsmpc.polynomial(2)
FUTURE = np.array([1.5, -0.5, 0.3, 1.0, 0.0, 0.8])


def truth(u, y, future, w=0.0):
    outputs = []
    for planned, disturbance in zip(future, np.broadcast_to(w, (len(future), *np.shape(w)[1:])), strict=True):
        u, y = planned, bilinear(u, y) + disturbance
        outputs.append(y)
    return np.array(outputs)


@pytest.mark.parametrize(
    "features",
    [QUADRATIC, ddsmpc.polynomial(3), lambda z, u: [z[0] * z[1], z[1] ** 2, 3 * z[1] - 1, z[1] ** 2]],
    ids=["quadratic", "cubic", "own, with a linear and a repeated one"],
)
@pytest.mark.parametrize("intercept", [True, False])
def test_a_plant_in_the_span_of_the_features_is_recovered(features, intercept):
    predictor = ddsmpc.fit(exact_record(), lag=1, features=features, intercept=intercept)
    np.testing.assert_allclose(
        predictor.predict([0.2], [0.4], FUTURE).mean[:, 0], truth(0.2, 0.4, FUTURE), atol=1e-8
    )
    np.testing.assert_allclose(predictor.disturbance_cov, STD**2, rtol=0.15)


def test_the_standard_deviation_is_that_of_the_plant():
    predictor = ddsmpc.fit(exact_record(), lag=1, features=QUADRATIC, disturbance_cov=STD**2)
    sampled = truth(0.2, 0.4, FUTURE, STD * np.random.default_rng(0).normal(size=(len(FUTURE), 100_000)))
    np.testing.assert_allclose(
        predictor.predict([0.2], [0.4], FUTURE).std[:, 0], sampled.std(axis=1), rtol=0.01
    )


def test_estimated_bands_cover_a_new_record_without_being_wide():
    predictor = ddsmpc.fit(record(measured=False), features=QUADRATIC, feedthrough=False)
    assert predictor.lag == 1
    new = record(seed=1)
    with warnings.catch_warnings(action="ignore", category=ddsmpc.DataWarning):
        forecasts = {k: predictor.predict(new.u[:k], new.y[:k], new.u[k : k + 10]) for k in range(5, 590, 3)}
    scores = np.array(
        [(new.y[k : k + 10] - forecast.mean) / forecast.std for k, forecast in forecasts.items()]
    )
    assert 0.6 < scores.std() < 1.1


@pytest.mark.parametrize("outputs", [1, 2])
def test_noise_in_the_sensors_does_not_bend_the_fit(outputs):
    def plant(u, x):  # slow, and the second tank is fed by the first
        return x + 0.08 * (np.r_[u, np.sqrt(x[:-1])] - np.sqrt(x))

    rng = np.random.default_rng(0)
    u, x = np.repeat(rng.uniform(0.3, 2, 50), 20), np.ones((1000, outputs))
    for k in range(1, len(u)):
        x[k] = plant(u[k - 1], x[k - 1])
    y = x + 0.05 * rng.normal(size=x.shape)

    def roots(z, u):
        return ca.sqrt(ca.fmax(z[1:], 1e-6))

    regressors = np.column_stack([np.ones(len(u)), u, y, np.sqrt(y)])
    one_step = np.linalg.lstsq(regressors[:-1], y[1:], rcond=None)[0]
    parts = [ddsmpc.Recording(u[half], y[half]) for half in (slice(500), slice(500, None))]
    predictor = ddsmpc.fit(parts, lag=1, horizon=20, feedthrough=False, features=roots)
    ours, theirs = [], []
    for k in range(1, 980, 10):  # from the true state, so that only the fit's error counts
        level = x[k - 1]
        for pump in u[k - 1 : k + 19]:
            level = np.r_[1, pump, level, np.sqrt(level)] @ one_step
        ours.append(predictor.predict(u[:k], x[:k], u[k : k + 20]).mean[-1] - x[k + 19])
        theirs.append(level - x[k + 19])
    assert np.all(np.linalg.norm(ours, axis=0) < 0.6 * np.linalg.norm(theirs, axis=0))


def test_the_fit_does_not_depend_on_units():
    data = record(measured=False)
    moved = ddsmpc.Recording(1e-4 * data.u - 3, 1e3 * data.y + 1e6)
    plain = ddsmpc.fit(data, lag=2, features=QUADRATIC).predict([0, 0.2], [0.3, 0.4], FUTURE)
    past = 1e-4 * np.array([0, 0.2]) - 3, 1e3 * np.array([0.3, 0.4]) + 1e6
    other = ddsmpc.fit(moved, lag=2, features=QUADRATIC).predict(*past, 1e-4 * FUTURE - 3)
    np.testing.assert_allclose((other.mean - 1e6) / 1e3, plain.mean, atol=1e-6)
    np.testing.assert_allclose(other.std / 1e3, plain.std, rtol=1e-5)


def test_features_that_a_linear_plant_does_not_need_are_shrunk_away():
    data = record(lambda u, y: 0.8 * y + 0.3 * u, measured=False)
    linear, cubic = (ddsmpc.fit(data, lag=2, features=features) for features in (None, ddsmpc.polynomial(3)))
    past = [0, 0.2], [0.3, 0.4]
    np.testing.assert_allclose(
        cubic.predict(*past, FUTURE).mean, linear.predict(*past, FUTURE).mean, atol=1e-4
    )


def test_windows_do_not_straddle_recordings():
    parts = [record(samples=150, seed=seed) for seed in range(4)]
    predictor = ddsmpc.fit(parts, lag=1, features=QUADRATIC)
    np.testing.assert_allclose(
        predictor.predict([0.2], [0.4], FUTURE).mean[:, 0], truth(0.2, 0.4, FUTURE), atol=1e-8
    )


def test_a_prediction_outside_the_data_is_flagged_and_stays_finite():
    predictor = ddsmpc.fit(exact_record(), lag=1, features=QUADRATIC)
    with warnings.catch_warnings(action="error"):
        assert predictor.predict([0.2], [0.4], FUTURE).outside_data == ()
    with pytest.warns(ddsmpc.DataWarning, match="u0 outside the range of the data"):
        assert predictor.predict([0.2], [0.4], [0.0, 2.5]).outside_data == ("u0",)
    with pytest.warns(ddsmpc.DataWarning, match="y0 outside"):
        far = predictor.predict([0.2], [-1e3], np.zeros(50))
    assert np.isfinite(far.mean).all() and np.isfinite(far.std).all()


@pytest.mark.parametrize(
    ("features", "keywords", "message"),
    [
        ("cubic", {}, "Give ddsmpc.polynomial"),
        (ddsmpc.polynomial, {}, "Give ddsmpc.polynomial"),
        (lambda z: z, {}, "raised TypeError"),
        (lambda z, u: None, {}, "returned None"),
        (lambda z, u: z[7], {}, "given 2 entries in z"),
        (lambda z, u: z[0] if z[0] > 0 else 0, {}, "casadi.if_else"),
        (lambda z, u: z[0] * ca.SX.sym("mine"), {}, "symbols of its own"),
        (lambda z, u: ca.log(z[1]), {}, "Feature 0 is .* at row"),
        (lambda z, u: ca.interpolant("table", "linear", [[0, 1]], [0, 1])(z[0]), {}, "cannot be saved"),
        (lambda z, u: u**2, {"feedthrough": False}, "depends on u"),
        (ddsmpc.polynomial(5), {"lag": 6}, "past the limit of 1000"),
    ],
)
def test_a_mistake_in_the_features_is_named(features, keywords, message):
    with pytest.raises(ddsmpc.SettingsError, match=message):
        ddsmpc.fit(exact_record(), **{"lag": 1} | keywords, features=features)


@pytest.mark.parametrize("degree", [0, -1, 2.5, "3", True, 99])
def test_a_bad_degree_is_refused(degree):
    with pytest.raises(ddsmpc.SettingsError, match="degree"):
        ddsmpc.polynomial(degree)


def test_a_short_record_is_refused():
    with pytest.raises(ddsmpc.DataError, match="too few to cross-validate"):
        ddsmpc.fit(exact_record()[:12], lag=1, features=QUADRATIC)


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_tape_plays_back_every_operation(name):
    x, code = ca.SX.sym("x", 2), getattr(ca, f"OP_{name.upper()}")
    try:
        original = ca.SX.unary(code, x[0]) if ca.SX.binary(code, x[0], x[1]).n_dep() < 2 else None
    except RuntimeError:
        original = None
    original = ca.SX.binary(code, x[0], x[1]) if original is None else original
    both = ca.Function("both", [x], [original, taped(x, original, "it")(x)])
    for point in ([0.3, 0.7], [1.7, -0.4], [0.0, 2.0], [-0.6, -0.6]):
        np.testing.assert_allclose(*map(float, both(point)), rtol=1e-15)


def test_the_cubic_predicts_the_real_cascaded_tanks_a_fifth_better():
    if "DDSMPC_RECORDINGS" not in os.environ:
        pytest.skip("DDSMPC_RECORDINGS is not set")
    path = Path(os.environ["DDSMPC_RECORDINGS"]) / "dataBenchmark.csv"
    u_fit, u, y_fit, y = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(4)).T

    def error(features):
        predictor = ddsmpc.fit(ddsmpc.Recording(u_fit, y_fit), lag=3, feedthrough=False, features=features)
        with warnings.catch_warnings(action="ignore", category=ddsmpc.DataWarning):
            ahead = [predictor.predict(u[:k], y[:k], u[k : k + 10]).mean[-1, 0] for k in range(3, len(u) - 9)]
        return np.sqrt(np.mean((ahead - y[12:]) ** 2))

    assert error(ddsmpc.polynomial(3)) <= 0.8 * error(None)
