"""Each baseline at its best tuning, found with hindsight on the very run that is scored."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import mpc, pid
from .loop import Scores, Trace, closed_loop, score
from .models import identify
from .plant import RISK, Plant
from .signals import Course, record, standard_course

MOST_MOVEMENT = 0.05  # of the range in each step: nobody would leave a busier loop running
SWEEPS = 4
BACK_OFF_TRIALS = 5


@dataclass(frozen=True)
class Baseline:
    name: str
    tuning: dict
    back_off: float
    scores: Scores
    trace: Trace

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Less is better. Holding the plant comes first, then the risk and calm inputs, then the error."""
        scores = self.scores
        fault = max(scores.violations / RISK - 1, 0) + max(scores.movement / MOST_MOVEMENT - 1, 0)
        return bool(scores.lost), fault, scores.error


def tuned_pid(plant: Plant, seed: int) -> Baseline:
    def build(tuning, back_off):
        return pid.PID(plant, tuning, back_off)

    return _Search("PI", plant, standard_course(plant, seed), build).best_of(pid.knobs(plant))


def tuned_mpc(plant: Plant, seed: int) -> Baseline:
    data = record(plant, seed)
    models = identify(data.u - plant.rest_input, data.y)

    def build(tuning, back_off):
        return mpc.MPC(plant, models[tuning["model"]], tuning, back_off)

    return _Search("MPC", plant, standard_course(plant, seed), build).best_of(mpc.knobs(models))


class _Search:
    """Turns one knob at a time for as long as that helps. Each tuning gets a back-off of its own."""

    def __init__(self, name: str, plant: Plant, course: Course, build: Callable):
        self.name, self.plant, self.course, self.build = name, plant, course, build
        self.best: Baseline | None = None
        self.tried: list[dict] = []

    def best_of(self, knobs: dict[str, tuple[tuple, int]]) -> Baseline:
        self._improves({name: values[start] for name, (values, start) in knobs.items()})
        for _ in range(SWEEPS):
            before = self.best
            for name, (values, _) in knobs.items():
                self._turn(name, values)
            if self.best is before:
                break
        return self.best

    def _turn(self, name: str, values: tuple) -> None:
        if isinstance(values[0], str):  # choices in no order
            for value in values:
                self._improves(self.best.tuning | {name: value})
            return
        for direction in (1, -1):
            for value in values[values.index(self.best.tuning[name]) :: direction][1:]:
                if not self._improves(self.best.tuning | {name: value}):
                    break

    def _improves(self, tuning: dict) -> bool:
        """Look for the least back-off that keeps the risk, unless the tuning is clearly worse."""
        if tuning in self.tried:
            return False
        self.tried.append(tuning)
        before = self.best
        back_off = before.back_off if before else 0.0
        to_beat = before.scores.error if before and before.rank[:2] == (False, 0) else math.inf
        for attempt in range(BACK_OFF_TRIALS):
            trial = self._run(tuning, back_off)
            self.best = min(self.best or trial, trial, key=lambda baseline: baseline.rank)
            scores = trial.scores
            kept = scores.violations <= RISK
            hopeless = scores.error > to_beat * (1.15 if kept else 1.02) or scores.movement > MOST_MOVEMENT
            if scores.lost or hopeless or (kept and (scores.violations > 0.85 * RISK or back_off == 0)):
                break
            short = np.quantile(self.plant.excess(trial.trace.measured), 1 - 0.95 * RISK)
            back_off = max(back_off + float(short) * (1 if kept else 1 + attempt / 2), 0.0)
        return self.best is not before

    def _run(self, tuning: dict, back_off: float) -> Baseline:
        trace = closed_loop(self.plant, self.build(tuning, back_off), self.course)
        return Baseline(self.name, tuning, back_off, score(self.plant, trace), trace)
