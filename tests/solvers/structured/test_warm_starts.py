"""Starting from the last step's multipliers: the same answers, sooner, and the same after a save."""

import numpy as np
import pytest
from processes import controlled, first_order, held_levels, logged
from support import AIRCRAFT, aircraft_controller, closed_loop

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

distributions = pytest.mark.parametrize("distribution", ["adaptive", "any"])


def busy(distribution, **keywords):
    """Its slow input stays on a limit for most of the horizon, on the way to a bound."""
    return ddsmpc.design(
        logged(first_order(), held_levels(400, (-1, 1), 5)),
        **dict(lag=2, horizon=25, use_current_output=True, setpoint=0.8, R=0.01, terminal="cost"),
        **dict(input_limits=(-1, 1), rate_limits=(-0.05, 0.05), selection="measured_first"),
        constraints=[ddsmpc.Bound(output=0, upper=0.8)],
        distribution=distribution,
        **keywords,
    )


@distributions
def test_warm_steps_give_clarabels_inputs_in_fewer_iterations_than_cold_solves(distribution):
    controller, peer = busy(distribution, backend="structured"), busy(distribution, backend="clarabel")
    with controller.recording_instances() as instances:
        run = controlled(controller, first_order(), 15)
    assert [step.solves for step in run.steps] == [1] * 15
    for step, instance in zip(run.steps, instances, strict=True):
        assert step.u == pytest.approx(peer.solve_instance(instance).u, abs=1e-5)
    cold = sum(controller.solve_instance(instance).iterations for instance in instances)
    assert sum(step.iterations for step in run.steps) < cold


@distributions
@pytest.mark.parametrize("load", [0.0, 1.5], ids=["optimal", "beyond the bound"])
def test_a_loaded_controller_goes_on_bit_for_bit(distribution, load, tmp_path):
    controller, process = busy(distribution), first_order(load=lambda k: load)
    controlled(controller, process, 8)
    controller.save(tmp_path / "saved.npz")
    loaded = ddsmpc.load(tmp_path / "saved.npz")
    for _ in range(10):
        y = process.read()
        expected, found = controller.update(y), loaded.update(y)
        assert (found.u.item(), found.iterations) == (expected.u.item(), expected.iterations)
        process.apply(expected.u)


@distributions
def test_a_reset_forgets_the_multipliers(distribution):
    controller = busy(distribution)
    first = controlled(controller, first_order(), 10)
    controller.reset()
    again = controlled(controller, first_order(), 10)
    assert np.array_equal(again.u, first.u)
    assert [step.iterations for step in again.steps] == [step.iterations for step in first.steps]


@distributions
@pytest.mark.parametrize("backend", ["structured", "ipopt"])
def test_a_replay_starts_from_the_solution_that_it_is_given_however_stale(distribution, backend):
    driver, controller = busy(distribution), busy(distribution, backend=backend)
    with driver.recording_instances() as instances:
        controlled(driver, first_order(), 3)
        controlled(driver, first_order(start=0.3), 1, setpoint=-0.8)
    cold = [controller.solve_instance(instance) for instance in instances]
    for instance, before, expected in zip(instances[1:], cold, cold[1:], strict=False):
        warm = controller.solve_instance(instance, after=before)
        assert warm.status == expected.status and warm.cost == pytest.approx(expected.cost, rel=1e-6)
    with pytest.raises(ddsmpc.SettingsError, match="Give a Solution"):
        controller.solve_instance(instances[0], after=3)


def test_newton_finds_a_small_multiplier_of_the_terminal_ball_by_itself():
    """Its steps overshoot to zero. Giving up for the interior-point method takes over 35 iterations."""
    controller, rng = aircraft_controller(backend="structured"), np.random.default_rng(0)
    iterations = []
    for altitude in (-100.0, -300.0) * 100:
        controller.reset()
        z = controller.predictor.held_state(controller.steady_input, np.array([0, altitude, 0]))
        disturbances = rng.multivariate_normal(np.zeros(3), AIRCRAFT.cov, 20)
        steps = closed_loop(controller, AIRCRAFT, z, disturbances)[0]
        iterations += [step.iterations for step in steps]
    assert 10 < max(iterations) < 35
