"""The narrow interface between a controller and a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from ddsmpc.core.arguments import positive
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError, SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind, not_conic, not_qp

OUT_OF_TIME = "the time limit was reached"


@dataclass(frozen=True, eq=False)
class Answer:
    """What the solver of a `Backend` returns. The controller checks `x` before it uses it.

    Parameters
    ----------
    status : Status
        OPTIMAL; INFEASIBLE only where the solver has shown it; or else FAILED.
    x : ndarray, optional
        The decision variables, as many as in the guess. An optimal answer needs them.
    iterations : int, default 0
        The solver's iterations.
    message : str, optional
        The solver's reason for stopping.
    seconds : float, optional
        The solver's own time, without building its data. By default the time of the whole `solve`.
    multipliers : ndarray, optional
        One for each inequality of a QP's `ocp.conic`. A solver with ``takes_multipliers = True`` gets
        those of the step before, moved on by one step, as a third argument of `solve`.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Answer(ddsmpc.Status.FAILED, message="out of iterations").x is None
    True
    """

    status: Status
    x: Array | None = None
    iterations: int = 0
    message: str = ""
    seconds: float | None = None
    multipliers: Array | None = None


class Solver(Protocol):
    def solve(self, parameters: Array, guess: Array) -> Answer:
        """Must depend on its arguments alone, so that a run does not depend on the runs before it."""


class Backend(Protocol):
    """What `design` needs of a solver: a `name` and a method `prepare`. No subclassing is needed.

    Give it ``starts_warm = True`` if its solver uses the guess, and `compare` then times warm solves too.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> class Mine:
    ...     name = "mine"
    ...
    ...     def prepare(self, ocp):
    ...         return ddsmpc.backend("clarabel").prepare(ocp)
    >>> ddsmpc.design(data, backend=Mine()).backend
    'mine'
    """

    @property
    def name(self) -> str:
        """The name that `controller.backend` shows, and under which a saved controller looks for it."""

    def prepare(self, ocp: Ocp) -> Solver:
        """Set up a solver. It is called at design for each variant of the problem, and never in a step.

        Parameters
        ----------
        ocp : Ocp
            The problem, with `size` variables. ``ocp.conic.data(parameters)`` gives P, q, A and b: minimise
            ``x'P x / 2 + q'x`` with ``b - A x`` in the cones. P holds its upper triangle. The rows are
            `conic.zeros` equations, `conic.nonnegatives` inequalities, then second-order cones of
            `conic.cone_sizes`. Where there are no cones, ``ocp.qp.data(parameters)`` gives the whole P, q, A,
            lower and upper, for ``lower <= A x <= upper``. `ocp.nlp` is the same problem as smooth CasADi
            functions, and is the only form of a problem with features or terms of your own.

        Returns
        -------
        object
            Its method ``solve(parameters, guess)`` returns an `Answer` that depends on those arguments alone.
            An exception there counts as a failed solve.

        Raises
        ------
        BackendError
            If the backend cannot solve this kind of problem.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> class GivesUp:
        ...     name = "gives up"
        ...
        ...     def prepare(self, ocp):
        ...         return self
        ...
        ...     def solve(self, parameters, guess):
        ...         return ddsmpc.Answer(ddsmpc.Status.FAILED, message="not today")
        >>> ddsmpc.design(data, input_limits=(-1, 1), backend=GivesUp()).solve([0.0, 10.0]).message
        'not today'
        """


def require_solvable(name: str, solves: OcpKind, kind: OcpKind) -> None:
    """`solves` is what the backend of this name declares: the most general kind of OCP that it takes."""
    if solves is OcpKind.SMOOTH or solves in kind:
        return
    if kind is OcpKind.SMOOTH:
        raise not_conic()
    if solves is OcpKind.QP:
        raise not_qp()
    raise BackendError(
        f'The backend "{name}" takes only a linear predictor with formulation="reduced". '
        'Use that formulation, or backend="auto".'
    )


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """What every named backend is built from."""

    options: Mapping[str, Any] = field(default_factory=dict)  # in the solver's own names
    time_limit: float | None = None  # seconds for each solve
    tolerance: float = 1e-9


def solver_settings(options: Any, time_limit: Any, tolerance: Any) -> SolverSettings:
    if not isinstance(options, Mapping | None):
        raise SettingsError(f"solver_options is {options!r}. Give a dict of the solver's own options.")
    return SolverSettings(
        options=dict(options or {}),
        time_limit=None if time_limit is None else positive(time_limit, "time_limit"),
        tolerance=SolverSettings.tolerance if tolerance is None else positive(tolerance, "tolerance"),
    )
