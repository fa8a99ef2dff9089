"""MAT files, with the structs in which Simulink and dSPACE keep their signals."""

from __future__ import annotations

import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from struct import unpack
from typing import Any, BinaryIO

import numpy as np

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.arrays import variables_table
from ddsmpc.identification.readers.table import LogTable, ReadOptions, require_few_bytes

COMPRESSED = 15  # the type of such an element
PIECE_BYTES = 2**13  # it unpacks to a thousand times as much at most
_SAMPLES = ("values", "Data", "data")
_LABELS = ("label", "Name", "name")


def mat_table(path: Path, origin: str, options: ReadOptions) -> LogTable:
    variables = _numbered(_variables(path, origin))
    signals = list(_signals(variables, "", None))
    uses = Counter(label for _, labels, _ in signals for label in labels)
    labels = {label: name for name, own, _ in signals for label in own if uses[label] == 1}
    table = variables_table(variables, origin, options, labels)
    clocks = {
        position: table.aliases[clock][0]
        for name, _, clock in signals
        if name in table.aliases and clock in table.aliases
        for position in table.aliases[name]
    }
    # Simulink and dSPACE both count seconds.
    units = ["s" if position in clocks.values() else "" for position in range(len(table.names))]
    return replace(table, own_clocks=clocks, units=units)


def _variables(path: Path, origin: str) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        try:
            with path.open("rb") as file:
                _require_small_content(file, origin)
                variables = loadmat(file, simplify_cells=True)
        except NotImplementedError:
            variables = _hdf5_variables(path, origin)
    except DataError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the libraries
        raise DataError(
            f"{origin} cannot be read as a MAT file ({error}). Save it again with '-v7'."
        ) from None
    return {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}


def _require_small_content(file: BinaryIO, origin: str) -> None:
    """Version 7 compresses each variable and states no size, so they are unpacked in pieces and counted."""
    order = {b"\0\1IM": "<II", b"\1\0MI": ">II"}.get(file.read(128)[124:])
    total = 0
    while order and len(tag := file.read(8)) == 8:
        kind, size = unpack(order, tag)
        end, stream = file.tell() + size, zlib.decompressobj()
        while kind == COMPRESSED and (piece := file.read(min(PIECE_BYTES, end - file.tell()))):
            total += len(stream.decompress(piece))
            require_few_bytes(f"{origin}, unpacked,", total)
        file.seek(end)
    file.seek(0)


def _hdf5_variables(path: Path, origin: str) -> dict[str, Any]:
    try:
        import h5py
        from pymatreader import read_mat
    except ImportError:
        raise DataError(
            f"{origin} is a MAT file of version 7.3. Run pip install 'ddsmpc[mat]', or save it again with "
            "save(..., '-v7')."
        ) from None
    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    require_few_bytes(f"{origin}, unpacked,", sum(sizes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about objects, which are treated as absent
        return _as_scipy_gives(read_mat(str(path)))


def _as_scipy_gives(value: Any) -> Any:
    """A struct array as a list of structs, where HDF5 has a struct of lists. Its fields come in no order."""
    if isinstance(value, list):
        return list(map(_as_scipy_gives, value))
    if not isinstance(value, dict):
        return value
    fields = {name: _as_scipy_gives(value[name]) for name in sorted(value)}
    lengths = {len(field) if isinstance(field, list) else -1 for field in fields.values()}
    if len(lengths) == 1 and min(lengths) > 0 and not all(isinstance(f[0], dict) for f in fields.values()):
        return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
    return fields


def _numbered(struct: Mapping[str, Any]) -> dict[str, Any]:
    """Each element of a struct array becomes a field of its own, called as in MATLAB: signals(1)."""
    result: dict[str, Any] = {}
    for name, value in struct.items():
        if isinstance(value, list) and all(isinstance(entry, Mapping) for entry in value):
            result |= {f"{name}({number})": _numbered(entry) for number, entry in enumerate(value, 1)}
        else:
            result[name] = _numbered(value) if isinstance(value, Mapping) else value
    return result


def _signals(
    struct: Mapping[str, Any], path: str, clock: str | None
) -> Iterator[tuple[str, list[str], str | None]]:
    """The full name of each signal's samples, what else it may be called, and the full name of its clock."""
    samples = next((field for field in _SAMPLES if field in struct), None) if path else None
    if path and _count(struct, "time") > 1:
        clock = f"{path}time"
    if samples:
        label = next((text for field in _LABELS if (text := _text(struct, field))), "")
        block = _text(struct, "Path") or _text(struct, "blockName")
        # dSPACE calls many signals Out1 or Value, and tells them apart by their blocks.
        labels = [label, f"{block}/{label}", block.rpartition("/")[2]] if block else [label]
        yield f"{path}{samples}", list(dict.fromkeys(filter(None, labels))), clock
    for name, value in struct.items():
        if isinstance(value, Mapping):
            own = clock
            if name.partition("(")[0] == "Y" and "Data" in value:  # dSPACE has one X for each sampling rate
                raster = int(value["XIndex"]) if _count(value, "XIndex") == 1 else 1
                own = f"{path}X.Data" if "X" in struct else f"{path}X({raster}).Data"
            yield from _signals(value, f"{path}{name}.", own)


def _count(struct: Mapping[str, Any], field: str) -> int:
    """How many numbers the field holds. A cell, whose entries may differ in length, counts as none."""
    value = np.asarray(struct[field]) if isinstance(struct.get(field), np.ndarray | int | float) else None
    return value.size if value is not None and value.dtype.kind in "iuf" else 0


def _text(struct: Mapping[str, Any], field: str) -> str:
    value = struct.get(field)
    return value.strip(' "<>') if isinstance(value, str) else ""
