"""Binaries for Windows, which run under wine, and for macOS, which are only built."""

import re
import shutil
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from optional_tools import MINGW, require_mingw, wine

import ddsmpc
from ddsmpc.controller.step_tables import native_sources
from ddsmpc.solvers.compiler import build_library
from ddsmpc.solvers.structured.library import TUNED

fmpy = pytest.importorskip("fmpy")
LOOP = ("-std=c99", "-w", f"-I{fmpy.__path__[0]}/c-code", Path(__file__).with_name("fmu_loop.c"))


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    with wine(tmp_path_factory.mktemp("wine")) as command:
        yield command


@pytest.fixture(scope="module")
def controller(heater):
    return heater(distribution="adaptive")


def binaries(folder):
    with zipfile.ZipFile(folder / "controller.fmu") as fmu:
        return {path: fmu.read(path) for path in fmu.namelist() if path.startswith("binaries/")}


@pytest.mark.slow
def test_the_steps_dll_needs_only_windows_and_loads(windows, run, tmp_path):
    dll = shutil.copy(
        build_library(native_sources(), TUNED, compiler=[shutil.which(MINGW)]), tmp_path / "step.dll"
    )
    needed = re.findall(r"DLL Name: (\S+)", run(MINGW.replace("gcc", "objdump"), "-p", dll).stdout)
    assert {name.lower() for name in needed} == {"kernel32.dll", "msvcrt.dll"}
    run(MINGW, *LOOP, "-o", tmp_path / "loop.exe")
    run(*windows, "loop.exe", "step.dll", cwd=tmp_path)


@pytest.mark.slow
def test_the_self_test_passes_and_the_fmu_follows_the_linux_one(controller, windows, run, tmp_path):
    folder = controller.export(tmp_path, target="fmu", platforms=["linux64", "win64"])
    run(MINGW, "-std=c99", "test/self_test.c", *folder.glob("src/*.c"), "-o", "self_test.exe", cwd=folder)
    assert "passed" in run(*windows, "self_test.exe", cwd=folder).stdout

    unzipped = fmpy.extract(folder / "controller.fmu", tmp_path / "unzipped")
    description = fmpy.read_model_description(unzipped)
    references = {each.name: str(each.valueReference) for each in description.modelVariables}
    words = description.guid, references["y0"], references["u0"]
    run("cc", *LOOP, "-ldl", "-o", "loop", cwd=unzipped)
    run(MINGW, *LOOP, "-o", "loop.exe", cwd=unzipped)
    linux = run(f"{unzipped}/loop", "binaries/linux64/controller.so", *words, cwd=unzipped)
    other = run(*windows, "loop.exe", r"binaries\win64\controller.dll", *words, cwd=unzipped)
    expected, found = (np.array(each.stdout.split(), dtype=float) for each in (linux, other))
    assert (expected.min(), expected.max(), len(expected)) == (-0.5, 1, 60)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.slow
def test_a_binary_goes_to_the_folder_of_the_system_that_it_is_for(controller, tmp_path, monkeypatch):
    require_mingw()
    monkeypatch.setenv("CC", MINGW)
    with pytest.warns(ddsmpc.DesignWarning, match="recorded with Clarabel"):
        found = binaries(controller.export(tmp_path, target="fmu"))
    assert {path: content[:2] for path, content in found.items()} == {"binaries/win64/controller.dll": b"MZ"}


@pytest.mark.slow
def test_the_binary_for_macos_holds_both_processors(controller, tmp_path):
    pytest.importorskip("ziglang")
    (path, content), *others = binaries(
        controller.export(tmp_path, target="fmu", platforms="darwin64")
    ).items()
    assert path == "binaries/darwin64/controller.dylib" and not others
    assert struct.unpack_from(">2I", content) == (0xCAFEBABE, 2)
    for entry, intel_or_arm in ((8, 0x01000007), (28, 0x0100000C)):
        processor, _, start, size, _ = struct.unpack_from(">5I", content, entry)
        part = content[start : start + size]
        magic, own_processor, _, kind = struct.unpack_from("<4I", part)
        assert (magic, processor, own_processor, kind) == (
            0xFEEDFACF,
            intel_or_arm,
            intel_or_arm,
            6,
        )  # a library
        assert len(part) == size and b"DoStep" in part


def test_platforms_that_cannot_be_had_are_one_clear_error(controller, tmp_path, monkeypatch):
    for platforms, reason in ((["win46"], "'win64'"), ([], "one or more"), (64, "one or more")):
        with pytest.raises(ddsmpc.SettingsError, match=reason):
            controller.export(tmp_path, target="fmu", platforms=platforms)
    with pytest.raises(ddsmpc.SettingsError, match="for the target 'fmu'"):
        controller.export(tmp_path, platforms=["win64"])
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(ddsmpc.BackendError, match=r"darwin64.*ddsmpc\[cross\]"):
        controller.export(tmp_path, target="fmu", platforms=["darwin64"])
    assert not list(tmp_path.iterdir())
