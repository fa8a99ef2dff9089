"""The C sources, and the shared library that they give on this processor."""

from __future__ import annotations

import ctypes
import os
import platform
from functools import cache
from pathlib import Path

from ddsmpc.core.errors import BackendError
from ddsmpc.solvers.compiler import build_library

FOLDER = Path(__file__).parent / "c"

# The step reaches the solver through ddsmpc_optimise alone, so another solver can replace the second group.
STEP_FILES = (
    *("prefix.h", "real.h", "tolerances.h", "problem.h", "controller.h", "kernels.h", "core.h"),
    *("workspace.c", "least_distance.c", "target.c", "instance.c", "judge.c", "candidate.c", "planner.c"),
    "step.c",
)
SOLVER_FILES = (
    *("solver.h", "solver.c", "working_set.c", "rows.c", "certificates.c"),
    *("initial_columns.c", "disturbance_columns.c", "factor.c"),
    *("newton.c", "newton_step.c", "box_qp.c"),
    *("interior.h", "interior.c", "cones.c", "interior_plan.c", "interior_system.c"),
)
HOST_FILES = ("host.c",)

PORTABLE = ("-std=c99", "-O2")
TUNED = (*PORTABLE, "-DDDSMPC_VECTORS", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden")


def sources(*names: str) -> dict[str, str]:
    return {name: (FOLDER / name).read_text(encoding="utf-8") for name in names}


def library() -> ctypes.CDLL:
    """Compiled on first use, with the host's vector instructions where the compiler knows them."""
    return _library(*map(os.environ.get, ("CC", "PATH", "DDSMPC_CACHE")))


@cache
def _library(*_environment: str | None) -> ctypes.CDLL:
    text, features = sources(*STEP_FILES, *SOLVER_FILES, *HOST_FILES), processor()
    # Code for an unknown processor could reach another one through a shared cache, so it stays generic.
    native = [(*TUNED, "-march=native")] if features else []
    failure = None
    for flags in (*native, TUNED, PORTABLE):
        try:
            return ctypes.CDLL(str(build_library(text, flags, key=features)))
        except BackendError as error:
            failure = error
        except OSError as error:
            failure = BackendError(
                f"The compiled solver does not load: {error}. Name a compiler for this machine in the "
                "variable CC, or a folder from which programs may run in DDSMPC_CACHE."
            )
    assert failure is not None
    raise failure


def processor() -> str:
    """The processor's model and instruction sets, or nothing where the system does not tell."""
    wanted = ("vendor_id", "cpu family", "model", "model name", "flags", "Features", "CPU part", "isa")
    try:
        first = Path("/proc/cpuinfo").read_text(errors="replace").split("\n\n")[0]
    except OSError:
        return ""
    lines = [line for line in first.splitlines() if line.partition(":")[0].strip() in wanted]
    return "\n".join([platform.machine(), *lines]) if lines else ""
