"""What a target contributes to an export."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ddsmpc.controller.export.text import array, literal, render
from ddsmpc.formulations.specification import Specification
from ddsmpc.solvers.structured.workspace import Tables


@dataclass(frozen=True)
class CEngine:
    """Sources that define what c/src/engine.h declares, and the memory that they need."""

    files: dict[str, str]  # by their paths in the exported folder
    reals: int  # the lengths of the workspace's two arrays
    indices: int
    table_bytes: int
    fixed_setpoint: bool = False
    looks_ahead: bool = True  # whether it takes new hard limits, and values that change along the horizon
    parameters: tuple[tuple[str, int], ...] = ()  # the name and the size of each of the user's


def in_src(files: dict[str, str]) -> dict[str, str]:
    return {f"src/{name}": text for name, text in files.items()}


def tables_source(
    structs: dict[str, Tables],
    spec: Specification,
    own_constraints: Sequence[str] = (),
    parameters: Sequence[tuple[str, int]] = (),
) -> dict[str, str]:
    """`structs` are the constants of ddsmpc_settings and of any ddsmpc_problem, by the end of that name."""
    written, sides = {}, spec.half_spaces
    for struct, tables in structs.items():
        arrays = {name: value for name, value in tables.items() if isinstance(value, np.ndarray)}
        fields = {
            name: f"{struct}_{name}" if name in arrays else literal(value) for name, value in tables.items()
        }
        written[struct] = [array(fields[name], value) for name, value in arrays.items()], fields
    firsts = accumulate((0, *(size for _, size in parameters)))
    placed = [(name, first, size) for (name, size), first in zip(parameters, firsts, strict=False)]
    names = {
        "constraint_names": (*sides.names, *own_constraints),
        "lower_of": sides.lower_of,
        "upper_of": sides.upper_of,
        "shared_names": spec.actuators.shared_names,
    }
    return {"src/tables.c": render("tables.c", structs=written, names=names, parameters=placed)}
