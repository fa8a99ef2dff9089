"""From a record, a setpoint, limits and bounds to a controller, with no other choice to make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.design import designed
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.model import choose_model
from ddsmpc.controller.tuning.weights import choose_weights
from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import DataError
from ddsmpc.identification.dead_time import idle_inputs
from ddsmpc.identification.recording import Recording, joined


def tune(data: Recording | Sequence[Recording], **keywords: Any) -> Controller:
    """Design a controller, and choose from the record each setting that you leave out.

    Give the setpoint, the input limits and the bounds. It chooses how rows are paired, the model and its lag,
    the weights, the horizon and the offset estimator, and it gives each bound an adaptive margin. The weights
    come from trials of a setpoint step and a load, on the fitted plant and on plants that are a little unlike
    it. `controller.settings` holds the choices, and `controller.reasons` says why.

    Parameters
    ----------
    data : Recording or sequence of Recording
        The plant's inputs and outputs.
    **keywords
        Any keyword of `design`, which is then used as given. An output that `setpoint` does not name is not
        tracked, and with no `setpoint` none is.

    Returns
    -------
    Controller

    Raises
    ------
    DataError
        If the record cannot support a controller. The message says why, and what to record instead.
    SettingsError, BackendError
        As for `design`.

    Warns
    -----
    DesignWarning
        As for `design`.

    Examples
    --------
    >>> import ddsmpc, numpy, scipy.signal
    >>> u = ddsmpc.excitation_signal(300, (-1, 1), hold=5)
    >>> noise = numpy.random.default_rng(0).normal(0, 0.01, u.shape)
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.2], [1, -0.8], u, axis=0) + noise)
    >>> controller, y = ddsmpc.tune(data, setpoint=0.5, input_limits=(-1, 1)), 0.0
    >>> for _ in range(30):
    ...     y = 0.8 * y + 0.2 * controller.update(y).u.item()
    >>> round(y, 2)
    0.5
    """
    for name in keywords:
        choice(name, "A keyword of tune", [entry.name for entry in fields(DesignSettings)])
    given = {name: value for name, value in keywords.items() if value is not None}
    recording, choices = joined(data), Choices(DesignSettings(**given), frozenset(given))
    fitted = choose_model(recording, choices)
    names = fitted.predictor.input_names[: fitted.regression.controls]
    if fitted.predictor.is_linear and len(idle_inputs(fitted)) == len(names):
        raise DataError(
            f"The record shows no effect of {' or '.join(names)} on any output, so it cannot support a "
            "controller. Record with larger or longer moves, and run ddsmpc check on the log."
        )
    _choose_scheme(choices, is_linear=fitted.predictor.is_linear)
    choose_weights(recording, fitted, choices)
    choices.make("horizon", "auto", "")
    return designed(data, choices.settings, fitted, choices.reasons)


def _choose_scheme(choices: Choices, *, is_linear: bool) -> None:
    settings = choices.settings
    if settings.formulation == "deepc":
        choices.make("terminal", "cost", "The terminal cost stands for the future beyond the horizon.")
        return
    if settings.terminal not in ("certified", "paper"):
        choices.make(
            "distribution",
            "adaptive",
            "Each margin follows the measured violations, so the risk holds on the real plant and not only "
            "on its model.",
        )
    choices.make(
        "terminal",
        "cost",
        "With limits, loads or sensor noise a terminal set certifies nothing, and only costs room.",
    )
    if choices.settings.distribution == "adaptive":
        choices.make("calibrate", False, "The adaptive margins do that on the running plant.")
    choices.make("selection", "measured_first", "On a real plant, each measurement deserves an answer.")
    choices.make("offset_free", True, "Real plants have loads, and no fitted gain is exact.")
    if choices.settings.offset_free and is_linear:
        choices.make(
            "offset_estimator",
            "load",
            "A load is cancelled where it enters, so a slow plant recovers quickly.",
        )
