"""Each mode's Markdown table, and its headline figures. A plant's row averages over its logs."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import NamedTuple

from benchmarks.field.tables import markdown

from .signals import HALVES
from .trials import RIDE_PARTS, TIMED_ROWS, Attempt, ratio

Runs = Sequence[dict[str, Attempt]]


class Report(NamedTuple):
    table: str
    figures: dict[str, float]  # by their names in the table of targets


def comparison(results: dict[str, Runs]) -> Report:
    columns = [(key, who) for key in ("error", "settled", "movement") for who in ("tune", "linear")]
    ratios = {
        name: [_ratio(runs, who, "yardstick", key) for key, who in columns] for name, runs in results.items()
    }
    rows = [
        [
            name,
            *_decimals(ratios[name]),
            " / ".join(str(_cycles(runs, who)) for who in ("tune", "linear", "yardstick")),
            *_remarks(runs),
        ]
        for name, runs in results.items()
    ]
    means = [geometric_mean(column) for column in zip(*ratios.values(), strict=True)]
    rows.append(["**Geometric mean**", *_decimals(means), *[""] * 4])
    header = ["Over the NMPC's", "Error", "linear", "Settled", "linear", "Movement", "linear"]
    figures = {
        "error, geometric mean": means[0],
        "error, worst plant": max(row[0] for row in ratios.values()),
        "settled error, geometric mean": means[2],
        "stretches with a limit cycle": sum(_cycles(runs, "tune") for runs in results.values()),
        "runs lost": sum(bool(run["tune"].scores.lost) for runs in results.values() for run in runs),
    }
    return Report(
        markdown([*header, "Cycles: tune / linear / NMPC", "Curves", "Warned", "Lost"], rows), figures
    )


def halves(results: dict[str, Sequence[dict[str, dict[str, Attempt]]]]) -> Report:
    split = {
        f"{name}, {half}": [run[half] for run in runs] for name, runs in results.items() for half in HALVES
    }
    return _over(split, "half a log", "linear")


def features(results: dict[str, Runs]) -> Report:
    return _over(results, "features", "plain")


def riding(results: dict[str, Sequence[dict[str, float]]]) -> Report:
    shares = {
        name: [fmean(run[part] for run in runs) for part in RIDE_PARTS] for name, runs in results.items()
    }
    rows = [[name, *(f"{share:.1%}" for share in row)] for name, row in shares.items()]
    table = markdown(["Violations", "Setpoint on the bound", "Beyond it", "On it, after a load"], rows)
    return Report(table, {"share of violations, worst ride": max(map(max, shares.values()))})


def timing(results: dict[str, Sequence[float]]) -> Report:
    rows = [[name, f"{fmean(seconds):.1f}", f"{max(seconds):.1f}"] for name, seconds in results.items()]
    table = markdown([f"Seconds of tune on {TIMED_ROWS} rows", "Mean", "Longest"], rows)
    return Report(table, {"seconds of tune, longest": max(map(max, results.values()))})


def _over(results: dict[str, Runs], what: str, other: str) -> Report:
    errors = {name: _ratio(runs, "tune", other, "error") for name, runs in results.items()}
    rows = [
        [
            name,
            *_decimals(
                [errors[name], *(_ratio(runs, "tune", other, key) for key in ("settled", "movement"))]
            ),
            f"{_cycles(runs, 'tune')} / {_cycles(runs, other)}",
            *_remarks(runs),
        ]
        for name, runs in results.items()
    ]
    header = [f"With {what}, over {other} tune's", "Error", "Settled", "Movement", f"Cycles: tune / {other}"]
    table = markdown([*header, "Curves", "Warned", "Lost"], rows)
    return Report(table, {f"error with {what}, worst plant": max(errors.values())})


def _ratio(runs: Runs, who: str, reference: str, key: str) -> float:
    return geometric_mean(ratio(run[who].scores, run[reference].scores, key) for run in runs)


def _cycles(runs: Runs, who: str) -> int:
    return sum(run[who].scores.cycles for run in runs)


def _remarks(runs: Runs) -> list[str]:
    attempts = [run["tune"] for run in runs]
    return [
        "; ".join(dict.fromkeys(", ".join(one.curves) or "none" for one in attempts)),
        f"{sum(bool(one.warned) for one in attempts)} of {len(runs)}",
        f"{sum(bool(one.scores.lost) for one in attempts)} of {len(runs)}",
    ]


def _decimals(values: Sequence[float]) -> list[str]:
    return [f"{value:.2f}" for value in values]
