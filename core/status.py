"""The one status type of solves and steps."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve or a step ended. Each value equals its name in lower case.

    A solve is optimal, infeasible or failed. A step is optimal, candidate or softened.

    Attributes
    ----------
    OPTIMAL
        The plan is optimal, and passed a check outside the solver.
    CANDIDATE
        The solver failed, so the input comes from the last plan, which is still feasible. If that happens
        often, raise the time limit or try another backend.
    SOFTENED
        No plan was found that keeps the constraints, so they were relaxed. See `Step.violated`.
    INFEASIBLE
        No plan keeps the constraints. Widen them, or lengthen the horizon.
    FAILED
        The solver stopped early, or its answer did not pass the check. See `Solution.message`.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Status.OPTIMAL == "optimal"
    True
    """

    OPTIMAL = "optimal"
    CANDIDATE = "candidate"
    SOFTENED = "softened"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
