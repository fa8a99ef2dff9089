"""`noise_model`, on plants whose polynomials are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddsmpc

A = np.poly([0.95, 0.7])  # with B below, the steady gain is 2
B = np.array([0.02, 0.01])


def armax_record(delay, C, A_noise=A, *, size=0.05, samples=1500):
    """y = B / A u + C / A_noise e, where u is `delay` rows old."""
    u = ddsmpc.excitation_signal(samples, (-1, 1), hold=10, kind="uniform", seed=0)[:, 0]
    e = np.random.default_rng(0).normal(0, size, samples)
    return ddsmpc.Recording(u, 3 + lfilter(np.r_[np.zeros(delay), B], A, u) + lfilter(C, A_noise, e))


def step_response(predictor, steps=200):
    rest = np.zeros(predictor.lag)
    moved, still = (predictor.predict(rest, rest, np.full(steps, u)).mean[:, 0] for u in (1.0, 0.0))
    return moved - still


@pytest.mark.parametrize(
    ("delay", "noise"),
    [
        (1, dict(C=A)),
        (45, dict(C=A)),
        (12, dict(C=[1, -0.8, 0.2], size=0.01)),
        (12, dict(C=[1, -0.7], A_noise=[1, -1], size=0.02)),
    ],
    ids=["sensor noise", "sensor noise and a long dead time", "moving average", "drift"],
)
def test_it_recovers_the_dead_time_the_step_response_and_the_size_of_the_noise(delay, noise):
    predictor = ddsmpc.fit(armax_record(delay, **noise), noise_model="coloured", calibrate=False)
    found, true = step_response(predictor), lfilter(np.r_[np.zeros(delay), B], A, np.ones(200))
    assert np.abs(found - true).max() < 0.1 * 2
    assert delay - 2 <= np.flatnonzero(np.abs(found) > 1e-9)[0] <= delay + 1
    assert np.sqrt(predictor.disturbance_cov.item()) == pytest.approx(noise.get("size", 0.05), rel=0.1)


def test_auto_keeps_least_squares_on_a_plant_with_white_errors():
    data = armax_record(2, [1], size=0.01)
    assert np.array_equal(ddsmpc.fit(data).Phi, ddsmpc.fit(data, noise_model="white").Phi)


def test_a_given_lag_is_kept_and_is_better_used_than_by_least_squares():
    data = armax_record(1, A)
    coloured, white = (ddsmpc.fit(data, lag=3, noise_model=model) for model in ("coloured", "white"))
    assert coloured.lag == 3
    assert abs(step_response(coloured)[-1] - 2) < 0.1 < abs(step_response(white)[-1] - 2)


def test_what_it_cannot_fit_is_refused_with_a_remedy():
    data = armax_record(1, A, samples=300)
    for keywords in (dict(intercept=False), dict(features=ddsmpc.polynomial(2))):
        with pytest.raises(ddsmpc.SettingsError, match='Give noise_model="white"'):
            ddsmpc.fit(data, noise_model="coloured", **keywords)
    with pytest.raises(ddsmpc.DataError, match="too short"):
        ddsmpc.fit(armax_record(1, A, samples=40), noise_model="coloured")
    with pytest.raises(ddsmpc.SettingsError, match="coloured"):
        ddsmpc.fit(data, noise_model="colored")


def valve_record(curvature, seed, kind="uniform"):
    """Two inputs, of which the first acts through a parabola."""
    u = ddsmpc.excitation_signal(1500, [(-1, -1), (1, 1)], hold=20, kind=kind, seed=seed)
    felt = u[:, 0] + curvature * u[:, 0] ** 2 + 0.5 * u[:, 1]
    noise = np.random.default_rng(seed).normal(0, 0.02, len(u))
    return ddsmpc.Recording(u, lfilter(np.r_[0, B], A, felt) + noise)


@pytest.mark.parametrize("seed", range(3))
def test_a_valves_curve_is_not_taken_for_noise_or_dynamics(seed):
    data = valve_record(0.4, seed)
    predictor = ddsmpc.design(data, noise_model="coloured", curves="auto", calibrate=False).predictor
    assert predictor.disturbance_cov.item() ** 0.5 == pytest.approx(0.02, rel=0.1)
    rest = np.zeros((predictor.lag, 2))
    moved, still = (predictor.predict(rest, rest[:, 0], np.full((200, 2), [u, 0])).mean[:, 0] for u in (1, 0))
    assert moved - still == pytest.approx(1.4 * lfilter(np.r_[0, B], A, np.ones(200)), abs=0.03)


@pytest.mark.parametrize(
    ("curvature", "kind", "named"), [(0.1, "uniform", True), (0.0, "uniform", False), (0.1, "binary", False)]
)
def test_tune_names_only_an_input_whose_curve_the_record_shows(curvature, kind, named):
    reason = ddsmpc.tune(valve_record(curvature, 0, kind), setpoint=0).reasons["curves"]
    assert ("with u0" in reason) == named
    assert "with u1" not in reason
