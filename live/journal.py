"""A CSV file that grows by whole rows, so that it can be read whenever its writer dies."""

from __future__ import annotations

import csv
import errno
import io
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from ddsmpc.core.errors import SettingsError
from ddsmpc.core.text import spreadsheet

VERSION = 1  # in the last column of every row, since a line above the header would trouble other readers
OLDER_FILES = 3
LONGEST_ROW = 1 << 16  # bytes


class Journal:
    """Past `most_bytes`, or under other columns, NAME.csv becomes NAME.1.csv, and so on. The oldest goes."""

    def __init__(self, path: Path, columns: Sequence[str], most_bytes: float = math.inf) -> None:
        self.path, self._most_bytes = path, most_bytes
        self._header = _line(["time", *columns, "format"])

    def continues(self, path: Path) -> bool:
        """Whether the file has this journal's columns, or is yet to be written."""
        try:
            with path.open("rb") as file:
                return self._header.startswith(file.read(len(self._header)))
        except FileNotFoundError:
            return True

    @property
    def files(self) -> list[Path]:
        """The newest two that have these columns, oldest first."""
        return [path for path in (self._older(1), self.path) if path.exists() and self.continues(path)]

    def append(self, time: float, cells: Sequence[float | str]) -> None:
        """After an OSError the file is as it was. It is opened for each row, so a user may move it away."""
        stamp = datetime.fromtimestamp(round(time, 6), UTC).isoformat(timespec="microseconds")
        row = _line([stamp.replace("+00:00", "Z"), *map(_cell, cells), str(VERSION)])
        if self.path.exists() and (
            self.path.stat().st_size >= self._most_bytes or not self.continues(self.path)
        ):
            self._rotate()
        with self.path.open("a+b", buffering=0) as file:
            size = _drop_torn_row(file)
            content = row if size else self._header + row
            if file.write(content) != len(content):
                file.truncate(size)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def sync(self) -> None:
        """Against a power cut. It can take long, so it belongs outside the loop's thread."""
        with suppress(FileNotFoundError), self.path.open("r+b") as file:
            os.fsync(file.fileno())

    def _older(self, age: int) -> Path:
        return self.path.with_suffix(f".{age}{self.path.suffix}") if age else self.path

    def _rotate(self) -> None:
        for age in reversed(range(OLDER_FILES)):
            with suppress(FileNotFoundError):
                self._older(age).replace(self._older(age + 1))


@contextmanager
def locked(lock_file: Path, guarded: Path, flag: str) -> Iterator[None]:
    """Keeps other instances away. The system frees the lock when a process dies."""
    lock = FileLock(lock_file, timeout=0)
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SettingsError(f"Another ddsmpc is using {guarded}. Stop it, or give another {flag}.") from None
    except OSError as error:
        raise SettingsError(f"Cannot write to {guarded}: {error.strerror}. Give another {flag}.") from None
    try:
        yield
    finally:
        lock.release()


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return spreadsheet(value)[: LONGEST_ROW // 8]
    return "" if math.isnan(value) else f"{value:.10g}"


def _line(cells: Sequence[str]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="backslashreplace")


def _drop_torn_row(file: io.FileIO) -> int:
    """A power cut can leave part of a row, whose last number would be misread. Returns the size."""
    if size := file.seek(0, os.SEEK_END):
        file.seek(size - 1)
        if file.read(1) != b"\n":
            start = file.seek(max(0, size - LONGEST_ROW))
            size = file.truncate(start + file.readall().rfind(b"\n") + 1)
    return size
