"""The running loop: read, update, write, and keep the record. Commands may come from other threads."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.results import Step
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import Error, SettingsError, StepWarning
from ddsmpc.live.alerts import Announcer, LoopAlert, PlantError, alerts_of
from ddsmpc.live.background import in_process, in_thread
from ddsmpc.live.board import Board, Row
from ddsmpc.live.clock import Ticker
from ddsmpc.live.folder import Folder, State
from ddsmpc.live.interlock import Interlock
from ddsmpc.live.link import Link
from ddsmpc.live.loop_file import setpoints_of
from ddsmpc.live.schedule import Schedule
from ddsmpc.live.startup import Start
from ddsmpc.live.stepper import Stepper, refitted

Mode = Literal["watching", "waiting", "automatic", "blind", "tripped"]
NOT_BELIEVED = ("wild", "frozen")
SAVE_SECONDS = 5.0  # more often would wear out a memory card
CLOCK_JUMP = 5.0  # seconds; less may be a time server's correction
SHORT_BACKLOG = 2  # steps, which a refitted controller may take while the loop waits


class Loop:
    def __init__(
        self,
        link: Link,
        ticker: Ticker,
        start: Start,
        folder: Path,
        say: Callable[[str], None],
        *,
        automatic: bool,
    ) -> None:
        loop, state = link.loop, start.state
        self.file, self._link, self._ticker, self._start, self._tell = loop, link, ticker, start, say
        self.automatic, self.trip = automatic, state.trip  # it may write; why it waits for a person
        self.board = Board(loop, start.controller.half_spaces, state.violations)
        self.schedule = Schedule(loop, start.controller, state.setpoints, ticker.clock)
        self._stepper, self._interlock = Stepper(start.controller, start.standing), Interlock(loop)
        self._folder, self._announcer = Folder(folder, loop), Announcer(self.say)
        # Each step holds it, so once a switch to watching returns, nothing more is written.
        self._lock = threading.RLock()
        self._index, self._time, self._saved_at, self._clock_offset = -1, state.time, 0.0, 0.0
        self._saving: Future[None] | None = None
        self._refit: Future[None] | None = None
        self._has_ended = False

    @property
    def mode(self) -> Mode:
        if not self.automatic:
            return "watching"
        if self.trip or self._interlock.blind:
            return "tripped" if self.trip else "blind"
        return "automatic" if self._interlock.has_seen_all else "waiting"

    def run(self, steps: int | None = None) -> None:
        self.say("Started in automatic." if self.automatic else "Watching. Nothing is written.")
        try:
            with self._link.left_safe(self._end, self.say):
                self._run(steps)
        except Exception as error:
            self.say(f"Stopped by {type(error).__name__}: {error}")
            raise
        finally:
            self._save().result()
            self._folder.close()
        if self.mode == "tripped":
            raise PlantError(f"The loop ended tripped. {self.trip} Once that is mended, give --clear-trip.")

    def say(self, message: str) -> None:
        with self._lock:
            now = self._ticker.clock.wall()
            self._tell(message)
            self.board.events.append((now, message))
            self._folder.add_event(now, message)

    def view(self, since: int) -> dict[str, Any]:
        return self.board.view(since) | {
            "mode": self.mode,
            "setpoints": [
                [name, value]
                for name, value in self.schedule.setpoints.items()
                if f"setpoint.{name}" not in self.schedule.columns
            ],
            "refitting": self.is_refitting,
        }

    def lines(self) -> list[str]:
        return [f"{self.mode.upper()}, step {self._index + 1}", *self.board.lines()]

    @property
    def is_refitting(self) -> bool:
        return self._refit is not None and not self._refit.done()

    def switch(self, automatic: bool) -> None:
        """To automatic, which clears a trip, or to watching, which leaves the inputs as they are."""
        with self._command():
            if automatic and (cause := self._interlock.beyond):
                raise SettingsError(f"{cause} It would trip at once. Wait until it is back inside.")
            self.automatic, self.trip = automatic, None if automatic else self.trip
            self.say(
                "Switched to automatic."
                if automatic
                else "Switched to watching. The inputs stay as they are."
            )

    def change_setpoint(self, name: str, value: float) -> None:
        with self._command():
            if name not in self.schedule.setpoints:
                raise SettingsError(
                    f"{name!r} is not tracked. Name it in setpoint in [controller], and restart."
                )
            if f"setpoint.{name}" in self.schedule.columns:
                raise SettingsError(f"The setpoint of {name} follows {self.file.schedule}. Change it there.")
            self.schedule.setpoints |= setpoints_of({name: value}, self.file.outputs)
            self.say(f"The setpoint of {name} is now {value:g}.")

    def refit(self) -> None:
        with self._command():
            if self.is_refitting:
                raise SettingsError("A refit is running. Wait for it.")
            job = partial(
                refitted, self._stepper.start_refit(), self._folder.journal.files, self._start.first_log
            )
            self._refit = in_thread(partial(self._follow_refit, job))
            self.say("Refitting from the journal.")

    @contextmanager
    def _command(self) -> Iterator[None]:
        """A command that has returned survives a crash."""
        with self._lock:
            if self._has_ended:
                raise SettingsError("The loop has ended. Start it again.")
            yield
            saving = self._save()
        saving.result()

    def _follow_refit(self, job: Callable[[], Controller]) -> None:
        try:
            new = in_process(job)
            while True:
                with self._lock:
                    calls = self._stepper.take_backlog()
                for call in calls:
                    call(new)
                if len(calls) <= SHORT_BACKLOG:
                    break
            with self._command():
                self._stepper.end_refit(new)
                self.say("The refit gave a better model, which is now in use.")
        except Exception as error:  # the old controller is still sound
            with self._lock:
                self._stepper.end_refit(None)
                self.say(f"No refit: {error if isinstance(error, Error) else repr(error)}")

    def _run(self, steps: int | None) -> None:
        with warnings.catch_warnings(action="ignore", category=StepWarning):  # they become alerts
            for taken, missed in enumerate(self._ticker, start=1):
                with self._lock:
                    self._step(missed)
                if taken == steps:
                    break

    def _end(self) -> bool:
        """Whether the inputs are the loop's to make safe. No command changes that afterwards."""
        with self._lock:
            self._has_ended = True
            return self.automatic

    def _step(self, missed: int) -> None:
        link, interlock, now = self._link, self._interlock, self._wall_time()
        self.schedule.follow_file(self.say)
        sample = link.read()
        gap = missed if self._index >= 0 else self._time_away()
        step = self._stepper.update(
            sample.y, link.in_force, gap, self.schedule.keywords(now, sample.exogenous)
        )
        doubted = {alert.channel for alert in step.alerts if alert.kind in NOT_BELIEVED}
        y = np.where([name in doubted for name in self.file.outputs], np.nan, sample.y)
        interlock.observe(y, missed, [alert.channel for alert in step.alerts if alert.kind == "blind"])
        trips_now = self.automatic and not self.trip and interlock.beyond
        if trips_now:
            self.trip = trips_now

        mode = self.mode
        if mode == "automatic":
            link.write(step.u)
        elif mode in ("tripped", "blind"):
            link.write_safe()

        self._index, self._time = self._index + 1 + missed, self._ticker.time
        self._report(step, y, sample.exogenous, now, missed)
        is_due = self._time >= self._saved_at + SAVE_SECONDS and (self._saving is None or self._saving.done())
        if trips_now or is_due:
            self._saved_at, self._saving = self._time, self._save()

    def _wall_time(self) -> float:
        """The schedule follows the wall clock. The beat and the journal's times do not."""
        offset = self._ticker.clock.wall() - self._ticker.time
        if abs(jump := offset - self._clock_offset) > CLOCK_JUMP + self.file.period / 2:
            self._clock_offset = offset
            self.say(f"The wall clock moved by {jump:+.0f} s. The journal's times go on evenly.")
        return self._ticker.time + self._clock_offset

    def _time_away(self) -> int:
        """The periods that were missed since the saved controller's last step."""
        state, link, horizon = self._start.state, self._link, self._stepper.controller.predictor.horizon
        if not state.time:
            return 0
        away = (self._ticker.time - state.time) / self.file.period
        self.say(f"The saved state is {away * self.file.period:.1f} s old.")
        if not 0 <= away <= horizon + 1:  # after the clock was set back, its age is unknown
            return horizon + 1
        saved = [state.inputs.get(name, np.nan) for name in self.file.inputs]
        link.in_force = np.where(np.isnan(link.in_force), saved, link.in_force)
        return max(round(away) - 1, 0)

    def _report(self, step: Step, y: Array, exogenous: Array, now: float, missed: int) -> None:
        asked, mode = self.schedule.setpoints_at(now), self.mode
        row = Row(
            index=self._index,
            time=self._time,
            y=y,
            u=self._link.in_force.copy(),
            exogenous=exogenous,
            setpoints=np.array([asked.get(name, np.nan) for name in self.file.outputs]),
            uppers=self.schedule.uppers_at(now),
            proposed=step.u,
        )
        alerts = [
            *self._own_alerts(missed),
            *self._link.alerts,
            *self._interlock.blind,
            *alerts_of(step, applied=mode == "automatic"),
            *self.schedule.alerts(now),
            *self._folder.alerts,
        ]
        first_of_each: dict[str, LoopAlert] = {}
        self.board.alerts = [a for a in alerts if first_of_each.setdefault(a.label, a) is a]
        self.board.add(
            row, step, self._start.controller.predictor.use_current_output, automatic=mode == "automatic"
        )
        self._announcer.update(self.board.alerts)
        numbers = np.concatenate([row.u, y, exogenous, row.setpoints, step.u]).tolist()
        self._folder.add_row(row.time, [*numbers, mode, str(step.status), " ".join(first_of_each)])

    def _own_alerts(self, missed: int) -> Iterator[LoopAlert]:
        if self.trip:
            held = "The inputs are held at their safe values" if self.automatic else "Nothing is written"
            remedy = "until you switch to automatic on the page, or restart with --clear-trip"
            yield LoopAlert("trip", None, f"{self.trip} {held} {remedy}.")
        elif cause := self._interlock.beyond:
            yield LoopAlert("trip", None, f"{cause} Nothing is written while watching.")
        if missed:
            yield LoopAlert("late", None, f"{missed} period(s) were missed, and count as lost samples.")
        for name, value in zip(self.file.inputs, self._link.in_force, strict=True):
            if np.isnan(value):
                yield LoopAlert(
                    "unknown", name, f"{name} has not been read back, so taking over may move it."
                )

    def _save(self) -> Future[None]:
        in_force = zip(self.file.inputs, self._link.in_force.tolist(), strict=True)
        state = State(
            design=self._start.state.design,
            time=self._time,
            trip=self.trip,
            setpoints=dict(self.schedule.setpoints),
            inputs={name: value for name, value in in_force if not np.isnan(value)},
            violations=dict(self.board.violations),
        )
        return self._folder.save(state, self._stepper.controller)
