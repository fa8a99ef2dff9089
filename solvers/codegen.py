"""An NLP's functions as compiled C."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import casadi as ca

from ddsmpc.core.errors import BackendError, DesignWarning
from ddsmpc.solvers.compiler import build_library, find_compiler

# A controller has several OCPs, and a study several controllers. One warning for each compiler is enough.
_reported: set[tuple[str, ...]] = set()


def compiled(functions: Sequence[ca.Function]) -> dict[str, ca.Function]:
    """The same functions by name, backed by C. With no working compiler, CasADi interprets them."""
    generator = ca.CodeGenerator("nlp.c")
    for function in functions:
        generator.add(function)
    try:
        library = build_library({"nlp.c": generator.dump()}, ["-O1"])
    except BackendError as error:
        reason = str(error)
    else:
        try:
            return {function.name(): ca.external(function.name(), str(library)) for function in functions}
        except RuntimeError:
            reason = (
                f"{library} does not load. Its folder may forbid running code, or CC may build for another "
                "machine. Name another folder in DDSMPC_CACHE, or another compiler in CC."
            )
    compiler = tuple(find_compiler() or ())
    if compiler not in _reported:
        _reported.add(compiler)
        message = f"{reason} Until then, CasADi's slower interpreter is used."
        warnings.warn(message, DesignWarning, stacklevel=2)
    return {function.name(): function for function in functions}
