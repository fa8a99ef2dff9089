"""Bad measurements, failed solves and misuse, on both targets."""

import numpy as np
import pytest
from support import HEATER

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")
TWINS = {"embedded": "structured", "ipopt": "ipopt"}


@pytest.fixture(scope="module", params=TWINS)
def built(request, heater, exported):
    controller = heater(backend=TWINS[request.param], strict=True)
    return controller, exported(controller, request.param)


@pytest.fixture
def pair(built):
    built[0].reset()
    built[1].ask("r")
    return built


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_a_bad_value_gives_an_error_status_and_a_safe_input(pair, bad):
    controller, in_c = pair
    for u_past, y_past, safe in ((0.7, bad, 0.7), (5.0, bad, 1.0), (bad, 0.0, 0.2), (bad, bad, 0.2)):
        step = in_c.step([u_past], [y_past])
        assert (step.status, step.code, step.cost) == ("bad input", 4, np.inf)
        assert step.u == pytest.approx([safe], abs=1e-9)  # 0.2 holds the setpoint
    assert in_c.ask("p", bad) == "4"
    assert in_c.step([0], [0.3]).u == pytest.approx(controller.step([0], [0.3]).u, abs=1e-6)


def test_huge_values_give_an_input_within_the_limits(pair):
    for power in (3, 8, 20, 60, 99):
        for u_past, y_past in ((0, -(10.0**power)), (10.0**power, 0), (-(10.0**power), -(10.0**power))):
            assert -0.5 <= pair[1].step([u_past], [y_past]).u[0] <= 1
        assert -0.5 <= pair[1].step([0], [0], [-(10.0**power)]).u[0] <= 1


def test_a_strict_controller_refuses_with_a_status(pair):
    controller, in_c = pair
    with pytest.raises(ddsmpc.InfeasibleError):
        controller.step([0.3], [3])
    step = in_c.step([0.3], [3])
    assert (step.status, step.code, step.u[0]) == ("infeasible", 3, 0.3)
    assert step.violated == controller.half_spaces.names[0]


def test_out_of_time_falls_back_on_the_last_plan_even_after_a_nan_and_a_move(pair):
    controller, in_c = pair
    z = np.array([0, -2.0])
    planned = controller.solve(z).u_coefficients[:, 0, 0]
    first = in_c.step(*HEATER.windows(z))
    z = HEATER.advance(z, first.u, 0)
    assert in_c.step([np.nan], [0]).status == "bad input"
    in_c.ask("m")
    step = in_c.step(*HEATER.windows(z), allowed=0)
    assert (step.status, step.code, step.initial_condition) == ("candidate", 1, "backup")
    assert "time limit" in step.failure and step.u == pytest.approx(planned[1:2], abs=1e-6)


def test_a_workspace_that_was_never_reset_holds_the_designs_setpoint(pair):
    in_c = pair[1]
    assert in_c.step([0], [0], [0.1]).setpoint == pytest.approx([0.1])
    assert in_c.step([0], [0]).setpoint == pytest.approx([0.1])
    for request in "zr":
        in_c.ask(request)
        assert in_c.step([0], [0]).setpoint == pytest.approx([0.4])
        in_c.ask("p", 0.1)


@pytest.mark.parametrize(
    ("target", "settings", "reason"),
    [
        ("embedded", {"solver_options": {"max_iter": 1}}, "iteration limit"),
        (
            "ipopt",
            {"solver_options": {"max_iter": 1, "tol": 1, "mu_strategy": "monotone"}},
            "iteration limit",
        ),
        ("ipopt", {"time_limit": 1e-9}, "time limit"),
    ],
)
def test_a_failed_solve_comes_back_as_a_status(heater, exported, target, settings, reason):
    controller = heater(backend=TWINS[target], **settings)
    expected, in_c = controller.step([0], [-6]), exported(controller, target)
    step = in_c.step([0], [-6])
    assert expected.failures and step.status == expected.status == "softened"
    assert reason in step.failure and step.u == pytest.approx(expected.u, abs=1e-6)
    assert "passed" in in_c.make("check")
