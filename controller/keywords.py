"""A design's keywords as JSON text, so that a pickled or saved controller still knows them."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NoReturn

import numpy as np

from ddsmpc.core.errors import SettingsError
from ddsmpc.core.labels import labelled, matrix_in_channel_order
from ddsmpc.formulations.constraints import Bound, HalfSpace
from ddsmpc.formulations.nonlinear.constraint import Constraint, split_constraints

_RECORDS: dict[str, type] = {kind.__name__: kind for kind in (Bound, HalfSpace, Constraint)}


def encoded(keywords: Mapping[str, Any]) -> str:
    return json.dumps({name: _plain(value) for name, value in keywords.items()})


def decoded(text: str) -> dict[str, Any]:
    return {name: _restored(value) for name, value in json.loads(text).items()}


def code_of(settings: Any, kept: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that hold code, which the text has lost. No list or array of the user's is among them."""
    code = {
        name: getattr(settings, name)
        for name in ("features", "extra_cost", "backend")
        if kept[name] is not None
    }
    return code | {"constraints": split_constraints(settings.constraints)[1]}


def with_code(kept: dict[str, Any], code: Mapping[str, Any]) -> dict[str, Any]:
    if not code:
        return kept
    own = iter(code["constraints"])
    constraints = _each(
        kept["constraints"], lambda entry: next(own) if isinstance(entry, Constraint) else entry
    )
    return {**kept, **code, "constraints": constraints}


def without_frames(
    keywords: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str]
) -> dict[str, Any]:
    """Each data frame or series that names channels as a dict or a matrix, since JSON drops its labels."""
    found = dict(keywords)
    for name, names in dict(Q=outputs, disturbance_cov=outputs, R=inputs, rate_weight=inputs).items():
        if not isinstance(found[name], list | tuple) or np.ndim(found[name]) == 3:
            found[name] = matrix_in_channel_order(found[name], name, names)
        if not isinstance(found[name], list | tuple):
            found[name] = labelled(found[name], names)
    for name, names in dict(
        setpoint=outputs, input_price=inputs, input_target=inputs, input_delay=inputs
    ).items():
        found[name] = labelled(found[name], names)
    for name in ("input_limits", "rate_limits"):
        is_pair = isinstance(limits := found[name], list | tuple)
        found[name] = (
            _each(limits, lambda side: labelled(side, inputs)) if is_pair else labelled(limits, inputs)
        )

    def weights(entry: Any) -> Any:
        if not isinstance(entry, HalfSpace):
            return entry
        return replace(entry, inputs=labelled(entry.inputs, inputs), outputs=labelled(entry.outputs, outputs))

    return found | {"constraints": _each(found["constraints"], weights)}


def _each(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(change, value))
    return change(value)


def lost_function(*_: Any) -> NoReturn:
    raise SettingsError(
        "These settings come from a saved or pickled controller, which keeps no Python code. "
        "Give features, extra_cost and each Constraint again."
    )


def _plain(value: Any) -> Any:
    """What JSON lacks becomes an object with one key, which names its kind."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[_plain(key), _plain(entry)] for key, entry in value.items()]}
    if type(value) in _RECORDS.values():
        return {type(value).__name__: {f.name: _plain(getattr(value, f.name)) for f in fields(value)}}
    if isinstance(value, list | tuple):
        entries = [_plain(entry) for entry in value]
        return entries if isinstance(value, list) else {"tuple": entries}
    if callable(value):
        return {"function": None}
    array = np.asarray(value)
    if array.dtype != object:
        return array.tolist()
    return [_plain(entry) for entry in value] if np.iterable(value) else getattr(value, "name", repr(value))


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in _RECORDS:
        return _RECORDS[kind](**{name: _restored(entry) for name, entry in content.items()})
    return lost_function if kind == "function" else {"dict": dict, "tuple": tuple}[kind](_restored(content))
