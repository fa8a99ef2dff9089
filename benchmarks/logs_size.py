"""Time and memory to read and fit long logs: python benchmarks/logs_size.py

Each log has a clock and 10 channels, and is handled in a fresh process.
The peer is pandas.read_csv, told the format.
Times are processor seconds, which other programs disturb less than they do the clock.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from simulated_logs import lagged, steps

import ddsmpc

INPUTS, OUTPUTS = [f"u{i}" for i in range(4)], [f"y{i}" for i in range(6)]
CASES = ((250_000, "plain"), (500_000, "plain"), (1_000_000, "plain"), (1_000_000, "German"))


def write(path, rows, style):
    rng = np.random.default_rng(0)
    u = np.column_stack([steps(rng, rows, hold) for hold in (3, 5, 7, 11)])
    y = [lagged(u @ rng.normal(size=4), 5 + 5 * i, 2) + 0.01 * rng.normal(size=rows) for i in range(6)]
    frame = pd.DataFrame(np.column_stack([u, *y]), columns=INPUTS + OUTPUTS)
    if style == "plain":
        frame.insert(0, "time", np.arange(rows) / 10)
        frame.to_csv(path, index=False)
    else:
        frame = frame.round(5)
        frame.insert(0, "Zeit", pd.date_range("2024-03-01", periods=rows, freq="s"))
        frame.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")


def measure(path, style):
    times = [time.process_time()]
    data = ddsmpc.read_recording(path, INPUTS, OUTPUTS)
    times.append(time.process_time())
    lag = ddsmpc.fit(data).lag
    times.append(time.process_time())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    if style == "plain":
        pd.read_csv(path)
    else:
        frame = pd.read_csv(path, sep=";", decimal=",")
        pd.to_datetime(frame["Zeit"], format="%d.%m.%Y %H:%M:%S")
    read, fit, peer = np.diff([*times, time.process_time()])
    return f"{read:.1f} | {read / peer:.1f} | {fit:.1f} | {lag} | {peak:.2f}"


def main():
    print("rows | style | read [s] | read / pandas | fit [s] | lag | peak memory [GB]")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        for rows, style in CASES:
            path = Path(folder) / "log.csv"
            pool.apply(write, (path, rows, style))
            print(f"{rows} | {style} | {pool.apply(measure, (path, style))}", flush=True)


if __name__ == "__main__":
    main()
