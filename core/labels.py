"""Matching data frames, series and dicts to channels by their labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError


def labelled(value: Any, names: Sequence[str]) -> Any:
    """A frame or a series as a dict by channel, where its labels name any. Anything else stays as it is."""
    if isinstance(value, np.ndarray | Mapping | list | tuple | float | int):
        return value
    labels = getattr(value, "columns", None)
    if labels is None and getattr(value, "name", None) in names:  # one column of a frame
        return {value.name: np.asarray(value)}
    labels = getattr(value, "index", None) if labels is None else labels
    if labels is None or callable(labels):
        return value
    found = {str(label): label for label in labels if str(label) in names}
    if not found:
        return value
    # Labels beyond a full set are other columns of the user's table. Else one may be a misspelt name.
    wanted = found if len(found) == len(names) else {str(label): label for label in labels}
    return {name: np.asarray(value[label]) for name, label in wanted.items()}


def in_channel_order(value: Any, name: str, names: Sequence[str]) -> Any:
    """Samples x channels, where `value` labels its columns. Anything else stays as it is."""
    columns = labelled(value, names)
    if not isinstance(columns, Mapping):
        return value
    if absent := [label for label in names if label not in columns]:
        raise DataError(
            f"{name} has {', '.join(map(repr, columns))}, but lacks {', '.join(map(repr, absent))}. "
            "Give a column for each channel, under its name."
        )
    parts = [np.ma.atleast_1d(columns[label]) for label in names]
    if len({part.shape for part in parts}) > 1:
        raise DataError(f"The columns of {name} differ in length. Give the same rows of each.")
    return np.ma.column_stack(parts)
