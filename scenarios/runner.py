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

from ddsmpc.controller.settings import FormulationName
from ddsmpc.core.arguments import channel
from ddsmpc.core.errors import BackendError, DesignWarning, SettingsError, StepWarning
from ddsmpc.core.text import slug
from ddsmpc.scenarios.preparation import Prepared, prepare
from ddsmpc.scenarios.results import Results
from ddsmpc.scenarios.scenario import (
    Experiment,
    ScenarioSource,
    load_scenario,
    prefixing_errors,
)
from ddsmpc.scenarios.study.cluster import ClusterPool
from ddsmpc.scenarios.study.dispatch import PendingRuns, dispatch
from ddsmpc.scenarios.study.job import pack
from ddsmpc.scenarios.study.machine import cores
from ddsmpc.scenarios.study.pools import LocalPool, Pool
from ddsmpc.scenarios.study.progress import Progress
from ddsmpc.scenarios.study.store import locked, open_store
from ddsmpc.scenarios.study.summary import Summary, summarise, warning_messages

MOST_WORKERS = 1024  # more processes than any one machine has cores for is a typing error


def run(
    scenario: ScenarioSource,
    *,
    experiments: str | Sequence[str] | None = None,
    backend: str | None = None,
    formulation: FormulationName | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    reports: bool = True,
    progress: bool = False,
) -> Results:
    """Simulate a scenario's experiments in closed loop, store the raw results, and write the reports.

    Runs that `out` already holds are not made again, so the same call resumes an interrupted study. Run i of
    every experiment meets the same disturbances, whatever the number of workers.

    Parameters
    ----------
    scenario : path, str, mapping or Scenario
        Anything that `load_scenario` takes.
    experiments : str or sequence of str, optional
        The names of the experiments to run. By default all.
    backend : str, optional
        The backend for every experiment. If `formulation` is not given too, an experiment whose formulation
        this backend cannot take is skipped with a warning.
    formulation : {"reduced", "nullspace", "hankel", "deepc"}, optional
        The formulation for every experiment.
    runs, seed : int, optional
        The number of closed loops of each experiment, and the seed, instead of the scenario's.
    workers : int, optional
        The number of local processes. By default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, to run on its cluster instead.
    out : path, optional
        The folder for the results. By default results/NAME, after the scenario.
    reports : bool, default True
        Whether to write summary.json, summary.csv, tables.tex, the figures and report.html.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Results
        A run that raises or diverges is recorded there, and the study goes on.

    Raises
    ------
    SettingsError
        If the scenario or an argument is invalid, or `out` is in use or cannot be written.
    DataError
        If the data cannot be used, or `out` holds results from a newer release.
    BackendError
        If a backend is missing, or cannot take an experiment that may not be skipped.
    RuntimeError
        If the worker processes keep dying, or the scheduler is lost.

    Examples
    --------
    >>> import ddsmpc, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     results = ddsmpc.run("aircraft", experiments="Scheme II", runs=1, out=out, reports=False)
    >>> [(entry["name"], entry["failed_runs"]) for entry in results.experiments]
    [('Scheme II', 0)]
    """
    scenario = load_scenario(scenario)
    chosen = [
        experiment.overridden(runs=runs, seed=seed, backend=backend, formulation=formulation)
        for experiment in scenario.select(experiments)
    ]
    folder = Path("results", slug(scenario.name)) if out is None else Path(out)
    total = sum(experiment.study.runs for experiment in chosen)
    with closing(open_pool(workers, scheduler, total)) as pool, Progress(progress) as display:
        # An experiment is skipped only if `backend` was given alone and cannot take its formulation.
        prepared, skipped = prepare_all(chosen, display, may_skip=backend is not None and formulation is None)
        if scenario.report.histogram is not None:
            with prefixing_errors("histogram in [report]"):
                channel(scenario.report.histogram, prepared[0].simulation.plant.outputs, "output")
        with locked(folder):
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
            with prefixing_errors(experiment.name), threadpool_limits(1):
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
        works.append(PendingRuns(job, one.simulation, store, deque(missing), advance, has_results=done > 0))
    try:
        dispatch(pool, works)
    except KeyboardInterrupt:
        display.say("Interrupted. The finished runs are stored, and the same command resumes the study.")
        raise
    summaries = [
        summarise(w.store, one.experiment.study.runs) for w, one in zip(works, prepared, strict=True)
    ]
    for summary in summaries:
        for message in warning_messages(summary.metrics):
            warnings.warn(f"{summary.name}: {message}", StepWarning, stacklevel=3)
    return summaries
