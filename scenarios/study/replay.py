"""Taking OCP instances from closed loops, and solving them again on each backend."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.results import Solution
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.scenarios.preparation import Prepared
from ddsmpc.scenarios.simulation import simulate
from ddsmpc.scenarios.study.statistics import solve_times

# Both bound the search for problems in a scenario whose steps seldom or never need a solver.
SEARCHED_RUNS = 200  # raised to the number of problems, if more are wanted
MOST_RUNS_WITHOUT_SOLVE = 20


@dataclass(frozen=True)
class SolveRecord:
    """One solver on one problem. The controller has checked the answer outside the solver."""

    status: str
    cost: float
    violation: float
    iterations: int
    seconds: float
    message: str
    solver_seconds: float = 0.0  # the part of `seconds` that the solver itself took


@dataclass(frozen=True)
class Replay:
    """One solver on all problems, at one tolerance."""

    tolerance: float
    cold: list[SolveRecord]
    warm: list[SolveRecord] | None

    def scores(self, true_costs: Sequence[float]) -> dict[str, Any]:
        accepted = accepted_cost_error(self.tolerance)
        warm = None if self.warm is None else score(self.warm, true_costs, accepted)
        return {"tolerance": self.tolerance, **score(self.cold, true_costs, accepted), "warm": warm}


def accepted_cost_error(tolerance: float) -> float:
    """A solver's tolerance bounds its scaled residuals, and the error in the cost can be larger."""
    return max(1e-6, 100 * tolerance)


def collect(driver: Prepared, problems: int) -> tuple[list[Instance], set[int], dict[str, int]]:
    """The first instances that needed a solver, where each run's begin, and what else went by.

    A softened problem is left out, because its reported cost is not what it minimises.
    """
    found: list[Instance] = []
    softened, firsts = 0, set()
    for run in range(max(SEARCHED_RUNS, problems)):
        with driver.controller.recording_instances() as instances:
            simulate(driver.simulation, driver.controller, range(run, run + 1))
        firsts.add(len(found))
        found += [instance for instance in instances if not instance.soft]
        softened += sum(instance.soft for instance in instances)
        if len(found) >= problems or (not found and run + 1 >= MOST_RUNS_WITHOUT_SOLVE):
            break
    return found[:problems], firsts, {"runs": run + 1, "softened_left_out": softened}


def set_up(controller: Controller) -> tuple[Controller, float]:
    """A copy, and the time to state its OCP and prepare its solver. Libraries are loaded and C is cached."""
    design = pickle.dumps(controller)
    began = perf_counter()
    return pickle.loads(design), perf_counter() - began


def replay(
    controller: Controller,
    tolerance: float,
    instances: Sequence[Instance],
    firsts: set[int],
    advance: Callable[[int], None],
) -> Replay:
    definition = controller._definition
    if tolerance != definition.solver_settings.tolerance:
        settings = replace(definition.solver_settings, tolerance=tolerance)
        controller = Controller(replace(definition, solver_settings=settings))
    records = []
    if instances:
        controller.solve_instance(instances[0])  # the first call pays for cold caches
    for instance in instances:
        records.append(solve(controller, instance))
        advance(1)
    starts_warm = definition.deepc is None and getattr(definition.resolve_backend(), "starts_warm", False)
    return Replay(tolerance, records, replay_warm(controller, instances, firsts) if starts_warm else None)


def replay_warm(controller: Controller, instances: Sequence[Instance], firsts: set[int]) -> list[SolveRecord]:
    """Each solve starts from the last plan that was found in its closed loop."""
    records, last = [], None
    for index, instance in enumerate(instances):
        last = None if index in firsts else last
        solution = controller.solve_instance(instance, after=last)
        records.append(_record(solution))
        last = solution if solution.status == "optimal" else last
    return records


def solve(controller: Controller, instance: Instance) -> SolveRecord:
    return _record(controller.solve_instance(instance))


def _record(s: Solution) -> SolveRecord:
    answer = str(s.status), float(s.cost), float(s.violation), int(s.iterations)
    return SolveRecord(*answer, s.seconds, s.message, s.solver_seconds)


def true_cost(references: Sequence[SolveRecord], answers: Sequence[SolveRecord]) -> float:
    """The optimal cost: infinite for an infeasible problem, and NaN where every solver failed.

    If any solver found a plan that passed the check, the problem is feasible, whatever the others say.
    """
    for group in (references, answers):
        if costs := [record.cost for record in group if record.status == "optimal"]:
            return min(costs)
    return np.inf if any(record.status == "infeasible" for record in (*references, *answers)) else np.nan


def cost_error(record: SolveRecord, truth: float) -> float:
    """Relative to the true cost; NaN where the solver gave no plan."""
    return abs(record.cost - truth) / max(abs(truth), 1e-300) if record.status == "optimal" else np.nan


def is_solved(record: SolveRecord, truth: float, accepted_error: float) -> bool:
    return bool(
        truth == np.inf if record.status == "infeasible" else cost_error(record, truth) <= accepted_error
    )


def score(
    records: Sequence[SolveRecord], true_costs: Sequence[float], accepted_error: float
) -> dict[str, Any]:
    pairs = list(zip(records, true_costs, strict=True))
    planned = [(record, truth) for record, truth in pairs if record.status == "optimal"]
    solved = sum(is_solved(record, truth, accepted_error) for record, truth in pairs)
    iterations = [record.iterations for record in records]
    return {
        "problems": len(records),
        "solved": solved,
        "failures": len(records) - solved,
        "max_cost_error": max((cost_error(record, truth) for record, truth in planned), default=None),
        "max_violation": max((max(record.violation, 0.0) for record, _ in planned), default=None),
        "solve_seconds": solve_times(np.array([record.seconds for record in records])),
        "solver_seconds": solve_times(np.array([record.solver_seconds for record in records])),
        "iterations": {
            "median": float(np.median(iterations)) if iterations else None,
            "max": max(iterations, default=None),
        },
    }
