"""A plant written by the user in Python."""

from __future__ import annotations

import inspect
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError


@dataclass(frozen=True, eq=False)
class PythonDynamics:
    """It holds the file's text, so a worker does not need the file and is not affected by a later edit."""

    location: str  # a file or a module
    name: str
    source: bytes
    parameters: dict[str, Any]
    n_outputs: int

    def __call__(self, x: Array, u: Array, w: Array) -> tuple[Array, Array]:
        # Copies, because a function may well write into its arguments.
        result = self.function(x.copy(), u.copy(), w.copy(), **self.parameters)
        try:
            state, y = (np.array(part, dtype=float).ravel() for part in result)
            if len(state) == len(x) and len(y) == self.n_outputs:
                return state, y
        except (TypeError, ValueError):
            pass
        raise SettingsError(
            f"The plant {self.name} returned {result!r}. Return a pair: the next state of {len(x)} "
            f"number(s), and this step's {self.n_outputs} output(s)."
        )

    @cached_property
    def function(self) -> Callable[..., Any]:
        try:
            module = self._run_file() if self.location.endswith(".py") else import_module(self.location)
        except Exception as error:
            remedy = "Install what is missing, or mend" if isinstance(error, ImportError) else "Mend"
            raise SettingsError(
                f"Loading {self.location} raised {type(error).__name__}: {error}. "
                f"{remedy} that code or its name."
            ) from error
        function = getattr(module, self.name, None)
        if not callable(function):
            raise SettingsError(f"{self.location} has no function {self.name!r}. Check function in [plant].")
        return function

    def _run_file(self) -> ModuleType:
        module = ModuleType(f"ddsmpc_plant_{uuid.uuid4().hex}")
        module.__file__, folder = self.location, str(Path(self.location).parent)
        sys.modules[module.__name__] = module  # dataclasses look their module up
        sys.path.insert(0, folder)
        try:
            exec(compile(decode_source(self.source), self.location, "exec"), vars(module))
        finally:
            sys.path.remove(folder)
        return module

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return PythonDynamics, tuple(getattr(self, field.name) for field in fields(self))


def python_dynamics(
    reference: str, parameters: dict[str, Any], n_outputs: int, folder: Path
) -> PythonDynamics:
    location, _, name = reference.rpartition(":")
    if not location or not name.isidentifier():
        raise SettingsError(f'function in [plant] is {reference!r}. Write "file.py:name" or "module:name".')
    if location.endswith(".py"):
        path: Path | None = folder / location
        location = str(path)
    else:
        module = inspect.getmodule(PythonDynamics(location, name, b"", {}, n_outputs).function)
        path = Path(file) if (file := getattr(module, "__file__", None)) else None
    try:
        return PythonDynamics(location, name, path.read_bytes() if path else b"", parameters, n_outputs)
    except OSError as error:
        raise SettingsError(
            f"Cannot read the plant {path}: {error.strerror}. Give its path relative to the scenario file."
        ) from None
