"""Whether an export can be trusted in single precision: closed loops on the predictor, beside double."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import mode

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import Engine
from ddsmpc.controller.export.centring import FARTHEST, centre_of
from ddsmpc.controller.export.compiled import CompiledExport
from ddsmpc.controller.export.recording import (
    SINGLE_TOLERANCE,
    RecordedStep,
    input_scale,
    python_step,
    steady_state,
)
from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.core.errors import BackendError
from ddsmpc.core.status import Status
from ddsmpc.identification.predictor import advanced, newest_input

WORSE_TRACKING = 0.05  # relative to double's error
UNNOTICED = 1e-3  # in a signal's unit: an error or a violation this small is none, even without noise
MORE_STEPS = 0.01  # the share of steps by which violations, or failed solves, may exceed double's
LEAST_STEPS = 200  # of each loop, so that 1% of them all is several
MOST_SIDES = 4  # that get a loop of their own, which bounds the time

Stepper = Callable[[Array], tuple[str, Array, bool]]  # z to the status, the input, and whether a solve failed


@dataclass(frozen=True, eq=False)
class _Loop:
    signals: Array  # steps x [u; y]
    previous: Array  # the input before each step, as the controller saw it
    optimal: Mask
    failed: Mask


def require_trusted(
    definition: Definition, engine: Engine, single: CompiledExport, entries: Sequence[RecordedStep]
) -> None:
    """`engine` is the same controller in double precision, and `entries` are the self-test's."""
    allowed = SINGLE_TOLERANCE * input_scale(definition.predictor, entries)
    if reason := _objection(definition, engine, single) or _replay_objection(entries, allowed, single):
        raise BackendError(
            f"This controller cannot be trusted in single precision: in simulation, {reason}. "
            f"{_remedy(definition)}"
        )


def _remedy(definition: Definition) -> str:
    predictor = definition.predictor
    centre = centre_of(definition.problem)
    scales = np.concatenate([predictor.input_scale, definition.problem.plant.output_unit])
    for name, level, scale in zip(
        predictor.input_names + predictor.output_names, centre, scales, strict=True
    ):
        if (gap := float(np.spacing(np.float32(abs(level))))) > UNNOTICED * scale:
            return (
                f"Near {level:g}, a float holds {name} only in steps of {gap:.2g}. Subtract a constant from "
                "it in the log and in the firmware, or export in double precision."
            )
    if len(definition.spec.half_spaces) and not definition.spec.adaptive:
        return 'Design with distribution="adaptive", which needs fewer digits, or export in double precision.'
    return "Try a shorter lag or horizon, or larger input weights, or export in double precision."


