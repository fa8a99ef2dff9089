"""What the commands that take a scenario share."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ddsmpc.core.errors import StepWarning
from ddsmpc.core.text import printable

if TYPE_CHECKING:
    from ddsmpc.scenarios.results import Results

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in name such as aircraft.")
]
BackendOption = Annotated[
    str | None, typer.Option(metavar="B", help="Use this backend; see `ddsmpc backends`.")
]
FormulationOption = Annotated[str | None, typer.Option(metavar="F", help="Use this formulation.")]
ExperimentOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Use this experiment instead of the first.")
]
SeedOption = Annotated[int | None, typer.Option(metavar="S", min=0, help="Use this seed.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go, instead of a folder under results/.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Sends what solvers and plants print, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, TypeError):  # flush C's own buffer, where the C library can be reached
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def study_output(as_json: bool) -> Iterator[None]:
    """Keeps standard output free for the results while a study runs."""
    with stdout_to_stderr(), warnings.catch_warnings():
        if not as_json:  # the notes under the tables say the same
            warnings.simplefilter("ignore", StepWarning)
        yield


def present(results: Results, as_json: bool) -> None:
    """Ends with exit code 1 if an experiment has no run to show."""
    from rich.console import Console

    from ddsmpc.scenarios.reports.writing import json_text

    if as_json:
        print(json_text(results.summary))
    else:
        results.report().show(Console())
    print(
        f"Report: {printable(str(results.folder / 'report.html'))}",
        file=sys.stderr if as_json else sys.stdout,
    )
    if empty := [entry["name"] for entry in results.experiments if entry["failed_runs"] == entry["runs"]]:
        print(f"Error: Every run of {printable(', '.join(empty))} failed.", file=sys.stderr)
        raise typer.Exit(1)
