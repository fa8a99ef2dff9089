"""The two halves of a design: fitting a predictor, and building the OCP on it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.guard.design import with_guard
from ddsmpc.controller.horizon import automatic_horizon, horizon_notes
from ddsmpc.controller.input_delay import as_chosen, delayed, input_delays
from ddsmpc.controller.keywords import encoded, without_frames
from ddsmpc.controller.messages import about_left_out
from ddsmpc.controller.settings import DesignSettings, unused_keywords
from ddsmpc.core.actuators import actuators
from ddsmpc.core.arguments import choice, flag, number, per_channel, positive
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.core.over_time import write_rows
from ddsmpc.formulations.constraints import half_spaces, with_shared_limits
from ddsmpc.formulations.dynamics import dynamics, require_stabilisable
from ddsmpc.formulations.load_filter import coefficients_cancel
from ddsmpc.formulations.nonlinear.constraint import split_constraints
from ddsmpc.formulations.specification import (
    Specification,
    is_economic,
    require_input_cost,
    require_tractable,
    weight,
)
from ddsmpc.formulations.straightening import between_curves
from ddsmpc.formulations.terminal.regulator import optimal_gain, regulator
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.dead_time import idle_inputs
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.hankel import trajectory_basis
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.regression import standard_deviation
from ddsmpc.identification.separation import separated
from ddsmpc.solvers.interface import solver_settings

if TYPE_CHECKING:
    from ddsmpc.formulations.nonlinear.terms import Terms

DEEPC_IGNORES_SIGNALS = (
    "DeePC forecasts from the inputs and outputs alone, so exogenous signals only move its steady input. "
    'formulation="reduced" plans with them.'
)


def fitted_for_control(
    data: Recording | Sequence[Recording], settings: DesignSettings, earlier: Fit | None = None
) -> Fit:
    """The fit, with exact dead times on each output that a constraint bounds."""
    choice(settings.formulation, "formulation", ("reduced", "nullspace", "hankel", "deepc"))
    chance, own = split_constraints(settings.constraints)

    def bounded(linear: Predictor) -> Iterable[int]:
        """A constraint of the user's own may bound any output."""
        weights = half_spaces(chance, linear).outputs
        return [i for i in range(linear.n_outputs) if own or weights[:, i].any()]

    if settings.noise_model == "auto" and settings.formulation != "reduced":
        settings = replace(settings, noise_model="white")  # a Hankel matrix holds the record as it is
    return identify(data, settings, bounded, earlier)


def predictor_of(fitted: Fit, settings: DesignSettings) -> Predictor:
    """What the controller plans with."""
    predictor = separated(fitted)
    return delayed(predictor, input_delays(settings.input_delay, predictor))


def synthesise(data: Recording | Sequence[Recording], fitted: Fit, settings: DesignSettings) -> Definition:
    predictor = predictor_of(fitted, settings)
    solver = solver_settings(settings.solver_options, settings.time_limit, settings.tolerance)
    spec = specification(predictor, settings)
    require_tractable(predictor, spec)
    terms = _own_terms(predictor, settings)
    spec = _without_meaningless_terminal(spec, predictor, terms, settings)

    recordings = [data] if isinstance(data, Recording) else data
    if all((standard_deviation(recording.y) == 0).all() for recording in recordings):
        raise DataError(
            f"{', '.join(predictor.output_names)}: no output ever moves in this record, so it says nothing "
            "about the plant. Check the sensor, and record again."
        )
    plant = dynamics(predictor)
    noisy_samples = sum(len(recording.u) for recording in recordings if recording.w is None)
    require_stabilisable(predictor, plant, noisy_samples or None)
    if spec.offset_estimator == "auto":
        drifts = spec.offset_gain and predictor.is_linear and coefficients_cancel(predictor, plant)
        spec = replace(spec, offset_estimator="load" if drifts else "disturbance")
    deepc = hankel = None
    logged = as_chosen(joined(data), spec.input_delay)
    straight, (linear, between) = straightened(logged, predictor.curves), between_curves(predictor, spec)
    if settings.formulation == "deepc":
        from ddsmpc.formulations.deepc.settings import deepc_settings, recorded_trajectories

        weights = settings.deepc_regulariser, settings.deepc_lambda_g, settings.deepc_lambda_y
        deepc = deepc_settings(*weights, settings.terminal)
        hankel = recorded_trajectories(straight, linear, deepc, settings.hankel_samples)
    elif settings.formulation != "reduced":
        hankel = trajectory_basis(straight, linear, settings.hankel_samples)
    K, method = optimal_gain(linear, plant, between)
    if flag(settings.guard, "guard"):
        spec = with_guard(spec, predictor, plant, K, logged)
    short = [] if deepc else horizon_notes(linear, plant, regulator(linear, plant, between, K), between)
    idle = [
        f"The record shows no effect of {name} on any output, so the controller would move it on a gain "
        "that is only noise. Leave it out, raise the lag, or record with stronger excitation."
        for name in (idle_inputs(fitted) if type(predictor) is Predictor else ())
    ]
    return Definition(
        predictor=predictor,
        spec=spec,
        K=K,
        gain_method=method,
        formulation=settings.formulation,
        hankel=hankel,
        backend=settings.backend,
        solver_settings=solver,
        terms=terms,
        deepc=deepc,
        notes=(
            *unused_keywords(settings),
            *about_left_out(settings.setpoint, spec.Q, predictor),
            *fitted.notes,
            *fitted.curve_choice.notes,
            *idle,
            *([DEEPC_IGNORES_SIGNALS] if deepc and predictor.exogenous else []),
            *short,
            *_kinks(predictor, terms),
        ),
        keywords=encoded(
            without_frames(_resolved(settings, fitted, spec), predictor.input_names, predictor.output_names)
        ),
    )


