"""Comparing backends and formulations on one experiment of a scenario."""

from __future__ import annotations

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

from ddsmpc.controller.settings import FormulationName
from ddsmpc.core.arguments import positive
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError, DesignWarning, SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.core.text import slug
from ddsmpc.formulations.linear.instance import Instance
from ddsmpc.scenarios.preparation import Prepared, prepare
from ddsmpc.scenarios.reports.writing import csv_text, write_reports
from ddsmpc.scenarios.results import Comparison
from ddsmpc.scenarios.runner import closed_loops, prepare_all, require_count
from ddsmpc.scenarios.scenario import Experiment, ScenarioSource, load_scenario
from ddsmpc.scenarios.study import replay, saved_problems
from ddsmpc.scenarios.study.pools import LocalPool
from ddsmpc.scenarios.study.progress import Progress
from ddsmpc.scenarios.study.replay import Replay, SolveRecord
from ddsmpc.scenarios.study.store import VERSION, locked
from ddsmpc.solvers import registry
from ddsmpc.solvers.interface import SolverSettings

MOST_PROBLEMS = 100_000  # all are held in memory, with every solver's answer
REFERENCE_BACKEND = "clarabel"  # always installed, and it certifies infeasibility
REDUCIBLE = ("hankel", "nullspace")  # they state the same OCP as "reduced"
# A hundred times tighter than the default tolerance, then the default for problems on which that stalls.
REFERENCE_TOLERANCES = (1e-11, 1e-9)
LOW_ACCURACY = 1e-3  # what first-order solvers are made for, and their usual default


def compare(
    scenario: ScenarioSource,
    *,
    backends: str | Sequence[str] | None = None,
    formulations: str | Sequence[FormulationName] | None = None,
    experiment: str | None = None,
    problems: int = 100,
    runs: int = 3,
    seed: int | None = None,
    tolerance: float | None = None,
    out: str | PathLike[str] | None = None,
    save_problems: str | PathLike[str] | None = None,
    reports: bool = True,
    progress: bool = False,
) -> Comparison:
    """Compare backends and formulations on one experiment of a scenario.

    It collects OCPs from closed loops and solves the same ones with every pair of a backend and a
    formulation: at a high and a low accuracy, cold, and also warm where the backend can. Each answer is
    checked, and its cost is compared with a tight reference solve. Then each pair drives closed loops.

    Parameters
    ----------
    scenario : path, str, mapping or Scenario
        Anything that `load_scenario` takes.
    backends : str or sequence of str, optional
        Names, in a list or separated by commas. By default all that are installed.
    formulations : str or sequence of {"reduced", "nullspace", "hankel", "deepc"}, optional
        In a list or separated by commas. By default the experiment's. A pair that its backend cannot take is
        skipped with a warning.
    experiment : str, optional
        The experiment's name. By default the first.
    problems : int, default 100
        The number of OCPs to solve. There may be fewer if few steps need a solver.
    runs : int, default 3
        The number of closed loops that each pair drives.
    seed : int, optional
        The seed, instead of the scenario's.
    tolerance : float, optional
        Every solver's accuracy target. By default the experiment's, or 1e-9. The problems are also solved at
        1e-3, or at 1e-9 if this is 1e-3 or more.
    out : path, optional
        The folder for the results. By default results/NAME-compare, after the scenario.
    save_problems : path, optional
        A folder for the problems, as files that ``qpsolvers.Problem.load`` reads. They must be QPs.
    reports : bool, default True
        Whether to write summary.json, summary.csv, tables.tex, the figures and report.html.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Comparison

    Raises
    ------
    SettingsError
        If the scenario or an argument is invalid, or `out` is in use or cannot be written.
    DataError
        If the data cannot be used, or `out` holds results from a newer release.
    BackendError
        If a named backend is not installed, or every pair is skipped.

    Examples
    --------
    >>> import ddsmpc, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     brief = dict(problems=2, runs=1, out=out, reports=False)
    ...     comparison = ddsmpc.compare("aircraft", experiment="Scheme II", backends="clarabel", **brief)
    >>> [(solver["backend"], solver["solved"]) for solver in comparison.solvers]
    [('clarabel', 2)]
    """
    scenario = load_scenario(scenario)
    require_count(problems, "problems", MOST_PROBLEMS)
    base = scenario.select(experiment)[0].overridden(runs=runs, seed=seed, tolerance=tolerance)
    target = positive(base.controller.get("tolerance", SolverSettings.tolerance), "tolerance")
    variants = _solver_variants(base.overridden(tolerance=target), backends, formulations)
    folder = Path("results", f"{slug(scenario.name)}-compare") if out is None else Path(out)

    with Progress(progress) as display, threadpool_limits(1):
        prepared, skipped = prepare_all(variants, display, may_skip=True)
        with locked(folder):
            display.say("Taking problems from closed loops")
            references = _references(base, prepared[0])
            if save_problems is not None:
                stated = references[-1].controller._definition.formulate()
                saved_problems.check_saving(stated, Path(save_problems))
            instances, firsts, search = replay.collect(references[-1], problems)
            if not instances:
                warnings.warn(
                    f"No step of {search['runs']} runs needed a solver, so there is nothing to replay. "
                    "Tighten a constraint, or start farther from the setpoint.",
                    DesignWarning,
                    stacklevel=2,
                )
            if save_problems is not None:
                saved_problems.save_problems(stated, instances, Path(save_problems))
            tolerances = target, LOW_ACCURACY if target < LOW_ACCURACY else SolverSettings.tolerance
            replays: dict[str, list[Replay]] = {}
            setups = {}
            for one in prepared:
                name = one.experiment.name
                controller, setups[name] = replay.set_up(one.controller)
                advance = display.counter(name, "solves", 2 * len(instances))
                replays[name] = [
                    replay.replay(controller, each, instances, firsts, advance) for each in tolerances
                ]
            records = {name: both[0].cold for name, both in replays.items()}
            true_costs = [
                replay.true_cost([_reference_answer(references, instance)], answers)
                for instance, *answers in zip(instances, *records.values(), strict=True)
            ]
            accepted = replay.accepted_cost_error(target)
            _write_raw(folder, instances, true_costs, prepared, records, accepted)
            # One worker, started only now, so that no solver is timed while something else runs.
            with closing(LocalPool(1)) as pool:
                summaries = closed_loops(prepared, folder, pool, display)

            solvers = [
                {
                    "backend": one.controller.backend,
                    "formulation": one.controller.formulation,
                    **replays[loop.name][0].scores(true_costs),
                    "other_tolerance": replays[loop.name][1].scores(true_costs),
                    "setup_seconds": setups[loop.name],
                    "closed_loop": loop.metrics,
                }
                for one, loop in zip(prepared, summaries, strict=True)
            ]
            method = {
                "experiment": base.name,
                "problems": len(instances),
                "infeasible": int(np.isinf(true_costs).sum()),
                **search,
                "tolerance": target,
                "accepted_cost_error": accepted,
                "reference": references[0].controller.backend,
            }
            seconds = {
                name: _profile_seconds(answers, true_costs, accepted) for name, answers in records.items()
            }
            comparison = Comparison(scenario, folder, summaries, skipped, solvers, method, seconds)
            if reports:
                write_reports(comparison.report(), folder)
    return comparison


