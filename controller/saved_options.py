"""Which of a saved controller's solver options a load may act on. The file can come from anywhere."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

_IPOPT_BACKENDS = ("ipopt", "cyipopt", "pyomo")
# Pyomo runs any other name as a program.
_NLP_SOLVERS = (
    "ipopt",
    "bonmin",
    "couenne",
    "knitro",
    "knitroampl",
    "conopt",
    "snopt",
    "minos",
    "baron",
    "scip",
)
# IPOPT writes output_file, obeys option_file_name, and runs the code in hsllib and pardisolib.
_NAMES_A_FILE = re.compile(r"file|lib$", re.IGNORECASE)
# On a solver's command line, anything more could carry another option.
_WORD = re.compile(r"[\w.+-]*")


def harmless_options(backend: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that name no file, library or program."""
    if backend not in _IPOPT_BACKENDS:
        return dict(options)
    solver = options.get("solver") or "ipopt"
    if solver not in _NLP_SOLVERS:
        return {}  # the other options were that program's

    def is_harmless(name: str, value: Any) -> bool:
        if not _WORD.fullmatch(name):
            return False
        if name == "solver" or isinstance(value, int | float) or value == "":
            return True
        # Only for IPOPT is it known which texts are file names.
        is_word = isinstance(value, str) and bool(_WORD.fullmatch(value))
        return is_word and solver == "ipopt" and not _NAMES_A_FILE.search(name)

    return {name: value for name, value in options.items() if is_harmless(name, value)}
