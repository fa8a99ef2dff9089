"""The names, signatures, flags and C interface of each release stay. Anything optional may be added."""

import json
import shutil
from pathlib import Path

import numpy as np
import public_interface
import pytest
import released_c_program

import ddsmpc

FIRST, SECOND = (Path(__file__).parents[1] / "data" / f"release-{number}" for number in ("0.1", "0.2"))
needs_a_compiler = pytest.mark.skipif(
    not (shutil.which("cc") and shutil.which("make")), reason="cc or make is not installed"
)


def each_released(group):
    cases = [
        pytest.param(name, released, id=f"{folder.name}-{name}")
        for folder in (FIRST, SECOND)
        for name, released in json.loads((folder / "interface.json").read_text())[group].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def assert_accepts_the_same_calls(now, released, name):
    """The released parameters keep their order, kind and default, and a new one is optional."""
    known = {parameter["name"] for parameter in released}
    assert [parameter for parameter in now if parameter["name"] in known] == released, name
    positional = [parameter for parameter in released if parameter["kind"].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional, name
    added = [parameter for parameter in now if parameter["name"] not in known]
    assert all("default" in parameter or parameter["kind"].startswith("VAR") for parameter in added), name


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    return public_interface.returned_objects(FIRST / "log.csv", FIRST / "scenario.toml", out)


@each_released("names")
def test_a_released_name_is_there_and_takes_the_same_arguments(name, released):
    now = public_interface.exported_names()[name]
    assert set(now.get("bases", ())) >= set(released.get("bases", ()))
    assert now.get("values", {}).items() >= released.get("values", {}).items()
    if "parameters" in released:
        assert_accepts_the_same_calls(now["parameters"], released["parameters"], name)


@each_released("members")
def test_an_object_keeps_its_attributes_and_methods(name, released, objects):
    now = public_interface.members(objects[name])
    assert not released.keys() - now.keys()
    for member, parameters in released.items():
        if parameters is None:
            assert now[member] is None, f"{member} has become a method"
        else:
            assert_accepts_the_same_calls(now[member], parameters, member)


@each_released("commands")
def test_a_command_keeps_its_flags_and_their_defaults(name, released):
    now = public_interface.commands()[name]
    assert {flag: now.get(flag) for flag in released} == released
    assert not [flag for flag in now.keys() - released.keys() if now[flag]["required"]]


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@needs_a_compiler
@pytest.mark.parametrize(("target", "kind"), released_c_program.CONTROLLERS.items())
def test_a_program_for_the_released_header_builds_and_gives_the_same_steps(target, kind, tmp_path):
    controller, steps = ddsmpc.load(FIRST / f"{kind}-v1.npz"), np.load(FIRST / f"{kind}-steps-v1.npz")
    printed = released_c_program.printed_steps(controller, target, tmp_path, steps["u_past"], steps["y_past"])
    np.testing.assert_allclose(printed, np.load(FIRST / "c-steps-v1.npz")[target], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@needs_a_compiler
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-6), ("single", 1e-3)])
def test_a_program_that_updates_and_looks_ahead_gives_the_same_inputs(precision, tolerance, tmp_path):
    controller, readings = ddsmpc.load(SECOND / "priced-v2.npz"), np.load(SECOND / "priced-calls-v2.npz")["y"]
    printed = released_c_program.printed_updates(controller, precision, tmp_path, readings)
    np.testing.assert_allclose(printed, np.load(SECOND / "c-calls-v2.npz")[precision], rtol=0, atol=tolerance)


@needs_a_compiler
def test_an_fmu_keeps_its_variables_and_their_references(tmp_path):
    pytest.importorskip("fmpy")
    now = released_c_program.fmu_variables(ddsmpc.load(SECOND / "priced-v2.npz"), tmp_path)
    assert now.items() >= json.loads((SECOND / "fmu-variables.json").read_text()).items()
