"""The closed loops that an export's self-test replays. They use only what every controller offers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.export.text import array, render
from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, InfeasibleError, StepWarning
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers.interface import Status

# In the order of the C header.
STATUSES = (Status.OPTIMAL, Status.CANDIDATE, Status.SOFTENED, Status.INFEASIBLE, "bad input")
TOLERANCE = 1e-6  # of an input's scale


@dataclass(frozen=True, eq=False)
class Entry:
    resets: bool
    setpoint: Array | None
    z: Array
    status: str
    u: Array


def record(controller: Controller, *, moves_setpoint: bool = True) -> list[Entry]:
    """A constrained start, a NaN, a new setpoint, and a start that cannot keep the constraints."""
    predictor, rng = controller.predictor, np.random.default_rng(0)
    controller.reset()
    constrained, infeasible = _starts(controller)
    moved = (3 * controller.setpoint + constrained[-predictor.n_outputs :]) / 4
    setpoints = {16: moved} if moves_setpoint else {}
    entries = closed_loop(controller, constrained, 24, rng, setpoints=setpoints, glitches=(12,))
    return entries + ([] if infeasible is None else closed_loop(controller, infeasible, 6, rng))


def closed_loop(
    controller: Controller,
    z: Array,
    steps: int,
    rng: np.random.Generator,
    *,
    setpoints: dict[int, Array] | None = None,
    glitches: Sequence[int] = (),
) -> list[Entry]:
    """The predictor is the plant. At each of `glitches`, one more step comes first, whose output is NaN."""
    predictor = controller.predictor
    entries: list[Entry] = []
    nu, ny, split = predictor.n_inputs, predictor.n_outputs, predictor.lag * predictor.n_inputs
    noise = square_root(predictor.covariances(1)[0])
    controller.reset()
    setpoint = None
    for k in range(steps):
        setpoint = (setpoints or {}).get(k, setpoint)
        if k in glitches:
            entries.append(_step(controller, not entries, setpoint, np.append(z[:-1], np.nan)))
        entries.append(_step(controller, not entries, setpoint, z))
        u = entries[-1].u
        y = predictor.simulate(z[None], u[None, None])[0, 0] + noise @ rng.normal(size=noise.shape[1])
        z = np.concatenate([z[nu:split], u, z[split + ny :], y])
        if not np.all(np.abs(y - predictor.output_mean) < 1e3 * predictor.output_scale):
            break  # a plant that runs away magnifies rounding beyond any tolerance
    return entries


def recording_header(predictor: Predictor, entries: Sequence[Entry], tolerance: float = TOLERANCE) -> str:
    unset = np.zeros(predictor.n_outputs)
    rows = [
        np.concatenate(
            [
                [entry.resets, entry.setpoint is not None, STATUSES.index(entry.status)],
                unset if entry.setpoint is None else entry.setpoint,
                entry.z,
                entry.u,
            ]
        )
        for entry in entries
    ]
    inputs = np.array([entry.u for entry in entries])
    scale = np.maximum(predictor.input_scale, np.abs(inputs - predictor.input_mean).max(axis=0))
    return render(
        "recording.h",
        steps=len(rows),
        rows=array("recorded", rows),
        tolerance=array("tolerance", tolerance * scale),
    )


def _step(controller: Controller, resets: bool, setpoint: Array | None, z: Array) -> Entry:
    """Where Python raises, C returns a status and holds the last input."""
    predictor = controller.predictor
    u_past, y_past = (
        part.reshape(predictor.lag, -1) for part in np.split(z, [predictor.lag * predictor.n_inputs])
    )
    try:
        with warnings.catch_warnings(action="ignore", category=StepWarning):
            step = controller.step(u_past, y_past, setpoint)
    except (DataError, InfeasibleError) as error:
        held = controller._blueprint.spec.actuators.clip(u_past[-1], u_past[-1])
        return Entry(resets, setpoint, z, STATUSES[4 if isinstance(error, DataError) else 3], held)
    return Entry(resets, setpoint, z, step.status, step.u)


def _starts(controller: Controller) -> tuple[Array, Array | None]:
    """Moves one output after another away from the setpoint, until the OCP is hard and then infeasible."""
    predictor, u, y = controller.predictor, controller.steady_input, controller.setpoint
    constrained, infeasible = None, None
    for direction in (sign * row for row in np.diag(predictor.output_scale)[:8] for sign in (-1, 1)):
        for size in 2.0 ** np.arange(-12, 4):
            z = predictor.held_state(u, y + size * direction)
            solution = controller.solve(z)
            if solution.status is not Status.OPTIMAL:
                infeasible = z
                break
            if solution.solves and (constrained is None or size <= 2):
                constrained = z
        if constrained is not None and infeasible is not None:
            break
    if constrained is None:
        constrained = predictor.held_state(u, y - predictor.output_scale)
    return constrained, infeasible
