"""Each mode's Markdown table, and the targets that it misses. A plant's row averages over its logs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..aims import Miss, at_most
from .baselines import Baseline
from .faults import CHANGES, BadDays
from .loop import Scores
from .plant import RISK, Plant
from .trials import TIMED_ROWS, Match

MEAN_ERROR_RATIO = 0.95
ERROR_RATIO = 1.15
MOVEMENT_RATIO = 2.0
NOT_OPTIMAL = 0.05
RISK_USED = (0.3, 1.1)
RIDE_RISKS = (0.02, 0.1)
TUNE_SECONDS, GUARDED_STEP = 10.0, 1.2
FAULT_RATIO, WILD_COST, FALSE_ALERTS = 1.2, 0.05, 0.005
# Aims that are known to be missed, with the figure beyond which each is a regression.
KNOWN_MISSES = {
    "turbine: share of violations": 0.11,
    "level, gain halved: runs that oscillate with no alert": 1,
}


class Report(NamedTuple):
    table: str
    missed: list[Miss]


def comparison(plants: dict[str, Plant], results: dict[str, list[Match]]) -> Report:
    rows, missed, errors, movements, hindsights = [], [], [], [], []
    for name, matches in results.items():
        scores = [match.scores for match in matches]
        errors.append(_geometric_mean([match.error_ratio for match in matches]))
        movements.append(_geometric_mean([match.movement_ratio for match in matches]))
        hindsights.append(_geometric_mean([match.hindsight_ratio for match in matches]))
        violations, not_optimal = _mean(scores, "violations"), _mean(scores, "not_optimal")
        losses = [Miss(f"{name}: lost: {one.lost}") for one in scores if one.lost]
        rows.append(
            [
                name,
                plants[name].kind,
                f"{errors[-1]:.2f}",
                ", ".join(sorted({match.baseline.name for match in matches})),
                f"{movements[-1]:.2f}",
                f"{hindsights[-1]:.2f}",
                f"{violations:.1%}",
                f"{not_optimal:.1%}",
                f"{len(losses)} of {len(scores)}",
                f"{_mean(scores, 'tune_seconds'):.1f}",
                f"{1e3 * _mean(scores, 'step_seconds'):.2f}",
            ]
        )
        missed += losses
        missed += _over(f"{name}: error ratio", errors[-1], ERROR_RATIO)
        missed += _over(f"{name}: movement ratio", movements[-1], MOVEMENT_RATIO)
        missed += _over(f"{name}: share of violations", violations, RISK)
        missed += _over(f"{name}: share of steps that are not optimal", not_optimal, NOT_OPTIMAL)
    error, movement = _geometric_mean(errors), _geometric_mean(movements)
    means = [f"**{error:.2f}**", "", f"{movement:.2f}", f"{_geometric_mean(hindsights):.2f}"]
    rows.append(["**Geometric mean**", "", *means, *[""] * 5])
    header = ["Plant", "Kind", "Error / tuned", "Best tuned", "Movement / tuned", "Error / hindsight"]
    header += ["Violations", "Not optimal", "Lost", "Design, s", "Step, ms"]
    return Report(markdown(header, rows), missed + _over("mean error ratio", error, MEAN_ERROR_RATIO))


def riding(results: dict[float, dict[str, list[Scores]]]) -> Report:
    rows, missed = {}, []
    for risk, by_plant in results.items():
        for name, scores in by_plant.items():
            used, losses = _mean(scores, "violations") / risk, [one.lost for one in scores if one.lost]
            rows.setdefault(name, [name]).append("lost" if losses else f"{used:.2f}")
            missed += [Miss(f"{name} at {risk:.0%}: lost: {how}") for how in losses]
            if not losses and not RISK_USED[0] <= used <= RISK_USED[1]:
                missed.append(
                    Miss(f"{name} at {risk:.0%}: violations over risk is {used:.2f}, outside {RISK_USED}")
                )
    header = ["Plant", *(f"Violations over a risk of {risk:.0%}" for risk in results)]
    return Report(markdown(header, list(rows.values())), missed)


def bad_days(results: dict[str, list[BadDays]]) -> Report:
    rows, missed, means = [], [], []
    for name, logs in results.items():
        wild, cells, ratios = max(log.wild_cost for log in logs), [], []
        for label in CHANGES:
            outcomes = [log.changes[label] for log in logs]
            ratios += [_geometric_mean(each) for each in zip(*(one.ratios for one in outcomes), strict=True)]
            notes = {"lost": any(np.isinf(one.error) for one in outcomes)}
            notes["oscillates"] = any(one.oscillates for one in outcomes)
            cells.append(" ".join([f"{ratios[-2]:.2f} / {ratios[-1]:.2f}", *filter(notes.get, notes)]))
            silent = sum(one.silently for one in outcomes)
            missed += _over(f"{name}, {label}: runs that oscillate with no alert", silent, 0)
        rows.append([name, f"{_mean(logs, 'alerted'):.1%}", f"{wild:.1%}", *cells])
        missed += _over(f"{name}: cost of one wild reading", wild, WILD_COST)
        means.append(ratios)
    everything = [log for logs in results.values() for log in logs]
    alerted, overall = (
        _mean(everything, "alerted"),
        [_geometric_mean(each) for each in zip(*means, strict=True)],
    )
    cells = [f"**{best:.2f} / {pi:.2f}**" for best, pi in zip(overall[::2], overall[1::2], strict=True)]
    rows.append(["**Mean**", f"{alerted:.2%}", f"{_mean(everything, 'wild_cost'):.1%}", *cells])
    missed += _over("share of healthy steps with an alert", alerted, FALSE_ALERTS)
    for label, ratio in zip(CHANGES, overall[::2], strict=True):
        missed += _over(f"{label}: mean error ratio", ratio, FAULT_RATIO)
    header = ["Plant", "Healthy steps with an alert", "One wild reading costs"]
    return Report(markdown([*header, *(f"{label}: error / tuned, / PI" for label in CHANGES)], rows), missed)


def timing(results: dict[str, list[float]]) -> Report:
    slowest = {name: max(seconds) for name, seconds in results.items()}
    rows = [[name, f"{seconds:.1f}"] for name, seconds in slowest.items()]
    missed = [line for name in slowest for line in _over(f"{name}: seconds", slowest[name], TUNE_SECONDS)]
    return Report(markdown(["Plant", f"Slowest `tune` on {TIMED_ROWS} rows, s"], rows), missed)


def guard_timing(results: dict[str, list[float]]) -> Report:
    ratios = {name: _geometric_mean(each) for name, each in results.items()}
    mean = _geometric_mean(list(ratios.values()))
    rows = [*([name, f"{ratio:.2f}"] for name, ratio in ratios.items()), ["**Mean**", f"**{mean:.2f}**"]]
    missed = _over("a guarded step's time over an unguarded one's", mean, GUARDED_STEP)
    return Report(markdown(["Plant", "A healthy step's time / with no guard"], rows), missed)


def baselines(results: dict[str, dict[str, list[list[Baseline]]]]) -> Report:
    rows, missed = [], []
    cases = [(name, yardstick) for name in next(iter(results.values())) for yardstick in results]
    for name, yardstick in cases:
        logs = results[yardstick][name]
        for kind in ("PI", "MPC"):
            scores = [one.scores for pair in logs for one in pair if one.name == kind]
            shares = [f"{_mean(scores, key):.1%}" for key in ("violations", "movement")]
            wins = sum(pair[0].name == kind for pair in logs)
            error = f"{_mean(scores, 'error'):.4f}"
            rows.append([name, yardstick, kind, error, *shares, f"{wins} of {len(logs)}"])
        if any(pair[0].scores.lost or pair[0].scores.violations > RISK for pair in logs):
            missed.append(Miss(f"{name}: neither {yardstick} baseline holds the plant and keeps the risk"))
    header = ["Plant", "Yardstick", "Baseline", "Error", "Violations", "Movement", "Best"]
    return Report(markdown(header, rows), missed)


def _over(what: str, value: float, aim: float) -> list[Miss]:
    return at_most(what, value, aim, KNOWN_MISSES.get(what))


def _mean(scores: Sequence[Scores], key: str) -> float:
    return float(np.mean([getattr(one, key) for one in scores]))


def _geometric_mean(values: Sequence[float]) -> float:
    return float(np.prod(values) ** (1 / len(values)))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
