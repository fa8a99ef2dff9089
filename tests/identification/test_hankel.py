import numpy as np
import pytest
from support import AIRCRAFT, HEATER, aircraft_record, random_plant

import ddsmpc
from ddsmpc import DataError, Recording, fit
from ddsmpc.identification.hankel import trajectory_basis


@pytest.mark.parametrize("seed", range(6))
def test_the_basis_spans_the_mosaic_hankel_matrix(seed):
    rng, steps, centred = np.random.default_rng(seed), 4, bool(seed % 2)
    plant = random_plant(rng)
    plant.intercept = centred * rng.normal(size=plant.ny)
    parts, lag = [plant.record(rng, rows) for rows in (40, 3, 50)], plant.lag
    basis = trajectory_basis(parts, fit(parts, lag=lag, horizon=steps, intercept=centred))
    mosaic = np.transpose(
        [
            np.concatenate(
                [p.u[k - lag : k], p.y[k - lag : k], *(s[k : k + steps] for s in (p.u, p.y, p.w))], axis=None
            )
            for p in parts
            for k in range(lag, len(p) - steps + 1)
        ]
    )
    mosaic -= centred * mosaic.mean(axis=1, keepdims=True)
    assert basis.shape[1] == np.linalg.matrix_rank(basis) == plant.nz + steps * (plant.nu + plant.ny)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, mosaic)[0], mosaic, atol=1e-9)


def test_the_papers_90_samples_give_trajectories_of_the_aircraft():
    basis = trajectory_basis(aircraft_record(), fit(aircraft_record()), samples=90)
    z, u, y, w = np.split(basis / np.abs(basis).max(axis=0), [8, 18, 48])
    for t in range(10):
        z = AIRCRAFT.advance(z, u[t : t + 1], w[3 * t : 3 * t + 3])
        np.testing.assert_allclose(y[3 * t : 3 * t + 3], z[-3:], atol=1e-7)


def test_the_number_of_samples_asked_for_is_enough():
    predictor = fit(aircraft_record())
    with pytest.raises(DataError, match=r'at least 60, but the record has 59.*formulation="reduced"'):
        trajectory_basis(aircraft_record(), predictor, samples=59)
    assert trajectory_basis(aircraft_record(), predictor, samples=60).shape == (78, 48)


@pytest.mark.parametrize(
    ("u", "noise", "message"),
    [
        (np.tile([1.0, 0, 3, 2, -1], 40), 0.05, "Input 0.*order 11"),
        (np.random.default_rng(0).normal(size=200), 0, "disturbance on output 0"),
    ],
)
def test_a_record_too_dull_for_the_hankel_matrix_still_works_reduced(u, noise, message):
    z, y = np.zeros(2), []
    for u_k, w_k in zip(u, noise * np.random.default_rng(1).normal(size=200), strict=True):
        z = HEATER.advance(z, np.array([u_k]), w_k)
        y.append(z[-1])
    with pytest.raises(DataError, match=f"{message}.*reduced"):
        ddsmpc.design(Recording(u, y), lag=1, formulation="nullspace")
    controller = ddsmpc.design(Recording(u, y), lag=1, Q=1, R=1, backend="clarabel")
    np.testing.assert_allclose(controller.terminal.K, HEATER.riccati(np.eye(1), np.eye(1))[0], atol=0.02)


def test_all_formulations_agree_on_segments_too_short_alone():
    rng = np.random.default_rng(2)
    parts = [HEATER.record(rng, 9, measured=False) for _ in range(30)]
    keywords = dict(lag=1, horizon=5, Q=1, R=1, terminal="cost", backend="clarabel", use_current_output=True)
    bound = ddsmpc.Bound(input=0, lower=-0.5, risk=0.2)
    steps = [
        ddsmpc.design(parts, constraints=[bound], formulation=name, **keywords).step([0.0], [3.0])
        for name in ("reduced", "nullspace", "hankel")
    ]
    np.testing.assert_allclose([step.u[0] for step in steps], -0.5, atol=1e-5)
    np.testing.assert_allclose([step.cost for step in steps], steps[0].cost, rtol=1e-6)
