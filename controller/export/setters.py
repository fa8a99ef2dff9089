"""What an export's example and README show of the setters: only those that this controller has a use for."""

from __future__ import annotations

from typing import Any

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.export.text import array, literal


def shown_setters(definition: Definition, looks_ahead: bool) -> dict[str, Any]:
    """The templates' values. They are the design's own, so the example runs as the design does."""
    model, price, sides = (
        definition.predictor.exogenous,
        definition.spec.input_price,
        definition.spec.half_spaces,
    )
    if not looks_ahead:
        return {"forecast": "", "prices": "", "bounds": {}}
    bounds: dict[str, dict[str, str]] = {}
    for side, sign, owners in (("lower", -1, sides.lower_of), ("upper", 1, sides.upper_of)):
        for name, limit in zip(owners, sides.upper.tolist(), strict=False):
            if name:
                bounds.setdefault(name, {})[side] = literal(sign * limit)
    return {
        "forecast": "" if model is None else array("forecast", model.mean, "const"),
        "prices": "" if price is None else array("prices", price[0], "const"),
        "bounds": bounds,
    }
