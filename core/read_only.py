"""Copies that refuse an edit, and say what to do instead."""

from __future__ import annotations

from copy import copy
from dataclasses import FrozenInstanceError, fields, is_dataclass
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from ddsmpc.core.errors import SettingsError

Value = TypeVar("Value")


class ReadOnlyError(SettingsError, FrozenInstanceError):
    """It is both the ValueError that NumPy would raise and the AttributeError that a dataclass would."""


class ReadOnlyArray(np.ndarray):
    """Its views refuse an edit too. What is computed or copied from it is a plain array."""

    refusal = ""

    def __array_finalize__(self, source: Any) -> None:
        self.refusal = getattr(source, "refusal", "")

    def __setitem__(self, key: Any, value: Any) -> None:
        self._require_writable()
        super().__setitem__(key, value)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        for target in inputs[:1] if method == "at" else keywords.get("out", ()):
            if isinstance(target, ReadOnlyArray):
                target._require_writable()
        if "out" in keywords:
            keywords["out"] = tuple(map(_plain, keywords["out"]))
        if "where" in keywords:
            keywords["where"] = _plain(keywords["where"])
        return getattr(ufunc, method)(*map(_plain, inputs), **keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function in (np.fill_diagonal, np.copyto, np.put, np.place, np.putmask) and arguments[0] is self:
            self._require_writable()
        result = super().__array_function__(function, types, arguments, keywords)
        return _plain(result) if isinstance(result, ReadOnlyArray) and result.flags.writeable else result

    def fill(self, value: Any) -> None:
        self._require_writable()
        super().fill(value)

    def copy(self, order: Any = "C") -> Any:
        return _plain(self).copy(order)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.copy().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(_plain(self))

    def _require_writable(self) -> None:
        if not self.flags.writeable:
            raise ReadOnlyError(self.refusal)


def read_only(value: Value, refusal: str) -> Value:
    """A copy of an array, or of a frozen dataclass with its arrays. An edit raises `refusal`."""
    if isinstance(value, np.ndarray):
        numbers = np.array(value)
        numbers.flags.writeable = False
        array = numbers.view(ReadOnlyArray)
        array.refusal = refusal
        return cast(Value, array)
    if not is_dataclass(value) or isinstance(value, type):
        return value
    twin = copy(value)
    vars(twin).update({f.name: read_only(getattr(value, f.name), refusal) for f in fields(value)})
    vars(twin)["_refusal"] = refusal
    return cast(Value, twin)


def explains_refusal(kind: type[Value]) -> type[Value]:
    """Makes a frozen dataclass give the refusal of `read_only` when one of its fields is assigned."""

    def refuse(self: Any, name: str, value: Any) -> NoReturn:
        usual = f"{name} cannot be assigned. Make a changed copy with dataclasses.replace."
        raise ReadOnlyError(vars(self).get("_refusal", usual))

    kind.__setattr__ = refuse  # type: ignore[method-assign]
    return kind


def _plain(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, ReadOnlyArray) else value
