"""Heat the office with `ddsmpc.tune` and with the cheapest thermostat that keeps the risk, and compare bills.

The exit status is 1 where a target is missed.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from .laws import Forecast, Predictive, Thermostat
from .task import RISK, Run, closed_loop

# The controller's defaults were chosen in Chicago and Newark. They first met Washington's weather here.
CITIES = ("Chicago", "Dulles")
CASES: tuple[tuple[Forecast, int | None], ...] = (
    ("perfect", None),
    ("noisy", None),
    ("none", None),
    ("perfect", 1),
)
PREHEATS, OFFSETS, GAIN = (1, 2, 3, 4), (0.2, 0.3, 0.4, 0.5, 0.7), 2.0  # hours, K, kW/K
LEAST_SAVING, MOST_TOO_COLD, SLOWEST_MEDIAN = 0.15, 0.06, 0.02


def cheapest_at(city: str, seed: int, preheat: float) -> tuple[float, Run]:
    """The lowest offset that keeps the risk, or else the highest."""
    for above in OFFSETS:
        run = closed_loop(Thermostat(preheat, above, GAIN), city, seed)
        if run.too_cold <= RISK:
            break
    return above, run


def predictive(
    city: str, seed: int, weather: np.ndarray, forecast: Forecast, refit_days: int | None
) -> tuple:
    law = Predictive(weather, forecast, refit_days)
    run = closed_loop(law, city, seed)
    return run, np.array(law.seconds), float(np.mean(law.optimal)), law.refits


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.office", description=__doc__)
    parser.add_argument("--cities", nargs="+", default=CITIES, help="parts of the weather files' names")
    parser.add_argument(
        "--seed", type=int, default=3, help="of the log and the noise; 0 and 1 were used for tuning"
    )
    parser.add_argument("--workers", type=int, default=1)
    options, missed = parser.parse_args(), False

    print("| City | Controller | Bill | Saving | Too cold | Optimal | Median step | Longest step |")
    print("|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        for city in options.cities:
            tried = list(pool.map(cheapest_at, *zip(*product([city], [options.seed], PREHEATS), strict=True)))
            best = min(range(len(tried)), key=lambda i: (tried[i][1].too_cold > RISK, tried[i][1].bill))
            above, peer = tried[best]
            name = f"thermostat, {PREHEATS[best]} h early and {above} K above"
            print(f"| {city} | {name} | {peer.bill:.0f} | | {peer.too_cold:.1%} | | | |", flush=True)
            jobs = [pool.submit(predictive, city, options.seed, peer.weather, *case) for case in CASES]
            for (forecast, refit_days), job in zip(CASES, jobs, strict=True):
                run, seconds, optimal, refits = job.result()
                saving, median = 1 - run.bill / peer.bill, float(np.median(seconds))
                name = "`tune`, no forecast" if forecast == "none" else f"`tune`, {forecast} forecast"
                name += f", daily `refit` ({refits} taken)" * bool(refit_days)
                print(
                    f"| {city} | {name} | {run.bill:.0f} | {saving:.1%} | {run.too_cold:.1%} | {optimal:.1%} "
                    f"| {1e3 * median:.1f} ms | {1e3 * seconds.max():.0f} ms |",
                    flush=True,
                )
                if forecast == "perfect" and not refit_days:
                    missed |= saving < LEAST_SAVING or run.too_cold > MOST_TOO_COLD or median > SLOWEST_MEDIAN
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