def _objection(definition: Definition, engine: Engine, single: CompiledExport) -> str | None:
    """Why `single` is not as good as `engine`, if it is not."""
    predictor, rng = definition.predictor, np.random.default_rng(0)
    engine.memory = definition.fresh_memory()
    rest = predictor.held_state(*steady_state(predictor, engine))
    steps, noise = max(LEAST_STEPS, 4 * predictor.horizon), square_root(predictor.covariances(1)[0])
    pairs, targets, failures = [], [], []

    def in_single(z: Array) -> tuple[str, Array, bool]:
        status, u = single.step(z)
        failures.extend([single.failure] * bool(single.failure))
        return status, u, bool(single.failure)

    for setpoint in list(_setpoints(definition, *steady_state(predictor, engine))):

        def in_double(z: Array, setpoint: Array | None = setpoint) -> tuple[str, Array, bool]:
            step = python_step(definition, engine, False, setpoint, z)
            return step.status, step.u, False

        disturbances = rng.normal(size=(steps, noise.shape[1])) @ noise.T
        disturbances[steps // 2 :] += noise @ rng.choice([-0.5, 0.5], noise.shape[1])  # a load
        engine.memory = definition.fresh_memory()
        single.call("reset")
        if setpoint is not None:
            single.call("set_setpoint", setpoint)
        expected = _run(definition, in_double, rest, disturbances)
        if len(expected.signals) < steps:
            continue  # a plant that double loses too says nothing about the precision
        pairs.append((expected, _run(definition, in_single, rest, disturbances)))
        targets.append(engine.target.y.copy())
        if len(pairs[-1][1].signals) < steps:
            return "it lost a plant that double precision holds"
    if not pairs:
        return "the plant ran away in double precision too, so there is nothing to compare it with"
    return _compared(definition, pairs, np.array(targets), failures)


def _replay_objection(entries: Sequence[RecordedStep], allowed: Array, single: CompiledExport) -> str | None:
    """Why the export would fail its own self-test, if it would."""
    for entry in entries:
        if entry.resets:
            single.call("reset")
        if entry.setpoint is not None:
            single.call("set_setpoint", entry.setpoint)
        status, u = single.step(entry.z)
        if status != entry.status:
            return f"a step of its self-test was {status}, where double precision's was {entry.status}"
        if (error := np.max(np.abs(u - entry.u) / allowed)) > 1:
            return f"an input of its self-test was off by {error:.3g} times what is allowed"
    return None


def _setpoints(definition: Definition, u: Array, y: Array) -> Iterator[Array | None]:
    """The design's, one to either side of it, and one on each bound."""
    scale, sides = definition.predictor.output_scale, definition.spec.half_spaces
    yield from (None, y + scale / 2, y - scale / 2)
    rooms = sides.upper - sides.rows @ np.concatenate([u, y])
    for row, room in list(zip(sides.outputs * scale, rooms, strict=True))[:MOST_SIDES]:
        if abs(room) < FARTHEST * np.linalg.norm(row):
            yield y + scale * row * room / (row @ row)


def _run(definition: Definition, step: Stepper, z: Array, disturbances: Array) -> _Loop:
    """It ends early where the plant runs away."""
    predictor, rows = definition.predictor, []
    start = z[-predictor.n_outputs :]
    for w in disturbances:
        status, u, failed = step(z)
        y = predictor.simulate(z[None], u[None, None], w[None, None])[0, 0]
        previous = z[newest_input(predictor)].astype(np.float32)
        rows.append((np.concatenate([u, y]), previous, status == Status.OPTIMAL, failed))
        z = advanced(predictor, z, u, y)
        if not np.all(np.abs(y - start) < 1e3 * predictor.output_scale):
            break
    return _Loop(*map(np.array, zip(*rows, strict=True)))


def _compared(
    definition: Definition, pairs: list[tuple[_Loop, _Loop]], targets: Array, failures: list[str]
) -> str | None:
    problem, nu = definition.problem, definition.predictor.n_inputs
    both = {
        name: np.array([[vars(loop)[name] for loop in each] for each in zip(*pairs, strict=True)])
        for name in vars(pairs[0][0])
    }
    signals, limits = (
        both["signals"],
        problem.stated.actuators,
    )  # precisions x loops x steps x channels

    u, previous = signals[1, ..., :nu], both["previous"][1].astype(float)
    if any(
        np.any(limits.clip(*pair) != pair[0])
        for pair in zip(u.reshape(-1, nu), previous.reshape(-1, nu), strict=True)
    ):
        return "an input broke a hard limit"
    if (share := both["failed"][1].mean()) > MORE_STEPS:
        return f"a solve failed in {share:.1%} of the steps, mostly because {mode(failures)}"
    double, single = 1 - both["optimal"].mean(axis=(1, 2))
    if single > double + MORE_STEPS:
        return f"{single:.1%} of the steps were not optimal, against {double:.1%} in double precision"

    signals = problem.curves.straight(signals)
    broken = signals @ problem.chance.steady.T > problem.chance.upper + UNNOTICED
    for name, double, single in zip(problem.chance.names, *broken.mean(axis=(1, 2)), strict=True):
        if single > double + MORE_STEPS:
            return f"{name} was broken in {single:.1%} of the steps, against {double:.1%} in double precision"

    tracked = np.isfinite(problem.setpoint_tolerance)
    errors = np.abs(signals[..., nu:] - targets[:, None]) / problem.plant.output_unit
    errors = errors[..., tracked if tracked.any() else slice(None)]
    # The move to a setpoint would hide a loop that never comes to rest.
    for part in (errors, errors[:, :, errors.shape[2] // 4 :]):
        double, single = part.mean(axis=(1, 2, 3))
        if single > (1 + WORSE_TRACKING) * double + UNNOTICED:
            return f"its tracking error was {single:.3g} typical moves, against {double:.3g} in double"
    return None
