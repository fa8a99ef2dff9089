"""Builds that the export's own Makefile does not make: a board package's flags, and other include paths."""

import re
from pathlib import PurePosixPath

import pytest
from optional_tools import require_avr, require_cortex_m7

from ddsmpc.controller.export.headers import without_namesake
from ddsmpc.controller.export.ipopt import IPOPT_FOLDER

IPOPT_HEADERS = IPOPT_FOLDER / "include" / "coin-or"


@pytest.fixture(scope="module", params=["embedded", "ipopt"])
def folder(request, heater, tmp_path_factory):
    return heater().export(tmp_path_factory.mktemp(request.param), target=request.param)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("-fsingle-precision-constant", "compile_without_fsingle_precision_constant"),
        ("-Ofast", "must see NaN"),
        ("-ffinite-math-only", "must see NaN"),
        ("-funsafe-math-optimizations", "needs IEEE arithmetic"),
        ("-freciprocal-math", "needs IEEE arithmetic"),
    ],
)
def test_a_flag_that_changes_the_arithmetic_is_refused(folder, run, flag, message):
    sources = sorted(folder.glob("src/*tables.c")) + sorted(folder.glob("src/*functions.c"))
    for source in [*sources, folder / "src" / "algorithm.c"]:
        result = run("gcc", "-std=c99", "-w", "-fsyntax-only", flag, source, check=False)
        assert result.returncode and message in result.stderr, source.name


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["-Ofast"], ["-O1", "-fsingle-precision-constant", "-ffinite-math-only"]])
def test_an_arduino_library_undoes_the_boards_flags(heater, tmp_path, run, flags):
    require_cortex_m7()
    heater(distribution="adaptive").export(tmp_path)
    board = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-DARDUINO=10819")
    run("arm-none-eabi-gcc", *board, *flags, "-fsyntax-only", *tmp_path.glob("src/*.c"))
    # The self-test gives a NaN and compares with Python. It stands for the sketch, and has plain flags.
    run("cc", "-DARDUINO=10819", *flags, "-c", *tmp_path.glob("src/*.c"), cwd=tmp_path)
    run("cc", "test/self_test.c", *tmp_path.glob("*.o"), "-lm", "-o", "self_test", cwd=tmp_path)
    assert "passed" in run(str(tmp_path / "self_test")).stdout


def test_on_an_8_bit_board_the_first_error_of_any_file_says_why(heater, tmp_path, run):
    require_avr()
    heater(distribution="adaptive").export(tmp_path)
    firsts = []
    for source in tmp_path.glob("src/*.c"):
        built = run("avr-gcc", "-mmcu=atmega2560", "-std=gnu11", "-fsyntax-only", source, check=False)
        firsts += [line for line in built.stderr.splitlines() if "error" in line][:1]
    assert firsts and all("int of 32 bits" in line for line in firsts)


def test_no_name_gives_two_headers_of_one_name(folder):
    files = {str(path.relative_to(folder)): path.read_text() for path in folder.glob("*/*.[ch]")}
    for name in [PurePosixPath(path).stem.title() for path in files if path.endswith(".h")]:
        renamed = without_namesake(files, name)
        present = {PurePosixPath(path).name for path in renamed}
        included = re.findall(r'#include "(?:.*/)?(.*)"', "".join(renamed.values()))
        assert len(renamed) == len(files) and f"{name.lower()}.h" not in present
        assert set(included) - present <= {"controller.h", "qemu.h"}  # only embedded has qemu.h


@pytest.mark.parametrize("name", ["solver", "names", "recording"])
def test_a_controller_named_like_an_internal_header_builds_with_every_folder_on_the_path(
    heater, tmp_path, run, name
):
    heater().export(tmp_path, name=name)
    assert {path.read_text() for path in tmp_path.rglob(f"{name}.h")} == {
        (tmp_path / f"{name}.h").read_text()
    }
    (tmp_path / "mine.c").write_text(f"#include <{name}.h>\n{name}_workspace work;\n")
    run(
        "cc",
        "-Isrc",
        "-Itest",
        "-I.",
        "-fsyntax-only",
        "mine.c",
        "example.c",
        "test/self_test.c",
        cwd=tmp_path,
    )
    if name == "solver":
        assert "passed" in run("make", "check", "CFLAGS=", cwd=tmp_path).stdout
    run("make", "--dry-run", "check", cwd=tmp_path)


def names_that_could_clash(folder):
    """Each name with which the header would declare a word that other files have, and those files."""
    endings = set(re.findall(r"\b(?:controller|CONTROLLER)(_\w+)", (folder / "controller.h").read_text()))
    found = {}
    for path in (path for path in folder.rglob("*") if path.suffix in (".c", ".h", ".ino")):
        for word in set(re.findall(r"\b[A-Za-z]\w+", path.read_text())):
            for name in {word.removesuffix(ending).lower() for ending in endings if word.endswith(ending)}:
                found.setdefault(name, set()).add(path.name)
    return {name: files for name, files in found.items() if name != "ddsmpc" and "controller" not in name}


@pytest.mark.slow
@pytest.mark.parametrize("target", ["embedded", "ipopt"])
def test_no_name_clashes_with_an_internal_one(heater, tmp_path, run, target):
    controller = heater()
    risky = names_that_could_clash(controller.export(tmp_path / "controller", target=target))
    assert len(risky) > 5
    for name, files in risky.items():
        folder = controller.export(tmp_path / name, target=target, name=name)
        # Forcing the public header into each file stands for a build that joins them.
        units = [path for path in folder.rglob("*.c") if path.name in files | {"interface.c", "self_test.c"}]
        headers = ("-include", f"{name}.h", "-isystem", IPOPT_HEADERS)
        run("cc", "-std=c99", "-Werror", "-fsyntax-only", *headers, *units, cwd=folder)


def test_a_name_does_not_turn_a_public_constant_into_an_internal_one(heater, tmp_path, run):
    heater().export(tmp_path, target="ipopt", name="nlp")
    run("cc", "-std=c99", "-fsyntax-only", "src/nlp_tables.c", cwd=tmp_path)
