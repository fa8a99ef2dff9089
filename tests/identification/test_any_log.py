"""One log in random combinations of layout, clock and encoding gives the same numbers."""

import bz2
import gzip
import json
import lzma
from datetime import datetime, timedelta

import numpy as np
import pytest
from log_files import ROWS, U, Y, assert_log, read

EPOCH = datetime(1970, 1, 1)
# A column's name, and its cell for a moment and the seconds since the start.
CLOCKS = {
    "ISO": ("time", lambda at, t: f"{at:%FT%T}Z"),
    "with a zone": ("stamp", lambda at, t: f"{at:%F %T}.000+02:00"),
    "German": ("Zeit", lambda at, t: f"{at:%d.%m.%Y %T}"),
    "American": ("Date", lambda at, t: f"{at:%m/%d/%Y %I:%M:%S %p}"),
    "no year": ("Date", lambda at, t: f"{at:%m/%d %T}"),
    "time of day": ("time", lambda at, t: f"{at:%T}"),
    "seconds": ("time_s", lambda at, t: t),
    "milliseconds": ("millis", lambda at, t: 1234 + 1000 * t),
    "Unix": ("timestamp", lambda at, t: round((at - EPOCH).total_seconds())),
    "Unix nanoseconds": ("time", lambda at, t: round((at - EPOCH).total_seconds()) * 10**9),
    "serial days": ("Date", lambda at, t: (at - datetime(1899, 12, 30)) / timedelta(1)),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
PACKINGS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress]
LEVEL = "Füllstand"


def layouts(clock, rows, sep):
    """The lines of each layout. A row is the text of a time, an input and an output."""

    def table(*rows):
        return [sep.join(row) for row in rows]

    wide = table((clock, "drive", LEVEL), *rows)
    tagged = [(name, row[0], row[i]) for row in rows for i, name in ((1, "drive"), (2, LEVEL))]
    return {
        "wide": wide,
        "clock last": table(("drive", LEVEL, clock), *((u, y, t) for t, u, y in rows)),
        "newest first": [wide[0], *wide[:0:-1]],
        "quoted rows": [f'"{line}"' for line in wide],
        "units in cells": table((clock, "drive", LEVEL), *((t, f"{u}%", f"{y} °C") for t, u, y in rows)),
        "own clocks": table((clock, "drive", clock, LEVEL), *((t, u, t, y) for t, u, y in rows)),
        "own clocks last": table(("drive", clock, LEVEL, clock), *((u, t, y, t) for t, u, y in rows)),
        "long by time": table(("tag", clock, "value"), *tagged),
        "long by tag": table(("tag", clock, "value"), *sorted(tagged, key=lambda row: row[0])),
        "name=value": [f"{clock}={t} drive={u} {LEVEL}={y}" for t, u, y in rows],
        "name: value": [f"{clock}: {t}{sep} drive: {u}{sep} {LEVEL}: {y}" for t, u, y in rows],
        "JSON": [json.dumps({clock: t, "drive": u, LEVEL: y}, ensure_ascii=False) for t, u, y in rows],
    }


@pytest.mark.parametrize("seed", range(300))
def test_any_combination_gives_the_same_numbers(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def one_of(choices):
        return list(choices)[rng.integers(len(choices))]

    step, pause = one_of([1, 5, 60, 900]), one_of([0, 0, 17])
    start = one_of([datetime(2024, 5, 6, 10), datetime(2023, 12, 31, 23, 59), datetime(2024, 2, 28, 23, 58)])
    clock, (sep, mark) = one_of(CLOCKS), one_of([",.", ";,", ";.", "\t.", "\t,", "|."])
    name, cell = CLOCKS[clock]
    seconds = [step * (k + pause * (k >= 70)) for k in range(ROWS)]
    rows = [
        [
            v if isinstance(v, str) else str(v).replace(".", mark)
            for v in (cell(start + timedelta(0, t), t), u, y)
        ]
        for t, u, y in zip(seconds, U, Y, strict=True)
    ]
    lines = one_of(layouts(name, rows, sep).values())
    end = one_of(["\n", "\r\n"])
    content = one_of(PACKINGS)(
        (one_of(["", f"Rig 3{end}"]) + end.join(lines) + end).encode(one_of(ENCODINGS))
    )
    options = one_of([{}, {}, {"resample": step}])
    data, _ = read(tmp_path, content, "drive", LEVEL, **options)
    if options:  # serial days round the times by a microsecond, which interpolation passes on
        np.testing.assert_allclose(np.hstack([data.u, data.y]), np.column_stack([U, Y]), atol=1e-4)
        assert (data.sample_time, data.breaks) == (step, (70,) * bool(pause))
    else:
        assert_log(data, step, (70,) * bool(pause))
