"""`input_delay`: the predictor of a plant whose inputs arrive later than its log shows.

The inputs that are on their way become part of the extended state, so the step and the solvers need nothing
more.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import SettingsError
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.size_limits import MAX_LAG

# An applied input is a command if it is this near to it, in standard deviations of the record.
SAME_INPUT = 0.01
LONGEST_NOTICED, CONVINCING = 10, 10  # steps: of delay, and in a row that must show it


def input_delays(value: Any, predictor: Predictor) -> Array | None:
    """The steps for each input, or None where none is late."""
    delays = per_channel(0 if value is None else value, "input_delay", predictor.input_names, "input")
    if isinstance(value, bool | str) or np.any(
        (delays < 0) | (delays > MAX_LAG) | (delays != np.round(delays))
    ):
        raise SettingsError(f"input_delay is {value!r}. Give whole numbers of steps, from 0 to {MAX_LAG}.")
    return delays if delays.any() else None


def delayed(predictor: Predictor, delays: Array | None) -> Predictor:
    if delays is None:
        return predictor
    more, nu, ny = int(delays.max()), predictor.n_inputs, predictor.n_outputs
    places = _places(predictor, delays.astype(int))
    width = predictor.n_states + more * (nu + ny) + nu

    def spread(gains: Array) -> Array:
        wide = np.zeros((ny, width))
        wide[:, places] = gains
        return wide

    Phi, D = np.hsplit(spread(np.hstack([predictor.Phi, predictor.D])), [width - nu])
    changes: dict[str, Any] = {"lag": predictor.lag + more, "Phi": Phi, "D": D}
    if model := predictor.exogenous:
        changes["exogenous"] = replace(
            model, gains=np.pad(model.gains, ((0, 0), (more * len(model.names), 0)))
        )
    if type(predictor) is not Predictor:
        nonlinear: Any = predictor
        changes |= {"gains": spread(nonlinear.gains), "features": nonlinear.features.within(places, width)}
    return replace(predictor, **changes)


def as_chosen(recording: Recording, delays: Array | None) -> Recording:
    """The log with each input in the row where it would have been chosen."""
    return recording if delays is None else _shifted(recording, delays.astype(int))


def as_arrived(recording: Recording, predictor: Predictor, delays: Array | None) -> Recording:
    """A running loop may log its inputs as it sent them. The delayed `predictor` tells which segments do."""
    if delays is None:
        return recording

    def error(part: Recording) -> float:
        residuals = predictor.residuals(part) / predictor.output_scale
        return float(np.median(np.abs(residuals - np.median(residuals, axis=0))))

    def arrived(part: Recording) -> Recording:
        is_long = len(part) > predictor.lag + delays.max() + CONVINCING
        is_as_sent = is_long and error(part) < error(as_chosen(part, delays))
        return _shifted(part, -delays.astype(int)) if is_as_sent else part

    return joined([arrived(part) for part in recording.segments])


def _shifted(recording: Recording, shifts: Indices) -> Recording:
    """Each row gets the input from so many rows later."""
    before, after, parts = max(-shifts.min(), 0), max(shifts.max(), 0), []
    names: dict[str, Any] = {
        key: value for key, value in vars(recording).items() if key.endswith("names") and value
    }
    for part in (part for part in recording.segments if len(part) > before + after):
        rows, kept = np.arange(before, len(part) - after), part[before : len(part) - after]
        u = np.take_along_axis(part.u, rows[:, None] + shifts, axis=0)
        signals = kept.exogenous if kept.exogenous_names else None
        parts.append(Recording(u, kept.y, kept.w, exogenous=signals, sample_time=kept.sample_time, **names))
    return joined(parts)


class LateInputs:
    """Notices that `applied` keeps being a command from some steps before."""

    def __init__(self, predictor: Predictor, delays: Array | None) -> None:
        self._names, self._same = predictor.input_names, SAME_INPUT * predictor.input_scale
        self._commands = np.full((LONGEST_NOTICED + 1, predictor.n_inputs), np.nan)  # newest first
        self._known = np.arange(len(self._commands))[:, None] == (0 if delays is None else delays)
        self._matches = np.zeros(self._commands.shape, int)

    def notes(self, applied: Array, command: Array) -> list[str]:
        """`applied` was given to the step that chose `command`. Each input is told of once."""
        agrees = np.abs(self._commands - applied) <= self._same
        # An input that rests agrees with every delay, and so says nothing.
        telling = ~(agrees[0] | (agrees & self._known).any(axis=0))
        self._matches = np.where(telling, (self._matches + 1) * agrees, self._matches)
        self._commands = np.vstack([command, self._commands[:-1]])
        late = np.flatnonzero(telling & (self._matches.max(axis=0) == CONVINCING))
        return [
            f"{self._names[index]} arrives {steps} step(s) after it is chosen, and a plan that expects it at "
            f"another time can make it chatter. Design with input_delay={steps}."
            for index, steps in zip(late, self._matches.argmax(axis=0)[late], strict=True)
        ]


def _places(predictor: Predictor, delays: Indices) -> Indices:
    """Where each entry of the fitted [z; u] is in the longer one."""
    lag, more, nu, ny = predictor.lag, int(delays.max()), predictor.n_inputs, predictor.n_outputs
    longer = (lag + more) * (nu + ny)
    inputs = np.r_[: (lag + more) * nu, longer : longer + nu].reshape(-1, nu)  # by row, up to the present one
    arrived = np.take_along_axis(inputs, np.arange(lag + 1)[:, None] + more - delays, axis=0)
    return np.r_[arrived[:-1].ravel(), longer - lag * ny : longer, arrived[-1]]
