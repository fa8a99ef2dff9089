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
    scenario: Scenario
    folder: Path
    _summaries: Sequence[Summary]
    skipped: Mapping[str, str]  # the reason, by name

    @property
    def experiments(self) -> list[dict[str, Any]]:
        return [summary.figures for summary in self._summaries]

    @property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self._document(experiments=self.experiments)

    def raw(self, name: str) -> Batch:
        """All of one experiment's raw results, read into memory."""
        by_name = {summary.name: summary for summary in self._summaries}
        summary = by_name[choice(name, "The experiment", list(by_name))]
        batches = list(summary.store.batches(summary.figures["runs"]))
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}

    def report(self) -> Report:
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
    """Its `experiments` are the closed loops that each solver drove."""

    solvers: list[dict[str, Any]]
    replay: dict[str, Any]  # how the problems were taken and judged
    _seconds: dict[str, Array]  # infinite where a problem was not solved

    @property
    def summary(self) -> dict[str, Any]:
        return self._document(solvers=self.solvers, replay=self.replay)

    def report(self) -> Report:
        replayed = [tables.solve_times(self.solvers), tables.accuracy(self.solvers, self.replay)]
        return self._report(
            rows=self.solvers,
            tables=[*replayed, tables.costs(self.experiments)],
            seconds=self._seconds,
            problem="problem",
        )
