"""Whether `tune` keeps the features that it was given: they must beat what it gives without them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.keywords import encoded
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.tuning.model import Tuning, UselessFeatures
from ddsmpc.controller.tuning.rehearsal import Outcome, rehearsed, stage_for
from ddsmpc.core.errors import DataError, DesignWarning
from ddsmpc.identification.recording import Recording

# Features must take one of a rehearsal's two errors to CLEARLY_LESS times the other controller's. Neither may
# pass NO_MORE times it, nor the inputs' movement NO_BUSIER times it.
CLEARLY_LESS, NO_MORE, NO_BUSIER = 0.85, 1.03, 1.5
UNNOTICED = 1e-3  # in standard deviations of the record, so that two loops at rest count as equal
UNTRIED = (
    "They forecast the record better than a linear fit. They were not rehearsed in closed loop, which can "
    "judge only how a setpoint is tracked."
)


@dataclass(frozen=True, eq=False)
class _Attempt:
    result: Tuning | DataError | UselessFeatures
    warned: list[warnings.WarningMessage]


def with_features_if_better(
    tune: Callable[[dict[str, Any]], Tuning],
    keywords: dict[str, Any],
    recording: Recording,
    progress: Callable[[str], object],
) -> Tuning:
    """Only the chosen controller's warnings are passed on."""
    keywords = {
        name: list(value) if isinstance(value, Iterator) else value for name, value in keywords.items()
    }
    rich, plain = _attempt(tune, keywords), _attempt(tune, keywords | {"features": None})
    settings = DesignSettings(**{name: value for name, value in keywords.items() if value is not None})
    if not isinstance(rich.result, Tuning):
        keeps, why = False, str(rich.result)
    elif not isinstance(plain.result, Tuning):
        keeps, why = True, "Without them, this record gives no controller."
    elif settings.is_economic or settings.extra_cost is not None:
        keeps, why = True, UNTRIED
    else:
        progress("Rehearsing with the features and without")
        stage = stage_for(rich.result.controller, recording, rich.result.model.fit)
        keeps, why = _verdict(*(rehearsed(each.controller, stage) for each in (rich.result, plain.result)))

    chosen = rich if keeps else plain
    for each in chosen.warned:
        warnings.warn(each.message, stacklevel=4)
    if not isinstance(chosen.result, Tuning):
        raise chosen.result
    notes: tuple[str, ...] = ()
    if not keeps:
        why = f"The features are left out. {why}"
        notes = (f"{why} ddsmpc.design uses them in any case.",)
        warnings.warn(notes[0], DesignWarning, stacklevel=4)
    return replace(chosen.result, controller=_saying(chosen.result.controller, why, notes))


def _attempt(tune: Callable[[dict[str, Any]], Tuning], keywords: dict[str, Any]) -> _Attempt:
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            return _Attempt(tune(keywords), warned)
        except (DataError, UselessFeatures) as error:
            return _Attempt(error, warned)


def _verdict(rich: Outcome | None, plain: Outcome | None) -> tuple[bool, str]:
    opening = "In a rehearsal of setpoint steps and loads, on another model of the record,"
    if rich is None or plain is None:
        return rich is not None, f"{opening} the plant ran away {'without' if rich else 'with'} them."
    error, settled, movement = (
        (getattr(rich, name) + UNNOTICED) / (getattr(plain, name) + UNNOTICED)
        for name in ("error", "settled", "movement")
    )
    breaks = rich.breaks_a_bound and not plain.breaks_a_bound
    is_no_worse = max(error, settled) <= NO_MORE and movement <= NO_BUSIER and not breaks
    return is_no_worse and min(error, settled) <= CLEARLY_LESS, (
        f"{opening} they gave {error:.2f} times the error of a controller without them. Once settled, they "
        f"gave {settled:.2f} times its error and {movement:.2f} times its input moves."
        + " They broke a bound more often than its risk allows."
        * breaks
    )


def _saying(controller: Controller, reason: str, notes: tuple[str, ...]) -> Controller:
    definition, reasons = controller._definition, encoded(controller.reasons | {"features": reason})
    told = Controller(replace(definition, reasons=reasons, notes=(*definition.notes, *notes)))
    told._objects = controller._objects
    return told
