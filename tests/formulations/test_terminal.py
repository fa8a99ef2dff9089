"""The terminal ingredients, against the reference values and against scipy's Riccati solver."""

import numpy as np
import pytest
from support import (
    AIRCRAFT,
    REFERENCE,
    Plant,
    aircraft_controller,
    closed_loop,
    constrained_start,
    random_design,
    random_plant,
)

import ddsmpc
from ddsmpc.formulations.linear.shift import shifted
from ddsmpc.formulations.terminal.lmi import lmi_gain


def assert_close(actual, expected, relative=1e-6):
    assert np.abs(actual - np.array(expected)).max() <= relative * np.abs(expected).max()


def test_aircraft_ingredients_match_the_reference():
    terminal = aircraft_controller("paper_terminal").terminal
    for name in ("K", "P", "Gamma", "gamma", "alpha"):
        assert_close(getattr(terminal, name), REFERENCE[name])
    assert (terminal.level, terminal.tail, terminal.method) == (1.0, 0, "lmi")
    assert not terminal.certified


@pytest.mark.parametrize("mode", ["certified", "auto"])
def test_aircraft_certificate_matches_the_reference(mode):
    terminal = aircraft_controller("certified_terminal", terminal=mode).terminal
    assert terminal.certified
    for name in ("tail", "gamma", "level"):
        assert_close(getattr(terminal, name), REFERENCE["certified_terminal"][name])


@pytest.mark.parametrize("seed", range(12))
def test_the_lmi_alone_finds_the_riccati_gain(seed):
    plant = random_plant(np.random.default_rng(seed))
    A, B, _ = plant.matrices()
    F = np.vstack([plant.Phi, np.zeros((plant.nu, plant.nz))])
    G = np.vstack([plant.D, np.eye(plant.nu)])
    sluggish = plant.riccati(np.eye(plant.ny), 30 * np.eye(plant.nu))[0]
    assert_close(lmi_gain(A, B, F, G, sluggish), plant.riccati(np.eye(plant.ny), np.eye(plant.nu))[0], 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_gain_and_cost_equal_the_riccati_solution(seed):
    rng = np.random.default_rng(seed)
    large = dict(nu=3, ny=4, lag=4) if seed == 0 else {}
    plant = random_plant(rng, radius=1.3 if seed % 2 else None, **large)
    keywords = random_design(rng, plant)
    terminal = ddsmpc.design(plant.record(rng), **keywords).terminal
    K, P = plant.riccati(keywords["Q"], keywords["R"])
    assert_close(terminal.K, K, 1e-8)
    assert_close(terminal.P, P, 1e-8)
    assert terminal.method == ("riccati" if large else "lmi")


@pytest.fixture
def candidates(monkeypatch):
    """Every candidate that the Python algorithm builds."""
    seen = []

    def spy(*arguments):
        seen.append(shifted(*arguments))
        return seen[-1]

    monkeypatch.setattr("ddsmpc.formulations.linear.formulation.shifted", spy)
    return seen


@pytest.mark.parametrize("selection", ["paper", "measured_first"])
@pytest.mark.parametrize("seed", range(10))
def test_a_certified_candidate_is_always_feasible(seed, selection, candidates):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, radius=1.1 if seed % 2 else None)
    keywords = random_design(rng, plant, room=3.5) | dict(horizon=3, selection=selection, backend="clarabel")
    controller = ddsmpc.design(plant.record(rng), terminal="certified", **keywords)
    w = plant.noise(rng, 25)
    w[[1, 9]] = 20 * np.linalg.cholesky(plant.cov)[:, 0]
    steps, _, _ = closed_loop(controller, plant, constrained_start(controller, plant, rng), w)
    assert [candidate.feasible for candidate in candidates] == [True] * 24
    assert all(step.status != "softened" for step in steps)
    assert controller.guarantees.recursive_feasibility


