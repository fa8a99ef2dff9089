"""What a target contributes to an export."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class CEngine:
    """Sources that define the two functions of c/src/engine.h, and the memory that they need."""

    files: dict[str, str]  # by their paths in the exported folder
    reals: int  # the lengths of the workspace's two arrays
    indices: int
    table_bytes: int
    fixed_setpoint: bool = False
    parameters: tuple[tuple[str, int], ...] = ()  # the name and the size of each of the user's
