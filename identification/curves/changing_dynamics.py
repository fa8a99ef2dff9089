"""Dynamics that change with the operating point, which no static curve takes out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.curves import Curves
from ddsmpc.identification.curves.regression import Forecast, Linearised, size_of
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.curves.windows import Windows, forecast_windows
from ddsmpc.identification.recording import Recording

STEPS = 8
# Two models, for the low and the high half of a channel's range, must lower the held-out error to this share.
# Their step responses must differ by the factor, or feedback would not notice.
CLEARLY_BETTER, CLEARLY_DIFFERENT = 0.8, 1.2


def changing_dynamics(recording: Recording, curves: Curves, *, use_current_output: bool) -> str | None:
    """What changes with what, in words."""
    windows = forecast_windows(straightened(recording, curves), use_current_output, STEPS)
    if windows is None:
        return None
    names = recording.input_names + recording.exogenous_names + recording.output_names
    forecast, best = Forecast(windows, {}), None
    # A plant that drifts is forecast better in two parts too, so a split by time is what must be beaten.
    whole = np.minimum(size_of(Linearised(forecast).held_out_errors()), _split(windows, windows.starts)[1])
    for channel, taps in enumerate(windows.taps):
        levels = windows.signals[windows.starts[:, None] + taps[-STEPS:], channel].mean(axis=1)
        if channel >= windows.n_inputs:  # where it is and where it is heading
            levels = levels + forecast.predicted[:, channel - windows.n_inputs]
        halves, errors = _split(windows, levels)
        if (shares := errors / whole).min() < (best[0] if best else CLEARLY_BETTER):
            best = float(shares.min()), channel, int(np.argmin(shares)), halves
    if best is None:
        return None
    share, channel, output, halves = best
    ends = np.cumsum([len(taps) for taps in windows.taps[: len(recording.input_names)]])
    low, high = np.array(
        [[half.coefficients[output, end - STEPS : end].sum() for end in ends] for half in halves]
    )
    acting = int(np.argmax(np.abs(low) + np.abs(high)))
    weak, strong = sorted(np.abs([low[acting], high[acting]]))
    start = f"The dynamics of {recording.output_names[output]} change with {names[channel]}"
    if low[acting] * high[acting] < 0:
        how = f"The effect of {names[acting]} even changes its sign, so one controller cannot serve both."
    elif strong > CLEARLY_DIFFERENT * weak > 0:
        where = "upper" if strong == abs(high[acting]) else "lower"
        how = f"In {STEPS} steps, {names[acting]} moves it {strong / weak:.2g} times as far "
        how += f"in the {where} half."
    else:
        how = "Its answer to the inputs stays alike, so the change acts as a load does."
    return (
        f"{start}: a model for each half of that range forecasts {1 - share:.0%} better. {how} The loop is "
        "tuned for the mean. For tighter control, record and tune near where it will run."
    )


def _split(windows: Windows, levels: Array | Indices) -> tuple[list[Forecast], Array]:
    """A forecast for the lower and for the upper half of these levels, and each output's held-out error."""
    parts = np.array_split(windows.starts[np.argsort(levels, kind="stable")], 2)
    halves = [Forecast(replace(windows, starts=np.sort(part)), {}) for part in parts]
    return halves, size_of(np.vstack([Linearised(half).held_out_errors() for half in halves]))
