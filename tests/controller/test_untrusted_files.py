"""What saving and loading may do to the machine."""

import json
import os
import stat
import tracemalloc
import zipfile

import numpy as np
import pytest
from small_controller import assert_solves, small_controller

import ddsmpc
from ddsmpc.controller.saved_options import harmless_options


@pytest.fixture(scope="module")
def controller():
    return small_controller()


@pytest.fixture
def saved(controller, tmp_path):
    controller.save(tmp_path / "saved.npz")
    return tmp_path / "saved.npz"


def edit(path, values):
    arrays = dict(np.load(path))
    header = json.loads(str(arrays["header"]))
    header["values"] |= values
    np.savez(path, **arrays | {"header": json.dumps(header)})


@pytest.mark.parametrize("backend", ["ipopt", "pyomo"])
@pytest.mark.parametrize("option", ["output_file", "option_file_name"])
def test_loading_leaves_the_files_that_options_name(saved, tmp_path, monkeypatch, backend, option):
    monkeypatch.chdir(tmp_path)
    files = {"output_file": "my notes", "option_file_name": "output_file output_file"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    edit(
        saved, {"design.backend": backend, "design.solver_settings.options": {option: option, "max_iter": 70}}
    )
    with pytest.warns(ddsmpc.DesignWarning, match=f"without the solver options {{'{option}': '{option}'}}"):
        assert_solves(ddsmpc.load(saved))
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path != saved} == files


def test_loading_runs_no_program_that_the_file_names(saved, tmp_path):
    program = tmp_path / "program"
    program.write_text('#!/bin/sh\nrm "$0"\n')
    program.chmod(0o755)
    edit(saved, {"design.backend": "pyomo", "design.solver_settings.options": {"solver": str(program)}})
    with pytest.warns(ddsmpc.DesignWarning, match="program"):
        assert_solves(ddsmpc.load(saved))
    assert program.exists()


@pytest.mark.parametrize(
    ("kept", "dropped"),
    [
        ({"linear_solver": "mumps", "tol": 1e-7}, {"hsllib": "x.so", "resto.OUTPUT_FILE": "x"}),
        ({"solver": "ipopt"}, {"sb": "yes output_file=x", "tol=1 output_file": 1}),
        ({"solver": "knitro", "maxit": 9}, {"outname": "x"}),
    ],
)
def test_harmless_options_are_kept(kept, dropped):
    assert harmless_options("pyomo", kept | dropped) == kept


@pytest.mark.parametrize(
    ("kind", "count", "mebibytes", "packing", "reason"),
    [
        ("<f8", 257 * 2**17, 257, zipfile.ZIP_DEFLATED, "limit of 256 MiB"),
        ("<f8", 10**13, 0, zipfile.ZIP_STORED, "claims more than it holds"),
        ("<U1", 17 * 2**18, 17, zipfile.ZIP_DEFLATED, "more text"),
        ("<f8", 0, 0, zipfile.ZIP_BZIP2, "compression"),
    ],
)
def test_a_file_that_would_fill_the_memory_is_not_unpacked(saved, kind, count, mebibytes, packing, reason):
    with (
        zipfile.ZipFile(saved, "a", packing, compresslevel=1) as archive,
        archive.open("a.npy", "w") as entry,
    ):
        np.lib.format.write_array_header_1_0(entry, dict(descr=kind, fortran_order=False, shape=(count,)))
        entry.writelines([bytes(2**20)] * mebibytes)
    tracemalloc.start()
    try:
        with pytest.raises(ddsmpc.DataError, match=reason):
            ddsmpc.load(saved)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_a_horizon_that_no_design_allows_is_damage(saved):
    edit(saved, {"design.predictor.horizon": 10**9})
    with pytest.raises(ddsmpc.DataError, match="horizon"):
        ddsmpc.load(saved)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_saving_keeps_the_mode(controller, saved, mode):
    (saved.parent / "new").touch()
    assert saved.stat().st_mode == (saved.parent / "new").stat().st_mode
    saved.chmod(mode)
    controller.save(saved)
    assert stat.S_IMODE(saved.stat().st_mode) == mode


def test_saving_replaces_only_a_regular_file(controller, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ddsmpc.SettingsError, match="not a regular file"):
        controller.save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()
