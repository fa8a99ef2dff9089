"""What was found of a record's curves, in plain words."""

from __future__ import annotations

import numpy as np

from ddsmpc.identification.curves.choice import CurveChoice


def about_curves(choice: CurveChoice) -> str:
    sentences = []
    for name, table in choice.curves.items():
        slopes = np.diff(table[:, 1]) / np.diff(table[:, 0])
        sentences.append(f"The gain changes {slopes.max() / slopes.min():.2g}-fold with {name}.")
    if choice.curves and choice.error_share:
        sentences.append(
            f"Curves take that out, and lower the error of held-out forecasts by {1 - choice.error_share:.0%}."
        )
    elif choice.error_share and not choice.curves:
        sentences.append("No curve on an input or an output clearly improves the forecasts.")
    for reason in dict.fromkeys(choice.barred.values()):
        names = ", ".join(name for name, why in choice.barred.items() if why == reason)
        sentences.append(f"No curve is tried on {names}, because {reason}.")
    return " ".join(sentences) or "The record is too short to show a curve."
