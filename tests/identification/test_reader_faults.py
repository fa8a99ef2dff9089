"""Rounded clocks, trailers, strays in an archive, and files that hold much more than was asked for."""

import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from log_files import ROWS, U, Y, assert_log, lines, read
from scipy.io import savemat

from ddsmpc import DataError, DataWarning, read_recording
from ddsmpc.identification.readers import table

TABLE = lines("time,drive,level\n", "{at},{u},{y}")


def scope(times, spelling=".2E"):
    values = np.random.default_rng(0).normal(size=(len(times), 2))
    rows = [f"{t:{spelling}},{a:.2E},{b:.2E}" for t, (a, b) in zip(times, values, strict=True)]
    return "\n".join(["x-axis,1,2", "second,Volt,Volt", *rows])


@pytest.mark.parametrize(
    ("ticks", "period", "spelling"),
    [(range(-1000, 1000), 2e-5, ".2E"), (range(5000), 0.013, ".3g"), (range(9000, 14000), 1e-3, ".4g")],
)
def test_a_clock_with_few_significant_digits_keeps_its_period(tmp_path, ticks, period, spelling):
    data, said = read(tmp_path, scope(np.array(ticks) * period, spelling), "1", "2")
    assert (len(data), data.breaks, said) == (len(ticks), (), "")
    assert data.sample_time == pytest.approx(period, rel=1e-3)


def test_such_a_clock_still_shows_a_hole(tmp_path):
    data, said = read(tmp_path, scope(np.r_[0:1500, 1600:2500] * 2e-5), "1", "2")
    assert data.breaks == (1500,) and "jumps" in said and data.sample_time == pytest.approx(2e-5, rel=1e-3)


@pytest.mark.parametrize(
    "trailer",
    [
        "End of run,,0\n",
        "Mean,50.1,49.2\nMax,90,70\n",
        "\n,Total,5904\n\n",
        "120 rows exported,,\n",
        "Written by Historian 7, server 2, 2024, all rights reserved\n",
    ],
)
def test_text_and_totals_below_a_table_are_left_out_and_named(tmp_path, trailer):
    data, said = read(tmp_path, TABLE + trailer)
    assert_log(data, 1.0)
    assert f"ends the table in row(s) {ROWS + 2 + trailer.startswith(chr(10))}" in said


def test_the_label_of_a_total_may_stand_in_a_later_clock_column(tmp_path):
    assert_log(read(tmp_path, lines("drive,level,time\n", "{u},{y},{at}") + "50.1,49.2,Mean\n")[0], 1.0)


def test_a_total_among_the_samples_is_still_an_error(tmp_path):
    with pytest.raises(DataError, match=f"row {ROWS + 2}.*Mean"):
        read(tmp_path, TABLE + "Mean,50.1,49.2\n2024-05-06 10:02:00,1,2\n")


@pytest.mark.parametrize("stray", [".DS_Store", "run/.DS_Store", "run/Thumbs.db", "desktop.ini", "._log.csv"])
def test_a_zip_is_read_whatever_a_file_manager_left_in_it(tmp_path, stray):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(stray, b"\0\0\0\1Bud1")
        archive.writestr("./run/log.csv", TABLE)
    assert_log(read(tmp_path, content.getvalue())[0], 1.0)


def test_a_ragged_cell_that_nobody_asked_for_is_passed_over(tmp_path):
    ragged = [np.arange(200.0), np.arange(50.0)]
    assert_log(read(tmp_path, {"drive": U, "level": Y, "trials": ragged})[0], None)
    h5py, _ = pytest.importorskip("h5py"), pytest.importorskip("pymatreader")

    def stored(name, value):
        file[name] = value[None]
        file[name].attrs["MATLAB_class"] = np.bytes_("double")
        return file[name].ref

    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        stored("drive", U), stored("level", Y), stored("runs/count", np.array([2.0]))
        cell = [[stored(f"#refs#/{i}", value)] for i, value in enumerate(ragged)]
        file.create_dataset("runs/time", data=cell, dtype=h5py.ref_dtype)
    content = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + (tmp_path / "log.mat").read_bytes()[128:]
    assert_log(read(tmp_path, content)[0], None)


@pytest.mark.parametrize("nested", [False, True])
def test_a_compressed_mat_file_is_held_to_the_limit_before_it_is_unpacked(tmp_path, monkeypatch, nested):
    video = np.zeros((400, 400, 200), "u1")
    variables = {"drive": U, "level": Y, "video": {"frames": video} if nested else video}
    savemat(tmp_path / "log.mat", variables, do_compression=True)
    assert_log(read(tmp_path, tmp_path / "log.mat")[0], None)
    monkeypatch.setattr(table, "MAX_BYTES", 2**20)
    tracemalloc.start()
    with pytest.raises(DataError, match=r"unpacked.*limit"):
        read(tmp_path, tmp_path / "log.mat")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < video.nbytes


def test_only_the_chosen_columns_of_a_parquet_file_are_unpacked(tmp_path, monkeypatch):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    note = pa.DictionaryArray.from_arrays(pa.array(np.zeros(ROWS, "i4")), pa.array(["x" * 500_000]))
    path = tmp_path / "log.parquet"
    parquet.write_table(pa.table({"drive": U, "level": Y, "note": note}), path, store_schema=False)
    monkeypatch.setattr(table, "MAX_BYTES", 2**22)
    usual = pa.default_memory_pool()
    pa.set_memory_pool(counted := pa.proxy_memory_pool(usual))
    tracemalloc.start()
    try:
        assert_log(read(tmp_path, path)[0], None)
        peak = counted.max_memory() + tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(usual)
    assert peak < ROWS * 500_000 / 3
    with pytest.raises(DataError, match=r"unpacked.*limit"):
        read(tmp_path, path, outputs="note")


@pytest.mark.parametrize(
    "index",
    [pd.date_range("2024-05-06", periods=ROWS, freq="2s", tz="CET"), pd.RangeIndex(0, 2 * ROWS, 2, name="t")],
)
def test_the_index_of_a_parquet_file_is_its_clock(tmp_path, index):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"a.drive": U, "images": [[1, 2]] * ROWS, "a": Y}, index=index)
    frame.to_parquet(tmp_path / "log.parquet")
    assert_log(read(tmp_path, tmp_path / "log.parquet", "a.drive", 2)[0], 2.0)


@pytest.mark.parametrize(
    ("cell", "other", "delimiter"),
    [("-999,9", "20,5", ";"), ("-999.9", "20.5", ","), ("9.999,5", "20,5", ";")],
)
def test_a_missing_code_may_be_given_as_the_file_spells_it(cell, other, delimiter, tmp_path):
    rows = [("u", "y"), *((k % 3, cell if k == 10 else other) for k in range(30))]
    (tmp_path / "log.csv").write_text("".join(f"{u}{delimiter}{y}\n" for u, y in rows))
    with pytest.warns(DataWarning, match="row"):
        data = read_recording(tmp_path / "log.csv", "u", "y", missing=[cell])
    assert data.y.ravel().tolist() == [20.5] * 29
