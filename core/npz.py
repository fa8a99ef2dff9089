"""Checking what an NPZ archive would unpack to, before any of it is unpacked."""

from __future__ import annotations

import math
import os
import zipfile
from typing import BinaryIO

from numpy.lib import format as npy

MIB = 2**20
# Twice the largest Hankel matrix that a design allows.
MOST_BYTES = 256 * MIB
# A file may unpack to more if it is large itself. Computed numbers pack to about half at best.
MOST_GROWTH = 10
# Text is parsed into objects that take many times its size. A controller has some kilobytes.
MOST_TEXT_BYTES = 16 * MIB


def require_modest(file: BinaryIO) -> None:
    """Raises ValueError. NumPy allocates whatever an entry's header claims, so the claims are added up."""
    limit, total = max(MOST_BYTES, MOST_GROWTH * file.seek(0, os.SEEK_END)), 0
    archive = zipfile.ZipFile(file)  # it leaves the file open
    for entry in archive.infolist():
        # zipfile bounds what it unpacks at once only for these two.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{entry.filename} has an unknown compression")
        if (total := total + entry.file_size) > limit:
            raise ValueError(f"it unpacks to more than the limit of {limit // MIB} MiB")
        with archive.open(entry) as stream:
            if npy.read_magic(stream) != (1, 0):  # the later versions allow a header of gigabytes
                raise ValueError(f"{entry.filename} has an unknown format")
            shape, _, dtype = npy.read_array_header_1_0(stream)
        claimed = math.prod(map(abs, shape)) * max(dtype.itemsize, 1)
        if claimed > entry.file_size and not dtype.hasobject:  # NumPy refuses pickles itself
            raise ValueError(f"{entry.filename} claims more than it holds")
        if dtype.kind in "SU" and claimed > MOST_TEXT_BYTES:
            raise ValueError(f"{entry.filename} has more text than the limit of {MOST_TEXT_BYTES // MIB} MiB")
