"""`tune` on the logs that people already have: python -m benchmarks.field.logs

Each figure is the error of the comparison's run, over that of a controller from the same plant's clean log.
A * marks a warning that names the cause. The exit status is 1 for a regression.
"""

import argparse
import math
import re
import sys
import time
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import starmap
from typing import NamedTuple

import numpy as np

import ddsmpc

from ..aims import Miss, exit_status
from . import catalogue
from .logs_at_hand import ANALYSER_PERIOD, KINDS, AnalysedLoop, with_feedthrough
from .loop import closed_loop, keywords, score
from .plant import Plant
from .signals import record, standard_course
from .tables import Report, markdown

# The error ratio, and the share of the logs that must stay within it.
TARGETS = {"codes": (1.1, 0.9), "shutdown": (1.1, 0.9), "four-moves": (1.5, 0.75)}
WORST_IN_SILENCE = 2.5
FALSE_ALARMS = 0.02
LONG_PLANT, LONG_ROWS, LONG_SECONDS = "column", 300_000, 30.0
# What a message must say to count as naming the cause. All other kinds are under feedback.
CAUSES = {
    "codes": "error code",
    "shutdown": "shut down",
    "frozen": "frozen",
    "saturated": "clipped",
    "analyser": f"every {ANALYSER_PERIOD} rows",
}


class Outcome(NamedTuple):
    error: float  # NaN after a refusal, and infinite where the plant was lost
    said: str


def outcomes(which: str, name: str, seed: int, kinds: Sequence[str]) -> dict[str, Outcome]:
    plant = catalogue.plants(which)[name]
    logs = {"clean": record(plant, seed), "feedthrough": with_feedthrough(plant, seed)}
    logs |= {kind: KINDS[kind](plant, seed) for kind in kinds}
    return {kind: _outcome(plant, seed, kind, data) for kind, data in logs.items() if data is not None}


def report(
    which: str,
    names: Iterable[str],
    seeds: Sequence[int],
    workers: int = 1,
    kinds: Sequence[str] = tuple(KINDS),
) -> Report:
    jobs = [(which, name, seed, kinds) for name in names for seed in seeds]
    if workers == 1:
        results = list(starmap(outcomes, jobs))
    else:
        with ProcessPoolExecutor(workers) as pool:
            results = list(pool.map(outcomes, *zip(*jobs, strict=True)))
    return table(
        {f"{name}, {seed}": found for (_, name, seed, _), found in zip(jobs, results, strict=True)}, kinds
    )


def table(results: dict[str, dict[str, Outcome]], kinds: Sequence[str]) -> Report:
    rows, missed, shares = {label: [label] for label in results}, [], []
    for kind in kinds:
        ratios = []
        for label, found in results.items():
            if kind not in found:
                rows[label].append("")
                continue
            ratios.append(ratio := found[kind].error / found["clean"].error)
            is_named = bool(re.search(CAUSES.get(kind, "under feedback"), found[kind].said))
            cell = "refused" if math.isnan(ratio) else "lost" if math.isinf(ratio) else f"{ratio:.2f}"
            rows[label].append(cell + "*" * is_named)
            if not ratio <= WORST_IN_SILENCE and not is_named:
                missed.append(f"{label}, {kind}: {cell}, and no message names the cause")
        limit, least = TARGETS.get(kind, (WORST_IN_SILENCE, 0))
        within = int(np.sum(np.less_equal(ratios, limit)))
        shares.append(f"{within} of {len(ratios)} within {limit}")
        if within < least * len(ratios):
            missed.append(f"{kind}: only {shares[-1]}")
    clean = {
        f"{label}, {kind}": found[kind]
        for label, found in results.items()
        for kind in ("clean", "feedthrough")
    }
    alarms = [f"{label}: {outcome.said}" for label, outcome in clean.items() if outcome.said]
    if len(alarms) > FALSE_ALARMS * len(clean):
        missed += alarms
    text = markdown(["Plant, seed", *kinds], [*rows.values(), ["**All**", *shares]])
    text += f"\n\nClean logs that were refused or warned of: {len(alarms)} of {len(clean)}."
    return Report(text, list(map(Miss, missed)))


def long_log(seed: int) -> Report:
    """In the processor's time, so that other work on the machine does not count."""
    plant = catalogue.plants("tuning")[LONG_PLANT]
    data, began = record(plant, seed, LONG_ROWS), time.process_time()
    ddsmpc.tune(data, **keywords(plant))
    seconds = time.process_time() - began
    text = f"`tune` on {LONG_ROWS} rows of 2 inputs and 2 outputs takes {seconds:.1f} s."
    return Report(text, [Miss(text)] * (seconds > LONG_SECONDS))


def _outcome(plant: Plant, seed: int, kind: str, data: ddsmpc.Recording) -> Outcome:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            controller = ddsmpc.tune(data, **keywords(plant))
        except ddsmpc.DataError as refusal:
            return Outcome(math.nan, " ".join([*(str(warning.message) for warning in caught), str(refusal)]))
    said = " ".join(str(warning.message) for warning in caught)
    if kind == "feedthrough":  # the simulators have none, so this log only counts for its alarms
        return Outcome(math.nan, said)
    with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
        loop = AnalysedLoop(controller) if kind == "analyser" else controller
        scores = score(plant, closed_loop(plant, loop, standard_course(plant, seed)))
    return Outcome(math.inf if scores.lost else scores.error, said)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.field.logs", description=__doc__)
    parser.add_argument("--set", choices=catalogue.SETS, default="tuning", help="default: tuning")
    parser.add_argument("--plants", nargs="+", metavar="NAME", help="default: every plant of the set")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="one log of each kind; default: 0")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS), help="default: all")
    parser.add_argument("--workers", type=int, default=1, help="processes; default: 1")
    parser.add_argument("--long", action="store_true", help=f"also time `tune` on {LONG_ROWS} rows")
    options = parser.parse_args(arguments)
    known = catalogue.plants(options.set)
    if unknown := [name for name in options.plants or () if name not in known]:
        parser.error(f"the set {options.set} has no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    reports = [report(options.set, options.plants or known, options.seeds, options.workers, options.kinds)]
    reports += [long_log(options.seeds[0])] if options.long else []
    print("\n\n".join(each.table for each in reports))
    return exit_status([miss for each in reports for miss in each.missed])


if __name__ == "__main__":
    sys.exit(main())
