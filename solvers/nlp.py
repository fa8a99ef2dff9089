"""What every backend that runs IPOPT shares: its options, and how it reaches a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ddsmpc.formulations.predictor import Array
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.interface import Answer, SolverSettings, Status

# One run of the solver, from the starting x, p, and the lower and upper bounds on x.
Run = Callable[[Array, Array, Array, Array], Answer]


def ipopt_options(settings: SolverSettings) -> dict[str, Any]:
    """The options of every backend that runs IPOPT."""
    options: dict[str, Any] = {
        "print_level": 0,
        "sb": "yes",
        "tol": settings.tolerance,
        "constr_viol_tol": 10 * settings.tolerance,
        "acceptable_tol": 100 * settings.tolerance,
        "acceptable_constr_viol_tol": 100 * settings.tolerance,
        "bound_relax_factor": 0.0,  # the cones divide by variables that must stay positive
        "mu_strategy": "adaptive",
        "expect_infeasible_problem": "yes",
        "max_iter": 80,
    }
    if settings.time_limit is not None:
        options["max_cpu_time"] = settings.time_limit
    return options | dict(settings.options)


def solve_nlp(run: Run, nlp: Nlp, parameters: Array, guess: Array, time_limit: float | None) -> Answer:
    """IPOPT is slow to see that a problem is infeasible, and only guesses it.

    So when a run does not succeed, a second one minimises the violation. That settles feasibility, and gives
    an interior point to start again from.
    """
    deadline = perf_counter() + (time_limit or np.inf)
    x, p = (part.full().ravel() for part in nlp.start(guess, parameters))
    runs = [run(x, p, nlp.lower_x, nlp.upper_x)]
    if nlp.elastic and runs[0].status is not Status.OPTIMAL:
        runs[0] = replace(runs[0], status=Status.FAILED)
        if perf_counter() < deadline:
            lower, upper = np.append(nlp.lower_x[:-1], -0.01), np.append(nlp.upper_x[:-1], np.inf)
            least = run(x, np.append(0.0, p[1:]), lower, upper)
            runs.append(replace(least, status=Status.FAILED, message=runs[0].message))
            if least.status is Status.OPTIMAL and least.x is not None:
                if least.x[-1] > 1e-7:
                    runs[-1] = replace(least, status=Status.INFEASIBLE, message="no point is feasible")
                elif perf_counter() < deadline:
                    again = run(least.x, p, nlp.lower_x, nlp.upper_x)
                    runs.append(
                        again if again.status is Status.OPTIMAL else replace(again, status=Status.FAILED)
                    )
    last = runs[-1]
    found = None if last.x is None else last.x[: len(guess)]
    return replace(last, x=found, iterations=sum(answer.iterations for answer in runs))
