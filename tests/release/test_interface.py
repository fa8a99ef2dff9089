"""The names, signatures, flags and C interface of release 0.1 stay. Anything optional may be added."""

import json
import shutil
from pathlib import Path

import numpy as np
import public_interface
import pytest
import released_c_program

import ddsmpc

RELEASE = Path(__file__).parents[1] / "data" / "release-0.1"
RELEASED = json.loads((RELEASE / "interface.json").read_text())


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
    return public_interface.returned_objects(RELEASE / "log.csv", RELEASE / "scenario.toml", out)


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_is_there_and_takes_the_same_arguments(name):
    now, released = public_interface.exported_names()[name], RELEASED["names"][name]
    assert set(now.get("bases", ())) >= set(released.get("bases", ()))
    assert now.get("values", {}).items() >= released.get("values", {}).items()
    if "parameters" in released:
        assert_accepts_the_same_calls(now["parameters"], released["parameters"], name)


@pytest.mark.parametrize("name", RELEASED["members"])
def test_an_object_keeps_its_attributes_and_methods(name, objects):
    now, released = public_interface.members(objects[name]), RELEASED["members"][name]
    assert not released.keys() - now.keys()
    for member, parameters in released.items():
        if parameters is None:
            assert now[member] is None, f"{member} has become a method"
        else:
            assert_accepts_the_same_calls(now[member], parameters, member)


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_flags_and_their_defaults(name):
    now, released = public_interface.commands()[name], RELEASED["commands"][name]
    assert {flag: now.get(flag) for flag in released} == released
    assert not [flag for flag in now.keys() - released.keys() if now[flag]["required"]]


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.skipif(not (shutil.which("cc") and shutil.which("make")), reason="cc or make is not installed")
@pytest.mark.parametrize(("target", "kind"), released_c_program.CONTROLLERS.items())
def test_a_program_for_the_released_header_builds_and_gives_the_same_steps(target, kind, tmp_path):
    controller, steps = ddsmpc.load(RELEASE / f"{kind}-v1.npz"), np.load(RELEASE / f"{kind}-steps-v1.npz")
    printed = released_c_program.printed_steps(controller, target, tmp_path, steps["u_past"], steps["y_past"])
    np.testing.assert_allclose(printed, np.load(RELEASE / "c-steps-v1.npz")[target], rtol=0, atol=1e-6)
