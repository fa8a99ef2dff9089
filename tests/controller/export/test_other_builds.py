"""Builds that the export's own Makefile does not make: a board package's flags, and other include paths."""

import re
from pathlib import PurePosixPath

import pytest

from ddsmpc.controller.export.headers import without_namesake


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


def test_a_name_does_not_turn_a_public_constant_into_an_internal_one(heater, tmp_path, run):
    heater().export(tmp_path, target="ipopt", name="nlp")
    run("cc", "-std=c99", "-fsyntax-only", "src/nlp_tables.c", cwd=tmp_path)
