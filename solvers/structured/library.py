"""The C sources, and the shared library that they give on this processor."""

from __future__ import annotations

import ctypes
import os
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from ddsmpc.core import actuators
from ddsmpc.core.c_constants import constants_header
from ddsmpc.core.errors import BackendError
from ddsmpc.solvers.compiler import build_library
from ddsmpc.solvers.structured import prebuilt

FOLDER = Path(__file__).parent / "c"

BASE_FILES = (
    *("arithmetic.h", "prefix.h", "real.h", "tolerances.h"),
    *("base.h", "status.h", "kernels.h", "kernels.c", "limit_constants.h", "actuators.h", "actuators.c"),
)
OCP_FILES = ("problem.h", "ocp.h", "workspace.c", "instance.c", "response.c", "checks.c")
# A step reaches these through ddsmpc_optimise alone, so another solver can take their place.
QP_FILES = ("qp.h", "qp.c", "qp_factor.c")
INTERIOR_FILES = ("interior.h", "interior.c", "cones.c", "interior_plan.c", "interior_system.c")
SOLVER_FILES = (
    *QP_FILES,
    *("solver.h", "solver.c", "working_set.c", "rows.c", "certificates.c"),
    *("initial_columns.c", "disturbance_columns.c", "factor.c"),
    *("newton.c", "newton_step.c", "box_qp.c"),
    *INTERIOR_FILES,
)
HOST_FILES = ("host.h", "solver_host.c")

GENERATED = {
    "limit_constants.h": constants_header(
        {actuators: ("SHARING_SWEEPS", "SUM_ROUNDING")}, {"SUM_ROUNDING": 5e-7}
    )
}

PORTABLE = ("-std=c99", "-O2")
_QUICK = ("-DDDSMPC_VECTORS", "-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno")
TUNED = (*PORTABLE, *_QUICK, "-fvisibility=hidden")


def sources(*names: str) -> dict[str, str]:
    return {name: GENERATED.get(name) or (FOLDER / name).read_text(encoding="utf-8") for name in names}


def solver_sources() -> dict[str, str]:
    return sources(*BASE_FILES, *OCP_FILES, *SOLVER_FILES, *HOST_FILES)


def probe_sources() -> dict[str, str]:
    """A small part of the solver, which shows at once whether this machine can compile and load it."""
    return sources(*BASE_FILES, "problem.h", "ocp.h", "workspace.c")


def prebuild(step_sources: Mapping[str, str]) -> None:
    prebuilt.build([step_sources, solver_sources(), probe_sources()], TUNED)


def library(text_of: Callable[[], dict[str, str]]) -> ctypes.CDLL:
    """The wheel's, or else compiled on first use, with the vector instructions that the compiler knows."""
    return _library(text_of, *map(os.environ.get, ("CC", "PATH", "DDSMPC_CACHE")))


@cache
def _library(text_of: Callable[[], dict[str, str]], *_environment: str | None) -> ctypes.CDLL:
    text, features = text_of(), processor()
    if shipped := prebuilt.find(text):
        with suppress(OSError):  # as where it was built for another C library
            return ctypes.CDLL(str(shipped))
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
