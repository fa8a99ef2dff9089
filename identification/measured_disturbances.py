"""Whether what a record gives as w is the paper's disturbance, which adds one for one to the output."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.identification.windows import Pairs

MOST_WINDOWS = 2000  # beyond the unknowns. More would only sharpen a test that looks for gross differences.
LEAST_WINDOWS = 20  # likewise. With fewer, the standard errors are themselves too uncertain.
SURE = 6.0  # standard errors. A study fits thousands of records, and none may raise a false alarm.
ROUGHLY = 0.2  # by which the gain may differ from one, as with a sensor that is poorly calibrated
HARMFUL = 0.5  # below this gain, taking w off the output adds more error than it removes

REMEDY = (
    "A measured disturbance w is the output's own one-step error, with mean zero and in the same row. Name "
    "an outside signal, such as a temperature or a load, under exogenous= instead (--exogenous)."
)


def check_measured_disturbances(pairs: Pairs, lag: int, names: Sequence[str]) -> None:
    """Regresses each output on its w, beside the past and the input. A true w has the gain one."""
    starts, unknowns = pairs.starts(lag), lag * (pairs.u.shape[1] + len(names)) + pairs.u.shape[1] + 2
    if pairs.w is None or len(starts) < unknowns + LEAST_WINDOWS:
        return
    starts = starts[:: max(len(starts) // (unknowns + MOST_WINDOWS), 1)]
    columns = np.hstack([pairs.states(starts, lag), pairs.u[starts], pairs.w[starts], pairs.y[starts]])
    columns -= columns.mean(axis=0)
    known, signals = np.hsplit(columns, [-2 * len(names)])
    known = known / np.maximum(np.linalg.norm(known, axis=0), 1e-300)
    news, errors = np.hsplit(signals - known @ np.linalg.lstsq(known, signals, rcond=1e-12)[0], 2)
    for name, w, new, error, y in zip(names, pairs.w.T, news.T, errors.T, pairs.y.T, strict=True):
        gain, doubt = 1.0, np.inf
        # What the past explains of w, or what rounding in y hides, says nothing about its gain.
        if (size := float(np.linalg.norm(new))) > 1e-9 * np.sqrt(len(new)) * max(
            np.abs(w).max(), np.abs(y).max()
        ):
            gain = float(new @ error) / size**2
            doubt = float(SURE * np.linalg.norm(error - gain * new) / (size * np.sqrt(len(new) - unknowns)))
        subject = f"The signal given as the disturbance on {name}"
        found = f"{subject} acts on it with a gain of {gain:.2g}, not 1."
        if gain + doubt < HARMFUL:
            raise DataError(f"{found} {REMEDY}")
        if abs(gain - 1) > ROUGHLY + doubt:
            warnings.warn(f"{found} {REMEDY}", DataWarning, stacklevel=5)
        elif abs(w.mean()) > w.std() * max(1.0, SURE / np.sqrt(len(w))):
            warnings.warn(
                f"{subject} has the mean {w.mean():.3g}, which predictions leave out. {REMEDY}",
                DataWarning,
                stacklevel=5,
            )
