"""One suite for every installed backend and formulation."""

import os
import subprocess
import warnings
from functools import cache, cached_property

import casadi
import numpy as np
import pytest
from optional_tools import require_backend
from support import AIRCRAFT, HEATER, REFERENCE, REFERENCE_OCPS, Plant, aircraft_controller, closed_loop

import ddsmpc
from ddsmpc.solvers import registry

FORMULATIONS = ("reduced", "nullspace", "hankel")
WHOLE_STEP_IN_C = {"structured"}  # it takes only `reduced`
QP_BACKENDS = ("daqp", "osqp", "piqp", "highs")  # test_qp_backends.py stands in for the aircraft's cones
PAIRS = [
    (backend, formulation)
    for backend in registry.BUILT_IN
    for formulation in (FORMULATIONS[:1] if backend in WHOLE_STEP_IN_C else FORMULATIONS)
]
# Pyomo takes up to a minute for each Hankel OCP. Its other formulations cover the terminal's variants.
REFERENCE_RUNS = [
    (*pair, ocp)
    for pair in PAIRS
    if pair[0] not in QP_BACKENDS
    for ocp in (["paper_terminal_with_input_bounds"] if pair == ("pyomo", "hankel") else REFERENCE_OCPS)
]
every_pair = pytest.mark.parametrize(("backend", "formulation"), PAIRS)
every_backend = pytest.mark.parametrize("backend", registry.BUILT_IN)
with_cones = pytest.mark.parametrize(
    "backend", [name for name in registry.BUILT_IN if name not in QP_BACKENDS]
)


@pytest.fixture(autouse=True)
def installed(backend):
    require_backend(backend)


class OnDemand:
    """Sets up a variant of the OCP when it is first solved. Most tests need two of the five."""

    def __init__(self, name, ocp=None):
        self.name, self.ocp = name, ocp

    def prepare(self, ocp):
        return OnDemand(self.name, ocp)

    @cached_property
    def solve(self):
        return ddsmpc.backend(self.name).prepare(self.ocp).solve


@cache
def aircraft(backend, formulation, ocp):
    if (backend, formulation) == ("pyomo", "hankel") and not os.environ.get("DDSMPC_NO_SKIPS"):
        pytest.skip("Pyomo is slow to set up the aircraft's Hankel OCP; DDSMPC_NO_SKIPS=1 runs it")
    with warnings.catch_warnings(action="ignore", category=ddsmpc.DesignWarning):
        chosen = backend if formulation == "reduced" else OnDemand(backend)
        return aircraft_controller(ocp, backend=chosen, formulation=formulation)


def heater(backend, formulation="reduced", **overrides):
    """From -2, the feedback law breaks the limits. From 3, no input keeps the output under its bound."""
    keywords = dict(lag=1, horizon=4, Q=1, R=0.1, terminal="cost", selection="measured_first")
    keywords |= dict(constraints=[ddsmpc.Bound(output=0, upper=1, risk=0.1)], disturbance_cov=HEATER.cov)
    keywords |= dict(input_limits=(-0.5, 1), rate_limits=(-0.3, 0.3), feedthrough=False)
    keywords |= dict(distribution="adaptive") if backend in QP_BACKENDS else {}
    record = HEATER.record(np.random.default_rng(0))
    return ddsmpc.design(record, backend=backend, formulation=formulation, **(keywords | overrides))


@pytest.mark.parametrize(("backend", "formulation", "ocp"), REFERENCE_RUNS)
def test_the_reference_cases_and_closed_loop(backend, formulation, ocp):
    controller, reference = aircraft(backend, formulation, ocp), REFERENCE[ocp]
    assert controller.backend == backend
    assert not all(case["feasible"] for case in reference["cases"])
    for case in reference["cases"]:
        solution = controller.solve(case["z_mean"], case["z_spread"], case["xi"])
        assert solution.status == ("optimal" if case["feasible"] else "infeasible"), solution.message
        if case["feasible"]:
            assert solution.cost == pytest.approx(case["cost"], rel=1e-6)
            assert solution.u == pytest.approx(case["u"], abs=1e-4)
        else:
            assert solution.u is None and solution.solves

    if loop := reference.get("closed_loop"):
        controller.reset()
        steps, u, _ = closed_loop(controller, AIRCRAFT, loop["z0"], np.array(loop["w"]))
        assert [(step.status, step.failures) for step in steps] == [("optimal", ())] * len(steps)
        assert [step.initial_condition for step in steps] == loop["initial_condition"]
        assert u == pytest.approx(np.array(loop["u"]), abs=2e-3)


