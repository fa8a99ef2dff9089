import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from log_files import ROWS, U, Y, assert_log, lines, mat, read

from ddsmpc import SettingsError, check

K = np.arange(ROWS)


def clocked(name, cells):
    return lines(f"{name},drive,level\n", lambda k, u, y, **_: f"{cells[k]},{u},{y}")


def stamps(spelling, step, start="2024-05-06 10:00"):
    return list((pd.Timestamp(start) + pd.to_timedelta(K * step, "s")).strftime(spelling))


def workbook(header, rows, style=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [header, *rows]:
        book.active.append(list(row))
    for cell in book.active["A"][1:] if style else ():
        cell.number_format = style
    book.save(file)
    return file.getvalue()


def ending_days(start):
    """As EnergyPlus writes them: no year, and midnight as the end of the day before."""
    days, times = (
        stamps("%m/%d", 900, pd.Timestamp(start) - timedelta(seconds=1)),
        stamps("%H:%M:%S", 900, start),
    )
    return [f" {day}  {time.replace('00:00:00', '24:00:00')}" for day, time in zip(days, times, strict=True)]


MINUTES = [f"{k * 5 // 60:02}:{k * 5 % 60:02}" for k in K]
CLOCKS = {
    "microseconds since boot": ("timestamp", 21_500_000 + 10_000 * K, 0.01, "assumed to be in microseconds"),
    "milliseconds since boot": ("time", 2317 + 1000 * K, 1, "assumed to be in milliseconds"),
    "perhaps milliseconds": ("time", 100 * K, 100, "assumed to be in seconds"),
    "half hours": ("time", 1800 * (K + 5), 1800, ""),
    "Unix time": ("created", 1_715_000_000 + 10 * K, 10, ""),
    "camel case": ("uptimeMs", 500 + 20 * K, 0.02, ""),
    "unit alone": ("ms", 20 * K, 0.02, ""),
    "minutes alone": ("min", K, 60, ""),
    "a meter's total": ("energy", 1000 + 5 * K, None, ""),
    "unit in the cells": ("time", [f"{20 * k} ms" for k in K], 0.02, ""),
    "unknown name": ("czas", K / 4, 0.25, "assumed to be in seconds"),
    "serial days called Time": ("Time", 45356 + K / 1440, 60, "assumed to be in serial days"),
    "serial days of two hours": ("Date", 45356 + K / 12, 7200, ""),
    "seconds since midnight": ("Time", 45356 + K / 4, 0.25, ""),
    "no year, and 24:00": ("Date/Time", ending_days("2023-03-10 00:15"), 900, ""),
    "no year, through New Year": ("Date/Time", ending_days("2023-12-31 12:00"), 900, ""),
    "no year, through a leap day": ("Date/Time", ending_days("2024-02-28 22:00"), 900, ""),
    "unknown spelling": ("Date/Time", [f"week 19 +{k}" for k in K], None, "looks like a clock"),
    "syslog": ("when", stamps("%b %d %H:%M:%S", 900), 900, ""),
    "minutes or hours": ("time", MINUTES, 300, "assumed to be in hh:mm"),
    "minutes by the header": ("time (mm:ss)", MINUTES, 5, ""),
    "minutes that start over": ("time", stamps("%M:%S", 40), 40, ""),
    "hours that start over": ("time", stamps("%H:%M", 900, "2024-05-06"), 900, ""),
    "calendar fields": ("Year,Month,Day,Hour,Minute", stamps("%Y,%m,%d,%H,%M", 900, "2024-02-29"), 900, ""),
    "the day beside a stopwatch": ("date,elapsed", [f"2024-05-06,{k / 2}" for k in K], 0.5, ""),
    "a finer second clock": ("date,time_ms", [f"10:00:{k // 4:02},{250 * k}" for k in K], 0.25, ""),
    "clocks in two zones": ("local,utc", stamps("%F 10:%M:%S,%F 08:%M:%S", 2), 2, ""),
    "clocks at two rates": (
        "date,time (s)",
        [f"10:{k // 60:02}:{k % 60:02},{2 * k}" for k in K],
        1,
        "disagree",
    ),
    "clocks apart": (
        "plc,server",
        [f"2024-05-06 10:0{k // 60}:{k % 60:02},2024-05-06 10:1{k // 60}:{k % 60:02}" for k in K],
        1,
        "600 s apart",
    ),
    "a jump in one clock": ("time,uptime", [f"{k},{k + 50 * (k > 60)}" for k in K], 1, "jumps at row 63"),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_clock_gives_its_sample_time_and_warns_only_of_doubt(tmp_path, kind):
    name, cells, sample_time, warning = CLOCKS[kind]
    data, said = read(tmp_path, clocked(name, cells))
    assert_log(data, sample_time)
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("cells", "options", "sample_time"),
    [
        (MINUTES, {"time_unit": "s"}, 5),
        (MINUTES, {"time_unit": "min"}, 300),
        (100 * K, {"time_unit": "ms"}, 0.1),
        (100 * K, {"sample_time": 0.1}, 0.1),
    ],
)
def test_an_option_settles_the_unit(tmp_path, cells, options, sample_time):
    data, said = read(tmp_path, clocked("time", cells), **options)
    assert_log(data, sample_time)
    assert not said
    with pytest.raises(SettingsError, match="time_unit is 'weeks'"):
        read(tmp_path, clocked("time", cells), time_unit="weeks")


def test_day_clocks_of_matlab_and_spreadsheets(tmp_path):
    assert_log(read(tmp_path, mat(date=739316 + K / 1440, drive=U, level=Y))[0], 60)
    past_a_day = workbook(["time", "drive", "level"], zip(K / 48, U, Y, strict=True), "hh:mm:ss")
    assert_log(read(tmp_path, past_a_day)[0], 1800)


def test_a_date_beside_a_time_reads_the_same_from_every_source(tmp_path):
    # The pause of one day is invisible to the time alone, and the steps are invisible to the date alone.
    moments = [datetime(2024, 5, 6, 23) + timedelta(minutes=int(k), days=int(k >= 90)) for k in K]
    days, times = [m.date() for m in moments], [m.time() for m in moments]
    frame = pd.DataFrame({"Date": days, "Time": times, "drive": U, "level": Y})
    dated = frame.assign(Date=pd.to_datetime(days))
    for source in (
        frame.to_csv(index=False),
        workbook(frame.columns, frame.itertuples(index=False)),
        frame,
        frame.to_dict("list"),
        dated,
        dated.set_index(["Date", "Time"]),
        dated.assign(Time=pd.to_timedelta(frame.Time.astype(str))),
        dated.assign(Time=pd.to_datetime(frame.Time.astype(str), format="%H:%M:%S")),
    ):
        assert_log(read(tmp_path, source)[0], 60, breaks=(90,))


@pytest.mark.parametrize("step", [0.9, 0.95, 1.05, 1.1, 1.25, 1.5])
def test_timestamps_in_whole_seconds_are_no_holes_but_a_pause_is(tmp_path, step):
    seconds = np.floor(K * step + 1e-6)
    data, said = read(tmp_path, clocked("time", seconds))
    assert (len(data), data.breaks) == (ROWS, ()) and "resolve only 1 s" in said
    assert data.sample_time == pytest.approx(step, rel=0.01)
    assert read(tmp_path, clocked("time", seconds + 30 * (K >= 70)))[0].breaks == (70,)


def test_samples_lost_at_random_are_not_taken_for_rounding(tmp_path):
    for seed in range(30):
        lost = np.random.default_rng(seed).random(ROWS) < 0.06
        assert read(tmp_path, clocked("time", K + np.cumsum(lost)))[0].breaks


def test_check_says_when_there_is_no_clock_or_no_unit():
    def remarks(**columns):
        found = check({"drive": U, "level": Y, **columns}, "drive", "level").findings
        return [finding.message for finding in found if finding.topic == "clock"]

    assert "no clock was found" in remarks()[0]
    assert "assumed to be in seconds" in remarks(time=K)[0]
    assert remarks(time_s=K) == []
