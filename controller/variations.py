"""How `design` and a blueprint depart from the paper's OCP: features, the user's own terms, and DeePC."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ddsmpc.controller.deepc import DeepcScheme
from ddsmpc.controller.ladder import Ladder
from ddsmpc.controller.nonlinear import NonlinearScheme
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.tape import Tape
from ddsmpc.formulations.deepc.ocp import DeepcSettings, deepc_settings, recorded_trajectories
from ddsmpc.formulations.nonlinear.layout import Model
from ddsmpc.formulations.nonlinear.terms import Terms, user_terms
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.features.predictor import FeatureMap, FeaturePredictor
from ddsmpc.identification.predictor import Predictor
from ddsmpc.solvers.interface import Backend

if TYPE_CHECKING:
    from ddsmpc.controller.blueprint import Blueprint

__all__ = ["adapted", "deepc_settings", "ladder", "recorded_trajectories", "user_terms"]

# What storage.py adds to its own parts for these controllers.
SAVED_PARTS: dict[str, type] = {
    "design.predictor": FeaturePredictor,
    "design.predictor.features": FeatureMap,
    "design.predictor.features.tape": Tape,
    "design.terms": Terms,
    "design.terms.cost": Tape,
    "design.terms.rows": Tape,
    "design.deepc": DeepcSettings,
}


def adapted(
    spec: Specification, predictor: Predictor, terms: Terms | None, formulation: str
) -> Specification:
    """Refuses what cannot be combined, and drops the terminal constraints where they would mean nothing."""
    has_features = isinstance(predictor, FeaturePredictor)
    if (has_features or terms) and formulation != "reduced":
        raise SettingsError(
            f"formulation={formulation!r} takes neither features nor your own costs and constraints. "
            'Use formulation="reduced".'
        )
    if formulation == "deepc" and spec.offset_gain:
        raise SettingsError(
            'DeePC has no model of a disturbance, so it cannot be offset_free. Use formulation="reduced".'
        )
    if formulation == "deepc":
        owner = "DeePC"
    elif isinstance(predictor, FeaturePredictor) and not predictor.is_linear:
        owner = "A nonlinear predictor"
    else:
        return spec
    if spec.terminal not in ("auto", "cost") or spec.terminal_level is not None:
        raise SettingsError(
            f"{owner} has no terminal constraints: the paper's rest on its linear stochastic model. "
            'Leave terminal_level out, and give terminal="auto" or "cost".'
        )
    return replace(spec, terminal="cost")


def ladder(blueprint: Blueprint, backend: Backend) -> Ladder:
    memory = blueprint.fresh_memory()
    if blueprint.deepc is not None and blueprint.hankel is not None:
        return Ladder(DeepcScheme(blueprint.problem, blueprint.hankel, blueprint.deepc, backend), memory)
    return Ladder(
        NonlinearScheme(Model(blueprint.problem, blueprint.terms), backend, memory.setpoint), memory
    )


def plan_shape(blueprint: Blueprint) -> tuple[int, ...]:
    """Of the plan in a controller's memory."""
    if blueprint.deepc is not None:
        return blueprint.predictor.horizon, blueprint.predictor.n_inputs
    return (Model(blueprint.problem, blueprint.terms).plan.size,)
