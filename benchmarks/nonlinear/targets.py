"""The aim of each headline figure, which is the most that it may be."""

from benchmarks.aims import Miss, at_most
from benchmarks.field.tables import markdown

from .plant import RISK

AIMS = {
    "error, geometric mean": 1.10,
    "error, worst plant": 1.35,
    "settled error, geometric mean": 1.5,
    "stretches with a limit cycle": 0,
    "runs lost": 0,
    "error with half a log, worst plant": 1.15,
    "share of violations, worst ride": 1.1 * RISK,  # a finite run scatters about the risk
    "seconds of tune, longest": 15,
    "error with features, worst plant": 1.15,
}


def beside_aims(figures: dict[str, float]) -> str:
    rows = [
        [name, f"{value:.3g}", f"at most {AIMS[name]:.3g}", "met" if value <= AIMS[name] else "missed"]
        for name, value in figures.items()
    ]
    return markdown(["Figure", "Value", "Aim", "Verdict"], rows)


def regressions(figures: dict[str, float], has_all_plants: bool) -> list[Miss]:
    """The aims of the means are for all the plants together."""
    judged = [name for name in figures if has_all_plants or not name.endswith("mean")]
    return [miss for name in judged for miss in at_most(name, figures[name], AIMS[name])]
