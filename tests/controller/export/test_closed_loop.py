"""Both targets drive a plant of their own, and must do what the same backend does in Python."""

from dataclasses import replace

import numpy as np
import pytest
from support import AIRCRAFT, REFERENCE, RELEASED_ROOM, Plant, aircraft_controller, closed_loop

import ddsmpc
from ddsmpc.scenarios.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")
TWINS = {"embedded": "structured", "ipopt": "ipopt"}


def aircraft(backend):
    """A start that only the terminal constraints make infeasible, then a new altitude."""
    loop = REFERENCE["certified_terminal"]["closed_loop"]
    w = np.vstack([loop["w"], AIRCRAFT.noise(np.random.default_rng(0), 19)])
    z = REFERENCE["certified_terminal"]["cases"][-1]["z_mean"]
    setpoints = [None] * 31 + [[0, 170, 0]] * 19
    return aircraft_controller("certified_terminal", backend=backend), AIRCRAFT, z, w, setpoints


def built_in(name, steps, **changes):
    experiment = ddsmpc.load_scenario(name).select(None)[0]
    controller = prepare(replace(experiment, controller={**experiment.controller, **changes})).controller
    fitted = controller.predictor
    plant = Plant(fitted.Phi, fitted.D, fitted.disturbance_cov, fitted.intercept)
    return controller, plant, plant.noise(np.random.default_rng(0), steps)


def room(backend):
    """Hard limits and an offset estimate. The setpoint drops onto the bound, and draughts grow."""
    controller, plant, w = built_in(RELEASED_ROOM, 50, backend=backend, selection="paper")
    w[20::6, 0] -= [0.1, 0.2, 0.4, 0.8, 1.6]
    z = controller.predictor.held_state(controller.steady_input, controller.setpoint)
    return controller, plant, z, w, [None] * 3 + [[21]] * 7 + [[17]] * 40


def column(backend):
    """Two inputs under chance constraints, from a far start and through a shock."""
    controller, plant, w = built_in("column", 18, backend=backend, selection="measured_first", horizon=3)
    w[14] += [40, -40]
    return controller, plant, [0, 0, -3, 3], w, [None] * 9 + [[0.1, 0.05]] * 9


@pytest.mark.parametrize("target", TWINS)
@pytest.mark.parametrize("case", [aircraft, room, column])
def test_the_export_follows_python(case, target, exported):
    controller, plant, z, w, setpoints = case(TWINS[target])
    in_c = exported(controller, target)
    expected, u, _ = closed_loop(controller, plant, z, w, setpoints=setpoints)
    actual, u_in_c, _ = closed_loop(in_c, plant, z, w, setpoints=setpoints)

    kinds = {(step.status, step.initial_condition) for step in expected}
    assert kinds >= {("optimal", "measured"), ("optimal", "backup"), ("softened", "measured")}
    print(f"largest difference {np.abs(u_in_c - u).max():.2g}")
    assert np.abs(u_in_c - u).max() <= 1e-6
    for ours, theirs in zip(actual, expected, strict=True):
        assert (ours.status, ours.initial_condition) == (theirs.status, theirs.initial_condition)
        assert (ours.code == 0) == (theirs.status == "optimal")
        assert ours.setpoint_moved == theirs.setpoint_moved
        # Rounding decides whether IPOPT proves a far infeasible OCP so within its iterations. Either way
        # the step is softened.
        if target == "embedded" or theirs.status != "softened":
            assert bool(ours.failure) == bool(theirs.failures)
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-6)
        assert ours.setpoint == pytest.approx(theirs.setpoint, abs=1e-6)
        broken = {each.constraint for each in theirs.violated if each.step < controller.predictor.horizon}
        assert ours.violated in (broken or {""})
    assert "passed" in in_c.make("check")


def test_ipopt_adds_the_terminal_constraints_when_they_are_broken(exported):
    swinging = Plant(np.array([[0, 0.1, -0.8, 1.8]]), np.zeros((1, 1)), np.array([[1e-4]]))
    keywords = dict(lag=2, horizon=2, Q=1, R=1, terminal="certified", setpoint=-0.05, backend="ipopt")
    bound = ddsmpc.Bound(output=0, lower=-0.3, risk=0.1)
    controller = ddsmpc.design(swinging.record(np.random.default_rng(0)), constraints=[bound], **keywords)
    in_c, seen = exported(controller, "ipopt"), set()
    for y in np.linspace(4, 8, 5):
        expected, actual = controller.step([0, 0], [y, y]), in_c.step([0, 0], [y, y])
        assert (actual.status, actual.u) == (expected.status, pytest.approx(expected.u, abs=1e-6))
        assert actual.cost == pytest.approx(expected.cost, rel=1e-6)
        seen.add((expected.status, expected.solves))
    assert ("optimal", 2) in seen
