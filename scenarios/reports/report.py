"""The content of a report, and its form in a terminal."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from ddsmpc.core.arrays import Array
from ddsmpc.core.text import printable
from ddsmpc.scenarios.reports.tables import ReportTable
from ddsmpc.scenarios.scenario import Scenario
from ddsmpc.scenarios.study.summary import Summary

WIDTH = 110  # characters, where no terminal sets the width


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    scenario: Scenario
    document: dict[str, Any]  # the JSON
    rows: Sequence[dict[str, Any]]  # the CSV
    tables: Sequence[ReportTable]
    summaries: Sequence[Summary]
    seconds: dict[
        str, Array
    ]  # for the performance profile: each experiment's or solver's time on each problem
    problem: str  # what the profile calls a problem: "run" or "problem"

    @property
    def notes(self) -> list[str]:
        """A note that all experiments share is given once."""
        owners: dict[str, list[str]] = {}
        for summary in self.summaries:
            for note in summary.metrics["notes"]:
                owners.setdefault(note, []).append(summary.name)
        everyone = len(self.summaries)
        shared = "In each experiment: " if everyone > 1 else ""
        notes = [
            shared + note if len(who) == everyone else f"{', '.join(who)}: {note}"
            for note, who in owners.items()
        ]
        return notes + [f"Skipped {name}: {reason}" for name, reason in self.document["skipped"].items()]

    @property
    def machine(self) -> str:
        found = self.document["environment"]
        text = f"{found['processor']}, {found['cores']} core(s), {found['system']}"
        if others := [name for name in found["worker_processors"] if name != found["processor"]]:
            text += f"; runs were also made on {', '.join(others)}"
        return f"{text}. {', '.join(f'{name} {version}' for name, version in found['versions'].items())}."

    def show(self, console: Console) -> None:
        if not console.is_terminal:
            console.width = WIDTH
        for table in self.tables:
            console.print(Text(table.title, style="bold"))
            console.print(_terminal_table(table))
            console.print(Text(printable(table.note), style="dim"))
            console.print()
        for note in self.notes:
            console.print(Text(f"Note: {printable(note)}"), soft_wrap=True)
        console.print(Text(printable(self.machine), style="dim"))

    def text(self) -> str:
        content = io.StringIO()
        self.show(Console(file=content, force_jupyter=False, force_terminal=False))
        return content.getvalue()


def _terminal_table(table: ReportTable) -> Table:
    columns = []
    for position, lines in enumerate(table.stacked_header):
        is_label = position < table.labels
        text = Text("\n".join(map(printable, lines)))
        columns.append(Column(text, justify="left" if is_label else "right", overflow="fold"))
    shown = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for row in table.rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
    return shown
