"""Building C into shared libraries, cached per user by content."""

from __future__ import annotations

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from ddsmpc.core.errors import BackendError

# Some of these also make a library, once loaded, round differently in the whole process.
_CHANGES_ARITHMETIC = re.compile(
    r"-Ofast|-f(fast|finite|associative|reciprocal|unsafe)-math.*|-fno-(signed-zeros|honor-.*)|-fapprox-func"
    r"|-fsingle-precision-constant|-fshort-double|-f?fp-model=(fast|aggressive).*"
    r"|-fdenormal-fp-math=(?!ieee).*|-mdaz-ftz|-mpc(32|64)"
)
# Compiled into each library, for the flags that CC does not show, as those of a wrapper script.
_ARITHMETIC_CHECK = Path(__file__).parent / "structured" / "c" / "arithmetic.h"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"


def find_compiler() -> list[str] | None:
    """The command in CC, or else the first C compiler on the path."""
    try:
        chosen = _words(os.environ.get("CC", ""))
    except ValueError:  # an unclosed quote
        return None
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(command[0]):
            return [os.path.abspath(found), *command[1:]]  # it runs in another folder
    return None


def _words(command: str) -> list[str]:
    if shutil.which(command):  # a path with spaces, as under Program Files
        return [command]
    if sys.platform == "win32":  # where a backslash escapes nothing
        return [word.strip('"') for word in shlex.split(command, posix=False)]
    return shlex.split(command)


def required_compiler() -> list[str]:
    compiler = find_compiler()
    if compiler is None:
        named = f"CC={os.environ['CC']!r} names no program" if os.environ.get("CC") else "none is on the path"
        raise BackendError(
            f"No C compiler was found: {named}. Install gcc or clang, or name one in the variable CC."
        )
    if refused := list(filter(_CHANGES_ARITHMETIC.fullmatch, compiler[1:])):
        raise BackendError(
            f"CC has {' '.join(refused)}, which changes the arithmetic that the solvers rely on. "
            "Take that out of the variable CC."
        )
    return compiler


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("DDSMPC_CACHE") or user_cache_path("ddsmpc")).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_private_folder().name)
    return folder


def build_library(
    sources: Mapping[str, str], flags: Sequence[str], *, key: str = "", compiler: list[str] | None = None
) -> Path:
    """Compiles `sources`, a map from file name to text, unless the cache holds the result.

    `key` names anything else that the result depends on, such as the processor.
    """
    compiler = compiler or required_compiler()
    binary = Path(compiler[0]).resolve().stat()
    identity = (compiler, binary.st_size, binary.st_mtime_ns, sys.platform, platform.machine(), key)
    name = digest(repr((identity, list(flags), sorted(sources.items()))).encode())[:32] + SUFFIX
    try:
        return _cached(cache_folder() / name, compiler, sources, flags)
    except OSError:  # a full disk, or an entry that cannot be replaced
        try:
            return _cached(Path(_private_folder().name) / name, compiler, sources, flags)
        except OSError as error:
            raise BackendError(
                f"Compiled code cannot be stored: {error}. Name a writable folder in DDSMPC_CACHE."
            ) from None


def _cached(library: Path, compiler: list[str], sources: Mapping[str, str], flags: Sequence[str]) -> Path:
    from filelock import FileLock

    checksum = library.with_suffix(".sha256")
    # The lock saves duplicate work. The rename is what keeps a half-written library from being loaded.
    with FileLock(library.with_suffix(".lock")):
        # Loading a truncated library would crash the process, so the checksum is checked first.
        if (
            library.exists()
            and checksum.exists()
            and checksum.read_bytes() == digest(library.read_bytes()).encode()
        ):
            return library
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            built = compile_library(compiler, sources, flags, Path(scratch))
            checksum.write_text(digest(built.read_bytes()))
            built.replace(library)
    return library


def compile_library(
    compiler: list[str], sources: Mapping[str, str], flags: Sequence[str], folder: Path
) -> Path:
    sources = {"arithmetic_check.c": _ARITHMETIC_CHECK.read_text(encoding="utf-8"), **sources}
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    units = [name for name in sources if name.endswith(".c")]
    command = [*compiler, "-shared", "-fPIC", *flags, *units, "-o", "library.so", "-lm"]
    try:
        environment = os.environ | dict.fromkeys(("TMPDIR", "TMP", "TEMP"), str(folder))  # its scratch files
        result = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if not result.returncode and (folder / "library.so").exists():
            return folder / "library.so"
        refusal = re.search(r'This controller.*(?=\.")|ddsmpc_compile_without\w+', result.stderr)
        reason = refusal[0] if refusal else result.stderr.strip()[-500:] or "it gave no reason"
    except OSError as error:
        reason = str(error)
    raise BackendError(
        f"The C compiler {compiler[0]} failed: {reason}. Name a working one in the variable CC."
    )


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    """Stands in for a cache that cannot be written, until the process ends."""
    # Windows cannot delete a library that is loaded.
    return tempfile.TemporaryDirectory(prefix="ddsmpc-", ignore_cleanup_errors=True)
