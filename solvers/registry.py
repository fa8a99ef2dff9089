"""The backends by name: the built-in ones, and those that other packages register."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, PackageNotFoundError, entry_points, version
from importlib.util import find_spec
from typing import Any, NamedTuple

from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import BackendError, DesignWarning
from ddsmpc.solvers.compiler import find_compiler
from ddsmpc.solvers.interface import Backend, solver_settings
from ddsmpc.solvers.structured import prebuilt
from ddsmpc.solvers.structured.library import library

ENTRY_POINT_GROUP = "ddsmpc.backends"
QP_EXTRA = "pip install 'ddsmpc[qp]'"


@dataclass(frozen=True)
class Entry:
    factory: str  # "module:name" of a callable from SolverSettings to a backend
    package: str | None  # what must be importable
    remedy: str
    needs_compiler: bool = False

    @property
    def installed(self) -> bool:
        if self.needs_compiler and not prebuilt.INDEX.exists() and find_compiler() is None:
            return False
        return self.package is None or find_spec(self.package) is not None


BUILT_IN = {
    "structured": Entry(
        "ddsmpc.solvers.structured.backend:Structured",
        None,
        "install a wheel of ddsmpc, or gcc or clang, or name a C compiler in the variable CC",
        needs_compiler=True,
    ),
    "ipopt": Entry("ddsmpc.solvers.ipopt:Ipopt", "casadi", "pip install casadi"),
    "cyipopt": Entry(
        "ddsmpc.solvers.cyipopt:Cyipopt",
        "cyipopt",
        "install IPOPT's headers (Debian: coinor-libipopt-dev), then pip install 'ddsmpc[cyipopt]'",
    ),
    "pyomo": Entry("ddsmpc.solvers.pyomo:Pyomo", "pyomo", "pip install pyomo"),
    "clarabel": Entry("ddsmpc.solvers.clarabel:Clarabel", "clarabel", "pip install clarabel"),
    "ecos": Entry("ddsmpc.solvers.ecos:Ecos", "ecos", "pip install ecos"),
    "daqp": Entry("ddsmpc.solvers.daqp:Daqp", "daqp", QP_EXTRA),
    "osqp": Entry("ddsmpc.solvers.osqp:Osqp", "osqp", QP_EXTRA),
    "piqp": Entry("ddsmpc.solvers.piqp:Piqp", "piqp", QP_EXTRA),
    "highs": Entry("ddsmpc.solvers.highs:Highs", "highspy", QP_EXTRA),
}


def entries() -> dict[str, Entry]:
    plugins = {
        point.name: Entry(point.value, None, "reinstall the package that provides it")
        for point in entry_points(group=ENTRY_POINT_GROUP)
        if point.name not in BUILT_IN
    }
    return BUILT_IN | plugins


def available() -> list[str]:
    """The backends that can be made here. This loads each one."""
    return [name for name in entries() if describe(name).installed]


def is_installed(name: str) -> bool:
    """Without loading it. `backend` says why one that is installed does not load."""
    entry = BUILT_IN.get(name) or entries().get(name)
    return entry is not None and entry.installed


def fastest(formulation: str, step_sources: Callable[[], dict[str, str]]) -> str:
    """The fastest backend that takes this formulation's linear OCP on this machine.

    Only building the whole C step shows that it works, so this needs its sources.
    """
    if formulation != "reduced":
        return "clarabel" if formulation == "deepc" else "ipopt"
    try:
        library(step_sources)
    except BackendError as error:
        warnings.warn(
            f"{error} Until then Clarabel is used, which is much slower.", DesignWarning, stacklevel=2
        )
        return "clarabel"
    return "structured"


def backend(
    name: str,
    *,
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
) -> Backend:
    """Make a backend with its settings, for the keyword `backend` of `design` and `load`.

    Parameters
    ----------
    name : str
        "structured", "ipopt", "cyipopt", "pyomo", "clarabel", "ecos"; for an OCP without cones also "daqp",
        "osqp", "piqp" or "highs"; or a name that another package registers under the entry point group
        "ddsmpc.backends".
    options : dict, optional
        The solver's own options, by the names in its manual.
    time_limit : float, optional
        The seconds that one solve may take.
    tolerance : float, optional
        The accuracy target. By default 1e-9.

    Returns
    -------
    Backend

    Raises
    ------
    SettingsError
        If the name is unknown, or a setting is invalid.
    BackendError
        If the backend is not installed, or does not load.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.backend("clarabel", options={"max_iter": 50}, time_limit=0.1).name
    'clarabel'
    """
    known = BUILT_IN if name in BUILT_IN else entries()
    entry = known[choice(name, "backend", list(known))]
    if not entry.installed:
        raise BackendError(f"The backend {name!r} is not installed. To get it: {entry.remedy}.")
    settings = solver_settings(options, time_limit, tolerance)
    try:
        factory = EntryPoint(name, entry.factory, ENTRY_POINT_GROUP).load()
    except Exception as error:  # a plugin, or a package whose own libraries are gone, can raise anything
        raise BackendError(
            f"The backend {name!r} does not load ({error}). To mend it: {entry.remedy}."
        ) from None
    made = factory(settings) if callable(factory) else None
    if made is None or not callable(getattr(made, "prepare", None)):
        raise BackendError(
            f"The backend {name!r} is registered as {entry.factory}, which gives no object with a method "
            "prepare(ocp). Its entry point must name a callable that takes the settings and returns one."
        )
    return made


class Description(NamedTuple):
    name: str
    installed: bool
    version: str  # of the package that provides the solver
    problem: str  # why it cannot be used, and the remedy


def describe(name: str) -> Description:
    """Loads the backend, because a package can be present and still not work."""
    try:
        backend(name)
    except BackendError as error:
        return Description(name, False, "", str(error))
    except Exception as error:  # one broken plugin must not hide the other backends
        return Description(name, False, "", f"The backend {name!r} does not start ({error!r}).")
    if name in BUILT_IN:
        package = BUILT_IN[name].package or "ddsmpc"
    else:
        package = getattr(entry_points(group=ENTRY_POINT_GROUP)[name].dist, "name", name)
    try:
        return Description(name, True, f"{package} {version(package)}", "")
    except PackageNotFoundError:
        return Description(name, True, package, "")
