"""What `run` and `compare` return."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.arguments import choice
from ddsmpc.core.arrays import Array
from ddsmpc.scenarios.reports import tables
from ddsmpc.scenarios.reports.report import Report
from ddsmpc.scenarios.scenario import Scenario
from ddsmpc.scenarios.simulation import Batch
from ddsmpc.scenarios.study.machine import environment
from ddsmpc.scenarios.study.summary import Summary

VERSION = 1  # of the JSON report


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `ddsmpc.run` returns. Printing it gives the report's tables.

    Attributes
    ----------
    scenario : Scenario
        The scenario that was run.
    folder : Path
        Where the raw results and the reports are.
    skipped : mapping
        The reason why each skipped experiment was left out, by its name.

    Examples
    --------
    >>> import ddsmpc, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     results = ddsmpc.run("aircraft", experiments="Scheme II", runs=1, out=out, reports=False)
    >>> results.summary["scenario"], results.experiments[0]["runs"]
    ('aircraft', 1)
    """

    scenario: Scenario
    folder: Path
    _summaries: Sequence[Summary]
    skipped: Mapping[str, str]

    @property
    def experiments(self) -> list[dict[str, Any]]:
        """A dict for each experiment, with keys such as "name", "average_cost" and "max_violation_rate"."""
        return [summary.metrics for summary in self._summaries]

    @property
    def summary(self) -> dict[str, Any]:
        """All results as plain data: the content of summary.json, which `--json` also prints."""
        return self._document(experiments=self.experiments)

    def raw(self, name: str) -> Batch:
        """Read all of one experiment's raw results from `folder` into memory.

        Parameters
        ----------
        name : str
            The experiment's name.

        Returns
        -------
        dict of ndarray
            The first axis is the run. "u", "y" and "w" are runs x steps x channels; "status", "cost",
            "stage_cost" and "seconds" are runs x steps; "error" is empty for a run that was completed.

        Raises
        ------
        SettingsError
            If no experiment has that name.

        Examples
        --------
        >>> import ddsmpc, tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     results = ddsmpc.run("aircraft", experiments="Scheme II", runs=1, out=out, reports=False)
        ...     runs, steps, outputs = results.raw("Scheme II")["y"].shape
        >>> runs, outputs
        (1, 3)
        """
        by_name = {summary.name: summary for summary in self._summaries}
        summary = by_name[choice(name, "The experiment", list(by_name))]
        batches = list(summary.store.batches(summary.metrics["runs"]))
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}

    def report(self) -> Report:
        """Assemble the report.

        Returns
        -------
        Report
            It has the `tables` and the `notes`, and `text()` lays them out as a terminal would.

        Examples
        --------
        >>> import ddsmpc, tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     results = ddsmpc.run("aircraft", experiments="Scheme II", runs=1, out=out, reports=False)
        >>> [table.title for table in results.report().tables]
        ['Closed loops', 'Steps']
        """
        return self._report(
            rows=self.experiments,
            tables=[tables.costs(self.experiments), tables.effort(self.experiments)],
            seconds={summary.name: summary.run_seconds for summary in self._summaries},
            problem="run",
        )

    def __repr__(self) -> str:
        return self.report().text()

    def _document(self, **content: Any) -> dict[str, Any]:
        processors = sorted({name for summary in self._summaries for name in summary.processors})
        return {
            "version": VERSION,
            "scenario": self.scenario.name,
            **content,
            "skipped": dict(self.skipped),
            "environment": environment() | {"worker_processors": processors},
        }

    def _report(self, **content: Any) -> Report:
        return Report(scenario=self.scenario, document=self.summary, summaries=self._summaries, **content)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Results):
    """What `ddsmpc.compare` returns. Printing it gives the report's tables.

    Its `experiments` are the closed loops that each solver drove, named "backend / formulation".

    Attributes
    ----------
    solvers : list of dict
        For each pair of a backend and a formulation, keys such as "solved", "max_cost_error" and
        "solve_seconds". Its "other_tolerance" has the same keys at the second accuracy.
    replay : dict
        How the problems were collected and judged.
    scenario, folder, skipped
        As for `Results`.

    Examples
    --------
    >>> import ddsmpc, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     brief = dict(problems=2, runs=1, out=out, reports=False)
    ...     comparison = ddsmpc.compare("aircraft", experiment="Scheme II", backends="clarabel", **brief)
    >>> comparison.replay["problems"], comparison.experiments[0]["name"]
    (2, 'clarabel / reduced')
    """

    solvers: list[dict[str, Any]]
    replay: dict[str, Any]
    _seconds: dict[str, Array]  # infinite where a problem was not solved

    @property
    def summary(self) -> dict[str, Any]:
        """All results as plain data: the content of summary.json, which `--json` also prints."""
        return self._document(solvers=self.solvers, replay=self.replay)

    def report(self) -> Report:
        """Assemble the report, with the solve times and the accuracy first.

        Returns
        -------
        Report
            It has the `tables` and the `notes`, and `text()` lays them out as a terminal would.

        Examples
        --------
        >>> import ddsmpc, tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     brief = dict(problems=2, runs=1, out=out, reports=False)
        ...     result = ddsmpc.compare("aircraft", experiment="Scheme II", backends="clarabel", **brief)
        >>> [table.title for table in result.report().tables]
        ['Solve times', 'Accuracy', 'Closed loops', 'Time against accuracy']
        """
        replayed = [tables.solve_times(self.solvers), tables.accuracy(self.solvers, self.replay)]
        return self._report(
            rows=self.solvers,
            tables=[*replayed, tables.costs(self.experiments), tables.time_and_accuracy(self.solvers)],
            seconds=self._seconds,
            problem="problem",
        )
