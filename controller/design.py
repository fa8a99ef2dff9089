"""From a record to a controller."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.settings import DesignSettings, FormulationName
from ddsmpc.controller.synthesis import fitted_for_control, synthesise
from ddsmpc.core.errors import DesignWarning
from ddsmpc.formulations.constraints import Bound, HalfSpace
from ddsmpc.formulations.nonlinear.constraint import Constraint
from ddsmpc.identification.recording import Recording
from ddsmpc.solvers.interface import Backend


def design(
    data: Recording | Sequence[Recording],
    *,
    lag: int | Literal["auto"] = "auto",
    horizon: int = 10,
    disturbance_cov: Any = None,
    calibrate: bool = True,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    features: Callable[..., Any] | None = None,
    Q: Any = None,
    R: Any = None,
    rate_weight: Any = 0.0,
    constraints: Sequence[Bound | HalfSpace | Constraint] = (),
    extra_cost: Callable[..., Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    variables: Mapping[str, Any] | None = None,
    distribution: Literal["any", "gaussian"] = "any",
    terminal: Literal["auto", "certified", "paper", "cost"] = "auto",
    terminal_level: float | None = None,
    formulation: FormulationName = "reduced",
    hankel_samples: int | None = None,
    deepc_regulariser: Literal["projected", "ridge", "lasso"] = "projected",
    deepc_lambda_g: float | None = None,
    deepc_lambda_y: float | None = None,
    backend: str | Backend = "auto",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    selection: Literal["paper", "measured_first"] = "paper",
    setpoint: Any = None,
    input_limits: Any = None,
    rate_limits: Any = None,
    offset_free: bool = False,
    offset_gain: float = 0.1,
    strict: bool = False,
) -> Controller:
    """A controller for the plant behind `data`. docs/reference.md describes each keyword."""
    keywords = dict(locals())
    del keywords["data"]
    settings = DesignSettings(**keywords)
    controller = Controller(synthesise(data, fitted_for_control(data, settings), settings))
    for note in controller.notes:
        warnings.warn(note, DesignWarning, stacklevel=2)
    return controller
