"""ddsmpc record: excite the plant and log it, until the log is good enough."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import Error, SettingsError
from ddsmpc.live.alerts import Announcer, LoopAlert, PlantError
from ddsmpc.live.background import in_process, in_thread
from ddsmpc.live.clock import Ticker
from ddsmpc.live.excitation import FIRST_HOLD, Excitation
from ddsmpc.live.interlock import Interlock
from ddsmpc.live.journal import Journal
from ddsmpc.live.link import Link

FIRST_CHECK, CHECK_GROWTH = 150, 1.25  # samples, and the factor from each check to the next
LEAST_SAMPLES = 300  # a shorter log can pass `check` and still give a rough model
LEAST_LEVELS = 15  # for each input, and as many again
MOST_SAMPLES = 5000  # a log that is still poor then needs a person, and not more rows
# With no model to judge by, a reading beyond a trip is doubted if it leaps this many times as far as any
# before it, and at most this often in a row.
WILD_LEAP, MOST_DOUBTED = 10.0, 2
SYNC_SECONDS = 5.0


class Judgement(NamedTuple):
    verdict: str
    rows: int
    hold: int  # these two are of the experiment that `check` advises
    samples: int
    warnings: list[str]


def judge(path: Path, inputs: Sequence[str], outputs: Sequence[str], exogenous: Sequence[str]) -> Judgement:
    from ddsmpc.identification.checking.check import check

    with warnings.catch_warnings(action="ignore"):
        found = check(path, inputs, outputs, exogenous=exogenous, time="time", use_current_output=True)
    advised = found.summary["experiment"]
    return Judgement(found.verdict, found.rows, advised["hold"], advised["samples"], found.warnings)


def start_apart(job: Callable[[], Any]) -> Future[Any]:
    return in_thread(partial(in_process, job))


class Experiment:
    def __init__(
        self,
        link: Link,
        ticker: Ticker,
        path: Path,
        samples: int | None,
        say: Callable[[str], None],
        start: Callable[[Callable[[], Any]], Future[Any]] = start_apart,
    ) -> None:
        self._link, self._ticker, self._samples, self._say, self._start = link, ticker, samples, say, start
        self._loop = loop = link.loop
        self._log, self._interlock, self._announcer = (
            Journal(path, loop.names),
            Interlock(loop),
            Announcer(say),
        )
        if path.exists() and not (path.is_file() and self._log.continues(path)):
            raise SettingsError(f"{path} exists, and is no log of these channels. Give another name with -o.")
        self._seed = path.stat().st_size if path.exists() else 0  # so that added rows hold other moves
        self.judge = partial(judge, path, list(loop.inputs), list(loop.outputs), list(loop.exogenous))
        self.rows = 0
        self.judgement: Judgement | None = None
        self._excitation: Excitation | None = None
        self._check: Future[Judgement] | None = None
        self._sync: Future[None] | None = None
        self._check_at, self._sync_at, self._has_written = FIRST_CHECK, 0.0, False
        self._refusals, self._doubted, self._largest_leap = 0, 0, np.zeros(len(loop.outputs))

    def run(self) -> None:
        if self._seed:
            self._say(f"{self._log.path} exists, so the new rows are added to it.")
        with self._link.left_safe(lambda: self._has_written, self._say):
            for missed in self._ticker:
                self._step(missed)
                if self.rows >= (self._samples or MOST_SAMPLES) or (self._samples is None and self.is_enough):
                    break
        self._log.sync()

    @property
    def is_enough(self) -> bool:
        """Cautions that more rows of the length that `check` advises have not removed will stay."""
        if (found := self.judgement) is None or found.verdict == "poor":
            return False
        return found.rows >= self._needed(found) or self.rows >= MOST_SAMPLES

    def state(self) -> list[str]:
        found = self.judgement
        total = self._samples or max(self._needed(found) if found else LEAST_SAMPLES, self.rows)
        left = timedelta(seconds=round((total - self.rows) * self._loop.period))
        bound = "" if self._samples else "at least "
        verdict = f", {found.verdict} at {found.rows}" if found else ""
        values = zip(self._loop.names, [*self._link.in_force, *self._interlock.last], strict=False)
        return [
            f"Sample {self.rows} of {bound}{total}, {bound}{left} to go{verdict}",
            ", ".join(f"{name} {value:.5g}" for name, value in values),
        ]

    def _needed(self, found: Judgement) -> int:
        levels = LEAST_LEVELS * (len(self._loop.inputs) + 1) * (self._loop.record.hold or found.hold)
        return min(max(LEAST_SAMPLES, levels, 0 if found.verdict == "good" else found.samples), MOST_SAMPLES)

    def _step(self, missed: int) -> None:
        link, interlock = self._link, self._interlock
        sample = link.read()
        y, alerts = self._believed(sample.y)
        interlock.observe(y, missed)
        if interlock.beyond and not self._has_written:
            raise PlantError(
                f"{interlock.beyond} Nothing was written. Bring the plant inside it, or mend trip."
            )
        if interlock.blind and not interlock.has_seen_all:
            causes = " ".join(alert.message for alert in (*interlock.blind, *link.alerts))
            raise PlantError(f"{causes} Nothing was written. Check the sensor, and its address.")
        if not interlock.has_seen_all:
            return
        self._has_written = True
        if interlock.beyond or interlock.blind:
            link.write_safe()
        else:
            self._excitation = self._excitation or Excitation(
                self._loop, interlock.last, link.in_force, self._seed
            )
            retreated = self._excitation.retreats_from
            link.write(self._excitation.next_input(y, link.in_force))
            if self._excitation.retreats_from and not retreated:
                self._say(f"Steering {', '.join(self._excitation.retreats_from)} back from its trip value.")
        self._announcer.update([*alerts, *link.alerts, *interlock.blind])
        self._keep([*link.in_force, *y, *sample.exogenous])
        if interlock.beyond:
            raise PlantError(
                f"Tripped: {interlock.beyond} The log so far is kept. Narrow the moves with record = [lower, "
                "upper] under the input, or shorten the period, and record again."
            )
        refused = [alert.message for alert in link.alerts if alert.kind == "write"]
        self._refusals = self._refusals + 1 if refused and not np.isnan(y).any() else 0
        if self._refusals >= self._loop.blind_after:
            raise PlantError(f"{' '.join(refused)} Let the device take remote writes, and record again.")
        if not (self._samples and self._loop.record.hold):  # else a check could change nothing
            self._follow_checks()

    def _believed(self, y: Array) -> tuple[Array, list[LoopAlert]]:
        lower, upper = np.transpose([each.trip for each in self._loop.outputs.values()])
        leap = np.abs(y - self._interlock.last)
        wild = (
            ((y < lower) | (y > upper)) & (leap > WILD_LEAP * self._largest_leap) & (self._largest_leap > 0)
        )
        wild &= self._doubted < MOST_DOUBTED
        self._doubted = self._doubted + 1 if wild.any() else self._doubted * bool(np.isnan(y).any())
        self._largest_leap = np.fmax(self._largest_leap, np.where(wild, np.nan, leap))
        return np.where(wild, np.nan, y), [
            LoopAlert("wild", name, f"{name} leapt to {value:g}, which is not believed.")
            for name, value, doubted in zip(self._loop.outputs, y, wild, strict=True)
            if doubted
        ]

    def _keep(self, row: list[float]) -> None:
        try:
            self._log.append(self._ticker.time, row)
        except OSError as error:
            raise PlantError(
                f"Cannot write {self._log.path}: {error.strerror}. Its rows so far are kept. Make room, and "
                "run the same command to add to them."
            ) from None
        self.rows += 1
        if self._ticker.time >= self._sync_at and (self._sync is None or self._sync.done()):
            self._sync_at, self._sync = self._ticker.time + SYNC_SECONDS, in_thread(self._log.sync)

    def _follow_checks(self) -> None:
        if self._check is None and self.rows >= self._check_at:
            self._check = self._start(self.judge)
        if self._check and self._check.done():
            try:
                self.judgement = found = self._check.result()
            except Error as error:
                self._say(f"The log cannot be judged yet: {error}")
            else:
                if self._excitation and not self._loop.record.hold:  # by steps, since early fits are rough
                    self._excitation.hold = min(max(found.hold, FIRST_HOLD), 2 * self._excitation.hold)
            self._check, self._check_at = None, round(CHECK_GROWTH * self.rows)
