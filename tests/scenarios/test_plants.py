import numpy as np
import pytest
from scenes import heater, prepared, python_heater, simulated
from scipy import signal, stats
from scipy.integrate import solve_ivp
from support import REFERENCE

import ddsmpc
from ddsmpc.scenarios import models, schema
from ddsmpc.scenarios.noise import Stream, build_noise
from ddsmpc.scenarios.plants import build_plant


def response(plant, u, w):
    x, outputs = plant.state, []
    for row in zip(u, w, strict=True):
        x, y = plant.step(x, *row)
        outputs.append(y)
    return np.array(outputs)


def test_the_aircraft_is_the_reference_plant():
    np.testing.assert_allclose(models.aircraft().Phi, REFERENCE["Phi"], rtol=1e-9)


def test_the_masses_follow_newtons_law():
    plant = build_plant(schema.Masses(kind="masses", count=3, stiffness=2.0, damping=0.3), None, None)
    u = np.random.default_rng(0).normal(size=(12, 2))

    def flow(_, state, force):
        pull = np.diff(np.r_[0, 2.0 * state[:3] + 0.3 * state[3:], 0], 2)
        return np.r_[state[3:], pull + np.array([force[0], 0, force[1]])]

    states = [np.zeros(6)]
    for force in u[:-1]:
        states.append(solve_ivp(flow, (0, 0.5), states[-1], args=(force,), rtol=1e-10, atol=1e-12).y[:, -1])
    np.testing.assert_allclose(response(plant, u, np.zeros((12, 3))), np.array(states)[:, :3], atol=1e-8)


def test_a_state_space_plant_matches_scipy():
    rng = np.random.default_rng(1)
    shapes = {"A": (3, 3), "B": (3, 2), "C": (2, 3), "D": (2, 2), "E": (3, 1), "F": (2, 1)}
    m = {key: 0.4 * rng.normal(size=shape) for key, shape in shapes.items()}
    plant = build_plant(
        schema.StateSpace(kind="", initial_state=[1, 2, 3], intercept=[5, 6], **m), None, None
    )
    signals = rng.normal(size=(20, 3))
    system = m["A"], np.hstack([m["B"], m["E"]]), m["C"], np.hstack([m["D"], m["F"]]), 1
    expected = signal.dlsim(system, signals, x0=[1, 2, 3])[1] + [5, 6]
    np.testing.assert_allclose(response(plant, signals[:, :2], signals[:, 2:]), expected)


def write_log(path, rows=400):
    """y(k) = 0.8 y(k-1) + 0.4 u(k-1) + 2 + w, without noise beyond +-0.03."""
    rng = np.random.default_rng(2)
    u = rng.uniform(-1, 1, rows)
    y = (
        10
        + signal.lfilter([0, 0.4], [1, -0.8], u)
        + signal.lfilter([1], [1, -0.8], rng.choice([-0.03, 0.03], rows))
    )
    np.savetxt(path, np.c_[u, y], delimiter=";", header="power;heat", comments="")
    return {"files": str(path), "inputs": ["power"], "outputs": ["heat"], "options": {"delimiter": ";"}}


def fitted_heater(path, **controller):
    controller = {"setpoint": 11, "constraints": [], "feedthrough": True, **controller}
    return heater(
        plant={"kind": "fitted"},
        data=write_log(path),
        disturbance={"kind": "residuals"},
        controller=controller,
    )


@pytest.mark.parametrize("early", [False, True])
def test_a_fitted_plant_has_the_timing_and_the_noise_of_its_log(tmp_path, early):
    one = prepared(fitted_heater(tmp_path / "log.csv", use_current_output=early))
    plant, steps = one.simulation.plant, 6
    u = np.tile(plant.u_past[-1], (steps, 1))
    rise = response(plant, u + 1, np.zeros((steps, 1))) - response(plant, u, np.zeros((steps, 1)))
    np.testing.assert_allclose(rise[:, 0], 2 * (1 - 0.8 ** np.arange(steps)), atol=0.03)
    draws = one.simulation.disturbance.draw(Stream.DISTURBANCE, 0, 0, 500)
    assert np.abs(np.abs(draws) - 0.03).max() < 0.015
    assert "not on the real plant" in one.notes[0]


@pytest.mark.parametrize("early", [False, True])
def test_with_features_the_fitted_plant_is_nonlinear(tmp_path, early):
    rng = np.random.default_rng(3)
    u = rng.uniform(-1, 1, 300)
    y = signal.lfilter([0, 1], [1, -0.5], u + 0.3 * u**2 + 0.002 * rng.normal(size=300))
    scenario = fitted_heater(
        tmp_path / "log.csv", setpoint=0.5, use_current_output=early, features={"polynomial": 2}
    )
    np.savetxt(tmp_path / "log.csv", np.c_[u, y], delimiter=";", header="power;heat", comments="")
    scenario["controller"]["backend"] = "ipopt"
    one = prepared(scenario)
    simulated_y = response(one.simulation.plant, u[:40, None], np.zeros((40, 1)))
    np.testing.assert_allclose(simulated_y[10:, 0], y[10:40], atol=0.02)
    assert "nonlinear predictor" in one.notes[0]


