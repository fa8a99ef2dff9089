"""The forecasts that curves are judged on: how far ahead, and from how long a past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import positive_scale
from ddsmpc.identification.windows import paired

PAST_OUTPUTS, PAST_INPUTS = 8, 80  # samples at most; the inputs' must cover a dead time
MOST_WINDOWS, MOST_COLUMNS, ROWS_EACH = 3000, 120, 10
RUN = 10  # a long record gives runs of this many forecasts, which share most of their rows


@dataclass(frozen=True, eq=False)
class Windows:
    """A record's centred and scaled [u; y], and the rows that each forecast reads.

    Exogenous signals count as the last inputs.
    """

    signals: Array
    n_inputs: int
    starts: Indices  # the first row whose outputs each forecast does not know
    taps: tuple[Indices, ...]  # for each channel, counted from the start
    steps: int

    @property
    def independent(self) -> float:
        """Forecasts that overlap share their errors."""
        return len(self.starts) / self.steps

    @property
    def targets(self) -> Array:
        return np.asarray(self.signals[self.starts + self.steps - 1, self.n_inputs :])


def forecast_windows(recording: Recording, use_current_output: bool, steps: int) -> Windows | None:
    """None where the record is too short for its channels."""
    wide = as_inputs(recording)
    pairs, logged = paired(wide, use_current_output), np.hstack([wide.u, wide.y])
    nu, ny = wide.u.shape[1], wide.y.shape[1]
    columns = min(MOST_COLUMNS, len(pairs.y) // ROWS_EACH) - nu * steps
    outputs = min(PAST_OUTPUTS, columns // (nu + ny))
    if outputs < 1:
        return None
    inputs = min(PAST_INPUTS, (columns - ny * outputs) // nu, max(int(np.median(pairs.age)) // 2, outputs))
    starts = pairs.starts(inputs, steps)
    if len(starts) < ROWS_EACH / 2 * (nu * (inputs + steps) + ny * outputs):
        return None
    if len(starts) > MOST_WINDOWS:  # a regular stride could fall in step with a periodic input
        runs = starts[: len(starts) // RUN * RUN].reshape(-1, RUN)
        starts = np.sort(np.random.default_rng(0).choice(runs, MOST_WINDOWS // RUN, replace=False), axis=None)
    read = np.unique(starts[:, None] + np.arange(-inputs, steps))
    signals = (np.hstack([pairs.u[read], pairs.y[read]]) - logged.mean(axis=0)) / positive_scale(logged)
    taps = (np.arange(-inputs, steps),) * nu + (np.arange(-outputs, 0),) * ny
    return Windows(signals, nu, np.searchsorted(read, starts), taps, steps)
