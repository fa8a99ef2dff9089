"""Closed loops of one controller on one plant."""

from __future__ import annotations

import warnings
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddsmpc.controller.alerts import KINDS
from ddsmpc.controller.controller import Controller
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import StepWarning
from ddsmpc.scenarios.faults import Faults
from ddsmpc.scenarios.look_ahead import LookAhead
from ddsmpc.scenarios.noise import Noise, Stream
from ddsmpc.scenarios.plants import Plant
from ddsmpc.scenarios.refitting import Refitting

Batch = dict[str, NDArray[Any]]  # the raw results of some runs; docs/studies.md lists the keys

STATUSES = ("optimal", "candidate", "softened")
_CODES = {status: code for code, status in enumerate(STATUSES)}
_PER_STEP: dict[str, tuple[type, Any]] = {  # the type, and the value of a step that was never made
    "status": (np.int8, -1),
    "backup": (np.bool_, False),
    "solves": (np.int16, 0),
    "iterations": (np.int32, 0),
    "solver_failures": (np.int16, 0),
    "setpoint_moved": (np.bool_, False),
    "cost": (np.float64, np.nan),
    "seconds": (np.float64, np.nan),
}
REFIT_TAKEN, REFIT_REFUSED = 1, 2
LONGEST_TEXT = 500  # characters of an error; NumPy pads every run's text to the longest
DIVERGED_COST = 1e150  # its square, which the standard error needs, is still finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """All that a closed loop needs besides its controller."""

    plant: Plant
    disturbance: Noise
    sensor: Noise
    seed: int
    setpoints: Array  # as requested, steps x outputs
    setpoint_changes: frozenset[int]
    loads: Array
    steady_input_drifts: bool  # otherwise it is read only when the setpoint changes
    ahead: LookAhead
    refitting: Refitting | None
    faults: Faults | None = None
    keeps_alerts: bool = False

    @property
    def steps(self) -> int:
        return len(self.setpoints)

    def blank(self, runs: range, error: str = "") -> Batch:
        """The results of runs that made no step."""
        shape, nu, ny = (len(runs), self.steps), len(self.plant.inputs), len(self.plant.outputs)
        widths = {"u": nu, "y": ny, "w": len(self.plant.disturbances), "steady_input": nu}
        if self.sensor.kind != "none":
            widths["sensor_noise"] = ny
        return {
            "run": np.array(runs),
            "error": np.full(len(runs), error),
            "solver_message": np.full(len(runs), ""),
            "stage_cost": np.full(shape, np.nan),
            **{key: np.full((*shape, width), np.nan) for key, width in widths.items()},
            **{key: np.full(shape, blank, dtype) for key, (dtype, blank) in _PER_STEP.items()},
            **({"refit": np.zeros(shape, np.int8)} if self.refitting else {}),
            **({"alerts": np.zeros(shape, np.int8)} if self.keeps_alerts else {}),
        }


def simulate(simulation: Simulation, controller: Controller, runs: range) -> Batch:
    """A run that raises keeps the steps that it made, and its error."""
    batch, texts = simulation.blank(runs), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", StepWarning)  # the statuses are stored and counted instead
        for row, run in enumerate(runs):
            arrays = {key: array[row] for key, array in batch.items() if array.ndim > 1}
            texts.append([text[:LONGEST_TEXT] for text in _closed_loop(simulation, controller, run, arrays)])
    batch["error"], batch["solver_message"] = map(np.array, zip(*texts, strict=True))
    return batch


