"""Choosing the terminal cost, the selection and the estimator, which need no trial."""

from __future__ import annotations

from ddsmpc.controller.tuning.choices import Choices


def choose_scheme(choices: Choices, *, is_linear: bool) -> None:
    settings = choices.settings
    choices.make("guard", True, "Sensors fail and plants change, and the loop should notice and say so.")
    if settings.formulation == "deepc":
        choices.make("terminal", "cost", "The terminal cost stands for the future beyond the horizon.")
        return
    choices.make(
        "terminal",
        "cost",
        "With limits, loads or sensor noise a terminal set certifies nothing, and only costs room.",
    )
    if choices.settings.distribution == "adaptive":
        choices.make("calibrate", False, "The adaptive margins do that on the running plant.")
    choices.make("selection", "measured_first", "Each step then plans from the newest measurement.")
    choices.make("offset_free", True, "Real plants have loads, and no fitted gain is exact.")
    if not (choices.settings.offset_free and is_linear):
        return
    if settings.is_economic:
        reason = "A load is cancelled where it enters, so a slow plant recovers quickly."
        choices.make("offset_estimator", "load", reason)
    else:
        reason = "It is quick while a load changes, and otherwise keeps the sensors' noise from the inputs."
        choices.make("offset_estimator", "switching", reason)
