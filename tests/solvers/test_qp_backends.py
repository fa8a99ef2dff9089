"""The QP form and its backends, against the structured solver, which reads tables of its own."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from optional_tools import require_backend
from small_controller import small_controller
from support import HEATER, Unreliable

import ddsmpc
from ddsmpc.scenarios.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
QP_BACKENDS = ("daqp", "osqp", "piqp", "highs")


@pytest.fixture(params=QP_BACKENDS)
def backend(request):
    require_backend(request.param)
    return request.param


def on(controller, backend):
    return type(controller)(replace(controller._definition, backend=backend))


@cache
def dryer():
    return prepare(ddsmpc.load_scenario("dryer").experiments[0].overridden(horizon=8)).controller


def busy_loop(controller, steps=30):
    """The predictor is the plant. Its setpoints lie on the bounds, and a shock throws it beyond one."""
    rng, predictor, taken = np.random.default_rng(0), controller.predictor, []
    u, y = [np.zeros(2)] * 2, [np.zeros(2)] * 2
    controller.reset()
    for k in range(steps):
        taken.append(controller.step(u, y, setpoint=[1, -1] if k < 22 else [-1, 0.5]))
        after = predictor.predict(u, y, [taken[-1].u]).mean[0]
        u.append(taken[-1].u)
        y.append(after + rng.normal(0, 0.005, 2) + 0.2 * (k == 16))
    return taken


@cache
def expected_loop():
    with dryer().recording_instances() as instances:
        return busy_loop(dryer()), instances


def test_a_closed_loop_has_the_structured_solvers_inputs(backend):
    expected, found = expected_loop()[0], busy_loop(on(dryer(), backend))
    assert {step.status for step in expected} == {"optimal", "softened"}
    assert [(step.status, step.failures) for step in found] == [(step.status, ()) for step in expected]
    np.testing.assert_allclose([step.u for step in found], [step.u for step in expected], atol=1e-5)


def test_infeasible_is_told_from_solvable_whatever_was_solved_before(backend):
    controller, instances = on(dryer(), backend), expected_loop()[1][::2]
    forwards = [controller.solve_instance(instance) for instance in instances]
    assert [each.status for each in forwards] == [dryer().solve_instance(each).status for each in instances]
    assert {each.status for each in forwards} == {"optimal", "infeasible"}
    backwards = [controller.solve_instance(instance).cost for instance in reversed(instances)]
    assert backwards[::-1] == [each.cost for each in forwards]


def test_a_backup_problem_is_solved_although_its_matrices_change(backend):
    ours, theirs = (
        small_controller(backend=each, distribution="adaptive") for each in ("structured", backend)
    )
    for xi in (0.5, 2.0, 0.5):
        start = [0, -2], [0.1, 0.2], xi
        assert theirs.solve(*start).solves
        assert theirs.solve(*start).cost == pytest.approx(ours.solve(*start).cost, rel=1e-7)


@pytest.mark.parametrize(("name", "fewest"), [("daqp", 1), ("osqp", 25)])
def test_from_its_own_answer_a_solver_stops_at_its_first_check(name, fewest):
    require_backend(name)
    formulation = dryer()._definition.formulate()
    given = next(formulation.solver_inputs(formulation.guess(expected_loop()[1][0], None)))
    solver = ddsmpc.backend(name).prepare(formulation.ocps[given.variant])
    cold = solver.solve(given.parameters, given.start)
    assert solver.solve(given.parameters, cold.x, cold.multipliers).iterations == fewest < cold.iterations / 5


def test_a_loop_starts_each_solve_from_the_last_multipliers_and_a_saved_one_goes_on(tmp_path):
    require_backend("daqp")
    controller = on(dryer(), "daqp")
    with controller.recording_instances() as instances:
        warm = sum(step.iterations for step in busy_loop(controller, 12))
    assert warm < 0.7 * sum(controller.solve_instance(instance).iterations for instance in instances)
    controller.save(tmp_path / "saved.npz")
    here, there = (each.update([0.8, -0.8]) for each in (controller, ddsmpc.load(tmp_path / "saved.npz")))
    assert here.iterations == there.iterations > 0 and here.u.tolist() == there.u.tolist()


def test_a_first_order_solver_runs_a_loop_at_a_wide_tolerance_within_the_hard_limits():
    require_backend("osqp")
    steps = busy_loop(on(dryer(), ddsmpc.backend("osqp", tolerance=1e-3)))
    u = np.array([[0, 0], *(step.u for step in steps)])
    assert not any(step.failures for step in steps)
    assert max(step._plan.violation for step in steps) > 1e-5, "the answers are as rough as was allowed"
    assert np.abs(u).max() <= 1 and np.abs(np.diff(u, axis=0)).max() <= 0.15 + 1e-15
    np.testing.assert_allclose(u[1:], [step.u for step in expected_loop()[0]], atol=0.02)


def test_the_check_is_no_wider_than_the_tolerance_allows():
    require_backend("osqp")
    rough = ddsmpc.backend("osqp", options={"eps_abs": 0.5}, tolerance=1e-5)
    assert "breaks a constraint" in on(dryer(), rough).solve_instance(expected_loop()[1][0]).message


def test_an_input_in_manual_stays_there(backend):
    ours, theirs = on(dryer(), "structured"), on(dryer(), backend)
    for y in ([0, 0], [0.1, 0], [0.2, -0.1]):
        given = dict(setpoint=[0.9, -0.9], input_limits=([-1, 0.1], [1, 0.1]))
        expected, step = ours.update(y, **given), theirs.update(y, **given)
        assert not step.failures and step.u[1] == 0.1 and step.u == pytest.approx(expected.u, abs=1e-5)


def test_deepc_is_a_qp_too(backend):
    ours, theirs = (small_controller(backend=each, formulation="deepc") for each in ("clarabel", backend))
    assert theirs.solve([0, -2]).cost == pytest.approx(ours.solve([0, -2]).cost, rel=1e-6)


@pytest.mark.parametrize("cones", [{}, {"distribution": "gaussian"}])
def test_cones_are_refused_at_design_with_the_remedy(backend, cones):
    with pytest.raises(ddsmpc.BackendError, match='distribution="adaptive" and terminal="cost"'):
        small_controller(backend=backend, **cones)


def test_an_answer_that_comes_late_is_a_failure(backend, monkeypatch):
    controller = small_controller(backend=backend, distribution="adaptive", time_limit=1500)
    readings = itertools.count(step=1000)
    monkeypatch.setattr("ddsmpc.solvers.qp.perf_counter", lambda: next(readings))
    late = controller.solve([0, -2])
    assert late.status == "failed" and "time limit" in late.message


def test_tunes_problem_reaches_a_backend_as_a_qp_with_one_row_for_both_sides():
    class Spy:
        name, shapes = "spy", []

        def prepare(self, ocp):
            self.shapes.append((ocp.conic.cone_sizes, ocp.qp.data().A.shape))
            return ddsmpc.backend("clarabel").prepare(ocp)

    band = ddsmpc.Bound(output=0, lower=-1.2, upper=1.2, risk=0.1)
    record = HEATER.record(np.random.default_rng(0))
    given = dict(horizon=6, setpoint=1, constraints=[band], input_limits=(-1, 1), use_current_output=True)
    ddsmpc.tune(record, backend=Spy(), **given)
    assert not any(cones for cones, _ in Spy.shapes)
    assert Spy.shapes[0][1] == (12, 6)


@cache
def priced_room():
    rng = np.random.default_rng(0)
    outdoor = 5 + 5 * np.sin(2 * np.pi * np.arange(700) / 24) + rng.normal(0, 0.3, 700)
    heater, T = ddsmpc.excitation_signal(500, (0, 6), hold=3)[:, 0], [20.0]
    for k in range(499):
        T.append(T[k] + 0.08 * (outdoor[k] - T[k]) + 0.4 * heater[k] + rng.normal(0, 0.03))
    comfort = ddsmpc.Bound(output=0, lower=16, risk=0.05)
    data = ddsmpc.Recording(heater, T, exogenous=outdoor[:500])
    return ddsmpc.tune(data, horizon=12, constraints=[comfort], input_limits=(0, 6), input_price=1)


def warming(controller, price, steps):
    now, taken = 13.0, []
    for _ in range(steps):
        taken.append(controller.update(now, exogenous=5.0, input_price=price))
        now += 0.08 * (5 - now) + 0.4 * taken[-1].u[0]
    return now, taken


@pytest.mark.parametrize("price", [2, 200])
@pytest.mark.parametrize("name", ["clarabel", "ecos", *QP_BACKENDS])
def test_every_backend_heats_a_cold_room_in_full_whatever_the_price(name, price):
    require_backend(name)
    now, steps = warming(on(priced_room(), name), price, 5)
    assert steps[0].status == "softened" and steps[0].u[0] == pytest.approx(6, abs=1e-3)
    assert now > 15.9 and not any(step.failures for step in steps)


def test_with_no_solver_at_all_the_room_still_warms_past_its_bound():
    in_c = ddsmpc.backend("structured", time_limit=1e-12)
    (now, steps), (_, same) = (
        warming(on(priced_room(), each), 2, 30) for each in (in_c, Unreliable(lambda: "stall"))
    )
    assert all(step.failures for step in steps) and 16 < now < steps[-1].setpoint[0]
    np.testing.assert_allclose([step.u for step in same], [step.u for step in steps], atol=1e-9)