def with_predictor(
    definition: Definition, predictor: Predictor, data: Recording, hankel_samples: int | None
) -> Definition:
    """The same design on another predictor, which was fitted to `data`."""
    plant, hankel = dynamics(predictor), None
    require_stabilisable(predictor, plant, len(data) if data.w is None else None)
    straight, (linear, between) = (
        straightened(data, predictor.curves),
        between_curves(predictor, definition.spec),
    )
    if definition.deepc is not None:
        from ddsmpc.formulations.deepc.settings import recorded_trajectories

        hankel = recorded_trajectories(straight, linear, definition.deepc, hankel_samples)
    elif definition.hankel is not None:
        hankel = trajectory_basis(straight, linear, hankel_samples)
    K, method = optimal_gain(linear, plant, between)
    spec = definition.spec
    if spec.guard:
        spec = with_guard(spec, predictor, plant, K, data)
    return replace(definition, predictor=predictor, spec=spec, K=K, gain_method=method, hankel=hankel)


def horizon_for(predictor: Predictor, settings: DesignSettings) -> tuple[int, str]:
    """What `horizon="auto"` stands for, and why."""
    predictor, spec = between_curves(predictor, specification(predictor, settings))
    plant = dynamics(predictor)
    require_stabilisable(predictor, plant, None)
    return automatic_horizon(
        predictor, plant, regulator(predictor, plant, spec, optimal_gain(predictor, plant, spec)[0]), spec
    )


def specification(predictor: Predictor, settings: DesignSettings) -> Specification:
    inputs, outputs, chance = (
        predictor.input_names,
        predictor.output_names,
        split_constraints(settings.constraints)[0],
    )
    limits = actuators(settings.input_limits, settings.rate_limits, inputs)
    limits = limits.without_huge(predictor.input_mean, predictor.input_scale)
    bill = None if settings.typical_bill is None else positive(settings.typical_bill, "typical_bill")
    Q, R, level, setpoint = settings.Q, settings.R, settings.terminal_level, settings.setpoint
    if Q is None and setpoint is None and settings.input_price is not None:
        Q = 0.0  # with a price and no setpoint, nothing is tracked
    if not 0 < (offset_gain := number(settings.offset_gain, "offset_gain")) <= 1:
        raise SettingsError(f"offset_gain is {offset_gain:g}. Give a number above 0 and at most 1.")
    spec = Specification(
        # The defaults are free of units, and put tracking ten times above input effort.
        Q=weight(predictor.output_scale**-2 if Q is None else Q, "Q", outputs, "output"),
        R=weight(0.1 * predictor.input_scale**-2 if R is None else R, "R", inputs, "input"),
        rate_weight=weight(settings.rate_weight, "rate_weight", inputs, "input"),
        half_spaces=half_spaces(chance, predictor),
        actuators=with_shared_limits(limits, chance, predictor),
        distribution=choice(settings.distribution, "distribution", ("any", "gaussian", "adaptive")),
        terminal=choice(settings.terminal, "terminal", ("auto", "certified", "paper", "cost")),
        terminal_level=None if level is None else positive(level, "terminal_level"),
        selection=choice(settings.selection, "selection", ("paper", "measured_first")),
        setpoint=None if setpoint is None else per_channel(setpoint, "setpoint", outputs, "output"),
        offset_gain=offset_gain if flag(settings.offset_free, "offset_free") else 0.0,
        strict=flag(settings.strict, "strict"),
        offset_estimator=choice(
            settings.offset_estimator, "offset_estimator", ("auto", "disturbance", "load", "switching")
        ),
        input_target=_input_rows(settings.input_target, "input_target", predictor),
        input_price=_input_rows(settings.input_price, "input_price", predictor),
        recovers=True,
        typical_bill=bill,
        input_delay=input_delays(settings.input_delay, predictor),
    )
    # A weight that is only a share of the bill keeps an output from drifting, and tracks nothing.
    spec = replace(spec, economic=is_economic(None if bill else spec.Q, spec.input_price))
    require_input_cost(spec.R, spec.rate_weight)
    if spec.adaptive and (spec.terminal in ("certified", "paper") or level is not None):
        raise SettingsError(
            'distribution="adaptive" moves its margins while it runs, so no terminal set fits them. '
            "Leave terminal and terminal_level out, or give another distribution."
        )
    if spec.offset_estimator in ("load", "switching") and not predictor.is_linear:
        raise SettingsError(
            f'offset_estimator="{spec.offset_estimator}" needs a linear predictor. '
            'Give "disturbance", or no features.'
        )
    return spec


