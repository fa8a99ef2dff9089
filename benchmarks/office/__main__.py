"""Heat the office with `ddsmpc.tune` and with the cheapest thermostat that keeps the risk, and compare bills.

The exit status is 1 for a regression.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from ..aims import Miss, at_least, at_most, exit_status
from .laws import Forecast, Predictive, Thermostat
from .task import RISK, Run, closed_loop

# The controller's defaults were chosen in Chicago, Newark and Washington. They first met Denver's weather
# here.
CITIES = ("Chicago", "Oklahoma")
CASES: tuple[tuple[Forecast, int | None], ...] = (
    ("perfect", None),
    ("noisy", None),
    ("none", None),
    ("perfect", 1),
)
PREHEATS, OFFSETS, GAIN = (1, 2, 3, 4), (0.2, 0.3, 0.4, 0.5, 0.7), 2.0  # hours, K, kW/K
LEAST_SAVING, MOST_TOO_COLD, SLOWEST_MEDIAN = 0.15, 0.06, 0.02
KNOWN_SAVINGS = {"Oklahoma": 0.125}  # it misses the aim, and less than this is a regression


def thermostat(settings: tuple[float, float], city: str, seed: int) -> Run:
    return closed_loop(Thermostat(*settings, GAIN), city, seed)


def cheapest_at(preheat: float, city: str, seed: int) -> tuple[bool, float, tuple[float, float]]:
    """With the lowest offset that keeps the risk: whether none does, the bill, and the settings."""
    for above in OFFSETS:
        run = thermostat((preheat, above), city, seed)
        if run.too_cold <= RISK:
            break
    return run.too_cold > RISK, run.bill, (preheat, above)


def predictive(case: tuple[Forecast, int | None], city: str, weather: np.ndarray, seed: int) -> tuple:
    """The bill, the share too cold, the share optimal, and the median and the longest step."""
    law = Predictive(weather, *case)
    run = closed_loop(law, city, seed)
    return run.bill, run.too_cold, np.mean(law.optimal), np.median(law.seconds), max(law.seconds)


def compare(pool: ProcessPoolExecutor, city: str, seeds: list[int]) -> list[Miss]:
    """Prints a city's rows, and returns the aims that it misses."""
    settings = min(pool.map(partial(cheapest_at, city=city, seed=seeds[0]), PREHEATS))[2]
    peers = list(pool.map(partial(thermostat, settings, city), seeds))
    theirs, missed = np.array([peer.bill for peer in peers]), []
    name = f"thermostat, {settings[0]} h early and {settings[1]} K above"
    print(f"| {city} | {name} | {theirs.mean():.0f} | | {max(peer.too_cold for peer in peers):.1%} | | | |")
    found = [pool.map(partial(predictive, case, city, peers[0].weather), seeds) for case in CASES]
    for (forecast, refit_days), runs in zip(CASES, found, strict=True):
        bills, too_cold, optimal, median, longest = np.array(list(runs)).T
        saving = 1 - bills / theirs
        name = f"`tune`, {'no' if forecast == 'none' else forecast} forecast" + ", daily `refit`" * bool(
            refit_days
        )
        print(
            f"| {city} | {name} | {bills.mean():.0f} "
            f"| {saving.mean():.1%} ({saving.min():.1%} to {saving.max():.1%}) | {too_cold.max():.1%} "
            f"| {optimal.mean():.1%} | {1e3 * median.mean():.1f} ms | {1e3 * longest.max():.0f} ms |",
            flush=True,
        )
        if forecast == "perfect" and not refit_days:
            missed += at_least(f"{city}: saving", saving.mean(), LEAST_SAVING, KNOWN_SAVINGS.get(city))
            missed += at_most(f"{city}: share too cold", too_cold.max(), MOST_TOO_COLD)
            missed += at_most(f"{city}: median step in seconds", median.max(), SLOWEST_MEDIAN)
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.office", description=__doc__)
    parser.add_argument("--cities", nargs="+", default=CITIES, help="parts of the weather files' names")
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        default=[31, 32, 33],
        help="one log each; lower ones were used for tuning",
    )
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    print("| City | Controller | Bill | Saving | Too cold | Optimal | Median step | Longest step |")
    print("|---" * 8 + "|")
    with ProcessPoolExecutor(options.workers) as pool:
        missed = [miss for city in options.cities for miss in compare(pool, city, options.seeds)]
    return exit_status(missed)


if __name__ == "__main__":
    raise SystemExit(main())
