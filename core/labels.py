"""Matching data frames, series and dicts to channels by their labels."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddsmpc.core.errors import DataError


def labelled(value: Any, names: Sequence[str], name: str = "A table") -> Any:
    """A frame, a series or a list of rows as a dict by channel, where its labels name channels.

    Anything else stays as it is, and is then read by position.
    """
    if isinstance(value, np.ndarray | Mapping | float | int):
        return value
    if isinstance(value, list | tuple | deque):
        return _from_rows(value, names, name)
    columns = column_labels(value)
    if found := places(columns, names, name):
        if not hasattr(value, "__getitem__"):
            return {label: np.asarray(value)[:, place] for label, place in found.items()}
        # One column at a time, since the others may hold dates or text.
        return {label: np.asarray(value[columns[place]]) for label, place in found.items()}
    if found := places(row_labels(value), names, name):
        return {label: np.asarray(value)[place] for label, place in found.items()}
    if isinstance(label := getattr(value, "name", None), str) and label in names:  # one column of a frame
        return {label: np.asarray(value)}
    return value


def column_labels(value: Any) -> list[Any]:
    return list(getattr(value, "columns", ()))


def row_labels(value: Any) -> list[Any]:
    """Row numbers and times name no channel, and a long history must not be searched."""
    index = getattr(value, "index", None)
    if index is None or callable(index) or getattr(getattr(index, "dtype", None), "kind", "O") not in "OU":
        return []
    return list(index)


def places(labels: Sequence[Any], names: Sequence[str], name: str) -> dict[str, int]:
    """Where each channel stands among `labels`. Empty where they are to be read by position."""
    texts = [str(label) for label in labels]
    found = {text: place for place, text in enumerate(texts) if text in names}
    if len(found) < len(names):  # numbers count as names only where they give every channel
        found = {text: place for text, place in found.items() if isinstance(labels[place], str)}
    for text in (text for text in found if texts.count(text) > 1):
        raise DataError(f"{name} has the label {text!r} {texts.count(text)} times. Give each channel once.")
    if not found or len(found) in (len(names), len(texts)):
        return found
    if len(texts) == len(names) and all(names[place] == text for text, place in found.items()):
        return {}  # some channels go by another name, and the others confirm the order
    raise DataError(
        f"{name} has the labels {', '.join(map(repr, texts))}, but the channels are "
        f"{', '.join(map(repr, names))}. Label each by its name."
    )


def in_channel_order(value: Any, name: str, names: Sequence[str]) -> Any:
    """Samples x channels, where `value` labels its columns. Anything else stays as it is."""
    columns = labelled(value, names, name)
    if not isinstance(columns, Mapping):
        return value
    keys = [label if label in columns else place for place, label in enumerate(names)]
    if absent := [label for label, key in zip(names, keys, strict=True) if key not in columns]:
        raise DataError(
            f"{name} has {', '.join(map(repr, columns)) or 'no column'}, but lacks "
            f"{', '.join(map(repr, absent))}. Give a column for each channel, under its name."
        )
    parts = [np.ma.atleast_1d(columns[key]) for key in keys]
    if len({part.shape for part in parts}) > 1:
        raise DataError(f"The columns of {name} differ in length. Give the same rows of each.")
    table = np.ma.column_stack(parts)
    return table if np.ma.is_masked(table) else table.data


def matrix_in_channel_order(value: Any, name: str, names: Sequence[str]) -> Any:
    """Channels x channels, where a frame labels a square matrix. A channel that it leaves out gets zeros."""
    if isinstance(value, list | tuple):
        return [matrix_in_channel_order(entry, name, names) for entry in value]
    if not (labels := column_labels(value)):
        return value
    columns, rows = places(labels, names, name), places(row_labels(value), names, name)
    table = np.asarray(value)
    if table.shape[0] == table.shape[1]:  # an axis with no names has the order of the other
        columns, rows = columns or rows, rows or columns
    if not (rows and columns):
        return value
    if rows.keys() != columns.keys():
        raise DataError(
            f"{name} has the rows {list(rows)} but the columns {list(columns)}. Give both the same channels."
        )
    matrix, at = np.zeros((len(names), len(names)), table.dtype), [list(names).index(key) for key in rows]
    matrix[np.ix_(at, at)] = table[np.ix_(list(rows.values()), [columns[key] for key in rows])]
    return matrix


def _from_rows(rows: Any, names: Sequence[str], name: str) -> Any:
    if not any(hasattr(row, "keys") for row in rows):
        return rows
    found = [labelled(row, names, name) for row in rows]
    keys = next((list(row) for row in found if isinstance(row, Mapping)), None)
    if keys is None:
        return rows
    keys = list(names) if set(names) <= set(keys) else keys
    for place, row in enumerate(found):
        if not isinstance(row, Mapping) and np.shape(row) == (len(names),):
            found[place] = row = dict(zip(names, row, strict=True))
        if not (isinstance(row, Mapping) and all(key in row for key in keys)):
            raise DataError(f"The rows of {name} have different labels. Give the same channels in each.")
    return {key: [row[key] for row in found] for key in keys}
