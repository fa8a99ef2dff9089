"""Logs that are packed with gzip, bzip2, xz or zip."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ddsmpc.core.errors import DataError
from ddsmpc.identification.readers.table import listed, require_few_bytes

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
CHUNK_BYTES = 2**20
# Folders, hidden files such as .DS_Store, and what else file managers and spreadsheets leave behind.
_STRAY = re.compile(r"/$|^__MACOSX/|(?:^|/)(?:\.[^/.]|~\$|(?:thumbs\.db|desktop\.ini)$)", re.IGNORECASE)


def without_strays(members: Sequence[str]) -> list[str]:
    return [name for name in members if not _STRAY.search(name)] or list(members)


def is_compressed(start: bytes) -> bool:
    return any(re.match(mark, start) for mark in _OPENERS)


@contextmanager
def unpacked(path: Path, start: bytes, members: Sequence[str] | None) -> Iterator[Path]:
    """The content as a temporary file, so that every format can be packed. `members` are those of a zip."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "log")
        try:
            with ExitStack() as stack, target.open("wb") as file:
                if members is None:
                    source = next(opener for mark, opener in _OPENERS.items() if re.match(mark, start))(path)
                else:
                    source = stack.enter_context(zipfile.ZipFile(path)).open(_only_file(path, members))
                stack.enter_context(source)
                while chunk := source.read(CHUNK_BYTES):
                    require_few_bytes(f"{path}, unpacked,", file.tell() + len(chunk))
                    file.write(chunk)
        except DataError:
            raise
        except (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
            raise DataError(
                f"{path} cannot be unpacked ({error}). Copy it again, or unpack it yourself."
            ) from None
        yield target


def _only_file(path: Path, files: Sequence[str]) -> str:
    if len(files) != 1:
        raise DataError(
            f"{path} is an archive of {len(files)} files ({listed(files)}), and neither xlsx nor NPZ. Unpack "
            "it and give the log, or export it as CSV."
        )
    return files[0]
