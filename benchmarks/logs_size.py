"""Time and memory to read and fit long logs: python benchmarks/logs_size.py [PYTHON]

Each log has a clock and 10 channels, and is handled in a fresh process. The long one has a row for each
tag and time, as Home Assistant writes it. The peer is pandas.read_csv, told the format.
PYTHON is an interpreter with another version of ddsmpc. Both versions then read the wide logs in turn.
Times are processor seconds, which other programs disturb less than they do the clock.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_logs import lagged, steps

import ddsmpc

INPUTS, OUTPUTS = [f"u{i}" for i in range(4)], [f"y{i}" for i in range(6)]
CASES = ((1_000_000, "plain"), (1_000_000, "German"), (1_000_000, "long"))
MOST_SECONDS, MOST_GB = 30, 1  # to read the long log
TIMED_READ = f"""
import sys, time, pandas, ddsmpc
read, start = ddsmpc.read_recording, time.process_time()
read(sys.argv[1], {INPUTS}, {OUTPUTS})
print(time.process_time() - start)
"""


def write(path, rows, style):
    rng, rows = np.random.default_rng(0), rows // 10 if style == "long" else rows
    u = np.column_stack([steps(rng, rows, hold) for hold in (3, 5, 7, 11)])
    y = [lagged(u @ rng.normal(size=4), 5 + 5 * i, 2) + 0.01 * rng.normal(size=rows) for i in range(6)]
    frame = pd.DataFrame(np.column_stack([u, *y]), columns=INPUTS + OUTPUTS)
    if style == "plain":
        frame.insert(0, "time", np.arange(rows) / 10)
        frame.to_csv(path, index=False)
    elif style == "long":
        frame["last_changed"] = pd.date_range("2024-03-01", periods=rows, freq="s").strftime("%FT%T.000Z")
        frame = frame.round(5).melt("last_changed", var_name="entity_id", value_name="state")
        frame[["entity_id", "state", "last_changed"]].to_csv(path, index=False)
    else:
        frame = frame.round(5)
        frame.insert(0, "Zeit", pd.date_range("2024-03-01", periods=rows, freq="s"))
        frame.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")


def measure(path, style):
    times = [time.process_time()]
    data = ddsmpc.read_recording(path, INPUTS, OUTPUTS)
    times.append(time.process_time())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    ddsmpc.fit(data)
    times.append(time.process_time())
    if style == "plain":
        pd.read_csv(path)
    elif style == "long":
        frame = pd.read_csv(path, parse_dates=["last_changed"])
        frame.pivot(index="last_changed", columns="entity_id", values="state")
    else:
        frame = pd.read_csv(path, sep=";", decimal=",")
        pd.to_datetime(frame["Zeit"], format="%d.%m.%Y %H:%M:%S")
    read, fit, peer = np.diff([*times, time.process_time()])
    return read, read / peer, fit, peak


def against(other, path):
    """This version's reading time over the other's, each the best of two turns."""
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def seconds(python, environment):
        command = [python, "-c", TIMED_READ, path]
        return float(subprocess.check_output(command, env=environment, cwd=path.parent))

    ours, theirs = np.min([(seconds(sys.executable, None), seconds(other, clean)) for _ in range(2)], axis=0)
    return ours / theirs


def main(other=None):
    print(
        "rows | style | read [s] | read / pandas | fit [s] | peak memory to read [GB] | read / other version"
    )
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        for rows, style in CASES:
            path = Path(folder) / "log.csv"
            pool.apply(write, (path, rows, style))
            read, over_peer, fit, peak = pool.apply(measure, (path, style))
            ratio = f"{against(other, path):.2f}" if other and style != "long" else "-"
            print(
                f"{rows} | {style} | {read:.1f} | {over_peer:.1f} | {fit:.1f} | {peak:.2f} | {ratio}",
                flush=True,
            )
            if style == "long" and (read > MOST_SECONDS or peak > MOST_GB):
                sys.exit(f"The long log must be read in under {MOST_SECONDS} s and {MOST_GB} GB.")


if __name__ == "__main__":
    main(*sys.argv[1:])
