import ctypes
import multiprocessing
import os
import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest
from small_controller import small_controller
from support import REFERENCE, aircraft_controller

import ddsmpc
from ddsmpc.solvers import codegen
from ddsmpc.solvers.compiler import build_library, find_compiler

SOURCE = {"answer.c": "int answer(void) { return 42; }"}
CASE = REFERENCE["certified_terminal"]["cases"][3]


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """An empty cache, and a compiler that counts its runs."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    log = tmp_path / "log"
    log.touch()
    counting = script(tmp_path / "counting-cc", f'#!/bin/sh\necho run >> "{log}"\nexec cc "$@"\n')
    monkeypatch.setenv("CC", str(counting))
    monkeypatch.setenv("DDSMPC_CACHE", str(tmp_path / "the cache"))
    return lambda: len(log.read_text().split())


def test_a_library_is_built_once_for_each_source_and_flags(builds):
    library = build_library(SOURCE, [])
    assert build_library(SOURCE, []) == library and builds() == 1
    others = [build_library(SOURCE, ["-O1"]), build_library({"answer.c": "int other;"}, [])]
    assert len({library, *others, build_library(SOURCE, [], key="another processor")}) == builds() == 4
    assert ctypes.CDLL(library).answer() == 42


def test_several_processes_share_one_build(builds):
    with ProcessPoolExecutor(4, mp_context=multiprocessing.get_context("spawn")) as pool:
        libraries = set(pool.map(partial(build_library, SOURCE), [["-O2"]] * 8))
    assert len(libraries) == builds() == 1
    assert ctypes.CDLL(libraries.pop()).answer() == 42


@pytest.mark.parametrize("damage", ["truncated", "empty", "no seal", "bad seal", "a folder"])
def test_a_damaged_entry_is_built_again(builds, damage):
    library = build_library(SOURCE, [])
    if damage in ("truncated", "empty"):
        library.write_bytes(library.read_bytes()[: 1000 * (damage == "truncated")])
    elif damage == "no seal":
        library.with_suffix(".sha256").unlink()
    elif damage == "bad seal":
        library.with_suffix(".sha256").write_bytes(b"\xff\x00")
    else:
        library.unlink()
        library.mkdir()
    assert ctypes.CDLL(build_library(SOURCE, [])).answer() == 42
    assert builds() == 2


def test_a_cache_that_cannot_be_made_is_done_without(builds, tmp_path, monkeypatch):
    monkeypatch.setenv("DDSMPC_CACHE", str(tmp_path / "log" / "under a file"))
    assert ctypes.CDLL(build_library(SOURCE, [])).answer() == 42


def test_relative_paths_work(builds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "./counting-cc")
    monkeypatch.setenv("DDSMPC_CACHE", ".")
    assert ctypes.CDLL(str(build_library(SOURCE, []))).answer() == 42


@pytest.mark.parametrize(
    ("typed", "command"),
    [
        (r"C:\msys64\ucrt64\bin\gcc.exe -O1", [r"C:\msys64\ucrt64\bin\gcc.exe", "-O1"]),
        (r'"C:\Program Files\LLVM\clang.exe" -g', [r"C:\Program Files\LLVM\clang.exe", "-g"]),
        (r"C:\Program Files\LLVM\clang.exe", [r"C:\Program Files\LLVM\clang.exe"]),
    ],
)
def test_on_windows_cc_is_looked_up_as_it_was_typed(monkeypatch, typed, command):
    monkeypatch.setenv("CC", typed)
    with monkeypatch.context() as windows:
        windows.setattr("sys.platform", "win32")
        windows.setattr("os.path.abspath", str)
        windows.setattr("shutil.which", lambda name: name if name == command[0] else None)
        found = find_compiler()
    assert found == command


def test_a_second_design_compiles_nothing(builds):
    aircraft_controller(terminal="cost", terminal_level=None, horizon=3, backend="ipopt")
    first = builds()
    aircraft_controller(terminal="cost", terminal_level=None, horizon=3, backend="ipopt", R=2)
    assert builds() == first > 0


@pytest.mark.parametrize(
    ("compiler", "reason"),
    [
        (None, "No C compiler"),
        ('#!/bin/sh\necho "failure $$" >&2\nexit 1\n', "failure"),
        ("not a program", "failed"),
        ("#!/bin/sh\necho text > library.so\n", "does not load"),
    ],
    ids=["absent", "failing", "unrunnable", "foreign"],
)
def test_without_a_working_compiler_ipopt_warns_once_and_interprets(tmp_path, monkeypatch, compiler, reason):
    monkeypatch.setenv("CC", str(script(tmp_path / "cc", compiler) if compiler else tmp_path / "absent"))
    monkeypatch.setenv("DDSMPC_CACHE", str(tmp_path))
    monkeypatch.setattr(codegen, "_reported", set())
    with warnings.catch_warnings(record=True, action="always") as caught:
        controller = aircraft_controller("certified_terminal", backend="ipopt")
    assert [warning.category for warning in caught] == [ddsmpc.DesignWarning]
    assert reason in str(caught[0].message)
    assert controller.solve(CASE["z_mean"]).cost == pytest.approx(CASE["cost"], rel=1e-6)


@pytest.mark.parametrize(
    "flag", ["-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-fsingle-precision-constant", "-mpc32"]
)
def test_a_flag_that_changes_the_arithmetic_is_refused_before_compiling(builds, monkeypatch, flag):
    monkeypatch.setenv("CC", f"{os.environ['CC']} -g {flag}")
    with pytest.raises(ddsmpc.BackendError, match=f"CC has {flag}, which changes the arithmetic"):
        ddsmpc.backend("structured")
    assert builds() == 0


def test_such_a_flag_in_a_wrapper_is_found_too(builds, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(script(tmp_path / "fast-cc", '#!/bin/sh\nexec cc "$@" -ffast-math\n')))
    with pytest.raises(
        ddsmpc.BackendError, match=r"failed: This controller must see NaN.*without -ffast-math"
    ):
        build_library(SOURCE, [])
    with pytest.warns(ddsmpc.DesignWarning, match="-ffast-math"):
        assert small_controller().backend == "clarabel"
    assert repr(float("1e-310") * float("1")) == "1e-310", "the process flushes tiny numbers to zero"


def test_harmless_flags_pass(builds, monkeypatch):
    monkeypatch.setenv("CC", f"{os.environ['CC']} -O3 -fno-fast-math -fno-math-errno -ffp-contract=fast")
    assert ctypes.CDLL(build_library(SOURCE, [])).answer() == 42
