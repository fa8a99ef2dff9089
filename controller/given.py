"""Reading what a user gives to a step or a solve."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import LARGEST_MEASUREMENT, Engine
from ddsmpc.controller.running_limits import checked_limits
from ddsmpc.controller.schedules import Later, drawn_in, note_rest
from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arguments import channel, number, numbers
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError, StepWarning
from ddsmpc.core.labels import labelled
from ddsmpc.core.over_time import hold, series, write_rows
from ddsmpc.core.unlimited import UNLIMITED, huge
from ddsmpc.formulations.constraints import recorded
from ddsmpc.formulations.nonlinear.constraint import no_parameters
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import NEVER_GIVEN, StepInputs
from ddsmpc.formulations.tightening import no_limit
from ddsmpc.identification.predictor import Predictor, exogenous_history, missing_exogenous, no_exogenous


def changed_inputs(
    definition: Definition,
    engine: Engine,
    later: Later,
    limits: Actuators | None = None,
    setpoint: Any = None,
    parameters: Any = None,
    bounds: Any = None,
    input_price: Any = None,
    input_target: Any = None,
    exogenous: Any = None,
    exogenous_past: Any = None,
) -> tuple[StepInputs | None, Later]:
    """The engine's inputs with each value that is given, or None if none is, and the rows for later steps.

    A dict changes what it names.
    """
    more = not (bounds is input_price is input_target is exogenous is exogenous_past is limits is None)
    if setpoint is None and parameters is None and not (more or later):
        return None, later
    inputs, predictor = engine.draft(), definition.predictor  # so an error changes nothing
    later, steps = drawn_in(later, inputs), predictor.horizon
    if setpoint is not None:
        given = write_rows(inputs.setpoints, setpoint, "setpoint", predictor.output_names, "output")
        note_rest(later, "setpoints", given, steps)
    if parameters is not None and not (isinstance(parameters, dict) and not parameters):
        if definition.terms is None or not definition.terms.parameter_names:
            raise no_parameters()
        inputs.parameters[:] = definition.terms.updated(inputs.parameters, parameters)
    if not more:
        return inputs, later
    for table, name, value in (
        ("prices", "input_price", input_price),
        ("input_targets", "input_target", input_target),
    ):
        if value is not None:
            given = write_rows(getattr(inputs, table), value, name, predictor.input_names, "input")
            note_rest(later, table, given, steps)
    if limits is not None:
        inputs.limits[:] = limits.values
    if bounds is not None:
        _write_bounds(inputs, later, bounds, definition.problem)
    if limits is not None or bounds is not None:
        inputs.limits[:] = checked_limits(definition.problem, inputs.limits)
    if exogenous is not None or exogenous_past is not None:
        note_rest(later, "exogenous", _write_exogenous(inputs, exogenous, exogenous_past, predictor), steps)
    return inputs, later


def warn_of_unknown_signals(predictor: Predictor, inputs: StepInputs) -> None:
    if unknown := [predictor.exogenous_names[i] for i in np.flatnonzero(inputs.known == NEVER_GIVEN)]:
        message = f"{missing_exogenous(unknown)} Until then, the mean of the record stands in."
        warnings.warn(message, StepWarning, stacklevel=4)


def _write_exogenous(inputs: StepInputs, forecast: Any, past: Any, predictor: Predictor) -> dict[int, Array]:
    if not predictor.exogenous:
        raise no_exogenous()
    before, ahead = np.split(inputs.exogenous, [predictor.lag + 1])
    new = inputs.known == NEVER_GIVEN
    if past is not None:
        before[1:] = exogenous_history(predictor, past)
        before[0, new] = before[1, new]
        # Where no forecast is left, the newest value is the best guess of the present one.
        ahead[:, inputs.known <= 0] = before[-1, inputs.known <= 0]
        inputs.known[new] = 0
    if forecast is None:
        return {}
    given = write_rows(ahead, forecast, "exogenous", predictor.exogenous_names, "exogenous signal")
    for index, rows in given.items():
        if inputs.known[index] == NEVER_GIVEN:
            before[:, index] = ahead[0, index]
        inputs.known[index] = min(len(rows), len(ahead))
    return given


def _write_bounds(inputs: StepInputs, later: Later, bounds: Any, problem: Problem) -> None:
    sides, shared = problem.spec.half_spaces, problem.spec.actuators.shared_names
    names = list(dict.fromkeys(filter(None, sides.lower_of + sides.upper_of + shared)))
    if not isinstance(bounds, Mapping):
        raise SettingsError(f"bounds is {bounds!r}. Give a dict from a constraint's name to (lower, upper).")
    for name, pair in bounds.items():
        if name not in names:
            remedy = (
                f"Give one of {', '.join(map(repr, names))}" if names else "Name it, as in Bound(name=...)"
            )
            raise SettingsError(f"No constraint of this controller has the name {name!r}. {remedy}.")
        if not (isinstance(pair, tuple | list) or np.ndim(pair)) or len(pair) != 2:
            raise SettingsError(
                f"bounds[{name!r}] must be the pair (lower, upper), with None for a side that stays as it is."
            )
        if name in shared:
            _write_shared_limit(inputs.limits[-len(shared) :], shared.index(name), name, *pair)
        else:
            _write_sides(inputs.uppers[1:], later, name, pair, problem)


def _write_shared_limit(limits: Array, index: int, name: str, lower: Any, upper: Any) -> None:
    if lower is not None or (upper is not None and np.size(upper) != 1):
        raise SettingsError(
            f"{name!r} is a hard limit, which holds from this step on. Give (None, a number)."
        )
    if upper is not None:
        limits[index] = number(upper, f"The upper side of bounds[{name!r}]", infinite=True)


def _write_sides(uppers: Array, later: Later, name: str, pair: Any, problem: Problem) -> None:
    sides, schedules = problem.spec.half_spaces, []
    row = (sides.lower_of + sides.upper_of).index(name) % len(sides)
    lifted = min(UNLIMITED, float(huge(*recorded(sides.rows[row], problem.predictor))))
    for side, sign, value, owners in (
        ("lower", -1, pair[0], sides.lower_of),
        ("upper", 1, pair[1], sides.upper_of),
    ):
        label = f"The {side} side of bounds[{name!r}]"
        limits = np.full(1, np.inf) if value is None else sign * series(value, label, infinite=True)
        if np.any(limits <= -UNLIMITED):
            raise SettingsError(f"{label} is infinite on the wrong side. Give a limit that can be kept.")
        if name not in owners:
            if np.any(limits < lifted):
                raise SettingsError(f"{name!r} was designed with no {side} side. Give it one, or None here.")
            continue
        index = owners.index(name)
        if value is not None:
            limits = np.where(limits < lifted, limits, no_limit(problem)[index])
            hold(uppers[:, index], limits)
            note_rest(later, "uppers", {index: limits}, len(uppers))
        schedules.append(np.r_[uppers[:, index], later.get(("uppers", index), [])])
    if len(schedules) == 2:
        widths = np.empty((2, max(map(len, schedules))))
        for rows, schedule in zip(widths, schedules, strict=True):
            hold(rows, schedule)
        if np.any(crossed := widths.sum(axis=0) <= 0):
            raise SettingsError(
                f"The sides of {name!r} would cross in row {np.argmax(crossed)}. Put lower below upper."
            )


def extended_state(predictor: Predictor, value: Any, name: str) -> Array:
    # The general checks take as long as a structured solve, so a plain, finite vector skips them.
    plain = type(value) is np.ndarray and value.dtype == float and value.ndim == 1
    if plain and sum(map(abs, value.tolist())) < LARGEST_MEASUREMENT:
        z = value.copy()
    else:
        z = numbers(value, name).ravel()
        if np.any(np.abs(z) >= LARGEST_MEASUREMENT):
            raise SettingsError(f"{name} holds {np.abs(z).max():g}, too large to compute with. Check it.")
    if len(z) != predictor.n_states:
        raise SettingsError(
            f"{name} has {len(z)} entries, but the extended state has {predictor.n_states}: the last "
            f"{predictor.lag} inputs, then the last {predictor.lag} outputs, oldest first."
        )
    return z


def sample(value: Any, name: str, channels: Sequence[str], kind: str, *, may_be_lost: bool = False) -> Array:
    """One measured value for each channel. Where it `may_be_lost`, NaN and None pass."""
    if isinstance(value := labelled(value, channels, name), Mapping):
        by_position = {channel(key, channels, kind): entry for key, entry in value.items()}
        if absent := [label for index, label in enumerate(channels) if index not in by_position]:
            raise DataError(f"{name} lacks {', '.join(absent)}. Give every {kind}{', or NaN' * may_be_lost}.")
        value = [by_position[index] for index in range(len(channels))]
    try:
        values = np.array(value.filled(np.nan) if np.ma.isMaskedArray(value) else value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise DataError(f"{name} is {value!r}. Give a number for each {kind}.") from None
    if len(values) != len(channels):
        raise DataError(
            f"{name} has {len(values)} value(s), but the plant has {len(channels)} {kind}(s): "
            f"{', '.join(channels)}. Give only the newest sample of each."
        )
    for label, entry in zip(channels, values.tolist(), strict=True):
        if not abs(entry) < LARGEST_MEASUREMENT and not (may_be_lost and entry != entry):
            remedy = "Check the sensor, and give NaN for a lost sample." if may_be_lost else "Give a number."
            raise DataError(f"{name} is {entry:g} for {label}, which cannot be computed with. {remedy}")
    return values
