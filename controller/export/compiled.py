"""An embedded export in single precision, compiled for this machine and called from Python."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.controller.export.recording import STATUSES
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers.compiler import build_library

_PROBE = """#include "names.h"
int PRIVATE(bytes)(void) { return (int)sizeof(PUBLIC(workspace)); }
const char *PRIVATE(failure)(const PUBLIC(workspace) *work) { return work->info.failure; }
"""


class CompiledExport:
    """`files` are the export's, by path. Each step gives its status and its input."""

    def __init__(self, files: Mapping[str, str], name: str, predictor: Predictor) -> None:
        sources = {
            PurePosixPath(path).name: re.sub(r'#include "\.\./.*"', '#include "public-header.h"', text)
            for path, text in files.items()
            if path.startswith("src/") and path.endswith((".c", ".h"))
        }
        names = "names.h" if "names.h" in sources else "ddsmpc_names.h"
        sources |= {"public-header.h": files[f"{name}.h"], "probe.c": _PROBE.replace("names.h", names)}
        try:
            self._library = ctypes.CDLL(str(build_library(sources, ("-std=c99", "-O1"))))
        except (BackendError, OSError) as error:
            raise BackendError(
                f"An export in single precision is first tried on this machine, and that failed. {error}"
            ) from None
        self._name, self._predictor = name, predictor
        self._failure = self._library[f"{name}_ddsmpc_failure"]
        self._failure.restype = ctypes.c_char_p
        self._work = (ctypes.c_double * (self._library[f"{name}_ddsmpc_bytes"]() // 8 + 1))()
        self.call("reset")

    @property
    def failure(self) -> str:
        """Why a solve of the last step failed, if one did."""
        return str((self._failure(self._work) or b"").decode())

    def call(self, function: str, *arguments: ArrayLike | None) -> int:
        """Of any public function that takes the workspace first. Sequences become arrays of floats."""
        given = [
            each
            if each is None or isinstance(each, int | bytes)
            else np.asarray(each, np.float32, "C").ctypes
            for each in arguments
        ]
        return int(getattr(self._library, f"{self._name}_{function}")(self._work, *given))

    def step(self, z: Array) -> tuple[str, Array]:
        return self._stepped("step", *np.split(z, [self._predictor.lag * self._predictor.n_inputs]))

    def update(self, y: ArrayLike, applied: ArrayLike | None = None) -> tuple[str, Array]:
        return self._stepped("update", y, applied)

    def _stepped(self, function: str, *measured: ArrayLike | None) -> tuple[str, Array]:
        u = np.empty(self._predictor.n_inputs, np.float32)
        return STATUSES[self.call(function, *measured, u)], u.astype(float)