def _solver_variants(
    base: Experiment, backends: str | Sequence[str] | None, formulations: str | Sequence[str] | None
) -> list[Experiment]:
    names = _listed(registry.available() if backends is None else backends, "backends")
    for name in names:
        if name != "auto":
            registry.backend(name)  # raises if it is unknown or not installed, instead of skipping it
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
    """The controllers that give the true costs, one for each reference tolerance.

    The last one also generates the problems, so those do not depend on which solvers are compared.
    """
    keywords = {
        key: value for key, value in base.controller.items() if key not in ("time_limit", "solver_options")
    }

    own = first.controller.formulation

    def designed(backend: str) -> list[Prepared]:
        solver = {"backend": backend, "formulation": "reduced" if own in REDUCIBLE else own}
        settings = (keywords | solver | {"tolerance": tolerance} for tolerance in REFERENCE_TOLERANCES)
        return [prepare(replace(base, controller=controller)) for controller in settings]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each variant has given the same ones
        try:
            return designed(REFERENCE_BACKEND)
        except BackendError:  # the problem is not conic
            return designed(first.controller.backend)


def _reference_answer(references: Sequence[Prepared], instance: Instance) -> SolveRecord:
    for reference in references:
        if (record := replay.solve(reference.controller, instance)).status != "failed":
            break
    return record


def _profile_seconds(records: Sequence[SolveRecord], true_costs: Sequence[float], accepted: float) -> Array:
    """Each solve's time for the performance profile: infinite where the problem was not solved."""
    pairs = zip(records, true_costs, strict=True)
    return np.array([r.seconds if replay.is_solved(r, truth, accepted) else np.inf for r, truth in pairs])


def _write_raw(
    folder: Path,
    instances: Sequence[Instance],
    true_costs: Sequence[float],
    prepared: Sequence[Prepared],
    records: dict[str, list[SolveRecord]],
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
        for problem, (record, truth) in enumerate(zip(records[one.experiment.name], true_costs, strict=True))
    ]
    keys = ("z_mean", "z_spread", "xi") if all(isinstance(i, Instance) for i in instances) else ()
    arrays: dict[str, Any] = {key: [getattr(i, key) for i in instances] for key in keys}
    arrays |= {"steady_input": [i.target.u for i in instances], "setpoint": [i.target.y for i in instances]}
    (folder / "raw").mkdir(exist_ok=True)
    with replacing(folder / "raw" / "problems.npz") as file:
        np.savez(file, version=VERSION, cost=true_costs, **arrays)
    with replacing(folder / "raw" / "solves.csv") as file:
        file.write(csv_text(rows).encode())
