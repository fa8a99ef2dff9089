"""Each headline figure's aim, and the limit beyond which it is a regression."""

from typing import NamedTuple

from benchmarks.field.tables import markdown

from .plant import RISK


class Target(NamedTuple):
    aim: float
    limit: float | None  # for all the plants on the final seeds; None checks nothing


TARGETS = {
    "error, geometric mean": Target(1.10, None),
    "error, worst plant": Target(1.35, None),
    "settled error, geometric mean": Target(1.5, None),
    "stretches with a limit cycle": Target(0, None),
    "runs lost": Target(0, None),
    "error with half a log, worst plant": Target(1.15, None),
    "share of violations, worst ride": Target(1.1 * RISK, None),  # a finite run scatters about the risk
    "seconds of tune, longest": Target(15, None),
    "error with features, worst plant": Target(1.15, None),
}


def beside_aims(figures: dict[str, float]) -> str:
    rows = []
    for name, value in figures.items():
        aim = TARGETS[name].aim
        rows.append([name, f"{value:.3g}", f"at most {aim:.3g}", "met" if value <= aim else "missed"])
    return markdown(["Figure", "Value", "Aim", "Verdict"], rows)


def regressions(figures: dict[str, float]) -> list[str]:
    return [
        f"{name} is {value:.3g}, above {limit:g}"
        for name, value in figures.items()
        if (limit := TARGETS[name].limit) is not None and not value <= limit
    ]
