import pickle

import numpy as np
import pytest
from scipy.signal import lfilter
from support import AIRCRAFT, HEATER, aircraft_record, random_plant

import ddsmpc
from ddsmpc import DataError, Recording, SettingsError, fit
from ddsmpc.identification import lag_selection, windows


def forecast(plant, u_past, y_past, u_future, w=None):
    z, outputs = np.concatenate([u_past[-plant.lag :], y_past[-plant.lag :]], axis=None), []
    for k, u in enumerate(u_future):
        z = plant.advance(z, u, 0 if w is None else w[k])
        outputs.append(z[-plant.ny :])
    return np.array(outputs)


def noisy_heater(seed=0, rows=400):
    return HEATER.record(np.random.default_rng(seed), rows, measured=False)


def test_the_aircraft_is_recovered_to_the_rounding_of_its_record():
    predictor = fit(aircraft_record())
    assert predictor.lag == 2
    # Altitudes near 2e5 are stored to 3e-11.
    np.testing.assert_allclose(predictor.Phi, AIRCRAFT.Phi, rtol=0, atol=3e-10)
    w = aircraft_record().w[2:]
    np.testing.assert_allclose(predictor.disturbance_cov, w.T @ w / len(w), rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_measured_disturbances_give_the_plant_and_its_lag(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, lag=1 + seed % 4)
    plant.intercept = rng.normal(size=plant.ny)
    predictor = fit(plant.record(rng))
    assert predictor.lag == plant.lag
    for name in ("Phi", "D", "intercept"):
        np.testing.assert_allclose(getattr(predictor, name), getattr(plant, name), atol=1e-9)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("feedthrough", [True, False])
@pytest.mark.parametrize("shift", [0, 1])
def test_segments_match_plain_least_squares(intercept, feedthrough, shift, monkeypatch):
    monkeypatch.setattr(windows, "BLOCK", 100)
    rng = np.random.default_rng(1)
    plant = random_plant(rng, nu=2, ny=2, lag=2, radius=0.9)
    parts = [plant.record(rng, rows, measured=False) for rows in (300, 2, 3, 4, 150)]
    X, Y = [], []
    for part in parts:
        u, y = part.u, part.y[shift:]
        for k in range(2, len(y)):
            X.append(np.concatenate([u[k - 2 : k], y[k - 2 : k], feedthrough * u[k], [intercept]], axis=None))
            Y.append(y[k])
    theta, _, rank, _ = np.linalg.lstsq(X, Y)
    keywords = dict(intercept=intercept, feedthrough=feedthrough, use_current_output=bool(shift))
    predictor = fit(parts, lag=2, calibrate=False, **keywords)
    np.testing.assert_allclose(
        np.column_stack([predictor.Phi, predictor.D, predictor.intercept]), theta.T, atol=1e-10
    )
    errors = Y - X @ theta
    np.testing.assert_allclose(predictor.residuals(parts), errors, atol=1e-10)
    np.testing.assert_allclose(predictor.disturbance_cov, errors.T @ errors / (len(Y) - rank), rtol=1e-8)


def test_units_and_offsets_do_not_change_the_forecast():
    rng = np.random.default_rng(2)
    data = random_plant(rng, nu=2, ny=2, lag=2, radius=0.9).record(rng, measured=False)
    a, b = np.array([1e-6, 1e3]), np.array([1e6, 1e-3])
    scaled = Recording((data.u + 100) * a, (data.y - 1e4) * b)
    plain, other = (fit(d).predict(d.u[:50], d.y[:50], d.u[50:60]) for d in (data, scaled))
    np.testing.assert_allclose(other.mean / b + 1e4, plain.mean, atol=1e-8)
    np.testing.assert_allclose(other.std / b, plain.std, rtol=1e-6)


@pytest.mark.parametrize("lag", ["auto", 2, 7])
def test_noise_free_data_predicts_exactly(lag):
    def record(u):
        return Recording(
            u, np.column_stack([lfilter(b, [1, -1.5, 0.7], u) + 5 for b in ([0, 1, 0.5], [1, 0, 2])])
        )

    rng = np.random.default_rng(3)
    predictor, fresh = fit(record(rng.normal(size=80)), lag=lag), record(rng.normal(size=60))
    prediction = predictor.predict(fresh.u[:20], fresh.y[:20], fresh.u[20:])
    np.testing.assert_allclose(prediction.mean, fresh.y[20:], atol=1e-9)
    assert prediction.std.max() < 1e-9


@pytest.mark.parametrize("delay", [1, 6, 25])
def test_the_lag_finds_a_delay(delay):
    rng = np.random.default_rng(delay)
    u = rng.normal(size=2000)
    y = lfilter([0] * delay + [1], [1, -0.8], u) + lfilter([0.1], [1, -0.8], rng.normal(size=2000))
    assert fit(Recording(u, y)).lag == delay


@pytest.mark.parametrize("pilot", [100_000, 200])
def test_a_single_early_step_is_not_lost_to_the_lag_search(pilot, monkeypatch):
    monkeypatch.setattr(lag_selection, "PILOT_WINDOWS", pilot)
    u = (np.arange(3000) >= 8).astype(float)
    predictor = fit(Recording(u, lfilter([0, 0, 0, 1], [1, -0.95], u)))
    assert predictor.lag == 3
    np.testing.assert_allclose(predictor.Phi, [[1, 0, 0, 0, 0, 0.95]], atol=1e-8)


@pytest.mark.parametrize("varying", [False, True])
def test_the_forecast_matches_a_simulation(varying):
    rng = np.random.default_rng(4)
    plant = random_plant(rng, nu=2, ny=2, lag=2, radius=1.05)
    data, gains = plant.record(rng), np.array([1, 3, 0.5, 2, 2, 2]) if varying else np.ones(6)
    cov = plant.cov * gains[:4, None, None] ** 2 if varying else plant.cov
    u = rng.normal(size=(6, 2))
    prediction = fit(data, horizon=4, disturbance_cov=cov).predict(data.u, data.y, u)
    np.testing.assert_allclose(prediction.mean, forecast(plant, data.u, data.y, u), atol=1e-9)
    draws = plant.noise(rng, (4000, 6)) * gains[:, None]
    np.testing.assert_allclose(
        prediction.std, np.std([forecast(plant, data.u, data.y, u, w) for w in draws], axis=0), rtol=0.05
    )


def test_calibration_barely_widens_a_correct_model():
    ratios = [
        (fit(data).disturbance_cov / fit(data, calibrate=False).disturbance_cov).item()
        for data in (noisy_heater(seed, 2000) for seed in range(10))
    ]
    assert min(ratios) >= 1 and np.median(ratios) < 1.1


def test_calibration_covers_a_drift_and_spares_the_other_output():
    rng = np.random.default_rng(5)
    u, noise = rng.normal(size=(2, 4000, 2))
    noise[:, 0] += 2 * np.sin(np.arange(4000) / 20)
    y = lfilter([0, 1], [1, -0.8], 20 * u, axis=0) + lfilter([1], [1, -0.8], noise, axis=0)
    raw, calibrated = (fit(Recording(u[:3000], y[:3000]), lag=1, calibrate=c) for c in (False, True))
    errors = [y[k : k + 10] - raw.predict(u[:k], y[:k], u[k : k + 10]).mean for k in range(3000, 3990)]
    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    before, after = (p.predict(u, y, u[:10]).std for p in (raw, calibrated))
    assert (rms / before)[:, 0].max() > 1.5 and (rms / after).max() < 1.15
    assert (after / before)[:, 1].max() < 1.15
    assert np.linalg.eigvalsh(calibrated.disturbance_cov - raw.disturbance_cov)[0] > -1e-12


@pytest.mark.parametrize(
    ("given", "expected"),
    [(2, [[2, 0], [0, 2]]), ([1, 0], [[1, 0], [0, 0]]), ([[2, 1], [1, 3]], [[2, 1], [1, 3]])],
)
def test_a_given_covariance_is_used_as_it_is(given, expected):
    rng = np.random.default_rng(6)
    data = random_plant(rng, ny=2).record(rng, measured=False)
    np.testing.assert_array_equal(fit(data, disturbance_cov=given).disturbance_cov, expected)


def test_the_number_of_samples_asked_for_is_enough():
    data = noisy_heater()
    with pytest.raises(DataError, match="needs at least 12, but the record has 11"):
        fit(data[:11], lag=3)
    with pytest.warns(ddsmpc.DataWarning, match="not calibrated"):
        assert fit(data[:12], lag=3).lag == 3


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda u: 0 * u + 0.1, r"Input 1 \('b'\) does not excite.*constant"),
        (lambda u: 3 - 2 * u, r"Inputs 0 \('a'\) and 1 \('b'\).*collinear"),
        (lambda u: np.sin(0.3 * np.arange(len(u))), r"Input 1 \('b'\) does not excite.*too regular"),
    ],
)
def test_a_dull_input_is_named(second, message):
    data = noisy_heater()
    with pytest.raises(DataError, match=message):
        fit(Recording(np.column_stack([data.u, second(data.u[:, 0])]), data.y, input_names=["a", "b"]), lag=3)


