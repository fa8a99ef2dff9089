import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ddsmpc import DataError, DataWarning, SettingsError, read_recording
from ddsmpc.identification.readers import numbers, table

pytestmark = pytest.mark.filterwarnings("error::ddsmpc.DataWarning")

RNG = np.random.default_rng(0)
T, U, Y = np.arange(40) * 0.5, RNG.normal(0, 900, 40).round(2), RNG.normal(size=40)
FRAME = pd.DataFrame({"time": T, "heat": U, "temp °C": Y})
HEADER, *LINES = FRAME.to_csv(index=False, lineterminator="\n").splitlines()
BODY = "\n".join(LINES) + "\n"
CLEAN = f"{HEADER}\n{BODY}"


@pytest.fixture
def read(tmp_path):
    def read(content, inputs="heat", outputs="temp °C", **options):
        (tmp_path / "log.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(tmp_path / "log.dat", inputs, outputs, **options)

    return read


def assert_clean(data, sample_time=0.5):
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.column_stack([U, Y]))
    assert data.breaks == () and data.sample_time == pytest.approx(sample_time)


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def with_lines(changes):
    return "\n".join([HEADER, *(changes.get(k, line) for k, line in enumerate(LINES) if changes.get(k, 1))])


def with_clock(stamps, name="time"):
    return FRAME.assign(time=stamps).rename(columns={"time": name}).to_csv(index=False)


SPELLINGS = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "stray byte": b"# \xff\n" + CLEAN.encode(),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "doubled lines": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "spaces and decimal commas": CLEAN.replace(",", "  ").replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.assign(heat=[f"{u:,.2f}" for u in U]).to_csv(index=False),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": 'Rig 3, "cold start"\nRate,2\nGains,1,2\n\n' + CLEAN,
    "comments": f'# 5" pipe, heat, temp °C\n{HEADER}\n# start\n'
    + BODY.replace("\n5.0,", "\n# note, 1, 2\n5.0,"),
    "header as comment": "# " + CLEAN,
    "units": f"{HEADER}\ns,W,°C\n{BODY}",
    "units in brackets": f"time (s),heat [W],temp °C\n{BODY}",
    "empty rows": CLEAN.replace("\n5.0,", "\n\n,,\n5.0,") + ",,\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "letter case": CLEAN.upper(),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "index": FRAME.to_csv(),
    "notes column": FRAME.assign(note=["a, b\nc"] + [""] * 39).to_csv(index=False),
    "npz": saved(lambda file: np.savez(file, **FRAME, settings=np.array([{}]))),
    "structured npy": saved(lambda file: np.save(file, FRAME.to_records(index=False))),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_gives_the_numbers_of_the_clean_file(read, name):
    data = read(SPELLINGS[name])
    assert_clean(data)
    assert (data.input_names, data.output_names) == (("heat",), ("temp °C",))


@pytest.mark.parametrize("name", [name for name in SPELLINGS if name != "index"])
def test_a_spelling_is_read_by_position_too(read, name):
    if name in ("npz", "structured npy"):
        with pytest.raises(SettingsError, match="position is ambiguous"):
            read(SPELLINGS[name], 1, 2)
    else:
        assert_clean(read(SPELLINGS[name], 1, 2))


@pytest.mark.parametrize("top", ["", "My rig\n", "# logged by me\n", "Rate,2\n"])
def test_without_a_header_no_sample_is_lost(read, top):
    assert_clean(read(top + BODY, 1, 2))


@pytest.mark.parametrize("index", [False, True])
def test_a_header_that_only_numbers_the_columns_is_no_sample(read, index):
    with pytest.warns(DataWarning, match="only numbers the columns"):
        data = read(pd.DataFrame(np.column_stack([U, Y])).to_csv(index=index), index + 0, index + 1)
    assert_clean(data, None)


def test_long_columns_give_the_same_numbers(read, monkeypatch):
    monkeypatch.setattr(numbers, "LONG_COLUMN", 0)
    assert_clean(read(CLEAN))
    assert_clean(read(SPELLINGS["semicolons and decimal commas"]))
    with pytest.warns(DataWarning, match=r"row\(s\) 2, 41"):
        np.testing.assert_array_equal(read(with_lines({0: "0,1,", 39: "19.5,1,"})).y[:, 0], Y[1:-1])


