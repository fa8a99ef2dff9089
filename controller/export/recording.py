"""The closed loops that an export's self-test replays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import Engine
from ddsmpc.controller.export.text import array, render
from ddsmpc.controller.given import changed_inputs
from ddsmpc.controller.plant_units import bent_target, straight_start
from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.identification.predictor import Predictor, advanced, newest_input

# In the order of the C header.
STATUSES = (Status.OPTIMAL, Status.CANDIDATE, Status.SOFTENED, Status.INFEASIBLE, "bad input")
# How closely the C must follow the recording, as a fraction of an input's scale. It allows for another
# compiler's rounding.
TOLERANCE = 1e-6
# In single precision the solver accepts a thousandth of a unit, and an input may move by several times that.
SINGLE_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class RecordedStep:
    resets: bool
    setpoint: Array | None
    z: Array
    status: str
    u: Array


def record(definition: Definition, engine: Engine, *, moves_setpoint: bool = True) -> list[RecordedStep]:
    """A constrained start, a NaN, a new setpoint, and a start that cannot keep the constraints."""
    predictor, rng = definition.predictor, np.random.default_rng(0)
    engine.memory = definition.fresh_memory()
    constrained, infeasible = _starts(predictor, engine)
    # A quarter of the way to the start: a new setpoint that is likely to be admissible.
    moved = (3 * steady_state(predictor, engine)[1] + constrained[-predictor.n_outputs :]) / 4
    # Short, to fit a microcontroller: 12 steps to settle, the NaN, then 8 steps at the new setpoint.
    setpoints = {16: moved} if moves_setpoint else {}
    entries = closed_loop(definition, engine, constrained, 24, rng, setpoints=setpoints, glitches=(12,))
    return entries + ([] if infeasible is None else closed_loop(definition, engine, infeasible, 6, rng))


def closed_loop(
    definition: Definition,
    engine: Engine,
    z: Array,
    steps: int,
    rng: np.random.Generator,
    *,
    setpoints: dict[int, Array] | None = None,
    glitches: Sequence[int] = (),
) -> list[RecordedStep]:
    """The predictor is the plant. At each of `glitches`, one more step comes first, whose output is NaN."""
    predictor = definition.predictor
    entries: list[RecordedStep] = []
    noise = square_root(predictor.covariances(1)[0])
    engine.memory = definition.fresh_memory()
    setpoint = None
    for k in range(steps):
        setpoint = (setpoints or {}).get(k, setpoint)
        if k in glitches:
            entries.append(python_step(definition, engine, not entries, setpoint, np.append(z[:-1], np.nan)))
        entries.append(python_step(definition, engine, not entries, setpoint, z))
        u = entries[-1].u
        w = noise @ rng.normal(size=noise.shape[1])
        y = predictor.simulate(z[None], u[None, None], w[None, None])[0, 0]
        z = advanced(predictor, z, u, y)
        if not np.all(np.abs(y - predictor.output_mean) < 1e3 * predictor.output_scale):
            break  # a plant that runs away magnifies rounding beyond any tolerance
    return entries


def recording_header(
    predictor: Predictor, entries: Sequence[RecordedStep], tolerance: float = TOLERANCE
) -> str:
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
    return render(
        "recording.h",
        steps=len(rows),
        rows=array("recorded", rows),
        tolerance=array("tolerance", tolerance * input_scale(predictor, entries)),
    )


def steady_state(predictor: Predictor, engine: Engine) -> tuple[Array, Array]:
    """The target's input and output, in the plant's units."""
    target = bent_target(predictor, engine.target)
    return target.u, target.y


def input_scale(predictor: Predictor, entries: Sequence[RecordedStep]) -> Array:
    inputs = np.array([entry.u for entry in entries])
    return np.asarray(np.maximum(predictor.input_scale, np.abs(inputs - predictor.input_mean).max(axis=0)))


def python_step(
    definition: Definition, engine: Engine, resets: bool, setpoint: Array | None, z: Array
) -> RecordedStep:
    """Where a controller raises in Python, C returns a status and holds the last input."""
    status: str = "bad input"
    if np.isfinite(z).all():
        step = engine.step(z, changed_inputs(definition, engine, {}, setpoint=setpoint)[0])
        if not (step.status is Status.SOFTENED and definition.spec.strict):
            return RecordedStep(resets, setpoint, z, step.status, step.u)
        status = Status.INFEASIBLE
    last = z[newest_input(definition.predictor)]
    return RecordedStep(resets, setpoint, z, status, definition.spec.actuators.clip(last, last))


def _starts(predictor: Predictor, engine: Engine) -> tuple[Array, Array | None]:
    """Moves one output after another away from the setpoint, to find constrained and infeasible starts."""
    u, y = steady_state(predictor, engine)
    constrained, infeasible = None, None
    # At most 8 outputs, which bounds the time, each from 1/4096 to 8 standard deviations away.
    for direction in (sign * row for row in np.diag(predictor.output_scale)[:8] for sign in (-1, 1)):
        for size in 2.0 ** np.arange(-12, 4):
            z = predictor.held_state(u, y + size * direction)
            solution = engine.solve(straight_start(predictor, z, None, 0.0)[0], None, 0.0, None)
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
