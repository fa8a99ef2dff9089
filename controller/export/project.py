"""A controller as a self-contained folder of C. docs/export.md describes it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc import __version__
from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import Engine
from ddsmpc.controller.export.arduino import arduino_files
from ddsmpc.controller.export.compiled import CompiledExport
from ddsmpc.controller.export.engine import CEngine
from ddsmpc.controller.export.fmu import fmu_archive
from ddsmpc.controller.export.fmu_binaries import chosen_platforms
from ddsmpc.controller.export.folder import write_folder
from ddsmpc.controller.export.footprint import check_budget, economy_for, fitted, footprint
from ddsmpc.controller.export.headers import without_clashes, without_namesake
from ddsmpc.controller.export.ipopt import IPOPT_FOLDER
from ddsmpc.controller.export.linear import embedded_engine, ipopt_engine, small_working_set
from ddsmpc.controller.export.nonlinear import FIXED_SETPOINT, nonlinear_engine
from ddsmpc.controller.export.recording import (
    SINGLE_TOLERANCE,
    TOLERANCE,
    RecordedStep,
    record,
    recording_header,
)
from ddsmpc.controller.export.respelling import in_single
from ddsmpc.controller.export.setters import shown_setters
from ddsmpc.controller.export.text import array, identifier, render, shipped
from ddsmpc.controller.export.trial import require_trusted
from ddsmpc.controller.export.trimming import Economy, switches, without_unused
from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import BackendError, DesignWarning, SettingsError
from ddsmpc.formulations.protocol import OcpKind
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import SolverSettings

# The backends whose options a target understands. The first records the self-test's expected inputs.
BACKENDS = {"embedded": ("structured",), "ipopt": ("ipopt", "cyipopt")}


def export(
    definition: Definition,
    backend: str,
    folder: str | PathLike[str],
    target: str,
    name: str,
    precision: str = "double",
    ram: int | None = None,
    flash: int | None = None,
    platforms: str | Sequence[str] | None = None,
) -> Path:
    """`backend` is the name of the one that the controller runs on."""
    choice(target, "target", [*BACKENDS, "fmu"])
    single = _is_single(precision, target)
    check_budget(target, ram=ram, flash=flash)
    platforms = chosen_platforms(platforms, target)
    if not isinstance(folder, str | PathLike) or not str(folder) or "\0" in str(folder):
        raise SettingsError(f"folder is {folder!r}. Give the path of a folder.")
    prefix = f"{identifier(name)}_ddsmpc_"
    _require_expressible(definition, target)
    as_fmu, target = target == "fmu", "embedded" if target == "fmu" else target
    settings, notes = _settings(definition, backend, target)
    economy = Economy.NONE
    if target == "embedded":
        settings, economy = _within_budget(definition, settings, single, ram, flash, notes)
    # All three formulations have one optimum, and the C code works on the smallest.
    definition = replace(
        definition,
        formulation="reduced",
        hankel=None,
        backend=BACKENDS[target][0],
        solver_settings=replace(settings, time_limit=None),
    )
    reference, tolerance = _reference_engine(definition, notes)
    engine = _engine(definition, settings, target, prefix, single)
    entries = record(definition, reference, moves_setpoint=not engine.fixed_setpoint)
    if engine.fixed_setpoint:
        notes.append(FIXED_SETPOINT)
    if definition.fresh_memory().later:
        notes.append(
            "The design's input_price or input_target is longer than the horizon, and this export holds only "
            "the horizon's rows. Give the later ones through its setters as they come."
        )

    needs = footprint(definition.problem, settings, single, economy) if target == "embedded" else None
    values = dict(target=target, name=name, prefix=prefix, notes=notes, single=single, needs=needs)
    values |= dict(shared_limits=len(definition.spec.actuators.shared_upper))
    values |= dict(switches=switches(definition.problem, economy), optimisation="-Os" if economy else "-O2")
    files = _files(
        engine, definition.predictor, entries, **values, **shown_setters(definition, engine.looks_ahead)
    )
    tolerance = SINGLE_TOLERANCE if single else tolerance
    files["test/recording.h"] = recording_header(definition.predictor, entries, tolerance)
    files = without_clashes(files, name)
    if single:
        files = in_single(files)
        require_trusted(definition, reference, CompiledExport(files, name, definition.predictor), entries)
    fmu = {f"{name}.fmu": fmu_archive(definition, name, files, platforms)} if as_fmu else {}
    arduino = arduino_files(definition.predictor, name, files[f"{name}.h"]) if target == "embedded" else {}
    write_folder(Path(folder), name, {**without_namesake(files, name), **arduino, **fmu})
    for note in notes:
        warnings.warn(note, DesignWarning, stacklevel=3)
    return Path(folder)


def _is_single(precision: str, target: str) -> bool:
    choice(precision, "precision", ["double", "single"])
    if precision == "single" and target != "embedded":
        raise SettingsError(
            f"The target {target!r} computes in double precision only. Use the target 'embedded', or leave "
            "precision out."
        )
    return precision == "single"


def _require_expressible(definition: Definition, target: str) -> None:
    if definition.deepc is not None:
        raise BackendError('A DeePC controller cannot be exported. Design with formulation="reduced".')
    if definition.kind is OcpKind.SMOOTH and target != "ipopt":
        raise BackendError(
            f"The target {target!r} takes only a linear predictor with the built-in costs and constraints, "
            "but this controller is nonlinear or has terms of your own. Use the target 'ipopt', or design "
            "without them."
        )


def _engine(
    definition: Definition, settings: SolverSettings, target: str, prefix: str, single: bool
) -> CEngine:
    if definition.kind is OcpKind.SMOOTH:
        return nonlinear_engine(definition, settings, prefix)
    if target == "embedded":
        return embedded_engine(definition, settings, single)
    return ipopt_engine(definition, settings, prefix)


def _settings(definition: Definition, backend: str, target: str) -> tuple[SolverSettings, list[str]]:
    """The solver settings as far as the target can keep them, and a note on each that it drops."""
    notes = []
    own = getattr(definition.backend, "settings", None)
    settings = own if isinstance(own, SolverSettings) else definition.solver_settings
    if settings.options and backend not in BACKENDS[target]:
        notes.append(
            f"The solver_options are for another solver, so this export uses the defaults of the backend "
            f"{BACKENDS[target][0]!r}. Design with that backend to set its options."
        )
        settings = replace(settings, options={})
    if target == "embedded":
        settings = replace(
            settings, options={"working_set": small_working_set(definition.problem), **settings.options}
        )
    if settings.time_limit is not None and target == "embedded":
        notes.append(
            "Embedded code has no clock, so this export has no time_limit. Give its function step_within "
            "your own clock, or design with solver_options={'max_iter': ...}."
        )
    return settings, notes


def _within_budget(
    definition: Definition,
    settings: SolverSettings,
    single: bool,
    ram: int | None,
    flash: int | None,
    notes: list[str],
) -> tuple[SolverSettings, Economy]:
    economy = economy_for(definition.problem, settings, single, flash)
    if economy:
        notes.append(
            f"To fit {flash} bytes of flash, this export must be compiled with -Os, as its Makefile does."
        )
    if economy is Economy.NEWTON_ONLY:
        notes.append(
            "It also leaves out the solver's quick start and its second method. Steps with many active "
            "limits take "
            "longer, and a rare hard solve fails, so that the step falls back."
        )
    smaller = fitted(definition.problem, settings, single, ram)
    if smaller is not settings:
        notes.append(
            f"To fit {ram} bytes of RAM, the solver's working set has {smaller.options['working_set']} rows "
            f"instead of {settings.options['working_set']}. A solve that needs more fails, and the step "
            "falls back. Try that working_set in a study, through solver_options."
        )
    return smaller, economy


def _reference_engine(definition: Definition, notes: list[str]) -> tuple[Engine, float]:
    """The engine in Python that the self-test records, and how closely the C code must follow it."""
    try:
        return definition.engine(definition.resolve_backend()), TOLERANCE
    except BackendError:
        if definition.backend != "structured":
            raise
    # Someone who builds firmware may have a cross-compiler only.
    notes.append(
        "With no working C compiler for the exporting machine, the self-test was recorded with Clarabel. "
        "It allows a thousandth of each input's scale, instead of a millionth."
    )
    return definition.engine(registry.backend("clarabel")), 1e-3


def _files(
    engine: CEngine, predictor: Predictor, entries: list[RecordedStep], **values: Any
) -> dict[str, str]:
    name, lag = values["name"], predictor.lag
    u_past, y_past = np.split(entries[0].z, [lag * predictor.n_inputs])
    values |= {
        "NAME": name.upper(),
        "version": __version__,
        "inputs": predictor.input_names,
        "outputs": predictor.output_names,
        "exogenous": predictor.exogenous_names,
        "lag": lag,
        "horizon": predictor.horizon,
        "timing": _timing(predictor),
        "fixed_setpoint": engine.fixed_setpoint,
        "looks_ahead": engine.looks_ahead,
        "parameters": engine.parameters,
        "reals": engine.reals,
        "indices": engine.indices,
        "workspace_bytes": (4 if values["single"] else 8) * (engine.reals + predictor.n_outputs + 6)
        + 4 * engine.indices,
        "table_bytes": engine.table_bytes,
        "recorded_steps": len(entries),
        "ipopt_folder": str(IPOPT_FOLDER),
        "u_past": array("u_past", u_past, "static"),
        "y_past": array("y_past", y_past, "static"),
        "model": array("model", np.column_stack([predictor.intercept, predictor.Phi, predictor.D])),
        "curves": predictor.curves and array("points", predictor.curves.points),
        "curve_starts": np.r_[0, np.cumsum(predictor.curves.counts)].astype(int).tolist(),
    }
    files = without_unused(engine.files, values["switches"]) | shipped(
        "src/engine.h", "src/centre.h", "src/interface.c", "src/setters.c", "test/self_test.c"
    )
    if values["target"] == "embedded":
        files |= shipped("test/qemu.h", "test/qemu.c", "test/qemu.ld")
    files |= {f"src/{file}": render(file, **values) for file in ("names.h", "prefix.h", "channels.c")}
    values["sources"] = sorted(path for path in files if path.startswith("src/") and path.endswith(".c"))
    files |= {
        file: render(file, **values) for file in ("example.c", "Makefile", "CMakeLists.txt", "README.md")
    }
    return files | {f"{name}.h": render("header.h", **values)}


def _timing(predictor: Predictor) -> str:
    period = f"every {predictor.sample_time:g} s" if predictor.sample_time else "once for each row of the log"
    if predictor.use_current_output:
        return f"Step {period}. The newest row of y_past is the measurement just taken."
    return f"Step {period}. Each row of y_past goes with the same row of u_past, as in the log."
