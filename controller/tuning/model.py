"""The model that `tune` takes, with the reasons for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.synthesis import fitted_for_control
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.core.algebra import spectral_radius
from ddsmpc.identification.armax import NO_EFFECT
from ddsmpc.identification.checking.model_choice import Model, choose_model, is_searchable
from ddsmpc.identification.coloured.fit import forecasts_tolerably
from ddsmpc.identification.curves.changing_dynamics import changing_dynamics
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.recording import Recording

PAIRINGS = {
    None: "No input shows in the output of its own row, so each acts on the next row's.",
    "feedback": "The inputs were computed from the outputs of their own row, so each acts on the next row's.",
    "feedthrough": "An input already shows in the output of its own row.",
}


@dataclass(frozen=True, eq=False)
class Tuning:
    controller: Controller
    model: Model


class UselessFeatures(Exception):
    """The fit found no use for the features that it was given."""


def model_for_control(recording: Recording, choices: Choices) -> Model:
    """The model to tune on. Its covariance is not calibrated yet, since that takes the horizon."""
    _choose_margins(choices)
    settings, given = replace(choices.settings, calibrate=False), choices.given
    if choices.is_open("curves") and settings.features is None:
        settings = replace(settings, curves="auto")
    if settings.is_economic and settings.input_price is None:  # its steps will be given prices
        settings = replace(settings, input_price=0.0)
    if isinstance(settings.horizon, str):
        settings = replace(settings, horizon=FitSettings.horizon)
    if settings.formulation != "reduced":  # `fitted_for_control` then takes least squares
        given |= {"noise_model"}
    model = choose_model(recording, settings, given, fitted_for_control)
    if settings.features is not None and not getattr(model.fit.predictor, "uses_features", False):
        raise UselessFeatures("They forecast the record no better than a linear fit.")
    choices.make("use_current_output", model.fit.predictor.use_current_output, PAIRINGS[model.link])
    if settings.features is None:
        current = model.fit.predictor.use_current_output
        left = changing_dynamics(recording, model.fit.curves, use_current_output=current)
        reason = " ".join(filter(None, [model.fit.curve_choice.reason, left]))
        choices.make("curves", dict(model.fit.curves), reason)
    settings = replace(settings, use_current_output=choices.settings.use_current_output)
    fitted = _sparse_under_prices(recording, model.fit, settings, choices)
    reason = "Least squares predicts this record as well as a model of its noise does."
    if not is_searchable(fitted):
        reason = "There are too many channels for a model of the noise."
    if fitted.models:
        reason = f"A model of the noise keeps it apart from the plant's dynamics. {_structure(fitted)}"
    choices.make("noise_model", "coloured" if fitted.models else "white", reason)
    if fitted.models:
        own = max(model.lag for model in fitted.models)
        reason = f"The plant's order and dead time need a lag of {own}, and the rest averages the noise."
    else:
        reason = "A longer past predicts no better."
    choices.make("lag", fitted.predictor.lag, reason)
    return replace(model, fit=fitted)


def _choose_margins(choices: Choices) -> None:
    """Their kind decides what the model of the noise must cover."""
    settings = choices.settings
    has_terminal_set = settings.terminal in ("certified", "paper") or settings.terminal_level is not None
    if settings.formulation != "deepc" and not has_terminal_set:
        choices.make(
            "distribution",
            "adaptive",
            "Each margin follows the measured violations, so the risk holds on the real plant and not only "
            "on its model.",
        )


def _sparse_under_prices(
    recording: Recording, fitted: Fit, settings: DesignSettings, choices: Choices
) -> Fit:
    """Feedback forgives a false coupling between outputs, but a plan that follows a price exploits it."""
    is_plain = not fitted.models and settings.features is None and recording.w is None
    if not (
        settings.is_economic
        and is_plain
        and settings.formulation == "reduced"
        and choices.is_open("sparse")
        and fitted.predictor.n_outputs > 1
    ):
        return fitted
    sparse = fitted_for_control(recording, replace(settings, sparse=True), fitted)
    # Outputs that each hold a copy of one unstable mode would make a plant that no input can stabilise.
    if spectral_radius(sparse.predictor.state_space()[0]) >= 1 or not forecasts_tolerably(sparse, fitted):
        return fitted
    choices.make(
        "sparse",
        True,
        "The outputs' own pasts forecast them well enough, and a price would exploit any false coupling.",
    )
    return sparse


def _structure(fitted: Fit) -> str:
    predictor, sentences = fitted.predictor, []
    for model in fitted.models:
        # With use_current_output, an input is paired with the next row's output.
        delays = [
            f"{name} with a delay of {delay + predictor.use_current_output}"
            for name, delay in zip(predictor.input_names, model.delays, strict=False)
            if delay != NO_EFFECT
        ]
        answers = f"answers {' and '.join(delays)}" if delays else "answers no input directly"
        drifts = ", and drifts" if model.drifting else ""
        sentences.append(
            f"{predictor.output_names[model.output]} has order {model.order}, {answers}{drifts}."
        )
    return " ".join(sentences)
