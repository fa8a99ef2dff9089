"""What every backend that runs IPOPT shares: its options, and how it decides that a problem is infeasible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.status import Status
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.interface import OUT_OF_TIME, Answer, SolverSettings
from ddsmpc.solvers.options import checked_options

# One run of the solver, from the starting x, p, the lower and upper bounds on x, and a deadline on the
# clock of `time.perf_counter`.
Run = Callable[[Array, Array, Array, Array, float], Answer]

# The search for a feasible point stops this far inside the constraints, which keeps it bounded.
LEAST_SLACK = -0.01
# A problem that needs more slack is infeasible. It is above IPOPT's tolerance, and below what the check
# accepts.
INFEASIBLE_SLACK = 1e-7

# IPOPT's return codes that are no failure: solved, solved to the acceptable level, and converged as far as
# rounding allows.
IPOPT_STATUS = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 3: Status.OPTIMAL, 2: Status.INFEASIBLE}


@dataclass(frozen=True, eq=False)
class NlpSolver:
    run: Run
    nlp: Nlp
    time_limit: float | None

    def solve(self, parameters: Array, guess: Array) -> Answer:
        return solve_nlp(self.run, self.nlp, parameters, guess, self.time_limit)


def ipopt_options(settings: SolverSettings) -> dict[str, Any]:
    """The options of every backend that runs IPOPT."""
    options: dict[str, Any] = {
        "print_level": 0,
        "sb": "yes",
        "tol": settings.tolerance,
        # At the default tolerance, these looser ones are still below the violation that the check accepts.
        "constr_viol_tol": 10 * settings.tolerance,
        "acceptable_tol": 100 * settings.tolerance,
        "acceptable_constr_viol_tol": 100 * settings.tolerance,
        "bound_relax_factor": 0.0,  # the cones divide by variables that must stay positive
        "mu_strategy": "adaptive",
        "expect_infeasible_problem": "yes",
        # A run that needs more has usually stalled, and `solve_nlp` then restarts it.
        "max_iter": 80,
        "option_file_name": "",  # or a file ipopt.opt in the working folder would override all of these
    }
    return options | checked_options("IPOPT", settings.options, "max_iter")


def trial_options(settings: SolverSettings) -> dict[str, Any]:
    """For a silent run on a tiny problem. Some values fail only in a run, as an absent linear solver does."""
    return ipopt_options(settings) | {"print_level": 0, "max_iter": 1}


def refusal(settings: SolverSettings, reason: object) -> SettingsError:
    return SettingsError(
        f"IPOPT refused solver_options={dict(settings.options)!r}: {str(reason).rstrip('.')}. "
        "Use the names and values of IPOPT's manual."
    )


def solve_nlp(run: Run, nlp: Nlp, parameters: Array, guess: Array, time_limit: float | None) -> Answer:
    """IPOPT is slow to see that a problem is infeasible, and only guesses it.

    So when a run does not succeed, a second one minimises the violation. That settles feasibility, and gives
    an interior point to start again from. All the runs share one time limit.
    """
    deadline = perf_counter() + (time_limit or np.inf)
    iterations = 0

    def attempt(x: Array, p: Array, lower: Array, upper: Array) -> Answer:
        nonlocal iterations
        answer = run(x, p, lower, upper, deadline) if perf_counter() < deadline else Answer(Status.FAILED)
        iterations += answer.iterations
        if answer.status is Status.FAILED and perf_counter() >= deadline:
            return replace(answer, message=OUT_OF_TIME)
        return answer

    x, p = (part.full().ravel() for part in nlp.start(guess, parameters))
    answer = attempt(x, p, nlp.lower_x, nlp.upper_x)
    if nlp.elastic and answer.status is not Status.OPTIMAL:
        lower, upper = np.append(nlp.lower_x[:-1], LEAST_SLACK), np.append(nlp.upper_x[:-1], np.inf)
        # Between the OCP's variables and the slack, a cone program has an upper bound on each cone's norm.
        # They start tight, which suits a good guess. Far from the answer, IPOPT stalls there.
        norms = x[len(guess) : -1]
        wide = np.concatenate([x[: len(guess)], 10 * norms + 1, x[-1:]])
        least = attempt(_with_room(nlp, wide, p) if len(norms) else x, np.append(0.0, p[1:]), lower, upper)
        if least.status is not Status.OPTIMAL or least.x is None:
            answer = replace(least if least.message == OUT_OF_TIME else answer, status=Status.FAILED)
        elif least.x[-1] > INFEASIBLE_SLACK:
            answer = replace(least, status=Status.INFEASIBLE, message="no point is feasible")
        else:
            answer = attempt(least.x, p, nlp.lower_x, nlp.upper_x)
            if answer.status is not Status.OPTIMAL and len(norms):
                answer = attempt(wide, p, nlp.lower_x, nlp.upper_x)
            if answer.status is not Status.OPTIMAL:
                answer = replace(answer, status=Status.FAILED)
    return replace(answer, x=None if answer.x is None else answer.x[: len(guess)], iterations=iterations)


def _with_room(nlp: Nlp, x: Array, p: Array) -> Array:
    """The same point, with a slack that leaves room in every inequality of a cone program."""
    rows = next(function for function in nlp.functions if function.name() == "nlp_g")
    return np.append(x[:-1], 2 * np.max(nlp.lower_g - rows(x, p).full().ravel(), initial=0.0) + 1)
