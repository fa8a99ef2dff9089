"""The report's tables, as text that the terminal, LaTeX and the page each lay out in their own way."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Entry = dict[str, Any]
ABSENT = "-"
MOST_CONSTRAINT_COLUMNS = 2  # more would not fit the width of a page, so they are merged into one


@dataclass(frozen=True)
class ReportTable:
    title: str
    note: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    labels: int  # the number of leading columns that hold names; the others hold numbers

    @property
    def stacked_header(self) -> list[list[str]]:
        """Each title in one or two lines, for where width is scarce."""
        return [
            re.split(r"(?<=^Broken:) |(?<=^Not) | (?=\[ms\]$)", title, maxsplit=1) for title in self.header
        ]


def costs(experiments: Sequence[Entry]) -> ReportTable:
    """The columns of the paper's Table I, and the cost that the theory predicts."""
    columns: dict[str, Callable[[Entry], str]] = {
        "Experiment": lambda e: e["name"],
        "Runs": lambda e: (
            (f"{e['runs'] - e['failed_runs']} of " if e["failed_runs"] else "") + str(e["runs"])
        ),
        "Mean [ms]": lambda e: milliseconds(e["step_seconds"]["mean"]),
        "SD [ms]": lambda e: milliseconds(e["step_seconds"]["std"]),
        "Average cost": lambda e: _estimate(e["average_cost"], e["average_cost_stderr"]),
        "alpha": lambda e: digits(e["alpha"], 5),
    }
    if billed := any(e["bill"] is not None for e in experiments):
        columns["Bill"] = lambda e: _estimate(e["bill"], e["bill_stderr"])
    names = list(dict.fromkeys(v["constraint"] for e in experiments for v in e["violations"]))
    groups = {f"Broken: {name}": [name] for name in names}
    for title, group in (groups if len(names) <= MOST_CONSTRAINT_COLUMNS else {"Broken: any": names}).items():
        columns[title] = lambda e, group=group: _worst(e, group)  # type: ignore[misc]
    spans = {f"from step {e['average_from']} to {e['steps'] - 1}" for e in experiments}
    span = spans.pop() if len(spans) == 1 else "of a run"
    note = (
        f"Mean and SD are of the time for one step. The cost is the mean stage cost {span}, "
        "± its standard error; alpha is what the design predicts in steady state."
    )
    if billed:
        note += " The bill is the sum of price times input over the same steps, and is not part of the cost."
    if names:
        note += " Broken is the highest share of runs that break a constraint at one step k."
    return _table("Closed loops", note, columns, experiments, labels=1)


def effort(experiments: Sequence[Entry]) -> ReportTable:
    columns: dict[str, Callable[[Entry], str]] = {
        "Experiment": lambda e: e["name"],
        "Backend": lambda e: e["backend"],
        "Formulation": lambda e: e["formulation"],
        "Median [ms]": lambda e: milliseconds(e["step_seconds"]["median"]),
        "p99 [ms]": lambda e: milliseconds(e["step_seconds"]["p99"]),
        "Solves": lambda e: str(e["solves"]),
        "Backup": lambda e: percent(e["backup_rate"]),
        "Not optimal": lambda e: str(e["nonoptimal_steps"]),
    }
    note = "Times are for all steps, including those that need no solver. Backup is a share of the steps."
    if any(e["alerts"] for e in experiments):
        columns["Steps with an alert"] = lambda e: (
            ", ".join(f"{kind} {share:.1%}" for kind, share in e["alerts"].items()) or "none"
        )
    if any(e["refits_taken"] + e["refits_refused"] for e in experiments):
        columns["Refits taken"] = lambda e: (
            f"{e['refits_taken']} of {e['refits_taken'] + e['refits_refused']}"
        )
        note += " A refit is taken only where its predictor is better, and is not timed."
    return _table("Steps", note, columns, experiments, labels=3)


def violations(experiments: Sequence[Entry]) -> ReportTable:
    columns: dict[str, Callable[[Entry], str]] = {
        "Experiment": lambda v: v["name"],
        "Constraint": lambda v: v["constraint"],
        "Allowed risk": lambda v: f"{100 * v['risk']:g}%",
        "Highest rate": lambda v: percent(v["rate"]),
        "At step": lambda v: str(v["step"]) if v["rate"] else ABSENT,
        "95% interval": lambda v: " to ".join(map(percent, v["interval"])),
    }
    entries = [{"name": e["name"], **violation} for e in experiments for violation in e["violations"]]
    note = "The interval is Clopper and Pearson's, for the worst step alone."
    return _table("Violation rates", note, columns, entries, labels=2)


_SOLVER: dict[str, Callable[[Entry], str]] = {
    "Backend": lambda s: s["backend"],
    "Formulation": lambda s: s["formulation"],
}
_ERRORS: dict[str, Callable[[Entry], str]] = {
    "Max cost error": lambda s: _small(s["max_cost_error"]),
    "Max violation": lambda s: _small(s["max_violation"]),
}


