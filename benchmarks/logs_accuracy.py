"""Held-out accuracy of `fit` with its defaults: python benchmarks/logs_accuracy.py

Each log is fitted on its first 70% and judged on the rest. The peer is a least-squares ARX model whose lag,
up to 10, is chosen by BIC. Real logs are read from the folder named by DDSMPC_RECORDINGS, if it is set.
"""

import os
import sys
from pathlib import Path

import numpy as np
from aims import at_most, exit_status
from simulated_logs import KINDS

import ddsmpc

SEEDS, STEPS = 30, 10
RECORDINGS = {
    "two heaters": ("tclab_data.txt", [1, 2], [3, 4]),
    "test house": ("armadillo_data_H2.csv", "P_hea", "T_int"),
    "DC motor": ("DCmotor_prbs_open_exp.csv", "u", "y"),
    "tanks, Est": ("dataBenchmark.csv", "uEst", "yEst"),
    "tanks, Val": ("dataBenchmark.csv", "uVal", "yVal"),
}


def peer_rms(data, split):
    def errors(lag, first):
        rows = np.arange(first, len(data))
        past = [signal[rows - back] for back in range(1, lag + 1) for signal in (data.u, data.y)]
        X, train = np.hstack([np.ones((len(rows), 1)), *past]), rows < split
        X /= np.abs(X).max(axis=0)
        residuals = data.y[rows] - X @ np.linalg.lstsq(X[train], data.y[rows][train])[0]
        return residuals[train], residuals[~train], X.shape[1]

    def bic(lag):
        inside, _, unknowns = errors(lag, 10)
        n, outputs = inside.shape
        return n * np.linalg.slogdet(inside.T @ inside / n)[1] + outputs * unknowns * np.log(n)

    lag = min(range(1, 11), key=bic)
    return np.sqrt(np.mean(errors(lag, lag)[1] ** 2, axis=0))


def judged(data):
    """Lag; error against the peer; worst share outside the band, raw and calibrated; two widths."""
    split = int(0.7 * len(data))
    predictor, raw = ddsmpc.fit(data[:split]), ddsmpc.fit(data[:split], calibrate=False)
    starts = range(split, len(data) - STEPS + 1)
    forecasts = [predictor.predict(data.u[:k], data.y[:k], data.u[k : k + STEPS]) for k in starts]
    errors = np.array([data.y[k : k + STEPS] - f.mean for k, f in zip(starts, forecasts, strict=True)])
    std, raw_std = forecasts[0].std, raw.predict(data.u, data.y, data.u[:STEPS]).std
    rms = np.sqrt(np.mean(predictor.residuals(data[split - predictor.lag :]) ** 2, axis=0))
    outside = [max(np.mean(sign * errors > 3 * s, axis=0).max() for sign in (1, -1)) for s in (raw_std, std)]
    by_rms = np.median(std / np.sqrt(np.mean(errors**2, axis=0)))
    by_quantile = np.median(3 * std / np.quantile(np.abs(errors), 0.9, axis=0))
    return predictor.lag, np.mean(rms / peer_rms(data, split)), *outside, by_rms, by_quantile


def main():
    print("log | lag | error / peer | outside, raw | outside | std / rms | band / 90% of errors")
    if folder := os.environ.get("DDSMPC_RECORDINGS"):
        for name, (file, inputs, outputs) in RECORDINGS.items():
            row = judged(ddsmpc.read_recording(Path(folder) / file, inputs, outputs))
            print("{} | {} | {:.2f} | {:.1%} | {:.1%} | {:.2f} | {:.2f}".format(name, *row))
    print(f"\nMedians over {SEEDS} seeds; 'outside' counts the logs with a share above 10%")
    outside = 0
    for kind in KINDS:
        rows = np.array([judged(kind(np.random.default_rng(seed))) for seed in range(SEEDS)])
        middle, failures = np.median(rows, axis=0), np.sum(rows[:, 2:4] > 0.1, axis=0)
        cells = (kind.__name__, *middle[:2], *failures, *middle[4:], np.sum(rows[:, 1] > 1.15))
        print("{} | {:g} | {:.2f} | {} | {} | {:.2f} | {:.2f} | {} above 1.15 x peer".format(*cells))
        outside += failures[1]
    return exit_status(at_most("the count of logs with over 10% outside the band", outside, 0, 12))


if __name__ == "__main__":
    sys.exit(main())
