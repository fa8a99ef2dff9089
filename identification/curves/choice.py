"""Which channels get a curve: those that the user gives one, and those where one clearly helps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import Curves
from ddsmpc.identification.curves.regression import (
    NEGLIGIBLE,
    Forecast,
    Linearised,
    Shape,
    fitted,
    size_of,
    straight_shape,
)
from ddsmpc.identification.curves.tables import asked_for, scaled_like, straightened
from ddsmpc.identification.curves.windows import Windows, forecast_windows
from ddsmpc.identification.recording import Recording

STEPS, OUTGROWN = (1, 2, 4, 8, 16), 1.2  # the forecasts that are tried, and how much their error must grow
SHORT_PAST = 16  # samples
CLEARLY_BETTER = 1.1  # a channel stays straight unless the held-out error is then this many times larger
WORTHLESS = 0.02  # curves that seem to be worth a smaller share of the error go all at once
# Factors by which a gain changes. Feedback hardly notices less than the first. With more than the second, it
# is twice the mean somewhere, which uses up a usual gain margin.
NOTICED, HARMFUL = 1.3, 4.0


@dataclass(frozen=True, eq=False)
class CurveChoice:
    curves: Curves = field(default_factory=Curves)
    reason: str = ""  # what was taken and what was not, in words
    notes: tuple[str, ...] = ()  # the part of it that deserves a warning


def choose_curves(
    recording: Recording, asked: object, barred: Mapping[int, str], *, use_current_output: bool
) -> CurveChoice:
    """`barred` says, for each channel of [u; y] that must stay straight, why."""
    names, samples = recording.input_names + recording.output_names, np.hstack([recording.u, recording.y])
    wishes, sentences, notes = asked_for(asked, recording), [], []
    given = {at: scaled_like(samples[:, at], table) for at, table in wishes.items() if table is not None}
    for channel in sorted(given.keys() & barred.keys()):
        del given[channel]
        notes.append(f"The curve of {names[channel]} is left out, because {barred[channel]}.")
    sentences += [f"The curve of {names[channel]} is as given." for channel in given]

    free = [channel for channel, table in wishes.items() if table is None]
    found: dict[int, Array] = {}
    windows = (
        _telling_windows(straightened(recording, Curves.of(names, given)), use_current_output)
        if free
        else None
    )
    if windows:
        found, share = _search(recording, windows, free)
        for channel in (unusable := sorted(found.keys() & barred.keys())):
            text = (
                f"{_change(names[channel], found[channel])}, but it gets no curve, because {barred[channel]}."
            )
            if _gain_ratio(found[channel]) > HARMFUL:
                notes.append(f"{text} The loop may oscillate where the gain is high.")
            else:
                sentences.append(text)
        if unusable:
            found, share = _search(recording, windows, [channel for channel in free if channel not in barred])
        sentences += [f"{_change(names[channel], table)}." for channel, table in found.items()]
        if found:
            sentences.append(
                f"Curves take that out, and lower the error of held-out forecasts by {1 - share:.0%}."
            )
        elif not unusable:
            sentences.append(f"No {'other ' * bool(given)}curve clearly improves the forecasts.")
        sentences += [
            f"{names[channel]} has only two levels, which cannot show a curve."
            for channel in free
            if len(np.unique(windows.signals[:, channel])) == 2 and channel < recording.u.shape[1]
        ]
    elif free:
        sentences.append("The record has too few rows, or too many channels, to show a curve.")
    return CurveChoice(Curves.of(names, given | found), " ".join(sentences + notes), tuple(notes))


def _telling_windows(recording: Recording, use_current_output: bool) -> Windows | None:
    """Those of the shortest forecast whose error has clearly outgrown the sensor's noise.

    Feedback acts about that soon. Further ahead, curves would imitate dynamics that change, and give a quick
    move the wrong gain. In a record under feedback, they would imitate the return to each setpoint.
    """
    found, noise = None, None
    for steps in STEPS:
        if (windows := forecast_windows(recording, use_current_output, steps)) is None:
            break
        errors = size_of(Forecast(windows, {}).errors)
        found, noise = windows, errors if noise is None else noise
        if np.any(errors > OUTGROWN * noise) or (steps == 2 and _inputs_answer_outputs(windows)):
            break
    if found is None:
        return None
    # A long past of the inputs costs many coefficients, and only a dead time needs it.
    shorter = replace(found, taps=tuple(taps[taps >= -SHORT_PAST] for taps in found.taps))
    return min(shorter, found, key=lambda each: _errors(Linearised(Forecast(each, {}))).prod())


def _inputs_answer_outputs(windows: Windows) -> bool:
    """Whether the outputs' past clearly helps to predict an input."""
    nu, past = windows.n_inputs, windows.signals[windows.starts[:, None] + windows.taps[-1]]
    inputs, constant = windows.signals[windows.starts, :nu], np.ones((len(past), 1))
    errors = []
    for read in (past[..., :nu], past):
        regressors = np.hstack([constant, read.reshape(len(past), -1)])
        errors.append(np.std(inputs - regressors @ np.linalg.lstsq(regressors, inputs)[0], axis=0))
    return bool(np.any(errors[0] > CLEARLY_BETTER * errors[1] + NEGLIGIBLE))


