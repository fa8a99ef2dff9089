"""From a record to a controller."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ddsmpc.controller.blueprint import Blueprint
from ddsmpc.controller.controller import Controller
from ddsmpc.core.actuators import actuators
from ddsmpc.core.arguments import choice, flag, number, per_channel, positive
from ddsmpc.core.errors import DataError, DesignWarning, SettingsError
from ddsmpc.formulations.constraints import Bound, HalfSpace, half_spaces
from ddsmpc.formulations.dynamics import dynamics, require_stabilisable
from ddsmpc.formulations.nonlinear.constraint import Constraint, split_constraints
from ddsmpc.formulations.specification import Specification, require_input_cost, require_tractable, weight
from ddsmpc.formulations.terminal.regulator import optimal_gain
from ddsmpc.identification.dead_time import warn_of_idle_inputs, with_dead_times
from ddsmpc.identification.fitting import detailed_fit
from ddsmpc.identification.hankel import trajectory_basis
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.regression import spread
from ddsmpc.solvers.interface import Backend, solver_settings


def design(
    data: Recording | Sequence[Recording],
    *,
    lag: int | str = "auto",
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
    distribution: str = "any",
    terminal: str = "auto",
    terminal_level: float | None = None,
    formulation: str = "reduced",
    hankel_samples: int | None = None,
    deepc_regulariser: str = "projected",
    deepc_lambda_g: float | None = None,
    deepc_lambda_y: float | None = None,
    backend: str | Backend = "auto",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    selection: str = "paper",
    setpoint: Any = None,
    input_limits: Any = None,
    rate_limits: Any = None,
    offset_free: bool = False,
    offset_gain: float = 0.1,
    strict: bool = False,
) -> Controller:
    """A controller for the plant behind `data`. docs/reference.md describes each keyword."""
    choice(formulation, "formulation", ("reduced", "nullspace", "hankel", "deepc"))
    constraints, own_constraints = split_constraints(constraints)
    settings = solver_settings(solver_options, time_limit, tolerance)
    if not 0 < number(offset_gain, "offset_gain") <= 1:
        raise SettingsError(f"offset_gain is {offset_gain:g}. Give a number above 0 and at most 1.")
    fitting: dict[str, Any] = dict(
        lag=lag,
        horizon=horizon,
        disturbance_cov=disturbance_cov,
        calibrate=calibrate,
        intercept=intercept,
        feedthrough=feedthrough,
        use_current_output=use_current_output,
    )

    def bounded(linear: Predictor) -> Iterable[int]:
        """A constraint of the user's own may bound any output."""
        weights = half_spaces(constraints, linear).outputs
        return [i for i in range(linear.n_outputs) if own_constraints or weights[:, i].any()]

    if features is None:
        fitted = detailed_fit(joined(data), **fitting)
        warn_of_idle_inputs(fitted)
        predictor = with_dead_times(fitted, bounded(fitted.predictor))
    else:
        from ddsmpc.identification.features.selection import feature_predictor

        predictor = feature_predictor(joined(data), features, fitting, bounded)
    inputs, outputs = predictor.input_names, predictor.output_names
    spec = Specification(
        Q=weight(predictor.output_scale**-2 if Q is None else Q, "Q", outputs, "output"),
        R=weight(0.1 * predictor.input_scale**-2 if R is None else R, "R", inputs, "input"),
        rate_weight=weight(rate_weight, "rate_weight", inputs, "input"),
        half_spaces=half_spaces(constraints, predictor),
        actuators=actuators(input_limits, rate_limits, inputs),
        distribution=choice(distribution, "distribution", ("any", "gaussian")),
        terminal=choice(terminal, "terminal", ("auto", "certified", "paper", "cost")),
        terminal_level=None if terminal_level is None else positive(terminal_level, "terminal_level"),
        selection=choice(selection, "selection", ("paper", "measured_first")),
        setpoint=None if setpoint is None else per_channel(setpoint, "setpoint", outputs, "output"),
        offset_gain=float(offset_gain) if flag(offset_free, "offset_free") else 0.0,
        strict=flag(strict, "strict"),
    )
    require_input_cost(spec.R, spec.rate_weight)
    require_tractable(predictor, spec)
    terms = deepc = hankel = None
    if (
        own_constraints
        or formulation == "deepc"
        or any(given is not None for given in (features, extra_cost, parameters, variables))
    ):
        from ddsmpc.controller import variations

        terms = variations.user_terms(predictor, extra_cost, own_constraints, parameters, variables)
        spec = variations.adapted(spec, predictor, terms, formulation)

    recordings = [data] if isinstance(data, Recording) else data
    noisy_samples = sum(len(recording.u) for recording in recordings if recording.w is None)
    if all((spread(recording.y) == 0).all() for recording in recordings):
        raise DataError(
            f"{', '.join(outputs)}: no output ever moves in this record, so it says nothing about the plant. "
            "Check the sensor, and record again."
        )
    plant = dynamics(predictor)
    require_stabilisable(predictor, plant, noisy_samples or None)
    if formulation == "deepc":
        deepc = variations.deepc_settings(deepc_regulariser, deepc_lambda_g, deepc_lambda_y, terminal)
    if deepc is not None:
        hankel = variations.recorded_trajectories(data, predictor, deepc, hankel_samples)
    elif formulation != "reduced":
        hankel = trajectory_basis(data, predictor, hankel_samples)
    K, method = optimal_gain(predictor, plant, spec)
    blueprint = Blueprint(
        predictor=predictor,
        spec=spec,
        K=K,
        gain_method=method,
        formulation=formulation,
        hankel=hankel,
        backend=backend,
        solver_settings=settings,
        terms=terms,
        deepc=deepc,
    )
    controller = Controller(blueprint)
    for note in controller.notes:
        warnings.warn(note, DesignWarning, stacklevel=2)
    return controller
