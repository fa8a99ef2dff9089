"""The saved controller: an NPZ file without pickles. docs/saved-controllers.md describes it."""

from __future__ import annotations

import json
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.controller import saved_keys
from ddsmpc.controller.definition import Definition
from ddsmpc.controller.saved_options import harmless_options
from ddsmpc.core.errors import DataError, DesignWarning, Error, SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.core.npz import require_modest
from ddsmpc.formulations.protocol import Memory
from ddsmpc.identification.size_limits import MAX_HORIZON
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import Backend, SolverSettings

FORMAT = "ddsmpc-controller"

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MALFORMED = (KeyError, TypeError, ValueError, IndexError, AttributeError)


def save(definition: Definition, memory: Memory, path: str | PathLike[str]) -> None:
    if not isinstance(definition.backend, str):
        # Code is never stored. A backend that was made from a name can be made again.
        name, settings = (
            getattr(definition.backend, "name", ""),
            getattr(definition.backend, "settings", None),
        )
        definition = replace(definition, backend=name or type(definition.backend).__name__)
        if isinstance(settings, SolverSettings):
            definition = replace(definition, solver_settings=settings)
    entries = saved_keys.to_entries(definition, memory)
    arrays: dict[str, Any] = {key: value for key, value in entries.items() if isinstance(value, np.ndarray)}
    values = {key: value for key, value in entries.items() if key not in arrays}
    try:
        header = json.dumps(
            {"format": FORMAT, "version": saved_keys.VERSION, "values": values}, default=_plain
        )
    except TypeError as error:
        raise SettingsError(
            f"This controller cannot be saved: {error}. Use plain numbers and text."
        ) from None

    path = _as_path(path)
    try:
        with replacing(path) as file:
            np.savez_compressed(file, header=np.array(header), **arrays)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror or error}. Give a file name in a writable folder."
        ) from None


@contextmanager
def opened(path: str | PathLike[str], backend: str | Backend | None) -> Iterator[tuple[Definition, Memory]]:
    """What a file holds. Numbers that do not fit together, also inside the block, count as damage."""
    entries, version = _read(_as_path(path))
    try:
        definition, memory = saved_keys.from_entries(entries, version)
        if backend is not None and backend != definition.backend:
            definition = replace(definition, backend=backend, solver_settings=SolverSettings())
        elif definition.backend != "auto" and not registry.is_installed(str(definition.backend)):
            raise SettingsError(
                f"{path} was saved with the backend {definition.backend!r}, which is not installed here. "
                'Install it, or name another: ddsmpc.load(path, backend="auto").'
            )
        yield _without_file_options(definition, path), memory
    except Error:
        raise
    except _MALFORMED as error:
        raise _damaged(path, error) from None


def _without_file_options(definition: Definition, path: str | PathLike[str]) -> Definition:
    saved = definition.solver_settings
    name = "ipopt" if definition.backend == "auto" else str(definition.backend)  # which it may turn out to be
    kept = harmless_options(name, saved.options)
    if dropped := {key: value for key, value in saved.options.items() if key not in kept}:
        warnings.warn(
            f"{path} is loaded without the solver options {dropped!r}, because a saved controller may not "
            "name a file or a program. If you trust them, pass backend=ddsmpc.backend(name, options=...).",
            DesignWarning,
            stacklevel=5,
        )
        return replace(definition, solver_settings=replace(saved, options=kept))
    return definition


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise SettingsError(f"The path is {path!r}. Give the name of a file.")
    return Path(path)


def _read(path: Path) -> tuple[dict[str, Any], int]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            require_modest(file)
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise ValueError("it is another kind of file")
            if header["version"] > saved_keys.VERSION:
                raise DataError(
                    f"{path} has format version {header['version']}, from a newer ddsmpc; this one reads up "
                    f"to version {saved_keys.VERSION}. Upgrade ddsmpc to open it."
                )
            if header["values"]["design.predictor.horizon"] > MAX_HORIZON:  # it sizes what a load builds
                raise ValueError(f"its horizon is past the limit of {MAX_HORIZON}")
            arrays = {key: archive[key] for key in archive.files if key != "header"}
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError("it holds NaN")
            return header["values"] | arrays, header["version"]
    except Error:
        raise
    except (*_DAMAGE, *_MALFORMED) as error:
        raise _damaged(path, error) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not data")


def _damaged(path: str | PathLike[str], error: Exception) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a saved controller ({error}). Restore a copy, or design it again."
    )
