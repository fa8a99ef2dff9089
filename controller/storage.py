"""The saved controller: an NPZ file without pickles. docs/saved-controllers.md describes it."""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import fields, is_dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.controller.blueprint import Blueprint
from ddsmpc.controller.controller import Controller
from ddsmpc.controller.engine import Memory
from ddsmpc.core.actuators import Actuators
from ddsmpc.core.errors import DataError, Error, SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import Backend, SolverSettings

FORMAT, VERSION = "ddsmpc-controller", 1

# The file's keys are the fields of these classes. Renaming a field needs a new version and a migration;
# adding one needs a default.
_PARTS: dict[str, type] = {
    "design": Blueprint,
    "design.predictor": Predictor,
    "design.spec": Specification,
    "design.spec.half_spaces": HalfSpaces,
    "design.spec.actuators": Actuators,
    "design.solver_settings": SolverSettings,
    "memory": Memory,
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MALFORMED = (KeyError, TypeError, ValueError, IndexError, AttributeError)


def save(blueprint: Blueprint, memory: Memory, path: str | PathLike[str]) -> None:
    if not isinstance(blueprint.backend, str):
        # Code is never stored. A backend that was made from a name can be made again.
        name, settings = getattr(blueprint.backend, "name", ""), getattr(blueprint.backend, "settings", None)
        blueprint = replace(blueprint, backend=name or type(blueprint.backend).__name__)
        if isinstance(settings, SolverSettings):
            blueprint = replace(blueprint, solver_settings=settings)
    entries = _flatten("design", blueprint) | _flatten("memory", memory)
    arrays: dict[str, Any] = {key: value for key, value in entries.items() if isinstance(value, np.ndarray)}
    values = {key: value for key, value in entries.items() if key not in arrays}
    try:
        header = json.dumps({"format": FORMAT, "version": VERSION, "values": values}, default=_plain)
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


def load(path: str | PathLike[str], *, backend: str | Backend | None = None) -> Controller:
    """The controller that `Controller.save` wrote, in the state that it had. `backend` replaces its own."""
    entries = _read(_as_path(path))
    try:
        blueprint, memory = _build("design", entries), _build("memory", entries)
        if backend is not None and backend != blueprint.backend:
            blueprint = replace(blueprint, backend=backend, solver_settings=SolverSettings())
        elif blueprint.backend not in ("auto", *registry.available()):
            raise SettingsError(
                f"{path} was saved with the backend {blueprint.backend!r}, which is not installed here. "
                'Install it, or name another: ddsmpc.load(path, backend="auto").'
            )
        _check_memory(blueprint, memory)
        return Controller(blueprint, memory)
    except Error:
        raise
    except _MALFORMED as error:
        raise _damaged(path, error) from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise SettingsError(f"The path is {path!r}. Give the name of a file.")
    return Path(path)


def _read(path: Path) -> dict[str, Any]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise ValueError("it is another kind of file")
            if header["version"] > VERSION:
                raise DataError(
                    f"{path} has format version {header['version']}, from a newer ddsmpc; this one reads up "
                    f"to version {VERSION}. Upgrade ddsmpc to open it."
                )
            arrays = {key: archive[key] for key in archive.files if key != "header"}
            if any(np.isnan(array).any() for array in arrays.values()):
                raise ValueError("it holds NaN")
            return header["values"] | arrays
    except Error:
        raise
    except (*_DAMAGE, *_MALFORMED) as error:
        raise _damaged(path, error) from None


def _flatten(key: str, value: Any) -> dict[str, Any]:
    if not is_dataclass(value):
        return {key: value}
    parts = (_flatten(f"{key}.{field.name}", getattr(value, field.name)) for field in fields(value))
    return {name: entry for part in parts for name, entry in part.items()}


def _build(key: str, entries: dict[str, Any]) -> Any:
    if key in entries:
        return tuple(entries[key]) if isinstance(entries[key], list) else entries[key]
    names = {name[len(key) + 1 :].split(".")[0] for name in entries if name.startswith(f"{key}.")}
    kind = _PARTS.get(key)
    if kind is None or "features" in names:
        from ddsmpc.controller.variations import SAVED_PARTS

        kind = SAVED_PARTS[key]
    return kind(**{name: _build(f"{key}.{name}", entries) for name in names})


def _check_memory(blueprint: Blueprint, memory: Memory) -> None:
    predictor = blueprint.predictor
    ny, nz = predictor.n_outputs, predictor.n_states
    shapes = {"setpoint": (ny,), "offset": (ny,), "z": (nz,), "z_mean": (nz,), "z_spread": (nz,)}
    own = {
        "plan": blueprint.problem.causal.shape,
        "parameters": blueprint.terms.defaults.shape if blueprint.terms else (),
    }
    if blueprint.is_variation:
        from ddsmpc.controller.variations import plan_shape

        own["plan"] = plan_shape(blueprint)
    for name, shape in (shapes | own).items():
        value = getattr(memory, name)
        if value is not None and value.shape != shape:
            raise ValueError(f"memory.{name} has the wrong shape")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not data")


def _damaged(path: str | PathLike[str], error: Exception) -> DataError:
    return DataError(
        f"{path} is damaged, or is not a saved controller ({error}). Restore a copy, or design it again."
    )
