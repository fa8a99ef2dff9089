import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from log_files import ROWS, U, Y, assert_log, lines, mat, read, structs

from ddsmpc import DataError
from ddsmpc.identification.readers import table

T = np.arange(ROWS) * 0.01
PLAIN = lines("time,drive,level\n", "{t},{u},{y}")
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nTime\t10:00:00.0\n***End_of_Header***\t\n"
SEGMENT = (
    "\t\nChannels\t2\t\t\nSamples\t120\t120\t\nDate\t2024/05/06\t2024/05/06\t\nTime\t10:00:00.0\t10:00:00.0\t\n"
    "X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.020000\t0.020000\t\n***End_of_Header***\t\t\t\n"
)
NAMES = "X_Value\tdrive\tlevel\tComment\n"
INFLUX = "#group,false,false,true,false,false,true\n,result,table,_start,_time,_value,_field\n"

LAYOUTS = {
    "Home Assistant": (
        lines("entity_id,state,last_changed\n", "drive,{u},{at:%FT%T}.000Z", 60)
        + lines("", "mode,heat,{at:%FT%T}.000Z", 60)
        + lines("", "level,{y},{at:%FT%T}.250Z", 60),
        60,
    ),
    "InfluxDB": (
        lines(INFLUX, ",,0,2024-05-01T00:00:00Z,{at:%FT%TZ},{u},drive", 10)
        + lines(f"\n{INFLUX}", ",,1,2024-05-01T00:00:00Z,{at:%FT%TZ},{y},level", 10),
        10,
    ),
    "WinCC": (
        lines(
            '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n',
            lambda at, u, y, t, **_: "\n".join(
                f'"{tag}";"{at:%d.%m.%Y %T}";' + f"{value};1;{45418416666.7 + t / 0.0864}".replace(".", ",")
                for tag, value in (("drive", u), ("level", y), ("$RT_COUNT$", 0))
            ),
        ),
        1,
    ),
    "historian with a date and a time": (
        lines(
            "Date\tTime\tTagname\tValue\tUnit\tQuality\n",
            "{at:%F}\t{at:%T}\tlevel\t{y}\tm\tGood\n{at:%F}\t{at:%T}\tdrive\t{u}\t%\tGood",
        ),
        1,
    ),
    "long without a header": (lines("", "{at:%F %T},drive,{u}\n{at:%F %T},level,{y}"), 1),
    "names with spaces and units": (
        lines(
            "=~=~= terminal log 2024.05.06 10:00:00 =~=~=\n",
            "Drive: {u:.2f}%, Level: {y}N, Supply rail: 12.1V",
        ),
        None,
    ),
    "units between names": (lines("", "Fan speed: 900 rpm Drive = {u} % Level = {y} cm"), None),
    "Arduino": (lines("", "{at:%T}.{at.microsecond:06} -> drive:{u},level:{y}", 0.5), 0.5),
    "Arduino with a table": (lines("09:59:59.000 -> drive,level\n", "{at:%T}.000 -> {u},{y}"), 1),
    "Tera Term with spaces": (
        lines("[2024-05-06 09:59:59.000] drive level\n", "[{at:%F %T}.000] {u} {y}"),
        1,
    ),
    "a line for each name": (lines("Ready. Kp=2\n", "millis: {k}00\ndrive: {u}\nlevel: {y}\n-----"), 0.1),
    "Klipper": (
        lines(
            "Starting host\n", "Stats 1{t:05.1f}: queue=0 plate: target=60 level={y} drive={u} fan: target=0"
        ),
        1,
    ),
    "ESP-IDF": (lines("", "\x1b[0;32mI ({k}50) ctl: mode=auto drive={u} level={y}\x1b[0m"), 0.1),
    "Python logging": (lines("", "{at:%F %T},000 - rig - INFO - drive={u} level={y}"), 1),
    "JSON lines": (lines("", '{{"time": "{at:%FT%TZ}", "drive": {u}, "state": "ok", "level": {y}}}'), 1),
    "a table with labelled remarks": (lines("time,drive,level,note\n", "{t},{u},{y},mode=1 gain=2"), 1),
    "a quoted table with late timestamps": (
        lines('"drive","level","time"\n', '"{u}","{y}","{at:%FT%T}"', 600),
        600,
    ),
    "temperatures called like clocks": (lines("t1,drive,t2,level,time\n", "{y},{u},{u},{y},{t}"), 1),
    "LabVIEW without a clock": (lines(LABVIEW + SEGMENT + NAMES, "\t{u}\t{y}"), 0.02),
    "LabVIEW with a header for each write": (
        lines(LABVIEW, lambda k, t, u, y, **_: (SEGMENT + NAMES) * (k % 40 == 0) + f"{t:f}\t{u}\t{y}", 0.02),
        0.02,
    ),
    "LabVIEW with a clock for each channel": (
        lines(
            LABVIEW + SEGMENT + "X_Value\tdrive\tX_Value\tlevel\tComment\n", "{t:f}\t{u}\t{t:f}\t{y}", 0.02
        ),
        0.02,
    ),
    "Rigol": (
        lines("X,drive,level,Start,Increment,\nSequence,Volt,Volt,-1e-3,2e-06\n", "{k},{u},{y},"),
        2e-6,
    ),
    "a stated rate": (lines("Sample rate: 50 Hz\ndrive,level\n", "{u},{y}"), 0.02),
    "Grafana": (lines('"Time","drive","level"\n', "{at:%F %T},{u}%,{y} °C", 60), 60),
    "units and nothing else": (lines("drive;level\n", "{u} m³/h;{y} m3").replace(".", ","), None),
    "quoted rows": (lines('[Data]\n"Date and Time,""drive"",level (V)"\n', '"{at:%F %T} AM,{u},{y}"'), 1),
    "gzip": (gzip.compress(PLAIN.encode()), 1),
    "bzip2": (bz2.compress(PLAIN.encode("utf-16")), 1),
    "xz": (lzma.compress(PLAIN.encode()), 1),
    "Simulink": (
        mat(
            Scope={
                "time": T,
                "signals": structs({"values": U, "label": "drive"}, {"values": Y, "label": "level"}),
            }
        ),
        0.01,
    ),
    "dSPACE": (
        mat(
            rec={
                "X": structs({"Name": "fast", "Data": np.arange(1200) / 1000}, {"Name": "slow", "Data": T}),
                "Y": structs(
                    {"Name": "Out1", "Path": "Model Root/other", "XIndex": 1, "Data": np.ones(1200)},
                    {"Name": "Out1", "Path": "Model Root/drive", "XIndex": 2, "Data": U},
                    {"Name": "level", "Path": "Labels", "XIndex": 2, "Data": Y},
                ),
            }
        ),
        0.01,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_log_without_a_warning(tmp_path, name):
    content, sample_time = LAYOUTS[name]
    data, said = read(tmp_path, content)
    assert_log(data, sample_time)
    assert (data.input_names, data.output_names, said) == (("drive",), ("level",), "")


@pytest.mark.parametrize("keys", [("1", "2"), (1, 2)])
def test_numbered_channels_above_a_units_row(tmp_path, keys):
    scope = lines("x-axis,1,2\nsecond,Volt,Volt\n", "{t:+E},{u:+E},{y:+E}", 0.005)
    data, said = read(tmp_path, scope, *keys)
    assert_log(data, 0.005)
    assert (data.input_names, data.output_names, said) == (("1",), ("2",), "")


def test_the_roast_logger_counts_minutes(tmp_path):
    top = "Date:06.05.2024\tUnit:C\tTime:10:00\nTime1\tTime2\tET\tBT\tEvent\tGas\n"
    assert_log(read(tmp_path, lines(top, "{at:%M:%S}\t\t80.5\t{y}\t\t{u}", 5), "Gas", "BT")[0], 5)


def test_bursts_are_split_by_labviews_clock(tmp_path):
    bursts = lines(NAMES, lambda k, t, u, y, **_: f"{t + 2 * (k // 40):f}\t{u}\t{y}", 0.001)
    assert_log(read(tmp_path, bursts)[0], 0.001, breaks=(40, 80))


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (0, 2, 3, 1)])
def test_channels_with_their_own_clocks_are_paired_by_time(tmp_path, order):
    def row(k, at, u, **_):
        cells = f"{at:%d.%m.%Y %T}", u, f"{at + timedelta(seconds=10):%d.%m.%Y %T}", Y[(k + 10) % ROWS]
        return ";".join(str(cells[position]) for position in order)

    names = "Pump Time", "Pump ValueY", "Level Time", "Level ValueY"
    content = lines(";".join(names[position] for position in order) + "\n", row)
    data, said = read(tmp_path, content, "Pump ValueY", "Level ValueY")
    assert_log(data, 1, rows=slice(10, None))
    assert "disagree" in said