def _input_rows(value: Any, name: str, predictor: Predictor) -> Array | None:
    if value is None:
        return None
    rows = np.zeros((predictor.horizon, predictor.n_inputs))
    longest = max(map(len, write_rows(rows, value, name, predictor.input_names, "input").values()), default=0)
    if longest > len(rows):
        rows = np.zeros((longest, predictor.n_inputs))
        write_rows(rows, value, name, predictor.input_names, "input")
    return rows


def _resolved(settings: DesignSettings, fitted: Fit, spec: Specification) -> dict[str, Any]:
    """The keywords that give the same controller with no search."""
    return vars(settings) | {
        "lag": fitted.predictor.lag,
        "noise_model": "coloured" if fitted.models else "white",
        "curves": None
        if settings.curves is None
        else {name: rows.tolist() for name, rows in fitted.curves.items()},
        "features": None if type(fitted.predictor) is Predictor else settings.features,
        "offset_estimator": spec.offset_estimator if spec.offset_gain else settings.offset_estimator,
    }


def _own_terms(predictor: Predictor, settings: DesignSettings) -> Terms | None:
    own = split_constraints(settings.constraints)[1]
    if not own and settings.extra_cost is settings.parameters is settings.variables is None:
        return None
    from ddsmpc.formulations.nonlinear.terms import user_terms  # it loads CasADi

    return user_terms(predictor, settings.extra_cost, own, settings.parameters, settings.variables)


def _kinks(predictor: Predictor, terms: Terms | None) -> list[str]:
    if terms is None:
        return []
    from ddsmpc.formulations.nonlinear.kinks import kink_notes  # it loads CasADi

    return kink_notes(predictor, terms)


def _without_meaningless_terminal(
    spec: Specification, predictor: Predictor, terms: Terms | None, settings: DesignSettings
) -> Specification:
    """Refuses what cannot be combined, and drops the terminal constraints where they would mean nothing."""
    if (settings.features is not None or terms) and settings.formulation != "reduced":
        raise SettingsError(
            f"formulation={settings.formulation!r} takes neither features nor your own costs and "
            'constraints. Use formulation="reduced".'
        )
    is_deepc = settings.formulation == "deepc"
    if is_deepc and spec.offset_gain:
        raise SettingsError(
            'DeePC has no model of a disturbance, so it cannot be offset_free. Use formulation="reduced".'
        )
    if predictor.exogenous or spec.input_price is not None:
        if spec.terminal not in ("auto", "cost") or spec.terminal_level is not None:
            raise SettingsError(
                "A terminal set holds the plant near one steady state, and exogenous signals and prices move "
                "it away. Leave terminal and terminal_level out."
            )
        spec = replace(spec, terminal="cost")
    if predictor.is_linear and not is_deepc:
        return spec
    if spec.terminal not in ("auto", "cost") or spec.terminal_level is not None:
        raise SettingsError(
            f"{'DeePC' if is_deepc else 'A nonlinear predictor'} has no terminal constraints: the paper's "
            'rest on its linear stochastic model. Leave terminal_level out, and give terminal="auto" or '
            '"cost".'
        )
    return replace(spec, terminal="cost", distribution="any" if is_deepc else spec.distribution)
