"""The C step as a wheel carries it, so that no compiler is needed to run it. setup.py calls `build`."""

from __future__ import annotations

import platform
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ddsmpc.solvers.compiler import SUFFIX, compile_library, digest, required_compiler

FOLDER = Path(__file__).parent / "built"
# The digests of the sources that the libraries hold. Once a source differs, they are not used.
INDEX = FOLDER / "sources.txt"
# A wheel for x86 has a second library, for the processors made since 2013.
_VECTOR_FLAGS = ("-mavx2", "-mfma")


def build(parts: Sequence[Mapping[str, str]], flags: Sequence[str]) -> None:
    """One library serves all of `parts`, which are sets of sources."""
    sources = {name: text for part in parts for name, text in part.items()}
    variants = {"plain": flags}
    if platform.machine().lower() in ("x86_64", "amd64"):
        variants["avx2"] = (*flags, *_VECTOR_FLAGS)
    FOLDER.mkdir(exist_ok=True)
    for name, chosen in variants.items():
        with tempfile.TemporaryDirectory() as scratch:
            built = compile_library(required_compiler(), sources, chosen, Path(scratch))
            shutil.move(built, FOLDER / f"step-{name}{SUFFIX}")
    INDEX.write_text("\n".join(map(_digest_of, parts)), encoding="utf-8")


def find(sources: Mapping[str, str]) -> Path | None:
    """The library with just these sources that suits this processor best."""
    if not INDEX.exists() or _digest_of(sources) not in INDEX.read_text(encoding="utf-8").split():
        return None
    paths = [FOLDER / f"step-{name}{SUFFIX}" for name in (("avx2", "plain") if _has_avx2() else ("plain",))]
    return next((path for path in paths if path.exists()), None)


def _digest_of(sources: Mapping[str, str]) -> str:
    return digest(repr(sorted(sources.items())).encode())


def _has_avx2() -> bool:
    """NumPy has asked the processor and the system. Its names for the answer changed in version 2.4."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return "X86_V3" in present or {"AVX2", "FMA3"} <= present
