"""Curves as tables: from a user's points or from a fit, and a record as it looks between them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsmpc.core.arguments import numbers
from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import Curves, along
from ddsmpc.core.errors import SettingsError
from ddsmpc.identification.recording import Recording

SAME_SCALE = 1e-12  # a table that is this near to its scaled self stays, so that settings give it again


def straightened(recording: Recording, curves: Curves) -> Recording:
    if not curves:
        return recording
    names = recording.input_names + recording.output_names
    u, y = np.hsplit(
        among(curves, names).straight(np.hstack([recording.u, recording.y])), [recording.u.shape[1]]
    )
    return Recording(
        u,
        y,
        recording.w,
        exogenous=recording.exogenous,
        input_names=recording.input_names,
        output_names=recording.output_names,
        exogenous_names=recording.exogenous_names,
        sample_time=recording.sample_time,
        breaks=recording.breaks,
    )


def among(curves: Curves, names: tuple[str, ...]) -> Curves:
    """The same curves where other inputs stand between the inputs and the outputs, as exogenous ones do."""
    if len(names) == len(curves.names):
        return curves
    return Curves.of(names, {names.index(name): table for name, table in curves.items() if name in names})


def scaled_like(samples: Array, table: Array) -> Array:
    """So that the straightened channel keeps its mean and its standard deviation in the record.

    Weights, and the linear model's matrices, then keep their meaning on average.
    """
    knots, heights = table.T
    straight = along(samples, knots, heights)
    if not straight.std():
        return np.column_stack([knots, knots])
    scaled = (heights - straight.mean()) * samples.std() / straight.std() + samples.mean()
    is_same = np.abs(scaled - heights).max() <= SAME_SCALE * np.abs(heights).max()
    return table if is_same else np.column_stack([knots, scaled])


def asked_for(curves: Any, recording: Recording) -> dict[int, Array | None]:
    """What the keyword says of each channel of [u; y] that it names: a table, or None to find one."""
    names = recording.input_names + recording.output_names
    if curves is None:
        return {}
    if isinstance(curves, str) and curves == "auto":
        return {channel: None for channel, name in enumerate(names) if names.count(name) == 1}
    if not isinstance(curves, Mapping):
        raise SettingsError(
            f'curves is {curves!r}. Give "auto", None, or a dict from the name of a channel to its points.'
        )
    for name in curves:
        if names.count(name) != 1:
            raise SettingsError(
                f"curves names {name!r}, which is not one input or output. Give any of {', '.join(names)}."
            )
    return {
        names.index(name): None if isinstance(points, str) and points == "auto" else _table(name, points)
        for name, points in curves.items()
    }


def _table(name: str, points: Any) -> Array:
    label = f"curves[{name!r}]"
    table = numbers(points, label)
    if table.ndim == 2 and table.shape[0] == 2 != table.shape[1]:
        table = table.T
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
        raise SettingsError(
            f"{label} has shape {table.shape}. Give two or more points, each a value of {name} and what it "
            "stands for, such as a valve's opening and its flow: [(0, 0), (50, 14), (100, 100)]."
        )
    table = table[np.argsort(table[:, 0])]
    table = table * [1, np.sign(table[-1, 1] - table[0, 1])]  # the linear model takes up the sign
    for first in np.flatnonzero((np.diff(table, axis=0) <= 0).any(axis=1)):
        raise SettingsError(
            f"{label} is flat, jumps or turns back between {table[first, 0]:g} and {table[first + 1, 0]:g}, "
            "so it has no inverse. Give points that only rise or only fall, and a slight slope to a dead "
            "band."
        )
    return table
