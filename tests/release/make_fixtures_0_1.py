"""Writes the files of tests/data/release-0.1. They are a record of that release: never write them again.

Run with commit cdcd718 installed: PYTHONPATH=tests/helpers python tests/release/make_fixtures_0_1.py FOLDER
"""

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import casadi as ca
import numpy as np
import public_interface
import released_c_program

import ddsmpc

NOISE = 0.05
STEPS_BEFORE_SAVING, STEPS_AFTER_SAVING = 6, 16
# By step. They pull the output down, so that some steps need the saved plan and some need a solver.
LOADS = {5: 0.7, 11: 0.1, 12: 0.15, 13: 0.2, 14: 0.25, 15: 0.3}


def linear_plant(u, y):
    return 0.8 * y + 0.4 * u


def bilinear_plant(u, y):
    return 0.7 * y + 0.5 * u - 0.2 * u * y


def record(plant, samples=300):
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.uniform(-1, 1, samples // 3), 3), np.zeros(samples)
    for k in range(1, samples):
        y[k] = plant(u[k - 1], y[k - 1]) + NOISE * rng.normal()
    return ddsmpc.Recording(u.round(4), y.round(4), input_names=["power"], output_names=["temperature"])


def designs():
    """For each kind of controller: its plant, its keywords, and those of its first step."""
    bounds = [ddsmpc.Bound(output=0, upper=0.7, risk=0.1), ddsmpc.Bound(input=0, upper=0.5, risk=0.2)]
    limits = dict(input_limits=(-0.5, 0.8), rate_limits=(-0.4, 0.3), rate_weight=0.05)
    budget = ddsmpc.Constraint(lambda plan: ca.sum1(plan.u), upper=1.6, name="the budget")
    own_terms = dict(
        constraints=[bounds[0], budget],
        extra_cost=lambda plan: plan.parameters["price"].T @ plan.u,
        parameters={"price": np.zeros(5)},
    )
    return {
        "linear": (linear_plant, dict(constraints=bounds), {}),
        "limits-and-offset": (
            linear_plant,
            dict(constraints=bounds[:1], offset_free=True, selection="measured_first", lag=2, **limits),
            dict(setpoint=0.48),
        ),
        "nullspace": (linear_plant, dict(constraints=bounds, formulation="nullspace"), {}),
        "features": (
            bilinear_plant,
            dict(constraints=bounds[:1], features=ddsmpc.polynomial(2), offset_free=True, **limits),
            dict(setpoint=0.48),
        ),
        "own-terms": (linear_plant, own_terms, dict(parameters={"price": [0.1, 0.05, 0, 0, 0]})),
        "deepc": (linear_plant, dict(constraints=bounds[:1], formulation="deepc", **limits), {}),
    }


def write_controller(folder, name, plant, keywords, first_step):
    common = dict(lag=1, horizon=5, feedthrough=False, Q=1, R=0.1, setpoint=0.5)
    controller = ddsmpc.design(record(plant), **(common | keywords))
    lag, rng = controller.predictor.lag, np.random.default_rng(1)
    u, y, rows = [0.0] * lag, [-4.0] * lag, []
    for k in range(STEPS_BEFORE_SAVING + STEPS_AFTER_SAVING):
        if k == STEPS_BEFORE_SAVING:
            controller.save(folder / f"{name}-v1.npz")
        window = dict(u_past=np.c_[u[-lag:]], y_past=np.c_[y[-lag:]])
        step = controller.step(**window, **({} if k else first_step))
        outcome = dict(u=step.u, status=str(step.status), initial_condition=step.initial_condition)
        rows.append(window | outcome | dict(cost=step.cost, solves=step.solves))
        y.append(plant(u[-1], y[-1]) + NOISE * rng.normal() - LOADS.get(k, 0))
        u.append(step.u[0])
    steps = {key: np.array([row[key] for row in rows[STEPS_BEFORE_SAVING:]]) for key in rows[0]}
    assert steps["solves"].any()
    np.savez_compressed(folder / f"{name}-steps-v1.npz", **steps)


def write_exports(folder, scratch):
    printed = {}
    for target, name in released_c_program.CONTROLLERS.items():
        controller, steps = ddsmpc.load(folder / f"{name}-v1.npz"), np.load(folder / f"{name}-steps-v1.npz")
        printed[target] = released_c_program.printed_steps(
            controller, target, scratch / target, steps["u_past"], steps["y_past"]
        )
    np.savez_compressed(folder / "c-steps-v1.npz", **printed)
    (folder / "export").mkdir()
    for name in (".ddsmpc-export.json", "controller.h"):
        shutil.copy(scratch / "embedded" / name, folder / "export")


def write_scenario_and_study(folder, scratch):
    data = record(linear_plant)
    table = np.c_[np.arange(len(data)), data.u, data.y]
    np.savetxt(folder / "log.csv", table, "%g", ",", header="time,power,temperature", comments="")
    init = ["init", "log.csv", "--inputs", "power", "--outputs", "temperature", "-o", "scenario.toml"]
    subprocess.run([sys.executable, "-m", "ddsmpc", *init], cwd=folder, check=True)
    ddsmpc.run(folder / "scenario.toml", backend="clarabel", runs=2, workers=1, out=scratch)
    for path in [scratch / "summary.json", *scratch.glob("raw/*/*")]:
        copy = folder / "study" / str(path.relative_to(scratch)).replace(".npz", "-v1.npz")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)


def write_interface(folder, scratch):
    objects = public_interface.returned_objects(folder / "log.csv", folder / "scenario.toml", scratch)
    groups = {
        "names": public_interface.exported_names(),
        "members": {name: public_interface.members(value) for name, value in objects.items()},
        "commands": public_interface.commands(),
    }
    (folder / "interface.json").write_text(json.dumps(groups, indent=1) + "\n")


def main(folder):
    assert ddsmpc.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True)
    for name, design in designs().items():
        write_controller(folder, name, *design)
    for write in (write_exports, write_scenario_and_study, write_interface):
        with tempfile.TemporaryDirectory() as scratch:
            write(folder, Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
