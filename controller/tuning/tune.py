"""From a record, a setpoint, limits and bounds to a controller, with no other choice to make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.design import designed
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.synthesis import specification
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.model import choose_model
from ddsmpc.controller.tuning.scheme import choose_scheme
from ddsmpc.controller.tuning.weights import choose_weights, tracked_outputs
from ddsmpc.core.arguments import choice
from ddsmpc.identification.checking.support import advising_an_experiment, require_support
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.separation import separated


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
    with advising_an_experiment(recording):
        fitted = choose_model(recording, choices)
    bounded = specification(separated(fitted), choices.settings).half_spaces.outputs.any(axis=0)
    require_support(recording, fitted, tracked_outputs(choices.settings.setpoint, fitted.predictor) | bounded)
    return tuned(data, fitted, choices)


def tuned(data: Recording | Sequence[Recording], fitted: Fit, choices: Choices) -> Controller:
    """All that follows the choice of the model."""
    choose_scheme(choices, is_linear=fitted.predictor.is_linear)
    choose_weights(joined(data), fitted, choices)
    choices.make("horizon", "auto", "")
    return designed(data, choices.settings, fitted, choices.reasons)