def _closed_loop(simulation: Simulation, controller: Controller, run: int, arrays: Batch) -> tuple[str, str]:
    """Fills `arrays`. Returns the error that ended the run and the first solver failure, or empty texts."""
    plant, steps, lag = simulation.plant, simulation.steps, controller.predictor.lag
    w = arrays["w"]
    w[:] = simulation.disturbance.draw(Stream.DISTURBANCE, simulation.seed, run, steps) + simulation.loads
    noise = simulation.sensor.draw(Stream.SENSOR, simulation.seed, run, steps)
    acting, measured = _with_past(plant.u_past, lag, steps), _with_past(plant.y_past, lag, steps)
    ahead, refitting, nu = simulation.ahead, simulation.refitting, len(plant.inputs)
    acting[lag:, nu:] = ahead.exogenous[:steps]
    u, exogenous, faults = acting[:, :nu].copy(), acting[:, nu:], simulation.faults
    looks_ahead, errors = ahead.is_used, ahead.forecast_errors(simulation.seed, run)
    y, steady_input, x = arrays["y"], arrays["steady_input"], plant.state
    reads_current, noisy = int(controller.predictor.use_current_output), "sensor_noise" in arrays
    records: list[tuple[Any, ...]] = []
    error = failure = ""
    try:
        if faults and faults.limits:  # a new limit changes the OCP, which later runs must not inherit
            controller = copy(controller)
        controller.reset()
        for k in range(steps):
            now, changed = k + lag, k in simulation.setpoint_changes
            if reads_current:  # this row's output does not depend on its input, so any input will do
                measured[now] = (
                    plant.step(x, np.concatenate((u[now - 1], exogenous[now])), w[k])[1] + noise[k]
                )
            if refitting and refitting.is_due(k):
                if k == refitting.every:  # later runs must start from the design's predictor
                    controller = copy(controller)
                taken = refitting.refit(controller, u[lag:now], measured[lag:now], exogenous[lag:now])
                arrays["refit"][k] = REFIT_TAKEN if taken else REFIT_REFUSED
            given: dict[str, Any] = {"setpoint": simulation.setpoints[k]} if changed else {}
            if looks_ahead:
                given |= ahead.keywords(k, errors)
                if plant.exogenous and not k:
                    given["exogenous_past"] = exogenous[:lag]
            if faults:
                given |= faults.keywords(k)
            newest = now - 1 + reads_current
            if not k:  # the plant need not start at rest, so the first step is given its past
                step = controller.step(u[:lag], measured[reads_current : newest + 1], **given)
                reading = measured[newest]
            else:
                reading = faults.reading(k, measured[newest], reading) if faults else measured[newest]
                step = controller.update(reading, **given)
            u[now] = step.u
            acting[now, :nu] = faults.acting(k, u[: now + 1]) if faults else step.u
            if step.alerts and simulation.keeps_alerts:
                arrays["alerts"][k] = sum({1 << KINDS.index(alert.kind) for alert in step.alerts})
            x, y[k] = plant.step(x, acting[now], w[k])
            measured[now] = y[k] + noise[k] if noisy else y[k]
            if simulation.steady_input_drifts:
                steady_input[k] = controller.steady_input
            elif changed or not k:
                steady_input[k:] = controller.steady_input
            if step.failures and not failure:
                failure = step.failures[0]
            status, backup = _CODES[step.status], step.initial_condition == "backup"
            effort = step.solves, step.iterations, len(step.failures)
            records.append((status, backup, *effort, step.setpoint_moved, step.cost, step.seconds))
    except Exception as raised:  # the plant and the backend may be anyone's code
        error = f"step {len(records)}: {type(raised).__name__}: {raised}"

    arrays["u"][:] = u[lag:]
    if noisy:
        arrays["sensor_noise"][:] = noise
    for key, column in zip(_PER_STEP, zip(*records, strict=True), strict=False):
        arrays[key][: len(column)] = column
    output_error, input_error = y - simulation.setpoints, u[lag:] - steady_input
    cost = arrays["stage_cost"]
    cost[:] = ((output_error @ controller.Q) * output_error).sum(axis=1)
    cost += ((input_error @ controller.R) * input_error).sum(axis=1)
    if not np.all(bounded := cost[: len(records)] < DIVERGED_COST):
        error = f"step {np.argmin(bounded)}: the plant's output is huge or not a number"
    return error, failure


def _with_past(past: Array, lag: int, steps: int) -> Array:
    """`lag` rows of the past, padded with its oldest row, and then room for `steps` rows."""
    rows = np.full((lag + steps, past.shape[1]), np.nan)
    rows[:lag] = past[0]
    known = min(lag, len(past))
    rows[lag - known : lag] = past[-known:]
    return rows
