"""Constants that Python and C share. Python holds each with its reason, and the C gets a generated header."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import ModuleType


def constants_header(names: Mapping[ModuleType, Sequence[str]], in_single: Mapping[str, float]) -> str:
    """`in_single` holds the values that differ in single precision."""
    lines = ["/* Generated from the Python modules named below, which give the reasons. */"]
    for module, listed in names.items():
        lines += ["", f"/* {module.__name__} */"]
        for name in listed:
            value = getattr(module, name)
            text = f"BY_PRECISION({value!r}, {in_single[name]!r})" if name in in_single else repr(value)
            lines.append(f"#define {name} {text}")
    return "\n".join([*lines, ""])
