"""From a record, a setpoint, limits and bounds to a controller, with no other choice to make."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.design import designed
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.controller.tuning.features import with_features_if_better
from ddsmpc.controller.tuning.last_check import last_check
from ddsmpc.controller.tuning.model import Tuning, model_for_control
from ddsmpc.controller.tuning.scheme import choose_scheme
from ddsmpc.controller.tuning.weights import choose_weights
from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.checking.screening import Screened, screened
from ddsmpc.identification.checking.support import advising_an_experiment, naming_the_cause
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording, joined


def tune(data: Recording | Sequence[Recording], **keywords: Any) -> Controller:
    """Design a controller, and choose from the record each setting that you leave out.

    Give the setpoint, the input limits and the bounds. It chooses how rows are paired, any curves, the model,
    the weights, the horizon and the offset estimator, and it gives each bound an adaptive margin. The weights
    come from trials of a setpoint step and a load, on the fitted plant and on plants that are a little unlike
    it. `controller.settings` holds the choices, and `controller.reasons` says why.

    Parameters
    ----------
    data : Recording or sequence of Recording
        The plant's inputs and outputs.
    **keywords
        Any keyword of `design`, which is then used as given. An output that `setpoint` does not name is not
        tracked, and with no `setpoint` none is. `curves` is "auto" by default, and None gives none.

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
    DataWarning
        For the rows that it leaves out: error codes, shutdowns, and frozen or saturated stretches.
    DesignWarning
        Where `check` doubts the record, or a setpoint or a limit is far outside it; and as for `design`.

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
    return tuning(screened(joined(data)), keywords).controller


def tuning(screen: Screened, keywords: dict[str, Any], progress: Callable[[str], object] = str) -> Tuning:
    """`tune` of a screened log. `progress` is told of each stage as it starts."""
    for name in keywords:
        choice(name, "A keyword of tune", [entry.name for entry in fields(DesignSettings)])
    if keywords.get("features") is None:
        return _tuning(screen, keywords, progress)
    return with_features_if_better(
        lambda given: _tuning(screen, given, progress), keywords, screen.recording, progress
    )


def _tuning(screen: Screened, keywords: dict[str, Any], progress: Callable[[str], object]) -> Tuning:
    given = {name: value for name, value in keywords.items() if value is not None or name == "curves"}
    if isinstance(given.get("curves"), str) and given["curves"] == "auto":
        del given["curves"]
    recording, choices = screen.recording, Choices(DesignSettings(**given), frozenset(given))
    for finding in screen.findings():
        warnings.warn(finding.message, DataWarning, stacklevel=4)
    with _without_remedies_in(choices):
        progress("Choosing a model")
        with advising_an_experiment(recording):
            model = model_for_control(recording, choices)
        progress("Testing it on rows that it has not seen")
        verdict = last_check(screen, model, choices.settings)
        if verdict.refusal:
            raise DataError(verdict.refusal)
        progress("Trying weights, and building the controller")
        with naming_the_cause(recording, model, verdict.doubts):
            controller = tuned(recording, replace(model.fit, doubts=tuple(verdict.doubts)), choices)
    return Tuning(controller, model)


def tuned(data: Recording | Sequence[Recording], fitted: Fit, choices: Choices) -> Controller:
    """All that follows the choice of the model."""
    choose_scheme(choices, is_linear=fitted.predictor.is_linear)
    choose_weights(joined(data), fitted, choices)
    choices.make("horizon", "auto", "")
    return designed(data, choices.settings, fitted, choices.reasons)


@contextmanager
def _without_remedies_in(choices: Choices) -> Iterator[None]:
    """The errors of `design` advise on its keywords. Where `tune` chose one, the fault is in the record."""
    try:
        yield
    except (DataError, SettingsError) as error:
        chosen = re.compile(rf"\b({'|'.join({'lag', *choices.reasons} - choices.given) or '$^'})\b(?! \d)")
        cause, *rest = re.split(r"(?<=\.) (?=[A-Z])", str(error))
        is_the_users = any(re.search(rf"\b{name}\b", cause) for name in choices.given)
        if is_the_users or not any(map(chosen.search, rest)):
            raise
        kept = [cause]
        for sentence in rest:
            clauses = [part for part in re.split(r", (?:or|and) ", sentence) if not chosen.search(part)]
            if not chosen.search(sentence):
                kept.append(sentence)
            elif clauses:
                text = ", or ".join(clauses)
                kept.append(text[0].upper() + text[1:] + "." * sentence.endswith(".") * (text[-1] != "."))
        raise DataError(" ".join(kept)) from None