def test_the_papers_terminal_does_not_keep_the_candidate_feasible(candidates):
    for mode, expected in (("certified", {True}), ("paper", {True, False})):
        candidates.clear()
        controller = aircraft_controller(f"{mode}_terminal", backend="clarabel", selection="measured_first")
        closed_loop(controller, AIRCRAFT, [0, 0, 0, -150, 0, 0, -150, 0], np.zeros((8, 3)))
        assert {candidate.feasible for candidate in candidates} == expected


def test_auto_falls_back_to_the_terminal_cost_and_says_why():
    with pytest.warns(ddsmpc.DesignWarning, match=r"cannot keep u\w* [<>]= -?0.7.*raise R"):
        controller = aircraft_controller(
            "paper_terminal_with_input_bounds", terminal="auto", terminal_level=None
        )
    assert not controller.terminal.certified
    assert not any(controller.guarantees)
    assert controller.terminal.level == np.inf
    with pytest.raises(ddsmpc.Error, match="No terminal certificate"):
        aircraft_controller("paper_terminal_with_input_bounds", terminal="certified")


def test_the_terminal_cost_alone_admits_a_start_that_the_terminal_set_refuses():
    z = [0, 0, 0, -200, 0, 0, -200, 0]
    assert aircraft_controller(terminal="cost").solve(z).status == "optimal"
    assert aircraft_controller().solve(z).status == "infeasible"


def test_a_level_too_large_for_the_certificate_is_not_used():
    with pytest.warns(ddsmpc.DesignWarning, match="too large"):
        terminal = aircraft_controller("certified_terminal", terminal_level=1.0).terminal
    assert_close(terminal.level, REFERENCE["certified_terminal"]["level"])


def test_a_bound_on_an_unweighted_output_is_certified_through_gamma():
    plant = Plant(np.array([[1.0, 0.7, 0], [0.5, 0, 0.6]]), np.zeros((2, 1)), 0.01 * np.eye(2))
    bound = ddsmpc.Bound(output=1, lower=-1, upper=1)
    controller = ddsmpc.design(
        plant.record(np.random.default_rng(0)), lag=1, Q=[1, 0], R=1, constraints=[bound]
    )
    assert controller.terminal.certified
    assert controller.solve([0, 0, 0.9]).status == "optimal"


@pytest.mark.parametrize("units", [(1e6, 1, 1e-3), (1e-6, 1e3, 1)])
def test_the_units_of_the_channels_do_not_change_the_control(units):
    units, loop = np.array(units), REFERENCE["certified_terminal"]["closed_loop"]
    record = AIRCRAFT.record(np.random.default_rng(1))
    controller = ddsmpc.design(
        ddsmpc.Recording(record.u * 1e3, record.y * units, record.w * units),
        lag=2,
        Q=units**-2.0,
        R=1e-6,
        constraints=[ddsmpc.Bound(output=0, lower=-units[0], upper=units[0])],
        disturbance_cov=AIRCRAFT.cov * np.outer(units, units),
    )
    assert controller.terminal.certified
    z = np.array(loop["z0"])
    for w, expected in zip(loop["w"], loop["u"], strict=True):
        u_past, y_past = AIRCRAFT.windows(z)
        u = controller.step(u_past * 1e3, y_past * units).u / 1e3
        assert u == pytest.approx(expected, abs=2e-3)
        z = AIRCRAFT.advance(z, u, w)


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize("lower", np.linspace(0.3, 0.4, 7))
def test_a_steady_state_on_a_bound_gets_no_terminal_set_of_rounding_size(lower):
    plant = Plant(np.array([[0.4, 0.8]]), np.zeros((1, 1)), np.array([[0.01]]))
    bound = ddsmpc.Bound(input=0, lower=lower, upper=lower + 0.05)
    record = plant.record(np.random.default_rng(0))
    controller = ddsmpc.design(record, lag=1, Q=1, R=1, constraints=[bound], terminal="paper")
    assert controller.step([lower], [1.0]).status == "optimal"