@pytest.mark.parametrize("feedthrough", [True, False])
def test_feedback_with_nothing_added_is_refused(feedthrough):
    y = lfilter([1], [1, -0.6], np.random.default_rng(7).normal(size=300))
    with pytest.raises(DataError, match="feedback"):
        fit(Recording(-0.5 * y[:-1], y[1:]), lag=2, feedthrough=feedthrough)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lag": 0}, "1 or more"),
        ({"lag": 2.5}, "whole number"),
        ({"lag": "best"}, "auto"),
        ({"lag": 201}, "limit of 200"),
        ({"horizon": 10**9}, "limit of 1000"),
        ({"intercept": "no"}, "True or False"),
        ({"disturbance_cov": -1}, "not positive semidefinite"),
        ({"disturbance_cov": np.ones((3, 1, 1))}, r"\(10, 1, 1\)"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(SettingsError, match=message):
        fit(noisy_heater(), **keywords)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Recording([1, 2], [1, 2, 3]), "u has 2 rows but y has 3"),
        (lambda: Recording([1, 2], [[1, 2], [3, np.nan]]), "y is NaN in row 1, channel 1"),
        (lambda: Recording(np.ma.masked_equal([1, 9], 9), [1, 2]), "u is NaN in row 1"),
        (lambda: Recording([[1], [1, 2]], [1, 2]), "real numbers"),
        (lambda: Recording([1j, 2], [1, 2]), "real numbers"),
        (lambda: Recording([1, 2], [1, 2], [[1, 2], [3, 4]]), "one disturbance per output"),
        (lambda: Recording([1, 2], [1, 2], sample_time=0), "above zero"),
        (lambda: Recording(np.eye(2), [1, 2], input_names=["a", "a"]), "its own name"),
        (lambda: fit(np.eye(3)), "must be a Recording"),
        (lambda: fit([Recording([1], [1], sample_time=t) for t in (1, 2)]), "different sample times"),
        (lambda: fit([Recording([1], [1]), Recording([1], [1], [0])]), "all of them or none"),
        (lambda: fit([Recording([[1, 2]], [1], input_names=list(n)) for n in ("ab", "ca")]), "same order"),
        (lambda: fit(Recording(np.ones((2, 500)), np.ones((2, 500)))), "transpose"),
    ],
)
def test_bad_recordings(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_recording_keeps_its_own_copy_and_its_holes():
    u = np.arange(10.0)
    data = pickle.loads(pickle.dumps(Recording(u, u, breaks=[3, 7], sample_time=2)))
    u[0] = 99
    assert [part.u[:, 0].tolist() for part in data.segments] == [[0, 1, 2], [3, 4, 5, 6], [7, 8, 9]]
    assert (data[3:9].breaks, data[:7].breaks, data[3:9].sample_time) == ((4,), (3,), 2)


def test_the_extended_state_takes_the_newest_rows():
    predictor = fit(aircraft_record(), lag=2)
    y = np.arange(12).reshape(4, 3)
    for u_past, y_past in (
        ([np.nan, 1, 2], y.tolist()),
        (np.array([1.0, 2.0]), y.astype(float)),
        ([[1], [2]], y),
    ):
        assert predictor.extended_state(u_past, y_past).tolist() == [1, 2, 6, 7, 8, 9, 10, 11]
    for u_past, y_past, message in (
        ([1], y, "1 row.*lag is 2"),
        ([], y, "0 row"),
        ([1, 2], y.T, r"shape \(3, 4\).*3 column"),
        ([0, 1, np.inf], y, "inf in row 2"),
        (None, y, "real numbers"),
    ):
        with pytest.raises(DataError, match=message):
            predictor.extended_state(u_past, y_past)


def test_a_sparse_fit_takes_no_shared_load_for_a_coupling_and_keeps_a_real_one():
    rng, y, load = np.random.default_rng(0), np.zeros((3000, 2)), 0.0
    u = ddsmpc.excitation_signal(3000, ([-1, -1], [1, 1]), hold=8)
    for k in range(1, 3000):
        load = 0.9 * load + rng.normal(0, 0.02)
        y[k] = 0.8 * y[k - 1] + [0.2 * u[k, 0], 0.1 * u[k, 0] + 0.2 * u[k, 1]] + load + rng.normal(0, 0.02, 2)
    predictor, rest = ddsmpc.fit(ddsmpc.Recording(u, y), lag=3, sparse=True), np.zeros((3, 2))
    ends = [
        predictor.predict(rest, rest, np.tile(step, (200, 1))).mean[-1] for step in ([0, 0], [1, 0], [0, 1])
    ]
    assert ends[2][0] == pytest.approx(ends[0][0], abs=1e-9)
    assert np.array(ends[1:]) - ends[0] == pytest.approx(np.array([[1, 0.5], [0, 1]]), abs=0.1)
    with pytest.raises(ddsmpc.SettingsError, match="sparse"):
        ddsmpc.fit(ddsmpc.Recording(u, y), sparse=True, noise_model="coloured")
