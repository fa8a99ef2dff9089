"""A setpoint step and a load, with the controller on its own model and the log's own noise."""

from __future__ import annotations

import warnings
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.tuning.weights import tracked_outputs
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import StepWarning
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.predictor import advanced, without_curves
from ddsmpc.identification.recording import Recording
from ddsmpc.scenarios.starter.operating_points import first_move

LOAD = 0.1  # of each input's range in the log
HORIZONS, SHORTEST_PHASE, LONGEST_PHASE = 5, 60, 500  # the length of each part of the run


@dataclass(frozen=True, eq=False)
class TrialRun:
    """One row for each step. The setpoint steps at 0, and is NaN for an output that is not tracked."""

    steps: Indices
    u: Array
    y: Array
    setpoint: Array
    load: Array  # on each input, from the step `load_from` on
    load_from: int
    not_optimal: int


def trial_run(controller: Controller, recording: Recording) -> TrialRun:
    """The step comes from the side of the log's mean, and ends at the user's setpoint."""
    controller, predictor, asked = deepcopy(controller), controller.predictor, controller.settings["setpoint"]
    tracked, names = tracked_outputs(asked, predictor), predictor.output_names
    goal = np.array([asked.get(name, np.nan) for name in names]) if asked else np.full(len(names), np.nan)
    move = first_move(predictor)
    start = goal + move * np.copysign(1, np.sum(move * (predictor.output_mean - goal), where=tracked))

    phase = int(np.clip(HORIZONS * predictor.horizon, SHORTEST_PHASE, LONGEST_PHASE))
    steps, load = np.arange(-phase, 2 * phase), LOAD * np.ptp(recording.u, axis=0)
    setpoints = np.where(steps[:, None] < 0, start, goal)
    noise = without_curves(predictor).residuals(straightened(recording, predictor.curves))
    noise = np.random.default_rng(0).choice(noise - noise.mean(axis=0), len(steps))
    signals = predictor.exogenous.mean if predictor.exogenous else None
    u, y = controller.steady_input, controller.setpoint
    z, rows, not_optimal = predictor.held_state(u, y), [], 0
    with warnings.catch_warnings(action="ignore", category=StepWarning):
        for k, setpoint, error in zip(steps, setpoints, noise, strict=True):
            wanted = {names[j]: setpoint[j] for j in np.flatnonzero(tracked)} or None
            step = controller.update(y, u, wanted, exogenous=signals)
            u, felt = step.u, step.u + load * (k >= phase)
            not_optimal += bool(k >= 0 and step.status != "optimal")
            rows.append((u, y))
            y = predictor.simulate(z[None], felt[None, None], error[None, None])[0, 0]
            z = advanced(predictor, z, felt, y)
            if not np.all(
                np.abs(y - predictor.output_mean) < 1e6 * predictor.output_scale
            ):  # it has run away
                break
    shown = slice(min(4 * phase // 5, len(rows) - 1), len(rows))
    inputs, outputs = (np.array(part)[shown] for part in zip(*rows, strict=True))
    return TrialRun(steps[shown], inputs, outputs, setpoints[shown], load, phase, not_optimal)