def scenario_of_kind(kind, path):
    names = {"inputs": ["power"], "outputs": ["heat"]}
    return {
        "arx": lambda: heater(),
        "state_space": lambda: heater(
            plant={"kind": kind, "A": 0.8, "B": 0.4, "C": 1, "E": 0.8, "F": 1, **names}
        ),
        "python": lambda: python_heater("sound"),
        "fitted": lambda: fitted_heater(path),
    }[kind]()


@pytest.mark.parametrize("kind", ["arx", "state_space", "python", "fitted"])
@pytest.mark.parametrize("early", [False, True])
def test_the_current_output_brings_the_reaction_one_step_forward(tmp_path, kind, early):
    scenario = scenario_of_kind(kind, tmp_path / "log.csv")
    scenario["controller"] |= {"use_current_output": early, "feedthrough": True, "constraints": []}
    scenario["study"] = {"steps": 8}
    calm = simulated(scenario)
    scenario["study"] = {"steps": 8, "loads": [{"step": 4, "value": 0.5}]}
    hit = simulated(scenario)
    assert np.flatnonzero(hit["y"] != calm["y"])[0] == 4
    assert np.flatnonzero(hit["u"] != calm["u"])[0] == (4 if early else 5)


def test_an_unstable_plant_is_recorded_under_feedback():
    scenario = heater(plant={"Phi": [[1.0, 1.5]]}, controller={"constraints": []}, study={"steps": 30})
    assert np.abs(simulated(scenario)["y"][0, 10:] - 1).max() < 0.5


def test_a_start_in_motion_needs_a_warm_up():
    plant = {"kind": "state_space", "A": 0.8, "B": 0.4, "C": 1, "initial_state": 1.0}
    scenario = heater(plant=plant | {"inputs": ["power"], "outputs": ["heat"]})
    with pytest.warns(ddsmpc.DesignWarning, match="warmup = 1"):
        prepared(scenario)
    scenario["study"]["warmup"] = 2
    warm = prepared(scenario)
    assert not any("warmup" in note for note in warm.notes)
    np.testing.assert_allclose(
        [warm.simulation.plant.y_past[-1], warm.simulation.plant.state], [[0.8], [0.64]]
    )


def noise(table, channels):
    return build_noise(schema.parse_kind(schema.NOISES, table, "w"), "w", "ab"[:channels], None)


MIXTURE = {"kind": "mixture", "means": [-1, 3], "weights": [3, 1], "scales": [0.25, 1]}


@pytest.mark.parametrize(
    ("table", "cdf"),
    [
        ({"kind": "gaussian"}, stats.norm(0, 2).cdf),
        ({"kind": "uniform"}, stats.uniform(-(12**0.5), 2 * 12**0.5).cdf),
        ({"kind": "laplace"}, stats.laplace(0, 2**0.5).cdf),
        ({"kind": "student_t", "dof": 4}, stats.t(4, 0, 2**0.5).cdf),
        (MIXTURE, lambda x: 0.75 * stats.norm(-1, 0.5).cdf(x) + 0.25 * stats.norm(3, 2).cdf(x)),
    ],
)
def test_each_noise_has_its_distribution(table, cdf):
    source = noise(table | {"std": 2}, 1)
    draws = source.draw(Stream.DISTURBANCE, 0, 0, 50_000)
    assert stats.kstest(draws[:, 0], cdf).statistic < 0.01  # chance alone passes this once in 10,000
    np.testing.assert_array_equal(source.draw(Stream.DISTURBANCE, 0, 0, 7), draws[:7])
    others = [(Stream.SENSOR, 0, 0), (Stream.DISTURBANCE, 1, 0), (Stream.DISTURBANCE, 0, 1)]
    assert len({draws[0, 0], *(source.draw(*other, 1)[0, 0] for other in others)}) == 4


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "laplace"])
def test_noise_has_the_given_covariance(kind):
    cov = [[2.0, -0.9], [-0.9, 1.0]]
    draws = noise({"kind": kind, "cov": cov}, 2).draw(Stream.DISTURBANCE, 0, 0, 100_000)
    np.testing.assert_allclose(np.cov(draws.T), cov, rtol=0.04)


def test_the_aircrafts_mixture_has_the_covariance_that_its_controller_is_told():
    experiment = ddsmpc.load_scenario("aircraft").experiments[0]
    means, cov = np.array(experiment.disturbance.means), np.diag(experiment.disturbance.cov)
    np.testing.assert_allclose(cov + means.T @ means / 2, REFERENCE["disturbance_cov"])
    np.testing.assert_allclose(experiment.controller["disturbance_cov"], REFERENCE["disturbance_cov"])