def long_frame():
    frame = pd.DataFrame(
        {"at": pd.date_range("2024-05-06", periods=ROWS, freq="min"), "drive": U, "level": Y}
    )
    return frame.melt("at", var_name="tag")


def test_a_long_data_frame_in_any_order(tmp_path):
    frame = long_frame()
    for source in (frame, frame[::-1], frame.sample(frac=1, random_state=0), pd.concat([frame, frame[:9]])):
        assert_log(read(tmp_path, source)[0], 60)


def test_lost_and_bad_values_of_a_long_table_are_holes(tmp_path):
    frame = long_frame().assign(quality=192).astype({"value": str})
    frame.loc[20, "value"], frame.loc[ROWS + 50, "quality"] = "unavailable", 0
    data, _ = read(tmp_path, frame.drop(index=80).to_csv(index=False))
    assert_log(data, 60, breaks=(20, 49, 78), rows=np.delete(np.arange(ROWS), [20, 50, 80]))


def test_an_hour_that_a_long_table_repeats_is_a_hole(tmp_path):
    frame = long_frame()
    frame["at"] -= pd.to_timedelta(20 * (frame.index % ROWS >= 60) - 0.01 * (frame.tag == "drive"), "min")
    data, said = read(tmp_path, frame)
    assert_log(data, 60, breaks=(40,), rows=np.r_[:40, 80:ROWS])
    assert "runs twice" in said