def test_workbooks(read):
    frame = FRAME.assign(time=pd.date_range("2024-01-01", periods=40, freq="2s"), **{"temp °C": Y.round(3)})

    def write(file, names):
        with pd.ExcelWriter(file, engine="openpyxl") as book:
            pd.DataFrame({"About": ["rig 3"]}).to_excel(book, sheet_name="Notes")
            for name in names:
                frame.to_excel(book, sheet_name=name, startrow=2, startcol=1, index=False)

    data = read(saved(lambda file: write(file, ["Log"])))
    assert data.y[:, 0].tolist() == Y.round(3).tolist() and data.sample_time == 2
    twice = saved(lambda file: write(file, ["A", "B"]))
    with pytest.raises(DataError, match="sheet='A'"):
        read(twice)
    assert len(read(twice, sheet="b")) == 40


def test_mat_files(read):
    def mat(**variables):
        return saved(lambda file: savemat(file, variables))

    assert_clean(read(mat(u=U, y=Y[:, None], Ts=0.5, title="rig"), "u", "y"))
    assert_clean(read(mat(log={"t": T, "u": U, "y": Y}), "u", "log.y"))
    assert_clean(read(mat(data=FRAME.to_numpy(), gains=[1, 2]), 1, 2))
    assert_clean(read(mat(a=FRAME.to_numpy(), b=np.ones((40, 2))), 1, 2, variable="a"))
    assert read(mat(u=np.column_stack([U, T]), y=Y), "u", "y").input_names == ("u[0]", "u[1]")
    with pytest.warns(DataWarning, match="along the columns"):
        assert_clean(read(mat(data=FRAME.to_numpy().T), 1, 2))
    with pytest.raises(DataError, match="'u' has 39, 'y' has 40"):
        read(mat(u=U[1:], y=Y), "u", "y")


def test_data_frames():
    dated = FRAME.drop(columns="time").set_index(
        pd.date_range("2024-03-31 01:59:50", periods=40, freq="500ms", tz="Europe/Berlin")
    )
    for frame in (FRAME, FRAME.set_index("time"), dated, FRAME.astype(str), FRAME.convert_dtypes()):
        assert_clean(read_recording(frame, "heat", "temp °C"))
    with pytest.raises(DataError, match="row 3, column 'heat': 'off' is not a number"):
        read_recording(FRAME.assign(heat=[*U[:3], "off", *U[4:]]), "heat", 2)
    assert read_recording([FRAME, FRAME[:7]], 1, 2).breaks == (40,)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%a %b %d %H:%M:%S CET %Y",
        "%B %d, %Y %I:%M %p",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
        "%I:%M %p",
    ],
)
def test_timestamps_run_through_midnight(read, spelling):
    stamps = pd.date_range("2024-02-03 23:40", periods=41, freq="60s").strftime(spelling)
    assert_clean(read(with_clock(stamps[:40])), 60)
    with pytest.warns(DataWarning, match=r"jumps at row\(s\) 32"):
        assert read(with_clock(stamps.delete(30))).breaks == (30,)


@pytest.mark.parametrize(
    ("name", "values", "seconds"),
    [
        ("Time (ms)", T * 1000, 0.5),
        ("time_min", T, 30),
        ("t [h]", T, 1800),
        ("timestamp", 1.7e12 + T * 1000, 0.5),
        ("Date", 45000 + T / 720, 60),
        ("elapsed", pd.to_timedelta(T, "s"), 0.5),
        ("T", 20 + Y, None),
        ("sample", np.arange(40), None),
    ],
)
def test_units_of_the_clock(read, name, values, seconds):
    assert_clean(read(with_clock(values, name)), seconds)


def test_a_date_and_a_time_in_two_columns(read):
    stamps = pd.date_range("2024-02-03 23:40", periods=40, freq="60s")
    frame = FRAME.assign(time=stamps.strftime("%H:%M:%S"), date=stamps.strftime("%d.%m.%Y"))
    assert_clean(read(frame.to_csv(index=False)), 60)
    spaced = "".join(f"{t} {u} {y}\n" for t, u, y in zip(stamps, U, Y, strict=True))
    assert_clean(read(f"Date Time heat temp\n{spaced}", "heat", "temp"), 60)


