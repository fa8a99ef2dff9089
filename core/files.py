"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A temporary file that replaces `path` in its mode, if the block ends without an exception."""
    scratch = path.parent / f".{uuid.uuid4().hex}.tmp"
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):  # a rename would remove a device or a pipe
        raise OSError(errno.EINVAL, "It is not a regular file", str(path))
    try:
        # A private file must not be open to others even for a moment.
        with open(scratch, "xb", opener=partial(os.open, mode=0o600 if old else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            _take_over(scratch, old)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _take_over(path: Path, old: os.stat_result) -> None:
    """As far as allowed: only root gives files away, and some file systems have no modes."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(old.st_mode & 0o777)