def test_switches_read_as_one_and_zero(tmp_path):
    content = lines(
        "entity_id,state,last_changed\n",
        "level,{y},{at:%FT%T}\ndrive,{u},{at:%FT%T}",
        u=np.where(U > 50, "on", "off"),
    )
    assert read(tmp_path, content)[0].u[:, 0].tolist() == (U > 50).tolist()


def test_a_damaged_labelled_line_is_a_hole(tmp_path):
    rows = lines("", "drive={u} level={y}").splitlines()
    rows[0], rows[30], rows[60] = rows[0][3:], rows[30][:10], "Brownout detected"
    assert_log(read(tmp_path, "\n".join(rows))[0], None, (29, 58), np.delete(np.arange(ROWS), [0, 30, 60]))


def test_a_name_in_several_sections_takes_its_section(tmp_path):
    content = lines("", "Stats {t:.1f}: bed: temp=20 pwm=0 tip: temp={y} pwm={u}")
    assert_log(read(tmp_path, content, "tip.pwm", "tip.temp")[0], 1)
    with pytest.raises(DataError, match=r"'bed\.temp', 'bed\.pwm', 'tip\.temp'"):
        read(tmp_path, content, "pwm", "temp")


def test_masked_values_are_holes(tmp_path):
    level = np.ma.masked_array(Y, np.arange(ROWS) == 7)
    kept = np.delete(np.arange(ROWS), 7)
    assert_log(read(tmp_path, {"drive": U, "level": level})[0], None, (7,), kept)
    assert_log(read(tmp_path, np.ma.column_stack([U, level]), 0, 1)[0], None, (7,), kept)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_a_zip_of_one_log_and_the_limit_on_unpacking(tmp_path, monkeypatch):
    assert_log(read(tmp_path, zipped(log=PLAIN))[0], 1)
    monkeypatch.setattr(table, "MAX_BYTES", len(PLAIN) - 1)
    with pytest.raises(DataError, match=r"unpacked.*limit on file size"):
        read(tmp_path, LAYOUTS["gzip"][0])


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    content = long_frame().set_index("at").to_parquet()
    assert_log(read(tmp_path, content)[0], 60)
    with pytest.raises(DataError, match="cannot be read as a Parquet"):
        read(tmp_path, content[:500])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match=r"ddsmpc\[parquet\]"):
        read(tmp_path, content)


