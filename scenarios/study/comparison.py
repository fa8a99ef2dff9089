"""Comparing backends and formulations on one experiment of a scenario."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddsmpc.core.arguments import positive
from ddsmpc.core.errors import BackendError, DesignWarning, SettingsError
from ddsmpc.core.text import slug
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.scenarios.preparation import Prepared, prepare
from ddsmpc.scenarios.reports.writing import csv_text, write_reports
from ddsmpc.scenarios.scenario import Experiment, Source, load_scenario
from ddsmpc.scenarios.study import replay
from ddsmpc.scenarios.study.pools import LocalPool
from ddsmpc.scenarios.study.progress import Progress
from ddsmpc.scenarios.study.replay import Record
from ddsmpc.scenarios.study.results import Comparison
from ddsmpc.scenarios.study.runner import closed_loops, prepare_all, require_count
from ddsmpc.scenarios.study.store import VERSION, claimed, write_atomically
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import SolverSettings

MOST_PROBLEMS = 100_000
REFERENCE_BACKEND = "clarabel"
REDUCIBLE = ("hankel", "nullspace")  # they state the same OCP as "reduced"
# The second accuracy is for the problems on which the reference stalls at the first.
REFERENCE_TOLERANCES = (1e-11, 1e-9)


def compare(
    scenario: Source,
    *,
    backends: str | Sequence[str] | None = None,
    formulations: str | Sequence[str] | None = None,
    experiment: str | None = None,
    problems: int = 100,
    runs: int = 3,
    seed: int | None = None,
    tolerance: float | None = None,
    out: str | PathLike[str] | None = None,
    reports: bool = True,
    progress: bool = False,
) -> Comparison:
    """Replays the same OCPs on each solver, then lets each drive `runs` closed loops. See docs/studies.md."""
    scenario = load_scenario(scenario)
    require_count(problems, "problems", MOST_PROBLEMS)
    base = scenario.select(experiment)[0].overridden(runs=runs, seed=seed, tolerance=tolerance)
    target = positive(base.controller.get("tolerance", SolverSettings.tolerance), "tolerance")
    entrants = _entrants(base.overridden(tolerance=target), backends, formulations)
    folder = Path("results", f"{slug(scenario.name)}-compare") if out is None else Path(out)

    with Progress(progress) as display, threadpool_limits(1):
        prepared, skipped = prepare_all(entrants, display, may_skip=True)
        with claimed(folder):
            display.say("Taking problems from closed loops")
            references = _references(base, prepared[0])
            instances, search = replay.collect(references[-1], problems)
            if not instances:
                warnings.warn(
                    f"No step of {search['runs']} runs needed a solver, so there is nothing to replay. "
                    "Tighten a constraint, or start farther from the setpoint.",
                    DesignWarning,
                    stacklevel=2,
                )
            records, setups = {}, {}
            for one in prepared:
                name = one.experiment.name
                controller, setups[name] = replay.set_up(one.controller)
                records[name] = replay.replay(
                    controller, instances, display.counter(name, "problems", len(instances))
                )
            truths = [
                replay.true_cost([_reference_answer(references, instance)], answers)
                for instance, *answers in zip(instances, *records.values(), strict=True)
            ]
            accepted = max(1e-6, 100 * target)
            _write_raw(folder, instances, truths, prepared, records, accepted)
            # One worker, started only now, so that no solver is timed while something else runs.
            with closing(LocalPool(1)) as pool:
                summaries = closed_loops(prepared, folder, pool, display)

            solvers = [
                {
                    "backend": one.controller.backend,
                    "formulation": one.controller.formulation,
                    **replay.score(records[loop.name], truths, accepted),
                    "setup_seconds": setups[loop.name],
                    "closed_loop": loop.figures,
                }
                for one, loop in zip(prepared, summaries, strict=True)
            ]
            method = {
                "experiment": base.name,
                "problems": len(instances),
                "infeasible": int(np.isinf(truths).sum()),
                **search,
                "tolerance": target,
                "accepted_cost_error": accepted,
                "reference": references[0].controller.backend,
            }
            seconds = {name: _charged(answers, truths, accepted) for name, answers in records.items()}
            comparison = Comparison(scenario, folder, summaries, skipped, solvers, method, seconds)
            if reports:
                write_reports(comparison.report(), folder)
    return comparison


def _entrants(base: Experiment, backends: Any, formulations: Any) -> list[Experiment]:
    names = _listed(registry.available() if backends is None else backends, "backends")
    for name in names:
        if name != "auto":
            registry.backend(name)  # one that is unknown or not installed is a mistake, never a skip
    forms = _listed(
        base.controller.get("formulation", "reduced") if formulations is None else formulations,
        "formulations",
    )
    return [
        replace(base.overridden(backend=name, formulation=form), name=f"{name} / {form}")
        for form, name in product(forms, names)
    ]


def _listed(value: str | Sequence[str], name: str) -> list[str]:
    entries = [str(entry).strip() for entry in (value.split(",") if isinstance(value, str) else value)]
    if not any(entries):
        raise SettingsError(f"{name} is empty. Give one or more names, separated by commas.")
    return list(dict.fromkeys(filter(None, entries)))


def _references(base: Experiment, first: Prepared) -> list[Prepared]:
    """The same whatever is compared, so that the problems are too. The last one drives the closed loops."""
    keywords = {
        key: value for key, value in base.controller.items() if key not in ("time_limit", "solver_options")
    }

    own = first.controller.formulation

    def designed(backend: str) -> list[Prepared]:
        solver = {"backend": backend, "formulation": "reduced" if own in REDUCIBLE else own}
        settings = (keywords | solver | {"tolerance": tolerance} for tolerance in REFERENCE_TOLERANCES)
        return [prepare(replace(base, controller=controller)) for controller in settings]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each entrant has given the same ones
        try:
            return designed(REFERENCE_BACKEND)
        except BackendError:  # the problem is not conic
            return designed(first.controller.backend)


def _reference_answer(references: Sequence[Prepared], instance: Instance) -> Record:
    for reference in references:
        if (record := replay.solve(reference.controller, instance)).status != "failed":
            break
    return record


def _charged(records: Sequence[Record], truths: Sequence[float], accepted: float) -> Any:
    pairs = zip(records, truths, strict=True)
    return np.array([r.seconds if replay.is_solved(r, truth, accepted) else np.inf for r, truth in pairs])


def _write_raw(
    folder: Path,
    instances: Sequence[Instance],
    truths: Sequence[float],
    prepared: Sequence[Prepared],
    records: dict[str, list[Record]],
    accepted: float,
) -> None:
    rows = [
        {
            "version": VERSION,
            "backend": one.controller.backend,
            "formulation": one.controller.formulation,
            "problem": problem,
            "solved": replay.is_solved(record, truth, accepted),
            "cost_error": replay.cost_error(record, truth),
            **asdict(record),
        }
        for one in prepared
        for problem, (record, truth) in enumerate(zip(records[one.experiment.name], truths, strict=True))
    ]
    keys = ("z_mean", "z_spread", "xi") if all(isinstance(i, Instance) for i in instances) else ()
    arrays: dict[str, Any] = {key: [getattr(i, key) for i in instances] for key in keys}
    arrays |= {"steady_input": [i.target.u for i in instances], "setpoint": [i.target.y for i in instances]}
    content = io.BytesIO()
    np.savez(content, version=VERSION, cost=truths, **arrays)
    (folder / "raw").mkdir(exist_ok=True)
    write_atomically(folder / "raw" / "problems.npz", content.getvalue())
    write_atomically(folder / "raw" / "solves.csv", csv_text(rows).encode())