@with_cones
def test_a_start_far_outside_the_terminal_set_is_infeasible(backend):
    column = Plant(
        np.array([[0.3, -0.22, 0.88, 0.04], [0.2, -0.32, 0.05, 0.85]]), np.zeros((2, 2)), 1e-3 * np.eye(2)
    )
    bounds = [ddsmpc.Bound(input=index, lower=-1.5, upper=1.5, risk=0.1) for index in range(2)]
    keywords = dict(lag=1, horizon=3, Q=1, R=0.02, constraints=bounds, terminal="certified", backend=backend)
    controller = ddsmpc.design(column.record(np.random.default_rng(0)), **keywords)
    assert {controller.solve([0, 0, -size, size]).status for size in (3, 4, 6, 10, 30)} == {"infeasible"}


@every_pair
def test_a_softened_step_keeps_the_hard_limits(backend, formulation):
    controller = heater(backend, formulation)
    with pytest.warns(ddsmpc.StepWarning, match="softened"):
        steps, u, y = closed_loop(controller, HEATER, [0.5, 3.0], np.zeros((10, 1)))
    assert (steps[0].status, steps[-1].status) == ("softened", "optimal")
    assert steps[0].violated and not any(step.failures for step in steps)
    # While the bound is out of reach, the best plan cools as fast as the limits allow.
    assert u[:3, 0] == pytest.approx([0.2, -0.1, -0.4], abs=1e-5)
    assert u.min() >= -0.5 and np.abs(np.diff(u[:, 0])).max() <= 0.3 + 1e-12
    assert y[-1, 0] < 1


@every_pair
def test_the_time_limit_ends_a_solve_as_a_failure(backend, formulation):
    controller = heater(backend, formulation, time_limit=1e-9)
    solution = controller.solve([0, -2])
    assert (solution.status, solution.u) == ("failed", None)
    assert "time limit" in solution.message and solution.iterations <= 1
    with pytest.warns(ddsmpc.StepWarning, match="time limit"):
        step = controller.step([[0]], [[-2]])
    assert step.status == "softened" and -0.3 <= step.u[0] <= 0.3


@every_backend
def test_an_ample_time_limit_changes_nothing(backend):
    free, limited = heater(backend).solve([0, -2]), heater(backend, time_limit=60).solve([0, -2])
    assert free.solves and (limited.status, limited.cost) == ("optimal", free.cost)


@with_cones
def test_an_answer_does_not_depend_on_earlier_solves(backend):
    controller, cases = aircraft(backend, "reduced", "paper_terminal"), REFERENCE["paper_terminal"]["cases"]
    starts = [(case["z_mean"], case["z_spread"], case["xi"]) for case in cases]
    forwards = [controller.solve(*start).cost for start in starts]
    assert [controller.solve(*start).cost for start in reversed(starts)] == forwards[::-1]


@every_backend
def test_a_step_builds_and_compiles_nothing(backend, monkeypatch):
    controller = heater(backend)

    def forbidden(*arguments, **keywords):
        raise AssertionError("a step tried to build something")

    for owner, name in ((subprocess, "Popen"), (casadi.Function, "__init__"), (casadi, "nlpsol")):
        monkeypatch.setattr(owner, name, forbidden)
    with pytest.warns(ddsmpc.StepWarning, match="softened"):
        steps, _, _ = closed_loop(controller, HEATER, [0.5, 3.0], np.zeros((10, 1)))
    assert sum(step.solves for step in steps) > 3 and not any(step.failures for step in steps)


@every_backend
@pytest.mark.parametrize("options", [{"no_such_option": 1}, "iterations as text"])
def test_a_wrong_option_is_refused(backend, options):
    options = options if isinstance(options, dict) else {iteration_limit(backend): "many"}
    with pytest.raises(ddsmpc.SettingsError, match=next(iter(options))):
        heater(backend, solver_options=options)


@every_backend
def test_options_reach_the_solver(backend):
    controller = heater(backend, solver_options={iteration_limit(backend): 1})
    assert controller.solve([0, -2]).status == "failed"


def iteration_limit(backend):
    return {"ecos": "max_iters", "daqp": "iter_limit", "highs": "qp_iteration_limit"}.get(backend, "max_iter")
