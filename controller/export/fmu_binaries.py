"""An FMU's shared libraries, for this machine or for others."""

from __future__ import annotations

import shutil
import struct
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import BackendError, SettingsError
from ddsmpc.solvers.compiler import build_library
from ddsmpc.solvers.structured.library import PORTABLE

# No flag for this processor, since an FMU travels. Only the standard's functions are visible, unprefixed.
FLAGS = (*PORTABLE, "-fvisibility=hidden", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
# FMI 2 has one folder for macOS, so that binary holds the code for both of its processors.
ZIG_TARGETS = {
    "linux64": ("x86_64-linux-gnu.2.17",),
    "win64": ("x86_64-windows-gnu",),
    "darwin64": ("x86_64-macos.11.0", "aarch64-macos.11.0"),
}
MINGW = "x86_64-w64-mingw32-gcc"
_SUFFIXES = {"linux": "so", "win": "dll", "darwin": "dylib"}
_UNIVERSAL, _PAGE_BITS = b"\xca\xfe\xba\xbe", 14


def chosen_platforms(platforms: Any, target: str) -> list[str] | None:
    if platforms is None:
        return None
    if target != "fmu":
        raise SettingsError(f"platforms is for the target 'fmu', not {target!r}. Leave it out.")
    names = [name.strip() for name in platforms.split(",")] if isinstance(platforms, str) else platforms
    if not isinstance(names, list | tuple) or not names:
        raise SettingsError(f"platforms is {platforms!r}. Give one or more of {', '.join(ZIG_TARGETS)}.")
    return sorted({choice(name, "The platform", list(ZIG_TARGETS)) for name in names})


def binaries(sources: Mapping[str, str], name: str, platforms: Sequence[str] | None) -> dict[str, bytes]:
    """By their paths in the FMU. With no `platforms`, it is whichever one the compiler builds for."""
    built = [_for(each, sources) for each in platforms] if platforms else [_compiled(sources)]
    placed = {platform_of(binary): binary for binary in built}
    return {f"binaries/{each}/{name}.{_SUFFIXES[each[:-2]]}": binary for each, binary in placed.items()}


def platform_of(binary: bytes) -> str:
    """FMI's name for the system that loads this file."""
    if binary.startswith(b"\x7fELF"):
        return "linux64" if binary[4] == 2 else "linux32"
    if binary.startswith(b"MZ"):
        header = int.from_bytes(binary[60:64], "little")
        return "win64" if binary[header + 24 : header + 26] == b"\x0b\x02" else "win32"
    if binary.startswith((b"\xcf\xfa\xed\xfe", _UNIVERSAL)):
        return "darwin64"
    raise BackendError("The C compiler builds for no system that FMI knows. Name another in the variable CC.")


def _for(platform: str, sources: Mapping[str, str]) -> bytes:
    if _own_platform() == platform:
        return _compiled(sources)
    if platform == "win64" and (mingw := shutil.which(MINGW)):
        return _compiled(sources, [mingw, "-s", "-Wl,--no-insert-timestamp"])
    if find_spec("ziglang") is None:
        raise BackendError(f"No C compiler for {platform} was found. Run pip install 'ddsmpc[cross]'.")
    zig = [sys.executable, "-m", "ziglang", "cc", "-s", "-target"]
    parts = [_compiled(sources, [*zig, target], version("ziglang")) for target in ZIG_TARGETS[platform]]
    return _universal(parts) if len(parts) > 1 else parts[0]


def _own_platform() -> str | None:
    try:
        return platform_of(_compiled({"probe.c": "int probe;"}))
    except BackendError:
        return None


def _compiled(sources: Mapping[str, str], compiler: list[str] | None = None, key: str = "") -> bytes:
    return build_library(sources, FLAGS, key=key, compiler=compiler).read_bytes()


def _universal(parts: Sequence[bytes]) -> bytes:
    """Mach-O's container: a table of processors, then each one's file at the start of a page."""
    page, table, body = 1 << _PAGE_BITS, _UNIVERSAL + struct.pack(">I", len(parts)), b""
    for part in parts:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", part, 4)
        table += struct.pack(">5I", *processor, page + len(body), len(part), _PAGE_BITS)
        body += part
    return table.ljust(page, b"\0") + body
