"""A controller's attributes only report its design. An edit is refused, with the call that does the job."""

from __future__ import annotations

from dataclasses import fields
from typing import TypeVar

from ddsmpc.controller.settings import DesignSettings
from ddsmpc.core.read_only import read_only

Value = TypeVar("Value")


def _redesign(keyword: str) -> str:
    return f'Design again, with ddsmpc.design(data, **controller.settings | {{"{keyword}": ...}}).'


def _at_a_step(keyword: str) -> str:
    return f"Give {keyword}= to step or update."


_MOVE_A_BOUND = (
    "To move a bound, name it with Bound(..., name=) and give bounds={name: (lower, upper)} to step or "
    "update. For any other change, design again."
)
_REMEDIES = {
    **{entry.name: _redesign(entry.name) for entry in fields(DesignSettings)},
    **{name: _at_a_step(name) for name in ("setpoint", "parameters", "input_price", "input_target")},
    **{name: _at_a_step(name) for name in ("exogenous", "input_limits", "rate_limits")},
    **dict.fromkeys(("half_spaces", "constraints", "bounds"), _MOVE_A_BOUND),
    "steady_input": "It follows from the setpoint. Give setpoint= or input_target= to step or update.",
    "predictor": "Call controller.refit(data) for a new model, or design again with other keywords of fit.",
    "terminal": "Design again, with other weights or another terminal= or terminal_level=.",
    "margins": "They follow the measurements. Call reset() to clear them, or design with another risk.",
    **dict.fromkeys(("settings", "reasons", "notes", "guarantees", "robustness"), _redesign("horizon")),
}


def refusal(name: str) -> str | None:
    """None for a name that means nothing to a controller, which users may set for their own ends."""
    return f"controller.{name} cannot be changed. {_REMEDIES[name]}" if name in _REMEDIES else None


def reported(name: str, value: Value) -> Value:
    """A copy, so that the step itself keeps plain arrays."""
    return read_only(value, refusal(name) or "")
