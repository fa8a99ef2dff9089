"""The controller that a loop starts with: the one that it saved, or else a new one from a log or a file."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller, load
from ddsmpc.controller.tuning.tune import tune
from ddsmpc.core.actuators import actuators
from ddsmpc.core.errors import DataError, DesignWarning, Error, SettingsError
from ddsmpc.identification.readers.reading import read_recording
from ddsmpc.identification.recording import CLOCK_TOLERANCE, Recording
from ddsmpc.live.folder import CONTROLLER, State
from ddsmpc.live.loop_file import LoopFile, named_setpoints, setpoints_of

KEYS_FOR_A_FILE = ("setpoint", "input_limits", "rate_limits")  # of [controller]; the others need a design


@dataclass(frozen=True, eq=False)
class Start:
    controller: Controller
    state: State
    standing: dict[str, Any]  # keywords for every update
    first_log: Recording | None


def start_from_log(
    loop: LoopFile, log: Path, folder: Path, old: State | None, say: Callable[[str], None]
) -> Start:
    data = read_recording(log, list(loop.inputs), list(loop.outputs), exogenous=list(loop.exogenous))
    _require_period(loop, data.sample_time, log)
    design = _digest(loop, log)
    if old and (saved := _resumed(folder, old, design, say)):
        return Start(saved, old, {}, data)
    say(f"Tuning a controller from {len(data)} rows.")
    controller = tune(data, **{**loop.controller, "input_limits": (loop.limits.lower, loop.limits.upper)})
    setpoints = setpoints_of(loop.controller.get("setpoint"), loop.outputs)
    return Start(controller, _fresh_state(design, setpoints, old), {}, data)


def start_from_file(
    loop: LoopFile, file: Path, folder: Path, old: State | None, say: Callable[[str], None]
) -> Start:
    if file.resolve() == (folder / CONTROLLER).resolve():
        raise SettingsError(f"The loop writes over {file}. Copy it elsewhere, and give the copy.")
    controller = load(file)
    _require_channels(loop, controller, file)
    _require_period(loop, controller.predictor.sample_time, file)
    if unused := [key for key in loop.controller if key not in KEYS_FOR_A_FILE]:
        message = f"{', '.join(unused)} in [controller] have no effect: {file} keeps those of its own design."
        warnings.warn(message, DesignWarning, stacklevel=2)
    design, standing = _digest(loop, file), _narrower_limits(loop, controller)
    if old and (saved := _resumed(folder, old, design, say)):
        return Start(saved, old, standing, None)
    with warnings.catch_warnings(action="ignore"):  # new limits may rebuild it, or be refused
        controller.update(np.full(len(loop.outputs), np.nan), **standing)
    controller.reset()  # nobody knows how old its memory is
    tracked = [name for name, weight in zip(loop.outputs, np.diag(controller.Q), strict=True) if weight]
    asked = setpoints_of(loop.controller.get("setpoint"), loop.outputs)
    for name in asked.keys() - tracked:
        raise SettingsError(f"setpoint in [controller] names {name}, which {file} does not track. Remove it.")
    both = named_setpoints(controller.settings.get("setpoint"), loop.outputs) | asked
    setpoints = setpoints_of({name: value for name, value in both.items() if name in tracked}, loop.outputs)
    return Start(controller, _fresh_state(design, setpoints, old), standing, None)


def _fresh_state(design: str, setpoints: dict[str, float], old: State | None) -> State:
    return State(design=design, setpoints=setpoints, trip=old.trip if old else None)


def _resumed(folder: Path, old: State, design: str, say: Callable[[str], None]) -> Controller | None:
    if old.design != design:
        say("The saved state is not of this design, so the loop starts afresh.")
        return None
    try:
        controller = load(folder / CONTROLLER)
    except Error as error:
        say(f"The loop starts afresh. {error}")
        return None
    say(f"Resuming from the state in {folder}.")
    return controller


def _digest(loop: LoopFile, source: Path) -> str:
    """Not of the addresses, so a device can move without costing what the controller has learnt."""
    limits = [each.limits for each in loop.inputs.values()]
    settings = loop.period, loop.names, limits, loop.controller_text, bool(loop.schedule)
    try:
        with source.expanduser().open("rb") as file:
            return hashlib.file_digest(file, lambda: hashlib.sha256(repr(settings).encode())).hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {source}: {error.strerror}. Check the path.") from None


def _require_period(loop: LoopFile, seconds: float | None, source: Path) -> None:
    if seconds and abs(seconds / loop.period - 1) > CLOCK_TOLERANCE:
        raise SettingsError(
            f"period in {loop.path} is {loop.period:g} s, but {source} is for a sample every {seconds:g} s. "
            "Change period, or record again."
        )


def _require_channels(loop: LoopFile, controller: Controller, file: Path) -> None:
    predictor = controller.predictor
    for role, own, expected in (
        ("inputs", loop.inputs, predictor.input_names),
        ("outputs", loop.outputs, predictor.output_names),
        ("exogenous", loop.exogenous, predictor.exogenous_names),
    ):
        if list(own) != list(expected):
            raise SettingsError(
                f"[{role}] in {loop.path} has {list(own)}, but {file} has {list(expected)}. Give the same "
                "names, in the same order."
            )


def _narrower_limits(loop: LoopFile, controller: Controller) -> dict[str, Any]:
    """The controller plans within both its own hard limits and those of the loop file."""
    settings, names, ours = controller.settings, list(loop.inputs), loop.limits
    own = actuators(settings.get("input_limits"), settings.get("rate_limits"), names)
    both = replace(
        ours,
        lower=np.maximum(own.lower, ours.lower),
        upper=np.minimum(own.upper, ours.upper),
        fall=np.maximum(own.fall, ours.fall),
        rise=np.minimum(own.rise, ours.rise),
    )
    for index in np.flatnonzero(both.lower >= both.upper):
        raise SettingsError(f"limits in [inputs.{names[index]}] lie outside the controller's. Change them.")
    found = {}
    if np.any([both.lower != own.lower, both.upper != own.upper]):
        found["input_limits"] = both.lower, both.upper
    if np.any([both.fall != own.fall, both.rise != own.rise]):
        found["rate_limits"] = both.fall, both.rise
    return found
