import re
from pathlib import Path

import numpy as np
import pytest
from scenes import heater, prepared, python_heater, simulated, write

import ddsmpc

DOCS = Path(__file__).parents[2] / "docs" / "scenarios.md"


@pytest.mark.parametrize(
    ("changes", "nearest"),
    [
        ({"controler": {}}, "controller"),
        ({"plant": {"phi": 1}}, "Phi"),
        ({"disturbance": {"sdt": 1}}, "std"),
        ({"sensor_noise": {"kin": "gaussian"}}, "kind"),
        ({"data": {"sample": 5}}, "samples"),
        ({"controller": {"horizn": 5}}, "horizon"),
        ({"controller": {"constraints": [{"output": 0, "uper": 1}]}}, "upper"),
        ({"study": {"step": 5}}, "steps"),
        ({"study": {"loads": [{"step": 1, "valeu": 2}]}}, "value"),
        ({"report": {"histograms": 0}}, "histogram"),
        ({"experiment": [{"backnd": "ipopt"}]}, "backend"),
        ({"experiment": [{"data": {"amplitud": 2}}]}, "amplitude"),
    ],
)
def test_an_unknown_key_names_the_nearest(changes, nearest):
    with pytest.raises(ddsmpc.SettingsError, match=f"nearest valid key is '{nearest}'"):
        ddsmpc.load_scenario(heater(**changes))


STATE_SPACE = {"kind": "state_space", "A": 0.8, "B": 0.4, "C": 1, "inputs": ["power"], "outputs": ["heat"]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4}, "newer ddsmpc"),
        ({"plant": {"kind": "state-space"}}, "Did you mean 'state_space'"),
        ({"plant": {"kind": "arx"}}, "lacks the key 'Phi'"),
        ({"plant": {"Phi": [[1, 2, 3]]}}, "3 columns"),
        ({"plant": {"Phi": [[1, 2], [3]]}}, "Phi in .* real numbers"),
        ({"plant": {"outputs": ["power"]}}, "its own name"),
        ({"plant": {"initial_state": [1, 2, 3]}}, "2 column"),
        ({"plant": STATE_SPACE | {"B": [[1], [2]]}}, "B in .* 1 row"),
        ({"plant": STATE_SPACE | {"A": 2, "B": 0}}, "no input reaches"),
        ({"plant": STATE_SPACE, "data": {"measure_disturbance": True}}, "needs an ARX plant"),
        ({"plant": {"kind": "fitted"}}, "Give files"),
        ({"plant": {"D": 1}, "controller": {"use_current_output": True}}, "depends on that input"),
        ({"plant": {"Phi": [[1, 9]]}, "data": {"feedback": 0}}, "stabilising feedback"),
        ({"disturbance": {"cov": 1}}, "either std or cov"),
        ({"disturbance": {"std": -1}}, "not negative"),
        ({"disturbance": {"kind": "laplace", "cov": -1}}, "semidefinite"),
        ({"disturbance": {"kind": "student_t", "std": 1, "dof": 2}}, "greater than 2"),
        ({"disturbance": {"kind": "mixture", "std": 1, "means": [1, 2], "weights": [1, 0]}}, "above zero"),
        ({"disturbance": {"kind": "residuals"}}, "no residuals"),
        ({"controller": {"strict": "false"}}, "true or false"),
        ({"controller": {"constraints": [{"inputs": [1]}]}}, "lacks the key 'upper'"),
        ({"controller": {"constraints": [{"output": "heet", "upper": 1}]}}, "no output 'heet'"),
        ({"study": {"runs": 0}}, "runs in .* greater than or equal to 1"),
        ({"study": {"runs": 2.5}}, "valid integer"),
        ({"study": {"steps": 10**9}}, "1000000"),
        ({"study": {"average_from": 8}}, "only 8 steps"),
        ({"study": {"setpoints": [{"step": 3, "value": 1}, {"step": 1, "value": 1}]}}, "rising order"),
        ({"study": {"loads": [{"step": 3, "value": [1, 2]}]}}, "step 3 of loads"),
        ({"experiment": {"name": "a"}}, r"\[\[experiment\]\]"),
        ({"experiment": [{"name": "a"}, {"name": "a"}]}, "Two experiments"),
        ({"experiment": [{"name": "a", "runs": -1}]}, "In the experiment 'a'"),
        ({"experiment": [{"lag": 1, "controller": {"lag": 2}}]}, "both set"),
    ],
)
def test_a_mistake_gets_a_clear_error(changes, message):
    with pytest.raises(ddsmpc.Error, match=message):
        prepared(heater(**changes))