def test_mat_files_of_version_7_3(tmp_path, monkeypatch):
    h5py, _ = pytest.importorskip("h5py"), pytest.importorskip("pymatreader")

    def stored(name, value):
        text = isinstance(value, str)
        file[name] = np.array([[ord(c)] for c in value], "uint16") if text else value[None]
        file[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return file[name].ref

    path = tmp_path / "log.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        stored("Scope/time", T)
        for field, values in (("values", (U, Y)), ("label", ("drive", "level"))):
            references = [[stored(f"#refs#/{field}{i}", value)] for i, value in enumerate(values)]
            file.create_dataset(f"Scope/signals/{field}", data=references, dtype=h5py.ref_dtype)
    content = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + path.read_bytes()[128:]
    assert_log(read(tmp_path, content)[0], 0.01)
    assert_log(read(tmp_path, content, "Scope.signals(1).values", "Scope.signals(2).values")[0], 0.01)
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(DataError, match=r"ddsmpc\[mat\]"):
        read(tmp_path, content)


BAD = {
    "no tag 'level'. Its tags are 'drive', 'levels'": lines(
        "time,tag,value\n", "{t},drive,{u}\n{t},levels,{y}"
    ),
    "may be in column 'low', column 'high'": lines("time,tag,low,high\n", "{t},drive,{u},1\n{t},level,{y},1"),
    "no column 'level'. Its columns": lines("time,drive,height,mode,state\n", "{t},{u},{y},auto,1"),
    "only a clock can tell": lines("tag,value\n", "drive,{u}\nlevel,{y}"),
    "several series of 'level', which differ in column 'host'": lines(
        "time,host,tag,value\n", "{t},a,drive,{u}\n{t},a,level,{y}\n{t},b,level,0"
    ),
    "no time in common": lines("time,tag,value\n", "{t},drive,{u}\n1{t:06.1f},level,{y}"),
    "row 3, tag 'level': 'Shutdown' is not a number": lines(
        "time,tag,value\n", "{t},drive,{u}\n{t},level,Shutdown"
    ),
    "'1.2 kW' has another unit than 'W'": lines("time,drive,level\n", "{t},{u} W,{y}") + "120,1.2 kW,1\n",
    "row 121, column 'level': '50x49' is not": lines("", "drive={u} level={y}") + "drive=1 level=50x49\n",
    "Its columns are 'drive', 'height'": lines("", "drive={u} height={y}"),
    "Its columns are 'drive', 'height', 'Scope": mat(
        Scope={
            "time": T,
            "signals": structs({"values": U, "label": "drive"}, {"values": Y, "label": "height"}),
        }
    ),
    "cannot be unpacked": LAYOUTS["gzip"][0][:200],
    "holds another archive": gzip.compress(LAYOUTS["xz"][0]),
    "archive of 2 files": zipped(a=PLAIN, b=PLAIN),
}


@pytest.mark.parametrize("message", BAD)
def test_a_file_that_cannot_be_read_names_the_cause(tmp_path, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, BAD[message])
