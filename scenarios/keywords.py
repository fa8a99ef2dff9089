"""From the `[controller]` table to the keywords of `design`.

The valid keys are read from the function's signature. A keyword needs a line here only when its value is an
object that TOML cannot spell.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any

from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.constraints import Bound, HalfSpace
from ddsmpc.scenarios.schema import known_keys


def keywords_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The keywords after the first argument, with their defaults."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in parameters}


def call_keywords(function: Callable[..., Any], table: Any, where: str) -> dict[str, Any]:
    defaults = keywords_of(function)
    keywords = known_keys(table, defaults, where)
    for key, value in keywords.items():
        if isinstance(defaults[key], bool) and not isinstance(value, bool):
            raise SettingsError(f"{key} in {where} is {value!r}. Give true or false, without quotes.")
        if key in _OBJECTS:
            keywords[key] = _OBJECTS[key](value)
    return keywords


def reading_options(table: Any, where: str, roles: Collection[str]) -> dict[str, Any]:
    """Keywords of `read_recording`, without those that choose columns in these `roles`."""
    from ddsmpc.identification.readers.reading import read_recording

    options = call_keywords(read_recording, table, where)
    if chosen := options.keys() & set(roles):
        raise SettingsError(f"{min(chosen)} stands in {where}. Choose the columns beside options, not in it.")
    return options


def _constraints(entries: Any) -> list[Bound | HalfSpace]:
    return [_constraint(entry) for entry in (entries if isinstance(entries, list) else [entries])]


def _constraint(entry: Any) -> Bound | HalfSpace:
    known_keys(entry, Bound.__annotations__ | HalfSpace.__annotations__, "a constraint")
    if not entry.keys() & {"inputs", "outputs"}:
        return Bound(**entry)
    known_keys(entry, HalfSpace.__annotations__, "a half-space (a constraint with inputs or outputs)")
    if "upper" not in entry:
        raise SettingsError(
            "A half-space (a constraint with inputs or outputs) lacks the key 'upper'. Add it."
        )
    return HalfSpace(**entry)


def _features(table: Any) -> Any:
    if not known_keys(table, ["polynomial"], "features"):
        return None
    return import_module("ddsmpc.identification.features.maps").polynomial(table["polynomial"])


def _refuse_function(value: Any) -> Any:
    raise SettingsError(
        f"extra_cost is {value!r}, but it must be a function, which a scenario cannot hold. "
        "Remove it, or call ddsmpc.design from Python."
    )


def _backend(name: Any) -> str:
    if not isinstance(name, str):
        raise SettingsError(
            f"backend is {name!r}, but a scenario takes a backend's name. "
            "Register your own through the entry point 'ddsmpc.backends'."
        )
    return name


_OBJECTS: Mapping[str, Callable[[Any], Any]] = {
    "constraints": _constraints,
    "features": _features,
    "backend": _backend,
    "extra_cost": _refuse_function,
}
