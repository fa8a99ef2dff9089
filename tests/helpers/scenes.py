"""Small scenarios, and ways to run them, for the tests of studies."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import tomlkit

import ddsmpc
from ddsmpc.scenarios.preparation import prepare
from ddsmpc.scenarios.simulation import simulate

PLANTS = Path(__file__).parent / "faulty_plants.py"
COMMAND = [sys.executable, "-m", "ddsmpc"]


def heater(**changes):
    """It starts far from a setpoint that is close to a bound, so some steps need a solver."""
    scenario = {
        "name": "heater",
        "plant": {"kind": "arx", "Phi": [[0.4, 0.8]], "inputs": ["power"], "outputs": ["heat"]},
        "disturbance": {"kind": "gaussian", "std": 0.05},
        "data": {"samples": 200},
        "controller": {
            "lag": 1,
            "horizon": 4,
            "Q": 1,
            "R": 0.1,
            "feedthrough": False,
            "setpoint": 1.0,
            "backend": "clarabel",
            "constraints": [
                {"output": "heat", "upper": 1.08, "risk": 0.45},
                {"input": "power", "upper": 1.0, "risk": 0.3},
            ],
        },
        "study": {"runs": 12, "steps": 8},
    }
    for key, value in changes.items():
        merges = isinstance(value, dict) and "kind" not in value and "files" not in value
        scenario[key] = scenario.get(key, {}) | value if merges else value
    return scenario


def python_heater(function, study=None, **parameters):
    """The same plant in Python. The load from step 5 on tells it a run from the collection of data."""
    plant = {"kind": "python", "function": f"{PLANTS}:{function}", "inputs": ["power"], "outputs": ["heat"]}
    plant |= {"initial_state": [0.0], "disturbances": 2, "parameters": parameters}
    loads = [{"step": 5, "value": [0, 1]}]
    return heater(plant=plant, disturbance={"std": [0.05, 0]}, study={"loads": loads, **(study or {})})


def prepared(scenario, position=0):
    return prepare(ddsmpc.load_scenario(scenario).experiments[position])


def simulated(scenario, runs=1):
    one = prepared(scenario)
    batch = simulate(one.simulation, one.controller, range(runs))
    assert not any(batch["error"]), batch["error"]
    return batch


def write(scenario, path):
    path.write_text(tomlkit.dumps(scenario), encoding="utf-8")
    return path


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def assert_same_numbers(one, other):
    """Every stored and every derived number, to the last bit, except timings."""
    for mine, theirs in zip(one.experiments, other.experiments, strict=True):
        assert {**mine, "step_seconds": 0, "raw": 0} == {**theirs, "step_seconds": 0, "raw": 0}
        raw, expected = one.raw(mine["name"]), other.raw(mine["name"])
        assert raw.keys() == expected.keys()
        for key in raw.keys() - {"seconds"}:
            np.testing.assert_array_equal(raw[key], expected[key], err_msg=key)