def _search(recording: Recording, windows: Windows, free: list[int]) -> tuple[dict[int, Array], float]:
    """Tables for those of these channels that need one, and the share of the held-out error that is left."""
    nu, samples = recording.u.shape[1], np.hstack([recording.u, recording.y])
    places = {channel + len(recording.exogenous_names) * (channel >= nu): channel for channel in free}
    (shapes, share), tables = _clear_shapes(windows, list(places)), {}
    for place, shape in sorted(shapes.items()):
        own = samples[:, places[place]]
        tables[places[place]] = scaled_like(
            own, _extended(shape, is_input=place < nu) * own.std() + own.mean()
        )
    return tables, share


def _clear_shapes(windows: Windows, free: list[int]) -> tuple[dict[int, Shape], float]:
    """Curves all these channels, and straightens the least useful while that costs little."""
    straight = fitted(Forecast(windows, {}))
    noise = [None] * windows.n_inputs + np.median(np.abs(straight.forecast.errors), axis=0).tolist()
    shapes = {at: shape for at in free if (shape := straight_shape(windows.signals[:, at], noise[at]))}
    best = fitted(Forecast(windows, shapes, straight.forecast.coefficients))
    plain, least = _errors(straight), _errors(best)
    if np.all(plain <= CLEARLY_BETTER * least):
        return {}, 1.0
    while len(best.forecast.shapes) > 1 and (fewer := _with_fewer(best, CLEARLY_BETTER * least)):
        best = fewer
    shapes = best.forecast.shapes
    if max((np.ptp(shape.log_slopes) for shape in shapes.values()), default=0) < np.log(NOTICED):
        return {}, 1.0
    # A fold that holds the only move of a record can make any model look poor, so the fit must gain too.
    shares = np.maximum(
        _errors(best) / plain, size_of(best.forecast.errors) / size_of(straight.forecast.errors)
    )
    is_clear = shares.min() < 1 / CLEARLY_BETTER and shares.prod() < 1
    return (shapes, float(shares.min())) if is_clear else ({}, 1.0)


def _with_fewer(system: Linearised, allowed: Array) -> Linearised | None:
    """Without all the worthless curves, or else without the least useful, if the errors stay `allowed`."""
    forecast, worth = system.forecast, system.worth()
    others = sorted(worth, key=worth.__getitem__)[1:]
    useful = [channel for channel in others if worth[channel] > WORTHLESS] or others[-1:]
    for kept in [useful] + [others] * (others != useful):
        fewer = fitted(Forecast(forecast.windows, {channel: forecast.shapes[channel] for channel in kept}))
        if np.all(_errors(fewer) <= allowed):
            return fewer
    return None


def _errors(system: Linearised) -> Array:
    return size_of(system.held_out_errors())


def _extended(shape: Shape, *, is_input: bool) -> Array:
    """Beyond the record the plant keeps the gain of its last piece, or goes halfway to a larger mean gain.

    A model whose gain is too large only makes the loop slow, and one whose gain is too small makes it swing.
    """
    knots, heights, ends = shape.knots, shape.heights, np.exp(shape.log_slopes[[0, -1]])
    width = np.ptp(knots)
    first, last = (np.maximum if is_input else np.minimum)(ends, np.sqrt(ends * np.ptp(heights) / width))
    before, after = np.array([-width, -first * width]), np.array([width, last * width])
    points = np.column_stack([knots, heights])
    return np.vstack([points[0] + before, points, points[-1] + after])


def _gain_ratio(table: Array) -> float:
    slopes = np.diff(table[:, 1]) / np.diff(table[:, 0])
    return float(slopes.max() / slopes.min())


def _change(name: str, table: Array) -> str:
    return f"The gain changes {float(f'{_gain_ratio(table):.2g}'):g}-fold with {name}"