def solve_times(solvers: Sequence[Entry]) -> ReportTable:
    def time(key: str) -> Callable[[Entry], str]:
        return lambda solver: milliseconds(solver["solve_seconds"][key])

    def warm(solver: Entry, key: str) -> float | None:
        return solver["warm"][key]["median"] if solver.get("warm") else None

    titles = {"Median": "median", "p99": "p99", "Max": "max", "SGM": "shifted_geometric_mean"}
    columns = {
        **_SOLVER,
        "Set-up [ms]": lambda s: milliseconds(s["setup_seconds"]),
        **{f"{title} [ms]": time(key) for title, key in titles.items()},
        "Iterations": lambda s: digits(s["iterations"]["median"], 4),
        "Warm median [ms]": lambda s: milliseconds(warm(s, "solve_seconds")),
        "Warm iterations": lambda s: digits(warm(s, "iterations"), 4),
    }
    note = (
        "Each solve is timed from Python, with the check of its answer; failed ones count too. "
        "SGM is the geometric mean shifted by 1 ms. Iterations are medians. A warm solve starts from the "
        "last plan "
        "of its closed loop, and the others start cold."
    )
    return _table("Solve times", note, columns, solvers, labels=2)


def accuracy(solvers: Sequence[Entry], replay: Entry) -> ReportTable:
    columns = {
        **_SOLVER,
        "Solved": lambda s: str(s["solved"]),
        "Failures": lambda s: str(s["failures"]),
        "Warm failures": lambda s: str(s["warm"]["failures"]) if s.get("warm") else ABSENT,
        **_ERRORS,
    }
    note = (
        f"{replay['problems']} problems, {replay['infeasible']} of them infeasible, from {replay['runs']} "
        f"closed loops of {replay['experiment']}, at a tolerance of {replay['tolerance']:g}. A problem is "
        f"solved by a checked plan whose cost is within a relative {replay['accepted_cost_error']:g} of a "
        f"tight solve on {replay['reference']}, or by a right verdict of infeasibility."
    )
    return _table("Accuracy", note, columns, solvers, labels=2)


def best_starts(solver: Entry) -> list[Entry]:
    """A solver's scores at each tolerance, from the widest. They are of warm solves where it has them."""
    levels = sorted((solver, solver["other_tolerance"]), key=lambda level: -level["tolerance"])
    return [{**solver, **level, **(level["warm"] or {}), "is_warm": bool(level["warm"])} for level in levels]


def time_and_accuracy(solvers: Sequence[Entry]) -> ReportTable:
    columns = {
        **_SOLVER,
        "Start": lambda s: "warm" if s["is_warm"] else "cold",
        "Tolerance": lambda s: f"{s['tolerance']:.3g}",
        "Solver [ms]": lambda s: milliseconds(s["solver_seconds"]["median"]),
        "Whole call [ms]": lambda s: milliseconds(s["solve_seconds"]["median"]),
        "Failures": lambda s: str(s["failures"]),
        **_ERRORS,
    }
    note = (
        "Times are medians. The solver's is that of its own calls, which take the new data and solve. The "
        "whole call also builds those data and checks the answer, in Python. The structured solver does all "
        "of it in one call to C, which is its own time here."
    )
    entries = [level for solver in solvers for level in best_starts(solver)]
    return _table("Time against accuracy", note, columns, entries, labels=3)


def digits(value: float | None, count: int) -> str:
    """`count` significant digits, without an exponent where that is readable."""
    if value is None:
        return ABSENT
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{count - 1}e}"
    return np.format_float_positional(value, precision=count, unique=False, fractional=False, trim="-")


def milliseconds(seconds: float | None) -> str:
    return digits(None if seconds is None else 1e3 * seconds, 3)


def percent(share: float | None) -> str:
    if share is None:
        return ABSENT
    return f"{100 * share:.1g}%" if 0 < share < 1e-3 else f"{share:.1%}"


def _small(error: float | None) -> str:
    return ABSENT if error is None else f"{error:.1e}"


def _estimate(mean: float | None, error: float | None) -> str:
    if mean is None or not error or not 1e-3 <= abs(mean) < 1e7 or error < 1e-6 * abs(mean):
        return digits(mean, 5) + ("" if error is None else f" ± {digits(error, 2)}")
    places = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{mean:.{places}f} ± {error:.{places}f}"


def _worst(experiment: Entry, names: Sequence[str]) -> str:
    entries = [entry for entry in experiment["violations"] if entry["constraint"] in names]
    if not entries:
        return ABSENT
    worst = max(entries, key=lambda entry: entry["rate"])
    return f"{percent(worst['rate'])}, k={worst['step']}" if worst["rate"] else "0%"


def _table(
    title: str, note: str, columns: dict[str, Any], entries: Sequence[Entry], labels: int
) -> ReportTable:
    rows = tuple(tuple(cell(entry) for cell in columns.values()) for entry in entries)
    return ReportTable(title, note, tuple(columns), rows, labels)
