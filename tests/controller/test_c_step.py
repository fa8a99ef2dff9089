"""The step in C against its twin in Python."""

import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from random_problems import in_python, random_controller, shocks, twin
from support import AIRCRAFT, REFERENCE_OCPS, aircraft_controller, closed_loop

import ddsmpc
from ddsmpc import Status
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.target import find_target, request

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOW = [0, 0, 0, -100, 0, 0, -100, 0]


def compare(native, python, plant, z, disturbances, rng):
    """Both start each step from the same memory, so that no difference can grow. Returns what was met."""
    problem, met = native._definition.problem, Counter()
    unit, nu = problem.plant, plant.nu
    for w in disturbances:
        setpoint = 0.1 * unit.output_unit * rng.normal(size=plant.ny) if rng.random() < 0.05 else None
        python._engine.memory = native._engine.memory
        with native.recording_instances() as solved, python.recording_instances() as expected_solved:
            found, expected = (each.step(*plant.windows(z), setpoint) for each in (native, python))
        for name in ("status", "initial_condition", "setpoint_moved"):
            assert getattr(found, name) == getattr(expected, name)
        assert set(found.failures) == set(expected.failures)
        np.testing.assert_allclose(
            found.u / unit.input_unit, expected.u / unit.input_unit, rtol=1e-6, atol=1e-6
        )
        np.testing.assert_allclose(found.cost, expected.cost, rtol=1e-6)
        for part in ("mean", "std"):
            ours, theirs = (getattr(step.prediction, part) / unit.output_unit for step in (found, expected))
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
        ours, theirs = native._engine.memory, python._engine.memory
        assert (ours.last_plan is None) == (theirs.last_plan is None)
        assert not ours.last_plan or ours.last_plan.xi == pytest.approx(theirs.last_plan.xi)
        np.testing.assert_allclose(
            ours.estimate.offset / unit.output_unit, theirs.estimate.offset / unit.output_unit, atol=1e-9
        )
        assert {(each.soft, each.is_measured) for each in solved} == {
            (each.soft, each.is_measured) for each in expected_solved
        }

        met.update([found.status, found.initial_condition, *["moved"][: found.setpoint_moved]])
        met["ceilings"] += any(instance.ceilings is not None for instance in solved)
        overridden = found.u + (rng.random() < 0.04) * unit.input_unit * rng.normal(size=nu)
        z = plant.advance(z, overridden, w)
        if rng.random() < 0.03:
            z = 0.9 * z  # a window that does not continue the last one
        # Limits can let a plant run away, to where rounding in one channel swamps the others.
        z = z / max(1.0, np.abs(z / unit.state_unit).max() / 1e3)
    return met


def test_it_equals_the_python_algorithm_on_random_plants():
    met = Counter()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        native, plant = random_controller(rng)
        start = 0.2 * native._definition.problem.plant.state_unit * rng.normal(size=plant.nz)
        met += compare(native, in_python(native), plant, start, shocks(rng, plant, 40), rng)
    assert all(met[kind] >= 5 for kind in (Status.OPTIMAL, Status.SOFTENED, "backup", "moved", "ceilings")), (
        met
    )


@pytest.mark.parametrize("ocp", REFERENCE_OCPS)
def test_it_equals_the_python_algorithm_on_the_aircraft(ocp):
    native, rng = aircraft_controller(ocp, backend="structured"), np.random.default_rng(1)
    met = compare(native, in_python(native), AIRCRAFT, np.array(LOW, float), AIRCRAFT.noise(rng, 40), rng)
    assert met["backup"] and met["measured"]


@pytest.mark.parametrize(
    ("limits", "fallback"),
    [({}, Status.CANDIDATE), ({"input_limits": (-0.3, 0.3), "rate_limits": (-0.2, 0.2)}, Status.SOFTENED)],
)
def test_it_equals_the_python_algorithm_when_the_solver_fails(limits, fallback):
    """With one iteration no solve succeeds, so the steps are the candidate and the last resort."""
    healthy = aircraft_controller("certified_terminal", backend="structured", **limits)
    native = aircraft_controller("certified_terminal", solver_options={"max_iter": 1}, **limits)
    rng, start = np.random.default_rng(2), np.array(LOW, float)
    w = AIRCRAFT.noise(rng, 12)
    z = AIRCRAFT.advance(start, healthy.step(*AIRCRAFT.windows(start)).u, w[0])
    native._engine.memory = healthy._engine.memory
    assert compare(native, in_python(native), AIRCRAFT, z, w[1:], rng)[fallback]


def test_its_targets_are_those_of_python():
    moved = 0
    for seed in range(20, 40):
        rng = np.random.default_rng(seed)
        controller, plant = random_controller(rng)
        engine, problem = controller._engine, controller._definition.problem
        for _ in range(15):
            setpoint, offset = (
                problem.plant.output_unit * rng.normal(size=(2, plant.ny)) * 10 ** rng.uniform(-3, 1, (2, 1))
            )
            memory = engine.memory
            engine.memory = Memory(
                replace(memory.inputs, setpoints=0 * memory.inputs.setpoints + setpoint),
                replace(memory.estimate, offset=offset),
            )
            found, expected = engine.target, find_target(problem, request(problem, engine.inputs, offset))
            assert (found.moved, found.admissible, found.terminal) == (
                expected.moved,
                expected.admissible,
                expected.terminal,
            )
            for ours, theirs, unit in (
                (found.u, expected.u, problem.plant.input_unit),
                (found.y, expected.y, problem.plant.output_unit),
            ):
                np.testing.assert_allclose(ours / unit, theirs / unit, rtol=1e-6, atol=1e-7)
            assert found.radius == pytest.approx(expected.radius, rel=1e-5)
            moved += found.moved
    assert moved > 50


def test_a_copy_goes_on_with_the_same_bits_and_so_does_a_reset():
    controller = aircraft_controller("certified_terminal", backend="structured")
    w = AIRCRAFT.noise(np.random.default_rng(3), 12)
    _, inputs, outputs = closed_loop(controller, AIRCRAFT, LOW, w)
    controller.reset()
    closed_loop(controller, AIRCRAFT, LOW, w[:2])
    z = np.r_[inputs[:2].ravel(), outputs[:2].ravel()]
    for each in (pickle.loads(pickle.dumps(controller)), controller):
        assert np.array_equal(closed_loop(each, AIRCRAFT, z, w[2:])[1], inputs[2:])


def test_results_outlive_later_steps_and_can_be_pickled():
    controller = aircraft_controller(backend="structured")
    first, expected = controller.solve(LOW), twin(controller, "clarabel").solve(LOW)
    controller.solve(np.zeros(8))
    for each in (pickle.loads(pickle.dumps(first)), first):
        np.testing.assert_allclose(each.u, expected.u, atol=1e-6)
        np.testing.assert_allclose(each.u_coefficients, expected.u_coefficients, atol=1e-4)


def test_an_instance_of_another_controller_is_refused():
    longer, controller = (
        aircraft_controller(backend="structured", horizon=12),
        aircraft_controller(backend="structured"),
    )
    with longer.recording_instances() as instances:
        longer.step(*AIRCRAFT.windows(np.array(LOW, float)))
    other_set = replace(instances[0], anchor=np.zeros(10), target=replace(instances[0].target, terminal=3))
    for instance in (instances[0], other_set):
        with pytest.raises(ddsmpc.SettingsError, match="other sizes"):
            controller.solve_instance(instance)
