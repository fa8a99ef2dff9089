"""The ways in which users build an export: make, CMake, their own build system, and a cross-compiler."""

import re
from pathlib import Path

import numpy as np
import pytest
from optional_tools import require_cmake, require_cortex_m7, require_cpp, require_system_ipopt
from support import HEATER, aircraft_controller

import ddsmpc
from ddsmpc.controller.step_tables import linear_sources
from ddsmpc.solvers.structured import library

HOSTILE = ('*/ #error in\n/* " \\ ??/ {{ 7*7 }} %s `|`\\', "température \u202e °C */ int x = ; // \\")
KB = 1024


def test_two_controllers_link_into_one_cpp_program_and_names_stay_text(heater, tmp_path, run):
    require_cpp()
    log = HEATER.record(np.random.default_rng(0))
    named = ddsmpc.Recording(log.u, log.y, log.w, input_names=HOSTILE[:1], output_names=HOSTILE[1:])
    controllers = {"first": heater(named), "Second_2": heater(input_limits=(-0.5, 0.8), horizon=4)}
    folders = [each.export(tmp_path / name, name=name) for name, each in controllers.items()]
    flags = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
    objects = []
    for folder in folders:  # with no flag that the Makefile would add
        run("cc", "-std=c99", *flags, "-c", *sorted(folder.glob("src/*.c")), cwd=folder)
        objects += folder.glob("*.o")
    program = Path(__file__).with_name("two_controllers.cpp")
    run("g++", *flags, *(f"-I{folder}" for folder in folders), program, *objects, "-o", tmp_path / "both")

    inputs, *names = run(str(tmp_path / "both")).stdout.splitlines()
    expected = [each.step([0], [-2]).u[0] for each in controllers.values()]
    assert list(map(float, inputs.split())) == pytest.approx(expected, abs=1e-6)
    assert expected == pytest.approx([1, 0.8])
    assert tuple(bytes.fromhex(name).decode() for name in names) == HOSTILE
    assert not re.search("[|\u202e]", (folders[0] / "README.md").read_text().split("| Command")[0])


@pytest.mark.parametrize("target", ["embedded", "ipopt"])
def test_cmake_builds_the_example_and_the_self_test(heater, tmp_path, run, target):
    require_cmake()
    folder, build = heater().export(tmp_path / "a folder", target=target, name="example"), tmp_path / "build"
    run("cmake", "-S", folder, "-B", build, "-DCMAKE_BUILD_TYPE=Debug")
    run("cmake", "--build", build)
    assert "100% tests passed" in run("ctest", cwd=build).stdout and (build / "libexample.a").exists()
    last = run(str(build / "example")).stdout.splitlines()[-1].split()
    assert last[1] == "optimal" and float(last[-1]) == pytest.approx(0.4, abs=1e-3)


def test_make_builds_a_freestanding_library_whose_self_test_can_fail(heater, tmp_path, run):
    folder = heater(constraints=[], input_limits=None).export(tmp_path / "a $folder")
    result = run("make", "all", "check", "CFLAGS=-O1", cwd=folder)
    assert "passed" in result.stdout and not result.stderr and (folder / "example").exists()
    for name, text in (linear_sources() | library.sources(*library.QP_FILES)).items():
        if name in ("adaptation.c", "switching.c", "screening.c", "misfit.c", "curves.c"):
            assert not (folder / "src" / name).exists()
        else:
            assert name == "prefix.h" or (folder / "src" / name).read_text() == text

    symbols = re.findall(r" ([A-Za-z]) (\S+)$", run("nm", "libcontroller.a", cwd=folder).stdout, re.MULTILINE)
    foreign = {name for kind, name in symbols if kind.isupper() and not name.startswith("controller_")}
    assert foreign <= {"sqrt", "memcpy", "memmove", "memset", "_GLOBAL_OFFSET_TABLE_", "__stack_chk_fail"}
    assert not [name for kind, name in symbols if kind in "bBC"], "the caller must own all state"

    tables = folder / "src" / "tables.c"
    tables.write_text(re.sub(r"(problem_K\[\] = \{\s*)", r"\g<1>1.001 * ", tables.read_text()))
    broken = run("make", "check", "CFLAGS=-O1", cwd=folder, check=False)
    assert broken.returncode and "FAILED" in broken.stdout and "but Python had" in broken.stdout
    assert "must see NaN" in run("make", "CFLAGS=-ffast-math", cwd=folder, check=False).stderr


def test_the_ipopt_target_also_builds_on_the_systems_ipopt_and_needs_no_python(heater, tmp_path, run):
    require_system_ipopt()
    flags = [run("pkg-config", f"--{kind}", "ipopt") for kind in ("cflags", "libs")]
    folder = heater().export(tmp_path, target="ipopt")
    settings = [f"IPOPT_CFLAGS={flags[0].stdout.strip()}", f"IPOPT_LIBS={flags[1].stdout.strip()}", "CFLAGS="]
    assert "passed" in run("make", "all", "check", *settings, cwd=folder).stdout
    needed = run("ldd", folder / "example").stdout
    assert "libipopt" in needed and not re.search("python|casadi", needed)


def test_the_guides_c_compiles(heater, tmp_path, run):
    page = (Path(__file__).parents[3] / "docs" / "export.md").read_text()
    folder = heater().export(tmp_path, name="room")
    (folder / "guide.c").write_text("".join(re.findall(r"```c\n(.*?)```", page, re.DOTALL)))
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-c", "guide.c", cwd=folder)
    assert "U room_update_within" in run("nm", "guide.o", cwd=folder).stdout


def test_the_aircraft_passes_on_an_emulated_cortex_m7_within_its_budget(tmp_path, run):
    require_cortex_m7()
    folder = aircraft_controller("certified_terminal").export(tmp_path, name="aircraft")
    result = run("make", "check-qemu", cwd=folder)
    assert "passed" in result.stdout and "warning" not in result.stderr

    steps = np.array(
        re.findall(r"(\d+) iterations, (\d+) emulated .*, (\d+) bytes", result.stdout), dtype=int
    )
    iterations, instructions, stack = steps.T
    assert 0 < np.median(instructions[iterations == 0]) < instructions[iterations > 0].min()
    # The whole image counts: the recording, printf and the start-up code too.
    sizes = run("arm-none-eabi-size", folder / "build" / "cortex-m7" / "self_test").stdout.splitlines()[1]
    text, data, bss = map(int, sizes.split()[:3])
    assert text + data <= 128 * KB and stack.max() > 0 and data + bss + stack.max() <= 128 * KB
    stated = re.search(r"about (\d+)", (folder / "README.md").read_text())[1]
    assert int(stated) == pytest.approx(int(re.search(r"workspace: (\d+)", result.stdout)[1]), abs=32)
