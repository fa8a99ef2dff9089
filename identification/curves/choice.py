"""Which channels get a curve: those that the user gives one, and those where one clearly helps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import Curves
from ddsmpc.identification.curves.regression import (
    Forecast,
    Linearised,
    Shape,
    Windows,
    fitted,
    size_of,
    straight_shape,
)
from ddsmpc.identification.curves.tables import asked_for, scaled_like, straightened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import positive_scale
from ddsmpc.identification.windows import paired

STEPS, OUTGROWN = (1, 2, 4, 8, 16), 1.3
PAST_OUTPUTS, PAST_INPUTS = 8, 40  # samples at most; the inputs' must cover a dead time
MOST_WINDOWS, MOST_COLUMNS, ROWS_EACH = 3000, 120, 10
CLEARLY_BETTER = 1.1  # a channel stays straight unless the held-out error is then this many times larger


@dataclass(frozen=True, eq=False)
class CurveChoice:
    curves: Curves = field(default_factory=Curves)
    error_share: float | None = None  # of the held-out error without the curves that were found
    barred: Mapping[str, str] = field(default_factory=dict)  # why these channels had to stay straight
    notes: tuple[str, ...] = ()  # one for each curve of the user's that was left out


def choose_curves(
    recording: Recording, asked: object, barred: Mapping[int, str], *, use_current_output: bool
) -> CurveChoice:
    """`barred` says, for each channel of [u; y] that must stay straight, why."""
    names, samples = recording.input_names + recording.output_names, np.hstack([recording.u, recording.y])
    wishes = asked_for(asked, recording)
    allowed = {channel: table for channel, table in wishes.items() if channel not in barred}
    tables = {at: scaled_like(samples[:, at], table) for at, table in allowed.items() if table is not None}
    share, free = None, [channel for channel in allowed if channel not in tables]
    if free and (windows := _telling_windows(straightened(recording, Curves.of(names, tables)), use_current_output)):
        nu, signals = recording.u.shape[1], len(recording.exogenous_names)
        places = {channel + signals * (channel >= nu): channel for channel in free}
        shapes, share = _clear_shapes(windows, list(places))
        for place, shape in shapes.items():
            own = samples[:, places[place]]
            table = _extended(shape, is_input=place < nu) * own.std() + own.mean()
            tables[places[place]] = scaled_like(own, table)
    return CurveChoice(
        Curves.of(names, tables),
        share,
        {names[channel]: barred[channel] for channel in wishes if channel in barred},
        tuple(
            f"The curve of {names[channel]} is left out, because {barred[channel]}."
            for channel, table in wishes.items()
            if channel in barred and table is not None
        ),
    )


def _windows(recording: Recording, use_current_output: bool, steps: int) -> Windows | None:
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
        starts = np.sort(np.random.default_rng(0).choice(starts, MOST_WINDOWS, replace=False))
    signals = (np.hstack([pairs.u, pairs.y]) - logged.mean(axis=0)) / positive_scale(logged)
    taps = (np.arange(-inputs, steps),) * nu + (np.arange(-outputs, 0),) * ny
    return Windows(signals, nu, starts, taps, steps)


def _telling_windows(recording: Recording, use_current_output: bool) -> Windows | None:
    """Those of the shortest forecast whose error has clearly outgrown the sensor's noise.

    Feedback acts about that soon. Further ahead, curves would imitate dynamics that change, and give a quick
    move the wrong gain.
    """
    found, noise = None, None
    for steps in STEPS:
        if (windows := _windows(recording, use_current_output, steps)) is None:
            break
        errors = size_of(Forecast(windows, {}).errors)
        found, noise = windows, errors if noise is None else noise
        if np.any(errors > OUTGROWN * noise):
            break
    return found


def _clear_shapes(windows: Windows, free: list[int]) -> tuple[dict[int, Shape], float]:
    """Curves all these channels, and straightens one after another while that costs little."""
    straight = fitted(Forecast(windows, {}))
    shapes = {channel: shape for channel in free if (shape := straight_shape(windows.signals[:, channel]))}
    best, plain = fitted(Forecast(windows, shapes, straight.forecast.coefficients)), _errors(straight)
    least = _errors(best)
    if np.all(plain <= CLEARLY_BETTER * least):
        return {}, 1.0
    while len(shapes := best.forecast.shapes) > 1:
        fewer = [
            fitted(Forecast(windows, {at: shapes[at] for at in shapes if at != left})) for left in shapes
        ]
        losses = [np.max(_errors(each) / least) for each in fewer]
        if min(losses) > CLEARLY_BETTER:
            break
        best = fewer[int(np.argmin(losses))]
    share = _errors(best) / plain
    return (
        (shapes, float(share.min())) if share.min() < 1 / CLEARLY_BETTER and share.prod() < 1 else ({}, 1.0)
    )


def _errors(system: Linearised) -> Array:
    return size_of(system.held_out_errors())


def _extended(shape: Shape, *, is_input: bool) -> Array:
    """Beyond the record, the plant's gain counts as the larger of that at its end and the mean.

    A gain that is too large makes a loop slow, where one that is too small makes it oscillate.
    """
    knots, heights = shape.knots, shape.heights
    width, mean = np.ptp(knots), np.ptp(heights) / np.ptp(knots)
    first, last = (np.maximum if is_input else np.minimum)(np.exp(shape.log_slopes[[0, -1]]), mean)
    before, after = (
        (knots[0] - width, heights[0] - first * width),
        (knots[-1] + width, heights[-1] + last * width),
    )
    return np.vstack([before, np.column_stack([knots, heights]), after])
