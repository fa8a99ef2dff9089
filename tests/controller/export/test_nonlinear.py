"""Exported C follows a controller with features or the user's own terms."""

import subprocess
import warnings
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear_plants import STD, bilinear, cogging, controller, record, ripple, sensed
from support import HEATER

import ddsmpc
from ddsmpc.controller.export.ipopt import IPOPT_FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


def checked(made, folder):
    with warnings.catch_warnings(record=True, action="always") as caught:
        made.export(folder, target="ipopt")
    is_fixed = any("holds the design's setpoint" in str(each.message) for each in caught)
    assert is_fixed == made.predictor.is_linear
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
    [
        ({}, "embedded", "Use the target 'ipopt'"),
        (
            {"offset_free": True, "features": None, "extra_cost": lambda plan: ca.sum1(plan.u**4)},
            "ipopt",
            "offset_free",
        ),
    ],
)
def test_what_cannot_be_exported_is_refused(keywords, target, message, tmp_path):
    with pytest.raises(ddsmpc.BackendError, match=message):
        controller(**keywords).export(tmp_path / "c", target=target)
    assert not (tmp_path / "c").exists()


def test_a_nonlinear_controller_with_adaptive_margins(tmp_path):
    bound = ddsmpc.Bound(output=0, upper=1.1)
    checked(controller(setpoint=1.1, distribution="adaptive", constraints=[bound]), tmp_path)


def followed(made, export, plant, setpoints, *, load, steps=25):
    """Closes the loop in C, with a load from half-way on. Python is told the same, and must do the same."""
    rng, y, ends = np.random.default_rng(0), np.zeros(made.predictor.n_outputs), []
    for k, setpoint in enumerate(np.repeat(setpoints, steps, axis=0)):
        theirs = export.update(y, setpoint=setpoint)
        ours = made.update(y, setpoint=setpoint)
        assert (theirs.status, theirs.setpoint_moved) == (ours.status, ours.setpoint_moved), k
        np.testing.assert_allclose([*theirs.u, *theirs.setpoint], [*ours.u, *ours.setpoint], atol=1e-6)
        assert theirs.cost == pytest.approx(ours.cost, rel=1e-6, abs=1e-6)
        y = plant(theirs.u, y) + load * (2 * k >= steps * len(setpoints)) + 1e-3 * rng.normal(size=len(y))
        ends.append(y)
    assert "passed" in export.make("check")
    return np.array(ends)[steps - 1 :: steps]


@pytest.mark.slow
def test_new_setpoints_and_a_load_are_followed_up_to_a_bound_and_a_limit(exported):
    made = controller(offset_free=True, offset_gain=0.3, input_limits=(-0.4, 2))
    export, last = exported(made, "ipopt"), [0.0]

    def plant(u, y):  # an input shows in the row after its own
        last.append(u[0])
        return bilinear(last[-2], y)

    ends = followed(made, export, plant, [[0.5], [-0.3], [1.3], [0.8], [-2.0], [1.3]], load=0.05)[:, 0]
    np.testing.assert_allclose(ends[[0, 1, 3]], [0.5, -0.3, 0.8], atol=0.01)
    assert np.all((ends[[2, 5]] > 0.95) & (ends[[2, 5]] < 1.1 - 3 * STD))
    assert ends[4] == pytest.approx(bilinear(-0.4, ends[4]) + 0.05, abs=0.01)
    refused, changed = export.set("setpoint", [[0.1], [0.2]])  # a preview
    assert refused and not changed


@pytest.mark.slow
def test_spare_inputs_a_price_and_an_output_that_is_not_tracked(exported):
    def plant(u, y):
        return np.array([bilinear(u[0] + 0.5 * u[1], y[0]), 0.6 * y[1] + 0.3 * u[1] + 0.1 * y[0] ** 2])

    u, y = np.random.default_rng(0).uniform(-0.7, 1.3, (400, 2)), np.zeros((400, 2))
    for k in range(1, 400):
        y[k] = plant(u[k - 1], y[k - 1])
    made = ddsmpc.design(
        ddsmpc.Recording(u, y),
        lag=1,
        horizon=3,
        use_current_output=True,
        features=lambda z, u: [u[0] * z[2], u[1] * z[2], z[2] ** 2],
        disturbance_cov=STD**2,
        Q=[1, 0],
        R=[0.01, 0.02],
        rate_weight=0.05,
        setpoint=[0.3, 0],
        input_target=[0.2, 0.5],
        input_price=[1e-4, 0],
        input_limits=(-0.7, 0.9),
        offset_free=True,
        offset_gain=0.3,
        constraints=[ddsmpc.Bound(output=1, lower=-0.4, upper=0.4)],
    )
    ends = followed(made, exported(made, "ipopt"), plant, [[0.3, 0], [2, 0], [-0.5, 0], [0.9, 0]], load=0.03)
    np.testing.assert_allclose(ends[[0, 2, 3], 0], [0.3, -0.5, 0.9], atol=0.01)


@pytest.mark.slow
def test_a_setpoint_past_a_fold_stops_there(exported):
    def plant(u, y):
        return 0.5 * y + u - 0.5 * u**2  # at most y = 1, with u = 1

    made = ddsmpc.design(
        record(plant),
        lag=1,
        horizon=3,
        use_current_output=True,
        features=lambda z, u: u**2,
        setpoint=0.5,
        input_limits=(-1, 2),
    )
    ends = followed(made, exported(made, "ipopt"), plant, [[0.5], [1.4], [-5.0]], load=0.0, steps=15)
    assert ends[1, 0] == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_what_tune_makes_of_features_is_exported(exported):
    made = ddsmpc.tune(
        sensed(cogging),
        features=ripple,
        setpoint=0.5,
        input_limits=(0, 1),
        constraints=[ddsmpc.Bound(output=0, upper=0.8)],
    )
    assert not made.predictor.is_linear and made.settings["offset_free"] and made.margins
    ends = followed(
        made, exported(made, "ipopt"), cogging, [[0.5], [0.85], [0.3], [0.7]], load=0.004, steps=50
    )
    np.testing.assert_allclose(ends[:, 0], [0.5, 0.79, 0.3, 0.7], atol=0.012)
