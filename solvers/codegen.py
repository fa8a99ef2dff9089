"""An NLP's functions as compiled C."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cache

import casadi as ca

from ddsmpc.formulations.errors import BackendError, DesignWarning
from ddsmpc.solvers.compiler import build_library


def compiled(functions: Sequence[ca.Function]) -> dict[str, ca.Function]:
    """The same functions by name, backed by C. With no working compiler, CasADi interprets them."""
    generator = ca.CodeGenerator("nlp.c")
    for function in functions:
        generator.add(function)
    try:
        library = build_library({"nlp.c": generator.dump()}, ["-O1"])
    except BackendError as error:
        _warn_once(str(error))
        return {function.name(): function for function in functions}
    return {function.name(): ca.external(function.name(), str(library)) for function in functions}


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(f"{reason} Until then, CasADi's slower interpreter is used.", DesignWarning, stacklevel=2)