@pytest.mark.parametrize(
    ("function", "parameters", "message"),
    [
        ("absent", {}, "no function 'absent'"),
        ("forgets_output", {}, "Return a pair"),
        ("sound", {"a": 1}, "TypeError"),
    ],
)
def test_a_mistake_in_a_python_plant_gets_a_clear_error(function, parameters, message):
    with pytest.raises(ddsmpc.SettingsError, match=message):
        prepared(python_heater(function, **parameters))


def test_experiments_override_each_table():
    experiments = [
        {"name": "base"},
        {"name": "short", "horizon": 7, "runs": 3, "backend": "ipopt"},
        {"name": "long", "controller": {"horizon": 9}, "study": {"steps": 5}, "data": {"samples": 50}},
        {"name": "kinds", "plant": {"kind": "aircraft"}, "disturbance": {"kind": "laplace"}},
        {"name": "cov", "disturbance": {"cov": 4}},
    ]
    scenario = heater(controller={"solver_options": {"max_iter": 9}}, experiment=experiments)
    base, short, long, kinds, cov = ddsmpc.load_scenario(scenario).experiments
    assert [e.controller["horizon"] for e in (base, short, long)] == [4, 7, 9]
    assert (short.study.runs, short.study.steps, long.study.runs, long.study.steps) == (3, 8, 12, 5)
    assert (base.data.samples, long.data.samples) == (200, 50)
    assert "solver_options" in long.controller and "solver_options" not in short.controller
    assert (kinds.plant.inputs, kinds.disturbance.kind, kinds.disturbance.std) == (None, "laplace", 0.05)
    assert (cov.disturbance.std, cov.disturbance.cov) == (None, 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = write(heater(name="Küche"), tmp_path / "s.toml")
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    scenario = ddsmpc.load_scenario(path)
    assert (scenario.name, scenario.experiments[0].plant.Phi) == ("Küche", [[0.4, 0.8]])


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'\nname = "K\xfcche"', "Line 2 .* UTF-8"), (b"a,b\n1,2\n", "line 1"), (None, "aircraft")],
)
def test_an_unreadable_file_gets_a_clear_error(tmp_path, content, message):
    if content:
        (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ddsmpc.SettingsError, match=message):
        ddsmpc.load_scenario(tmp_path / "s.toml")


def test_the_examples_in_the_docs_run(tmp_path):
    whole, tanks, _, controller = re.findall(r"```toml\n(.*?)```", DOCS.read_text(), re.S)[:4]
    (tmp_path / "heater.toml").write_text(whole)
    assert simulated(tmp_path / "heater.toml")["y"][0, 10:].mean() == pytest.approx(1.0, abs=0.1)

    (tmp_path / "tanks.py").write_text(re.search(r"```python\n(.*?)```", DOCS.read_text(), re.S)[1])
    rest = "setpoint = 5\nlag = 2\n[disturbance]\nkind = 'gaussian'\nstd = 0.01\n[data]\namplitude = 0.4\n"
    (tmp_path / "tanks.toml").write_text(tanks + controller + rest)
    level = simulated(tmp_path / "tanks.toml")["y"][0, :, 0]
    assert level[0] == 4 and np.abs(level[30:] - 5).max() < 0.2
