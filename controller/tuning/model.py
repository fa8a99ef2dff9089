"""Choosing how rows are paired and how the predictor is fitted."""

from __future__ import annotations

from dataclasses import replace

from ddsmpc.controller.settings import DesignSettings
from ddsmpc.controller.synthesis import fitted_for_control
from ddsmpc.controller.tuning.choices import Choices
from ddsmpc.core.algebra import spectral_radius
from ddsmpc.identification.armax import NO_EFFECT
from ddsmpc.identification.checking.influence import same_row_link
from ddsmpc.identification.checking.second_opinion import misses_an_effect
from ddsmpc.identification.coloured.fit import coloured_fit, forecasts_tolerably, predicts_better
from ddsmpc.identification.fitting import identify, may_be_coloured
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.recording import Recording

# Least squares has many more coefficients, and gains this much by fitting the record's own noise and its
# nonlinearity. Its step responses are still the worse ones.
LEAST_SQUARES_HANDICAP = 0.1
# With more, the search takes long, and the limit on the state leaves too short a filter for the noise.
MOST_CHANNELS = 10
PAIRINGS = {
    None: "No input shows in the output of its own row, so each acts on the next row's.",
    "feedback": "The inputs were computed from the outputs of their own row, so each acts on the next row's.",
    "feedthrough": "An input already shows in the output of its own row.",
}


def choose_model(recording: Recording, choices: Choices) -> Fit:
    """The fit to tune on. Its covariance is not calibrated yet, since that takes the horizon."""
    _choose_margins(choices)
    if choices.is_open("use_current_output"):
        plain = FitSettings(calibrate=False, noise_model="white", feedthrough=choices.settings.feedthrough)
        link = same_row_link(recording, identify(recording, plain))
        choices.make("use_current_output", link != "feedthrough", PAIRINGS[link])
    settings = replace(choices.settings, calibrate=False)
    if isinstance(settings.horizon, str):
        settings = replace(settings, horizon=FitSettings.horizon)
    if not choices.is_open("noise_model") or settings.features is not None or settings.sparse:
        fitted = fitted_for_control(recording, settings)
    else:
        fitted = fitted_for_control(recording, replace(settings, noise_model="white"))
        is_small = fitted.regression.nu + fitted.regression.ny <= MOST_CHANNELS
        if settings.formulation == "reduced" and is_small and may_be_coloured(fitted, settings):
            lag = None if settings.lag == "auto" else fitted.predictor.lag
            coloured = coloured_fit(fitted, replace(settings, noise_model="coloured"), lag)
            if coloured and predicts_better(coloured, fitted, LEAST_SQUARES_HANDICAP):
                fitted = fitted if misses_an_effect(coloured, fitted) else coloured
    fitted = _sparse_under_prices(recording, fitted, settings, choices)
    reason = "Least squares predicts this record as well as a model of its noise does."
    if fitted.regression.nu + fitted.regression.ny > MOST_CHANNELS:
        reason = "There are too many channels for a model of the noise."
    if fitted.models:
        reason = f"A model of the noise keeps it apart from the plant's dynamics. {_structure(fitted)}"
    choices.make("noise_model", "coloured" if fitted.models else "white", reason)
    if fitted.models:
        own = max(model.lag for model in fitted.models)
        reason = f"The plant's order and dead time need a lag of {own}, and the rest averages the noise."
    else:
        reason = "A longer past predicts no better."
    if settings.features is None:
        choices.make("lag", fitted.predictor.lag, reason)
    return fitted


def _choose_margins(choices: Choices) -> None:
    """Their kind decides what the model of the noise must cover."""
    settings = choices.settings
    if settings.formulation != "deepc" and settings.terminal not in ("certified", "paper"):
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
    sparse = fitted_for_control(recording, replace(settings, sparse=True))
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
    sentences += [
        f"The gain changes with {predictor.input_names[index]}, and the model has its mean over the record."
        for index in fitted.curved
    ]
    return " ".join(sentences)
