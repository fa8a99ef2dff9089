"""Fitting the predictor again during a run."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from ddsmpc.controller.controller import Controller
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataWarning
from ddsmpc.identification.recording import Recording, joined


@dataclass(frozen=True, eq=False)
class Refitting:
    every: int
    window: int | None
    log: Recording  # that of the design

    def is_due(self, step: int) -> bool:
        return step > 0 and step % self.every == 0

    def refit(self, controller: Controller, u: Array, y: Array, exogenous: Array) -> bool:
        """Whether the controller took a predictor that is fitted to the log and these rows of the run."""
        data = joined(
            [
                self._named(self.log.u, self.log.y, self.log.exogenous, self.log.breaks),
                self._named(u, y, exogenous),
            ]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the refusals are counted instead
            return controller.refit(data[-self.window :] if self.window else data)

    def _named(self, u: Array, y: Array, exogenous: Array, breaks: tuple[int, ...] = ()) -> Recording:
        """Without the log's measured disturbances, since a run measures none."""
        return Recording(
            u,
            y,
            exogenous=exogenous,
            input_names=self.log.input_names,
            output_names=self.log.output_names,
            exogenous_names=self.log.exogenous_names,
            sample_time=self.log.sample_time,
            breaks=breaks,
        )
