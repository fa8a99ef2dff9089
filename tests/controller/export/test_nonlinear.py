"""Exported C follows a controller with features or the user's own terms."""

import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear_plants import STD, bilinear, controller
from support import HEATER

import ddsmpc
from ddsmpc.controller.export.ipopt import IPOPT_FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


def checked(made, folder):
    with pytest.warns(ddsmpc.DesignWarning, match="holds the design's setpoint"):
        made.export(folder, target="ipopt")
    built = subprocess.run(
        ["make", "check", "CFLAGS=-O0 -Werror"], cwd=folder, capture_output=True, text=True
    )
    assert built.returncode == 0 and "passed" in built.stdout, built.stdout + built.stderr


def test_a_nonlinear_controller_with_parameters(tmp_path):
    cap = ddsmpc.Constraint(lambda plan: plan.u - plan.parameters["cap"], upper=0, name='the "cap" */')
    made = controller(
        setpoint=1.2,
        distribution="gaussian",
        rate_limits=(-1, 1),
        constraints=[ddsmpc.Bound(output=0, upper=1.1), cap],
        extra_cost=lambda plan: plan.parameters["price"].T @ ca.exp(plan.u),
        parameters={"price": np.full(5, 0.001), "cap": 2.0},
    )
    checked(made, tmp_path)
    link = ["libcontroller.a", f"-L{IPOPT_FOLDER}", "-lipopt", f"-Wl,-rpath,{IPOPT_FOLDER}", "-lm"]
    subprocess.run(
        ["cc", "-I.", Path(__file__).with_name("follow.c"), *link, "-o", "follow"], cwd=tmp_path, check=True
    )

    rng, u, y, lines, steps = np.random.default_rng(0), 0.0, 0.0, [], []
    for k in range(60):
        limit = {3: 0.5, 4: 0.8, 50: -1.5}.get(k, 2.0)
        lines.append(f"{limit!r} {u!r} {y!r}")
        steps.append(made.step([u], [y], parameters={"cap": limit}))
        u, y = float(steps[-1].u[0]), float(bilinear(u, y) + STD * rng.normal())
    ran = subprocess.run(
        [tmp_path / "follow"], input="\n".join(lines), capture_output=True, text=True, check=True
    )
    for step, line in zip(steps, ran.stdout.splitlines(), strict=True):
        status, backup, applied, cost, violated = line.split("|")
        assert (status, backup == "1") == (step.status, step.initial_condition == "backup")
        assert (float(applied), float(cost)) == pytest.approx((step.u[0], step.cost), abs=1e-6)
        assert violated in ([v.constraint for v in step.violated] or [""])
    assert steps[50].status == "softened" and any(step.initial_condition == "backup" for step in steps)


def test_own_terms_on_a_linear_plant_with_terminal_constraints(tmp_path):
    made = ddsmpc.design(
        HEATER.record(np.random.default_rng(0)),
        lag=1,
        horizon=3,
        setpoint=1.0,
        strict=True,
        terminal="certified",
        constraints=[ddsmpc.Bound(output=0, lower=-1, upper=1.3)],
        extra_cost=lambda plan: ca.sum1(plan.u**4),
    )
    checked(made, tmp_path)


@pytest.mark.parametrize(
    ("keywords", "target", "message"),
    [({}, "embedded", "Use the target 'ipopt'"), ({"offset_free": True}, "ipopt", "offset_free")],
)
def test_what_cannot_be_exported_is_refused(keywords, target, message, tmp_path):
    with pytest.raises(ddsmpc.BackendError, match=message):
        controller(**keywords).export(tmp_path / "c", target=target)
    assert not (tmp_path / "c").exists()


def test_a_nonlinear_controller_with_adaptive_margins(tmp_path):
    bound = ddsmpc.Bound(output=0, upper=1.1)
    checked(controller(setpoint=1.1, distribution="adaptive", constraints=[bound]), tmp_path)
