import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from optional_tools import require_backend
from pyomo.common import Executable
from support import REFERENCE, aircraft_controller, constrained_start, random_design, random_plant

import ddsmpc
from ddsmpc.formulations.smooth import Nlp, nlp_functions

AMPL_SOLVER = Path(__file__).with_name("ampl_solver.py")
CASES = REFERENCE["certified_terminal"]["cases"]
PAPER_CASES = REFERENCE["paper_terminal"]["cases"]


def solve_through_a_file(model, folder):
    path, symbols = model.write(str(folder / "ocp.nl"))
    x, verdict, _ = runpy.run_path(str(AMPL_SOLVER))["solve_nl"](path, tol=1e-10, bound_relax_factor=0.0)
    assert verdict in ("Solve_Succeeded", "Search_Direction_Becomes_Too_Small")
    for index, value in enumerate(x):
        model.solutions.symbol_map[symbols].bySymbol[f"v{index}"].set_value(value, skip_validation=True)


def test_the_users_model_has_the_reference_optimum(tmp_path):
    model = ddsmpc.pyomo_model(aircraft_controller("certified_terminal"), CASES[3]["z_mean"])
    assert isinstance(model, pyo.ConcreteModel)
    assert pyo.value(model.cost) < 0.99 * CASES[3]["cost"], "the start must not be the answer"
    solve_through_a_file(model, tmp_path)
    assert pyo.value(model.cost) == pytest.approx(CASES[3]["cost"], rel=1e-6)
    assert [pyo.value(model.u[0])] == pytest.approx(CASES[3]["u"], abs=1e-4)


@pytest.mark.parametrize("formulation", ["reduced", "nullspace", "hankel"])
def test_the_users_model_follows_the_setpoint_in_every_formulation(formulation, tmp_path):
    rng = np.random.default_rng(1)
    plant = random_plant(rng, nu=2, ny=2, lag=1)
    keywords = random_design(rng, plant) | dict(horizon=3, setpoint=[0.002, -0.002], backend="clarabel")
    controller = ddsmpc.design(plant.record(rng), formulation=formulation, **keywords)
    z = constrained_start(controller, plant, rng)
    model, expected = ddsmpc.pyomo_model(controller, z), controller.solve(z)
    solve_through_a_file(model, tmp_path)
    assert pyo.value(model.cost) == pytest.approx(expected.cost, rel=1e-6)
    assert [pyo.value(u) for u in model.u.values()] == pytest.approx(expected.u, abs=1e-4)


def test_a_state_with_no_model_is_an_error():
    controller = aircraft_controller("certified_terminal")
    with pytest.raises(ddsmpc.SettingsError, match="extended state has 8"):
        ddsmpc.pyomo_model(controller, [0, 0])
    with pytest.raises(ddsmpc.InfeasibleError, match="no input affects"):
        ddsmpc.pyomo_model(controller, [0, 10, 0, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("limit", [None, 100])
def test_a_solver_on_the_path_solves_the_model(tmp_path, monkeypatch, limit):
    executable = tmp_path / "ipopt"
    executable.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{AMPL_SOLVER}" "$@"\n')
    executable.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = {"solver": "ipopt"}
    Executable("ipopt").rehash()  # Pyomo remembers where it found a solver
    controller = aircraft_controller(backend="pyomo", solver_options=options, time_limit=limit)
    if limit:
        assert controller.solve(PAPER_CASES[5]["z_mean"]).status == "infeasible"
    else:
        solution = controller.solve(PAPER_CASES[3]["z_mean"])
        assert solution.cost == pytest.approx(PAPER_CASES[3]["cost"], rel=1e-6), solution.message
        with pytest.raises(ddsmpc.SettingsError, match="mu_strategy"):
            aircraft_controller(backend="pyomo", solver_options=options | {"mu_strategy": "none"})
    executable.write_text("#!/bin/sh\nexit 3\n")
    assert controller.solve(PAPER_CASES[3]["z_mean"]).status == "failed"


def test_a_solver_that_pyomo_cannot_find_is_an_error():
    with pytest.raises(ddsmpc.BackendError, match="finds no solver 'absent'"):
        aircraft_controller("certified_terminal", backend="pyomo", solver_options={"solver": "absent"})


def plain_problem(curve):
    """Minimise |x - (0, 3)|^2 on x1 = curve(x0 + p). It offers a backend nothing but `nlp` and `size`."""
    x, p, lam_f, lam_g = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.SX.sym("lam_f"), ca.SX.sym("lam_g")
    f, g = x[0] ** 2 + (x[1] - 3) ** 2, x[1] - curve(x[0] + p)
    hessian = lam_f, lam_g, ca.triu(ca.hessian(lam_f * f + lam_g * g, x)[0])
    functions = nlp_functions(x, p, f, g, ca.gradient(f, x), ca.jacobian(g, x), hessian)
    free, zero = np.full(2, np.inf), np.zeros(1)
    start = ca.Function("start", [x, p], [x, 2 * p])
    return SimpleNamespace(nlp=Nlp(functions, start, -free, free, zero, zero), size=2)


@pytest.mark.parametrize("backend", ["ipopt", "cyipopt", "pyomo"])
def test_an_nlp_backend_takes_any_smooth_problem(backend):
    require_backend(backend)

    def curve(a):
        waves = ca.sin(a) + ca.cos(a) + ca.tan(a / 9) + ca.atan(a) + ca.asin(a / 9) + ca.acos(a / 8)
        growth = ca.tanh(a) + ca.sinh(a / 4) + ca.cosh(a / 4) + ca.exp(-a) + ca.log(a + 9) + ca.sqrt(a + 9)
        rest = ca.fmax(a, -5) + ca.fmin(a, 5) + ca.fabs(a - 7) + (a + 9) ** 0.3 + 1 / (a + 9) - a**3
        return (waves + growth + rest + ca.asinh(a) + ca.acosh(a + 9) + ca.atanh(a / 9)) / 10

    answer = ddsmpc.backend(backend).prepare(plain_problem(curve)).solve(np.array([0.1]), np.zeros(2))
    grid = np.linspace(-1, 1, 200_001)
    best = grid[np.argmin(grid**2 + (curve(ca.DM(grid + 0.2)).full().ravel() - 3) ** 2)]
    assert answer.status == "optimal" and answer.x[0] == pytest.approx(best, abs=2e-5)


def test_an_operation_that_pyomo_lacks_is_named():
    with pytest.raises(ddsmpc.BackendError, match="operation erf"):
        ddsmpc.backend("pyomo").prepare(plain_problem(ca.erf))
