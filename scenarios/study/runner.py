"""Running a scenario's experiments."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ddsmpc.core.arguments import channel
from ddsmpc.core.errors import BackendError, DesignWarning, SettingsError, StepWarning
from ddsmpc.core.text import slug
from ddsmpc.scenarios.preparation import Prepared, prepare
from ddsmpc.scenarios.scenario import Experiment, Source, load_scenario, naming
from ddsmpc.scenarios.study.dispatch import Work, dispatch
from ddsmpc.scenarios.study.job import pack
from ddsmpc.scenarios.study.machine import cores
from ddsmpc.scenarios.study.pools import ClusterPool, LocalPool, Pool
from ddsmpc.scenarios.study.progress import Progress
from ddsmpc.scenarios.study.results import Results
from ddsmpc.scenarios.study.store import claimed, open_store
from ddsmpc.scenarios.study.summary import Summary, concerns, summarise

MOST_WORKERS = 1024


def run(
    scenario: Source,
    *,
    experiments: str | Sequence[str] | None = None,
    backend: str | None = None,
    formulation: str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    reports: bool = True,
    progress: bool = False,
) -> Results:
    """Makes the runs that `out` still lacks, then writes the reports. docs/studies.md has the details."""
    scenario = load_scenario(scenario)
    chosen = [
        experiment.overridden(runs=runs, seed=seed, backend=backend, formulation=formulation)
        for experiment in scenario.select(experiments)
    ]
    folder = Path("results", slug(scenario.name)) if out is None else Path(out)
    total = sum(experiment.study.runs for experiment in chosen)
    with closing(open_pool(workers, scheduler, total)) as pool, Progress(progress) as display:
        # Only a backend that was forced on an experiment's own formulation may rule that experiment out.
        prepared, skipped = prepare_all(chosen, display, may_skip=backend is not None and formulation is None)
        if scenario.report.histogram is not None:
            with naming("histogram in [report]"):
                channel(scenario.report.histogram, prepared[0].simulation.plant.outputs, "output")
        with claimed(folder):
            results = Results(scenario, folder, closed_loops(prepared, folder, pool, display), skipped)
            pool.close()
            if reports:
                from ddsmpc.scenarios.reports.writing import write_reports

                write_reports(results.report(), folder)
    return results


def open_pool(workers: int | None, scheduler: str | None, runs: int) -> Pool:
    if scheduler is not None:
        if workers is not None:
            raise SettingsError("A cluster brings its own workers. Give --workers or --scheduler, not both.")
        return ClusterPool(scheduler)
    if workers is not None:
        require_count(workers, "workers", MOST_WORKERS)
    return LocalPool(min(workers or cores(), runs))


def require_count(value: Any, name: str, most: int) -> None:
    if type(value) is not int or not 1 <= value <= most:
        raise SettingsError(f"{name} is {value!r}. Give a whole number from 1 to {most}.")


def prepare_all(
    experiments: Sequence[Experiment], display: Progress, *, may_skip: bool
) -> tuple[list[Prepared], dict[str, str]]:
    """Designs every controller before any run starts, so that a mistake shows at once."""
    prepared, refusals = [], {}
    for experiment in experiments:
        display.say(f"Designing {experiment.name}")
        try:
            with naming(experiment.name), threadpool_limits(1):
                prepared.append(prepare(experiment))
        except BackendError as error:
            if not may_skip:
                raise
            refusals[experiment.name] = error
    if not prepared:
        raise next(iter(refusals.values()))
    for refusal in refusals.values():
        warnings.warn(f"Skipped {refusal}", DesignWarning, stacklevel=3)
    return prepared, {name: str(error).removeprefix(f"{name}: ") for name, error in refusals.items()}


def closed_loops(prepared: Sequence[Prepared], folder: Path, pool: Pool, display: Progress) -> list[Summary]:
    works = []
    for one in prepared:
        name, runs, store = one.experiment.name, one.experiment.study.runs, open_store(folder, one)
        missing = store.missing(runs)
        if done := runs - sum(map(len, missing)):
            display.say(f"{name}: {done} of {runs} runs are already in {store.folder}")
        job, advance = pack(one.simulation, one.controller), display.counter(name, "runs", runs, done)
        works.append(Work(job, one.simulation, store, deque(missing), advance, has_results=done > 0))
    try:
        dispatch(pool, works)
    except KeyboardInterrupt:
        display.say("Interrupted. The finished runs are stored, and the same command resumes the study.")
        raise
    summaries = [
        summarise(w.store, one.experiment.study.runs) for w, one in zip(works, prepared, strict=True)
    ]
    for summary in summaries:
        for concern in concerns(summary.figures):
            warnings.warn(f"{summary.name}: {concern}", StepWarning, stacklevel=3)
    return summaries
