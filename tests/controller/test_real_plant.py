"""Setpoints, offsets, hard limits and fallbacks, on the default backend and on a general solver."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import (
    AIRCRAFT,
    HEATER,
    REFERENCE,
    Plant,
    Unreliable,
    aircraft_controller,
    closed_loop,
    random_plant,
)

import ddsmpc
from ddsmpc import Bound

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")

TROLLEY = Plant(
    np.array([[0.005, 0.005, -1, 2]]), np.zeros((1, 1)), np.array([[1e-10]])
)  # a double integrator


@pytest.fixture(params=["auto", "clarabel"])
def design(request):
    def design(plant=HEATER, **keywords):
        defaults = dict(lag=plant.lag, Q=1, R=0.1, backend=request.param, disturbance_cov=plant.cov)
        return ddsmpc.design(plant.record(np.random.default_rng(0)), **(defaults | keywords))

    return design


def noise(steps, plant=HEATER):
    return plant.noise(np.random.default_rng(1), steps)


def test_a_setpoint_can_change_at_any_step_without_a_compiler(design, monkeypatch):
    plant = Plant(HEATER.Phi, HEATER.D, HEATER.cov, intercept=1.0)
    controller = design(plant, setpoint=6, constraints=[Bound(output=0, lower=0, upper=10)])
    assert controller.steady_input == pytest.approx([0.5])
    monkeypatch.setattr("ddsmpc.solvers.compiler.compile_library", None)
    schedule = [None] * 30 + [9.5] + [None] * 29
    steps, u, y = closed_loop(controller, plant, [0, 5], np.zeros((60, 1)), setpoints=schedule)
    assert (y[29], y[59], u[59]) == pytest.approx((6, 9.5, 2.25))
    assert all(step.status == "optimal" for step in steps)
    controller.reset()
    assert controller.setpoint == pytest.approx([6])


def test_a_controller_designed_at_zero_reaches_a_setpoint_near_its_bound(design):
    controller = design(constraints=[Bound(output=0, lower=-1, upper=1)], R=10)
    steps, _, y = closed_loop(controller, HEATER, [0, 0], np.zeros((80, 1)), setpoints=[0.7] * 80)
    assert y[-1] == pytest.approx(0.7, abs=1e-4)
    assert all(step.status == "optimal" and not step.setpoint_moved for step in steps)


def test_a_setpoint_that_is_not_admissible_moves_and_the_user_is_told(design):
    controller = design(constraints=[Bound(output=0, upper=3)], input_limits=(-1, 5))
    steady_std = HEATER.steady_std(controller.terminal.K)[1][0]
    with pytest.warns(ddsmpc.StepWarning, match="nearest admissible"):
        step = controller.step([0], [0], setpoint=3)
    assert 3 - 3.3 * steady_std < step.setpoint[0] < 3 - 3 * steady_std
    with pytest.warns(ddsmpc.StepWarning, match="nearest admissible"):
        assert controller.step([0], [0], setpoint=-7).setpoint == pytest.approx([-2])


def test_the_nearest_steady_state_is_nearest_in_the_norm_of_q(design):
    plant = Plant(np.array([[0.5, 0.5, 0], [1.0, 0, 0.5]]), np.zeros((2, 1)), 1e-4 * np.eye(2))
    with pytest.warns(ddsmpc.DesignWarning, match="nearest admissible"):
        controller = design(plant, Q=[4, 1], setpoint=[1, 0])
    assert controller.setpoint == pytest.approx([0.5, 1])


def test_a_spare_input_takes_over_before_the_setpoint_gives_way(design):
    plant = Plant(np.array([[0.5, 0.5, 0.5]]), np.zeros((1, 2)), np.array([[1e-4]]))
    assert design(plant, R=[1, 3], setpoint=4).steady_input == pytest.approx([3, 1])
    limited = design(plant, R=[1, 3], setpoint=4, input_limits=(None, [2, None]))
    assert limited.steady_input == pytest.approx([2, 2], abs=1e-4)


@pytest.mark.parametrize(("load", "gain"), [(0.3, 1.0), (0.0, 0.6), (0.0, 1.4)])
def test_offset_free_leaves_no_steady_error(design, load, gain):
    plant = Plant(HEATER.Phi * [gain, 1], HEATER.D, HEATER.cov, intercept=load)
    errors = {}
    for offset_free in (False, True):
        controller = design(setpoint=3, offset_free=offset_free, constraints=[Bound(output=0, upper=6)])
        errors[offset_free] = closed_loop(controller, plant, [1.5, 3], noise(600))[2][150:].mean() - 3
    assert abs(errors[True]) < 3 * 0.05 / np.sqrt(450)
    assert abs(errors[False]) > 0.15


def test_the_plan_brakes_in_time(design):
    keywords = dict(horizon=30, R=1e-4, input_limits=(-1, 1), constraints=[Bound(output=0, upper=0.05)])
    controller, z = design(TROLLEY, terminal="cost", **keywords), np.array([0, 0, -3, -3.0])
    _, u, y = closed_loop(controller, TROLLEY, z, np.zeros((80, 1)))
    assert np.abs(u).max() <= 1
    assert y.max() <= 0.05
    assert abs(y[-1]) < 1e-3

    clipped = []
    for _ in range(80):
        z = TROLLEY.advance(z, np.clip(controller.terminal.K @ z, -1, 1), 0)
        clipped.append(z[-1])
    assert max(clipped) > 0.5, "clipping the feedback law must overshoot, or this test shows nothing"


@pytest.mark.parametrize("selection", ["paper", "measured_first"])
def test_hard_limits_hold_on_every_initial_condition(design, selection):
    limits = dict(input_limits=(-0.6, 0.3), rate_limits=(-0.3, 0.2))
    controller = design(constraints=[Bound(output=0, lower=-0.5, upper=0.5)], selection=selection, **limits)
    w = noise(150)
    w[20::30] = [[0.6], [-0.6], [1], [-1], [5]]
    steps, u, _ = closed_loop(controller, HEATER, [0, 0], w)
    assert {step.initial_condition for step in steps} == {"measured", "backup"}
    assert (u.min(), u.max()) == pytest.approx((-0.6, 0.3), abs=1e-6)
    assert np.all((u >= -0.6) & (u <= 0.3))
    assert np.all(np.abs(np.diff(u, axis=0, prepend=0) + 0.05) <= 0.25 + 1e-15)


def test_input_limits_win_when_an_override_left_the_input_far_outside(design):
    step = design(input_limits=(-1, 1), rate_limits=(-0.1, 0.1)).step([5], [0])
    assert (step.u[0], step.status) == (1, "optimal")


def test_a_weight_on_input_changes_gives_the_riccati_gain_of_that_cost(design):
    A, B, E = HEATER.matrices()
    cross = np.array([[-5.0], [0]])
    X = solve_discrete_are(A, B, E @ E.T + np.diag([5, 0]), np.array([[5.1]]), s=cross)
    expected = -np.linalg.solve(5.1 + B.T @ X @ B, B.T @ X @ A + cross.T)
    assert pytest.approx(expected) == design(rate_weight=5).terminal.K


def test_a_softened_step_breaks_as_little_as_it_can_and_then_recovers(design):
    controller = design(R=100, constraints=[Bound(output=0, upper=1)], input_limits=(-1, 1))
    with pytest.warns(ddsmpc.StepWarning, match="softened"):
        steps, u, _ = closed_loop(controller, HEATER, [0, 5], np.zeros((30, 1)))
    # At full power the outputs are 4, 2.8, 1.84, 1.07 and 0.46, and each must keep 0.15 from the bound.
    assert [violation.step for violation in steps[0].violated] == [0, 1, 2, 3]
    assert steps[0].violated[0].amount == pytest.approx(3.15)
    assert steps[0].violated[0].constraint == controller.half_spaces.names[0]
    assert u[:3] == pytest.approx(-1, abs=1e-6)
    assert [step.status for step in steps] == ["softened"] * 4 + ["optimal"] * 26
    assert steps[-1].violated == ()


def test_measured_first_uses_the_backup_only_where_it_must(design):
    loop = REFERENCE["certified_terminal"]["closed_loop"]
    controller = design(
        AIRCRAFT, R=1, constraints=[Bound(output=0, lower=-1, upper=1)], selection="measured_first"
    )
    z, conditions = np.array(loop["z0"]), []
    for w in np.array(loop["w"]) * np.linspace(1, 6, 31)[:, None]:
        feasible = controller.solve(z).status == "optimal"
        step = controller.step(*AIRCRAFT.windows(z))
        assert (step.status, step.initial_condition) == ("optimal", "measured" if feasible else "backup")
        conditions.append(step.initial_condition)
        z = AIRCRAFT.advance(z, step.u, w)
    assert "backup" in conditions


def test_an_input_applied_otherwise_is_not_mistaken_for_a_disturbance(design):
    plant = Plant(HEATER.Phi, np.array([[0.3]]), HEATER.cov)
    controller = design(plant, setpoint=1, offset_free=True, constraints=[Bound(output=0, upper=2)])
    steps, _, _ = closed_loop(
        controller, plant, [0, 0], np.zeros((40, 1)), actuator=lambda u: np.round(4 * u) / 4
    )
    assert all(step.status == "optimal" for step in steps)
    assert controller.steady_input == pytest.approx([0.2 / 0.7])


def test_a_window_that_does_not_continue_the_last_starts_afresh(design):
    used, new = (design(AIRCRAFT, constraints=[Bound(output=0, lower=-1, upper=1)]) for _ in range(2))
    closed_loop(used, AIRCRAFT, np.zeros(8), noise(5, AIRCRAFT))
    window = AIRCRAFT.windows(np.array([0, 0, 0, 80, 0, 0, 80, 0]))
    assert used.step(*window).u == new.step(*window).u


def test_a_refused_measurement_leaves_the_state_untouched(design):
    keywords = dict(constraints=[Bound(output=0, lower=-0.5, upper=0.5)], offset_free=True, strict=True)
    disturbed, calm = design(input_limits=(-2, 2), **keywords), design(input_limits=(-2, 2), **keywords)
    z = np.zeros(2)
    for w in 2 * noise(20):
        for y, setpoint in (([np.nan], 0.1), ([np.inf], None), ([1e200], None), ([0], np.nan), ([1e9], 0.1)):
            with pytest.raises(ddsmpc.Error):
                disturbed.step(z[:1], y, setpoint)
        u = calm.step(z[:1], z[1:]).u
        assert disturbed.step(z[:1], z[1:]).u == u
        z = HEATER.advance(z, u, w)


@pytest.mark.parametrize("fault", ["crash", "stall", "nan", "lie", "refuse"])
def test_a_failing_solver_falls_back_in_order(fault):
    faults, loop = [None], REFERENCE["certified_terminal"]["closed_loop"]
    backend = Unreliable(lambda: faults[-1])
    controller = aircraft_controller("certified_terminal", backend=backend, input_limits=(-3, 3))
    z = np.array(loop["z0"])
    z = AIRCRAFT.advance(z, controller.step(*AIRCRAFT.windows(z)).u, loop["w"][0])
    faults.append(fault)
    with pytest.warns(ddsmpc.StepWarning, match="solver failed.*last plan"):
        step = controller.step(*AIRCRAFT.windows(z))
    assert (step.status, step.initial_condition) == ("candidate", "backup")
    assert step.u == pytest.approx(loop["u"][1], abs=0.02)

    controller.reset()
    step = controller.step(*AIRCRAFT.windows(10 * z))
    assert (step.status, abs(step.u[0])) == ("softened", 3)
    assert step.failures and step.violated
    faults.append(None)
    assert controller.step(*AIRCRAFT.windows(np.array(loop["z0"]))).status == "optimal"


@pytest.mark.parametrize("formulation", ["nullspace", "hankel"])
@pytest.mark.parametrize("backend", ["ipopt", "clarabel"])
def test_every_option_works_in_the_hankel_formulations(formulation, backend):
    rng = np.random.default_rng(3)
    plant = random_plant(rng, nu=1, ny=1, lag=2, radius=0.8, feedthrough=False)
    record, w = plant.record(rng), plant.noise(rng, 15) + 0.02
    keywords = dict(lag=2, horizon=4, Q=1, R=0.1, rate_weight=0.1, setpoint=0.2, offset_free=True)
    keywords |= dict(input_limits=(-1, 1), rate_limits=(-0.4, 0.4), constraints=[Bound(output=0, upper=0.6)])
    expected, actual = (
        closed_loop(ddsmpc.design(record, **keywords, **choice), plant, [0, 0, 3, 3], w)
        for choice in ({}, {"formulation": formulation, "backend": backend})
    )
    assert [step.status for step in actual[0]] == [step.status for step in expected[0]]
    assert {step.status for step in actual[0]} == {"softened", "optimal"}
    assert actual[1] == pytest.approx(expected[1], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("delay", [0, 1, 2, 3])
def test_estimation_noise_is_not_used_to_beat_the_dead_time(delay, seed):
    gains = 0.4 * np.eye(4)[3 - delay]
    plant = Plant(np.array([[*gains[:3], 0, 0, 0.8]]), gains[None, 3:], HEATER.cov)
    record = plant.record(np.random.default_rng(seed), measured=False)
    controller = ddsmpc.design(record, lag=3, Q=1, R=0.1, constraints=[Bound(output=0, upper=1)])
    estimated = np.r_[controller.predictor.Phi[0, :3], controller.predictor.D[0]]
    assert not estimated[4 - delay :].any()
    assert estimated[3 - delay] == pytest.approx(0.4, abs=0.03)
    assert abs(controller.step([0.4] * 3, [1.5] * 3).u[0]) < 3


@pytest.mark.parametrize("limits", [{}, dict(rate_limits=(-0.3, 0.3)), dict(input_limits=(-2, 2))])
@pytest.mark.parametrize("zero", [1.1, 1.3, 2.0])
def test_a_plant_with_an_inverse_response_recovers_from_a_shock(design, zero, limits):
    gain = 0.06 / (1 - zero)
    plant = Plant(np.array([[-zero * gain, gain, -0.56, 1.5]]), np.zeros((1, 1)), np.array([[2.5e-5]]))
    controller = design(plant, constraints=[Bound(output=0, lower=-0.5, upper=0.5)], **limits)
    steps, _, y = closed_loop(controller, plant, [0, 0, 0, 2], noise(100, plant))
    assert (steps[0].status, steps[-1].status) == ("softened", "optimal")
    assert abs(y[-1]) < 0.1


@pytest.mark.parametrize("reading", [-9999, 65535, 9.9e37])
def test_one_wild_reading_does_not_wind_up_the_offset(design, reading):
    controller, z = design(setpoint=1, offset_free=True, input_limits=(-1, 1)), np.array([0.5, 1.0])
    for k in range(40):
        z = HEATER.advance(z, controller.step(z[:1], [reading] if k == 5 else z[1:]).u, 0)
        assert k < 25 or abs(z[1] - 1) < 0.02
