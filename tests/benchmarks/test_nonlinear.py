"""The nonlinear benchmark must simulate and score rightly, and its yardstick must be worth matching."""

import json

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import brentq

from benchmarks.field.loop import Command
from benchmarks.nonlinear import targets
from benchmarks.nonlinear.__main__ import main
from benchmarks.nonlinear.catalogue import SETS, plant_named
from benchmarks.nonlinear.loop import closed_loop, is_cycling, score
from benchmarks.nonlinear.nmpc import NMPC, TYPICAL_MOVE, Tuning
from benchmarks.nonlinear.plant import Plant, Simulator
from benchmarks.nonlinear.search import TUNINGS
from benchmarks.nonlinear.signals import record, standard_course

pytestmark = pytest.mark.slow

LAGS = Plant(
    name="lags",
    rates=lambda x, u, load: [(u[0] + load - x[0]) / 8, (x[0] - x[1]) / 3],
    guess=(0.0, 0.0),
    sample_time=1.0,
    inputs=("u",),
    outputs=("y",),
    input_limits=((-20.0,), (20.0,)),
    low=(-1.0,),
    high=(1.0,),
    noise=(0.01,),
    load=0.2,
)


class LQG:
    """For LAGS, from Riccati equations and the exact discretisation."""

    def __init__(self, tuning: Tuning):
        # The filter's state ends with the load, and the regulator's with the input. Both enter alike.
        self.A = A = expm(np.array([[-1 / 8, 0, 1 / 8], [1 / 3, -1 / 3, 0], [0, 0, 0]]))
        B, C, R = A[:, 2:], np.array([[0.0, 1, 0]]), LAGS.noise[0] ** 2
        P = solve_discrete_are(A.T, C.T, np.diag([0, 0, (tuning.load_step * LAGS.load) ** 2]), R)
        weight = tuning.move_weight * (TYPICAL_MOVE * LAGS.span[0] / LAGS.input_range[0]) ** 2
        S = solve_discrete_are(A, B, C.T @ C, weight)
        self.L, self.K = P[1] / (P[1, 1] + R), B.T @ S @ A / (weight + B.T @ S @ B)
        self.x, self.u = np.zeros(3), np.zeros(1)

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> Command:
        x = self.x + self.L * (y - self.x[1])
        self.u = self.u - self.K @ (x + np.r_[0, 0, self.u] - setpoint["y"])
        self.x = self.A @ x + np.r_[self.A[:2, 2] * self.u, 0]
        return Command(self.u)


def test_on_a_linear_plant_the_yardstick_does_as_lqg():
    tuning, course = Tuning(100.0, 0.1), standard_course(LAGS, 0)
    ours, theirs = (closed_loop(LAGS, each, course) for each in (NMPC(LAGS, tuning), LQG(tuning)))
    assert ours.optimal.all()
    assert np.abs(ours.y - theirs.y).max() < 0.02 * LAGS.span[0]
    for key in ("error", "settled", "movement"):
        assert getattr(score(LAGS, ours), key) == pytest.approx(getattr(score(LAGS, theirs), key), rel=0.05)


@pytest.mark.parametrize("name", ["ph", "conical_tank", "pendulum", "split_range"])
def test_the_simulation_follows_an_adaptive_integrator(name):
    plant = plant_named(name)
    simulator, x = Simulator(plant), plant.rest[0]
    for u in record(plant, 0, rows=150).u:
        simulator.move(u, plant.load)

        def rates(_, x, u=u):
            return ca.vertcat(*plant.rates(x, u, plant.load)).full().ravel()

        x = solve_ivp(rates, (0, plant.sample_time), x, rtol=1e-8).y[:, -1]
        assert simulator.y == pytest.approx(plant.output(x).full().ravel(), abs=plant.noise[0] / 5)


@pytest.mark.parametrize("acid", np.linspace(-1.3, 0.8, 8))
def test_the_ph_solves_the_charge_balance(acid):
    def charge(pH):
        h, first, second = 10**-pH, 10**-6.35, 10**-10.25
        carbonate = first * (h + 2 * second) / (h**2 + first * h + first * second)
        return 1e-3 * (acid + 0.5 * carbonate) + 1e-14 / h - h

    assert float(plant_named("ph").output([acid, 0.5])) == pytest.approx(brentq(charge, 0, 14), abs=1e-6)


def test_half_a_log_stays_on_its_side():
    plant = plant_named("valve")
    lower, upper = (record(plant, 0, half=half).y - plant.middle for half in ("lower", "upper"))
    assert lower.max() < 5 * plant.noise[0] and upper.min() > -5 * plant.noise[0]


def test_only_a_lasting_swing_is_a_limit_cycle():
    k = np.arange(40)
    assert is_cycling(np.sin(k / 2), 0.1) and is_cycling((-1.0) ** k, 0.1)
    for calm in (0.05 * np.sin(k / 2), np.sin(k / 2) * 0.9**k, k / 10):
        assert not is_cycling(calm, 0.1)


def test_each_plant_has_a_tuned_yardstick():
    assert set(json.loads(TUNINGS.read_text())) == set(SETS["all"])


def test_a_regression_fails_the_run_and_the_mean_of_a_few_plants_does_not(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DDSMPC_FIELD_CACHE", str(tmp_path))
    monkeypatch.setitem(targets.AIMS, "error, geometric mean", 0)
    assert main(["--plants", "pendulum", "--seeds", "1", "--json", str(tmp_path / "scores.json")]) == 0
    assert "missed" in capsys.readouterr().out
    figures = json.loads((tmp_path / "scores.json").read_text())["figures"]
    assert targets.regressions(figures, has_all_plants=True)
    monkeypatch.setitem(targets.AIMS, "error, worst plant", 0.1)
    assert main(["--plants", "pendulum", "--seeds", "1"]) == 1
