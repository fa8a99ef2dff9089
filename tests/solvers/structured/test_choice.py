"""When `auto` takes the structured solver, and what that solver refuses."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import AIRCRAFT, aircraft_controller

import ddsmpc
from ddsmpc.solvers.structured import library

LOW = [0, 0, 0, -100, 0, 0, -100, 0]


def test_auto_takes_it_for_the_reduced_formulation():
    assert aircraft_controller().backend == "structured"


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_auto_takes_clarabel_and_says_so_once(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(ddsmpc.DesignWarning, match="CC.*Clarabel") as caught:
        controller = aircraft_controller()
        assert controller.solve(LOW).status == "optimal"
    assert controller.backend == "clarabel" and len(caught) == 1
    with pytest.raises(ddsmpc.BackendError, match="CC"):
        aircraft_controller(backend="structured")


def test_auto_falls_back_where_only_the_whole_step_fails_to_build(monkeypatch):
    unlinkable = {"step.c": "int no_such_clock(void);\nint now(void) { return no_such_clock(); }"}
    monkeypatch.setattr("ddsmpc.controller.definition.native_sources", lambda: unlinkable)
    assert ddsmpc.backend("structured").name == "structured"
    with pytest.warns(ddsmpc.DesignWarning, match="CC.*Clarabel"):
        assert aircraft_controller().backend == "clarabel"


@pytest.mark.parametrize("formulation", ["nullspace", "hankel", "deepc"])
def test_other_formulations_are_refused(formulation):
    with pytest.raises(ddsmpc.BackendError, match='formulation="reduced"'):
        aircraft_controller(
            backend="structured", formulation=formulation, terminal="cost", terminal_level=None
        )


@pytest.mark.parametrize(
    "options", [{"max_iters": 5}, {"max_iter": 0}, {"max_iter": 2.5}, {"working_set": True}]
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(ddsmpc.SettingsError, match=next(iter(options))):
        ddsmpc.backend("structured", options=options)


def test_the_limits_are_kept_and_named():
    capped = aircraft_controller(backend="structured", solver_options={"max_iter": 2}).solve(LOW)
    assert (capped.status, capped.iterations, capped.u) == ("failed", 2, None)
    assert "iteration limit" in capped.message
    late = aircraft_controller(backend="structured", time_limit=1e-9).solve(LOW)
    assert late.status == "failed" and "time limit" in late.message
    assert aircraft_controller(backend="structured", time_limit=10).solve(LOW).status == "optimal"


def test_any_tolerance_gives_a_plan_that_passes_the_check():
    tight, loose = (
        aircraft_controller(backend="structured", tolerance=each).solve(LOW) for each in (1e-12, 1e-2)
    )
    assert loose.status == "optimal" and loose.iterations <= tight.iterations
    assert tight.violation <= 1e-12 and loose.cost == pytest.approx(tight.cost, rel=1e-6)


def test_a_state_too_large_to_solve_for_ends_in_a_status():
    controller = aircraft_controller(backend="structured", input_limits=(-1, 1))
    for size in (1e9, 1e30, 1e99):
        with pytest.warns(ddsmpc.StepWarning):
            step = controller.step(*AIRCRAFT.windows(size * np.array(LOW) / 100))
        assert step.status == "softened" and abs(step.u[0]) <= 1
        assert controller.solve(size * np.array(LOW) / 100).status in ("infeasible", "failed")


def test_the_cache_is_keyed_by_the_processor(monkeypatch):
    keys = []
    monkeypatch.setattr(library, "processor", lambda: "another processor")
    monkeypatch.setattr(library, "build_library", lambda *_, key: keys.append(key) or "no-such-library")
    with pytest.raises(ddsmpc.BackendError, match="does not load"):
        library._library(library.probe_sources, "an environment of its own")
    assert set(keys) == {"another processor"}


def test_a_loaded_controller_steps_without_casadi_or_a_scipy_solver(tmp_path):
    aircraft_controller(backend="structured").save(tmp_path / "saved.npz")
    script = Path(__file__).with_name("step_saved.py")
    done = subprocess.run(
        [sys.executable, script, tmp_path / "saved.npz"], capture_output=True, text=True, check=True
    )
    assert not {"casadi", "clarabel", "scipy.optimize"} & set(done.stdout.split())
    assert "ddsmpc.controller.native" in done.stdout.split()
