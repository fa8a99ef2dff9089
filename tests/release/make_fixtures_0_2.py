"""Writes the files of tests/data/release-0.2. They are a record of that release: never write them again.

Run with commit 24553b1 installed: PYTHONPATH=tests/helpers python tests/release/make_fixtures_0_2.py FOLDER
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import casadi as ca
import make_fixtures_0_1 as first
import numpy as np
import released_c_program

import ddsmpc

CALLS_BEFORE_SAVING, CALLS_AFTER_SAVING = 25, 30
LOADS = {20: 0.15, 21: 0.15, 30: 0.2, 31: 0.2, 32: 0.1}  # by call; they push the output towards its bound
LOST = (23, 40)
HORIZON = 6


def weather(k):
    return np.round(np.sin(np.asarray(k) / 7), 4)


def with_weather(samples=400):
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.uniform(-1, 1, samples // 4), 4), np.zeros(samples)
    d = weather(np.arange(samples)) + rng.normal(0, 0.2, samples)
    for k in range(1, samples):
        y[k] = first.linear_plant(u[k - 1], y[k - 1]) + 0.05 * d[k - 1] + first.NOISE * rng.normal()
    names = dict(input_names=["power"], output_names=["temperature"], exogenous_names=["outdoor"])
    return ddsmpc.Recording(u.round(4), y.round(4), exogenous=d.round(4), **names)


def what_is_coming(k):
    """Given at every fourth call only, so that the others need the rows in the file."""
    if k % 4:
        return {}
    ahead = k + np.arange(HORIZON)
    return dict(
        exogenous=weather(ahead).tolist(),
        input_price=np.where(ahead % 20 < 10, 0.02, 0.06).tolist(),
        bounds={"comfort": [np.where(ahead % 24 < 12, 0.0, 0.2).tolist(), None]},
    )


def designs():
    """For each kind of controller: its plant, itself, and the keywords of each call of `update`."""
    linear, bilinear = first.linear_plant, first.bilinear_plant
    bound = ddsmpc.Bound(output=0, upper=0.7, risk=0.1)
    comfort = ddsmpc.Bound(output=0, lower=0, upper=0.9, risk=0.1, name="comfort")
    limits = dict(input_limits=(-0.9, 0.9))
    plain = dict(lag=1, horizon=HORIZON, use_current_output=True, Q=1, R=0.1, setpoint=0.4)
    budget = ddsmpc.Constraint(lambda plan: ca.sum1(plan.u), upper=1.6, name="the budget")

    def preview(k):
        return {"setpoint": [0.4, 0.4, 0.4, 0.45, 0.5]} if k == CALLS_BEFORE_SAVING - 1 else {}

    def nothing(k):
        return {}

    def tuned(data, **keywords):
        return ddsmpc.tune(data, **limits, **keywords)

    def designed(data, **keywords):
        return ddsmpc.design(data, **plain, **keywords)

    log, looking = first.record(linear), dict(constraints=[comfort], horizon=HORIZON)
    return {
        "tuned": (linear, tuned(log, setpoint=0.4, constraints=[bound], rate_limits=(-0.5, 0.5)), preview),
        "priced": (linear, tuned(with_weather(), **looking), what_is_coming),
        "zero-price": (linear, tuned(with_weather(), setpoint=0.5, input_price=0, **looking), what_is_coming),
        "paper": (linear, designed(log, constraints=[bound]), nothing),
        "load-filter": (
            linear,
            designed(log, constraints=[bound], offset_free=True, offset_estimator="load", **limits),
            preview,
        ),
        "features": (
            bilinear,
            designed(first.record(bilinear), features=ddsmpc.polynomial(2), offset_free=True, **limits),
            nothing,
        ),
        "own-terms": (linear, designed(log, constraints=[bound, budget], distribution="adaptive"), nothing),
        "deepc": (linear, designed(log, constraints=[bound], formulation="deepc", **limits), nothing),
    }


def write_controller(folder, name, plant, controller, keywords_at):
    rng, y, rows = np.random.default_rng(1), -1.0, []
    for k in range(CALLS_BEFORE_SAVING + CALLS_AFTER_SAVING):
        if k == CALLS_BEFORE_SAVING:
            controller.save(folder / f"{name}-v2.npz")
        reading, given = np.nan if k in LOST else y, keywords_at(k)
        step = controller.update(reading, **given)
        outcome = dict(u=step.u, status=str(step.status), cost=step.cost, setpoint=step.setpoint)
        rows.append(dict(y=reading, keywords=json.dumps(given)) | outcome)
        y = plant(step.u[0], y) + first.NOISE * rng.normal() + LOADS.get(k, 0)
        y += 0.05 * weather(k) * bool(controller.predictor.exogenous)
    calls = {key: np.array([row[key] for row in rows[CALLS_BEFORE_SAVING:]]) for key in rows[0]}
    np.savez_compressed(folder / f"{name}-calls-v2.npz", **calls)


def write_exports(folder, scratch):
    readings = np.load(folder / "priced-calls-v2.npz")["y"]
    controller = ddsmpc.load(folder / "priced-v2.npz")
    printed = {
        precision: released_c_program.printed_updates(controller, precision, scratch / precision, readings)
        for precision in ("double", "single")
    }
    np.savez_compressed(folder / "c-calls-v2.npz", **printed)
    variables = released_c_program.fmu_variables(controller, scratch / "fmu")
    (folder / "fmu-variables.json").write_text(json.dumps(variables, indent=1) + "\n")


def write_scenarios(folder, scratch):
    first.write_scenario_and_study(folder, scratch / "init")
    shutil.copy(Path(ddsmpc.__file__).parent / "scenarios/builtin/room.toml", folder)
    results = ddsmpc.run(folder / "room.toml", runs=1, workers=1, reports=False, out=scratch / "room")
    names = [experiment["name"] for experiment in results.summary["experiments"]]
    np.savez_compressed(folder / "room-inputs-v2.npz", **{name: results.raw(name)["u"] for name in names})


def main(folder):
    assert ddsmpc.__version__ == "0.1.0"  # that release did not raise it
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True)
    for name, design in designs().items():
        write_controller(folder, name, *design)
    for write in (write_exports, write_scenarios, first.write_interface):
        with tempfile.TemporaryDirectory() as scratch:
            write(folder, Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