def test_jitter_is_no_hole():
    rng = np.random.default_rng(1)
    times = np.arange(20_000) + rng.uniform(-0.3, 0.3, 20_000)
    data = read_recording({"time": times, "u": times % 7, "y": times % 5}, "u", "y")
    assert data.breaks == () and data.sample_time == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "breaks", "rows", "message"),
    [
        ({10: "5.0,,1"}, (10,), 39, r"column 'heat' is missing in row\(s\) 12"),
        ({10: "5.0,NaN,1", 11: "5.5,1,#N/A"}, (10,), 38, "missing"),
        ({10: ",1,1"}, (10,), 39, "column 'time' is missing"),
        ({10: None}, (10,), 39, r"jumps at row\(s\) 12"),
        ({1: None}, (1,), 39, r"jumps at row\(s\) 3"),
        ({10: None, 12: None}, (10, 11), 38, "jumps"),
        ({10: f"{LINES[10]}\n{LINES[10]}"}, (11,), 41, "jumps"),
        ({10: "5.0,1"}, (10,), 39, r"cells are lost from row\(s\) 12"),
        ({10: f"{HEADER}\n{LINES[10]}"}, (10,), 40, "header is repeated"),
        ({39: "End of log"}, (), 39, "remark"),
    ],
)
def test_holes_split_the_log_with_a_warning(read, changes, breaks, rows, message):
    with pytest.warns(DataWarning) as caught:
        data = read(with_lines(changes))
    assert re.search(message, str(caught[0].message))
    assert (data.breaks, len(data), data.sample_time) == (breaks, rows, 0.5)


def test_odd_clocks_are_reported(read):
    with pytest.warns(DataWarning, match="in reverse"):
        assert_clean(read(FRAME[::-1].to_csv(index=False)))
    with pytest.warns(DataWarning, match="timestamps repeat"):
        assert_clean(read(with_clock(T // 2 * 2)))
    with pytest.warns(DataWarning, match="stands still"):
        assert_clean(read(with_clock(0 * T)), None)
    with pytest.warns(DataWarning, match="sample_time=2 is used"):
        assert_clean(read(CLEAN, sample_time=2), 2)
    assert_clean(read(with_clock(T**2), time=False), None)


def test_an_ambiguous_file_names_the_option_that_settles_it(read):
    numbers = "u\ty\n1,234\t1\n2,500\t2\n"
    with pytest.raises(DataError, match=r"row 2, column 'u': '1,234' is ambiguous.*decimal="):
        read(numbers, "u", "y")
    assert [read(numbers, "u", "y", decimal=mark).u[0, 0] for mark in ",."] == [1.234, 1234]
    dates = "date,u,y\n01/02/2024,1,2\n02/02/2024,2,1\n03/02/2024,3,1\n"
    with pytest.raises(DataError, match="dayfirst"):
        read(dates, "u", "y")
    assert read(dates, "u", "y", dayfirst=True).sample_time == 86400


def test_the_users_own_marks_for_missing_cells(read):
    with pytest.warns(DataWarning):
        assert read(with_lines({5: "2.5,Bad,1", 20: "10,-999.0,1"}), missing=["bad", -999]).breaks == (5, 19)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("heat", "power"), "no column 'heat'. Its columns are 'time', 'power', 'temp °C'"),
        (CLEAN.replace("time", "heat"), "2 columns called 'heat'"),
        (BODY, "no header"),
        (with_lines({0: "0,ERR,1"}), "row 2, column 'heat': 'ERR' is not a number"),
        (with_lines({0: "0,ERR,ERR"}), "row 2, column 'heat': 'ERR'"),
        ("# a\n\n" + with_lines({30: "15,1_0,1"}), "row 34, column 'heat': '1_0'"),
        (with_lines({3: "1.5,inf,1"}), "row 5, column 'heat': 'inf'"),
        (with_lines({3: '1.5,"1,234",1'}), "row 5, column 'heat': '1,234'"),
        (with_lines({3: "1.5,1,5,1"}), "row 5 has 4 cells"),
        (with_lines({3: '1.5,"1,1'}), "row 5: a quotation mark"),
        (CLEAN.replace(".", ","), "3 names, but the rows below have 6"),
        (HEADER, "no rows of numbers"),
        (b"", "empty"),
        (bytes(range(256)) * 4, "not a text"),
        (SPELLINGS["npz"][:200], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "old xls"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_files(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options", [{"decimal": ";"}, {"header": 0}, {"encoding": "klingon"}, {"outputs": "heat"}, {"inputs": []}]
)
def test_bad_options(read, options):
    with pytest.raises(SettingsError):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_BYTES", "limit on file size"), ("MAX_CELLS", "limit of 50")]
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(table, limit, 50)
    with pytest.raises(DataError, match=message):
        read(CLEAN)
