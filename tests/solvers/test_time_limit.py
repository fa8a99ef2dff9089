"""The time limit covers a whole solve. A clock that ticks at each reading stands in for real time."""

import itertools

import pytest
from optional_tools import require_backend
from small_controller import assert_solves, small_controller
from support import REFERENCE, aircraft_controller

INFEASIBLE = next(case for case in REFERENCE["paper_terminal"]["cases"] if not case["feasible"])["z_mean"]


@pytest.mark.parametrize("backend", ["ipopt", "cyipopt", "pyomo"])
def test_the_runs_of_one_solve_share_the_limit(backend, monkeypatch):
    require_backend(backend)
    controller = aircraft_controller(backend=backend, time_limit=1000)
    needed = controller.solve(INFEASIBLE)
    assert (needed.status, needed.solves) == ("infeasible", 1)

    # The search for a feasible point comes second and is the shorter run, so it alone would fit.
    readings = itertools.count()
    for module in ("nlp", "alarm"):
        monkeypatch.setattr(f"ddsmpc.solvers.{module}.perf_counter", lambda: next(readings) * tick)
    tick = 0
    controller.solve(INFEASIBLE)
    tick = 1000 / (next(readings) - 6)
    cut = controller.solve(INFEASIBLE)
    assert cut.status == "failed" and "time limit" in cut.message
    assert needed.iterations - 10 < cut.iterations < needed.iterations


def test_ecos_gets_the_iterations_that_fit(monkeypatch):
    monkeypatch.setattr("ddsmpc.solvers.ecos.EcosSolver._seconds", lambda self, iterations: 2.0 + iterations)
    controller = aircraft_controller("certified_terminal", backend="ecos", time_limit=6.5)
    solution = controller.solve(REFERENCE["certified_terminal"]["closed_loop"]["z0"])
    assert (solution.status, solution.iterations) == ("failed", 4)
    assert "time limit" in solution.message


@pytest.mark.parametrize("keywords", [{"time_limit": 1e-12}, {"solver_options": {"time_limit": 1e-12}}])
def test_each_solve_of_clarabel_gets_the_whole_limit(keywords, monkeypatch):
    """Clarabel's own clock adds up over solves. If that were asked, no solve would fit in this limit."""
    controller, readings = small_controller(backend="clarabel", **keywords), itertools.count()
    for module in ("clarabel", "alarm"):
        monkeypatch.setattr(f"ddsmpc.solvers.{module}.perf_counter", lambda: next(readings) * tick)
    tick = 1e-12 / 3.5  # one reading starts the stopwatch of its own time
    cut = controller.solve([0, -2])
    assert (cut.status, cut.iterations) == ("failed", 2) and "time limit" in cut.message
    tick = 1e-12 / 50
    assert len({assert_solves(controller).cost for _ in range(30)}) == 1
