"""The one status type of solves and steps."""

from enum import StrEnum


class Status(StrEnum):
    """A solve is optimal, infeasible or failed. A step is optimal, candidate or softened."""

    OPTIMAL = "optimal"
    CANDIDATE = "candidate"  # the solver failed, and the last plan still holds: look at the time limit
    SOFTENED = "softened"  # the chance constraints could not be met: see `violated`
    INFEASIBLE = "infeasible"  # no plan keeps the constraints: widen them, or lengthen the horizon
    FAILED = "failed"  # the solver stopped early, or its answer did not pass the check
