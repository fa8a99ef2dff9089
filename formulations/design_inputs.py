"""The sizes of what a step is given, and the values that a design starts with."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import RecordLayout
from ddsmpc.core.over_time import hold
from ddsmpc.formulations.load_filter import REGIME_COUNT
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import NEVER_GIVEN, StepInputs


def sizes_of(problem: Problem, parameters: int = 0) -> dict[str, int]:
    """The sizes that the fields of step_inputs.py may name as their dimensions."""
    predictor, spec = problem.predictor, problem.spec
    corrections, guarded = problem.estimator_gains.shape[1] - predictor.n_outputs, spec.guard is not None
    return {
        "nu": predictor.n_inputs,
        "ny": predictor.n_outputs,
        "nz": predictor.n_states,
        "lag": predictor.lag,
        "horizon": predictor.horizon,
        "nd": len(predictor.exogenous_names),
        "sides": len(spec.half_spaces),
        "bound_rows": 1 + predictor.horizon,
        "exogenous_rows": predictor.lag + 1 + predictor.horizon,
        "low_authority_steps": int(np.flatnonzero(problem.low_authority.any(axis=1)).max(initial=-1)) + 1,
        "parameters": parameters,
        "limit_values": len(spec.actuators.values),
        "corrections": corrections,
        "regimes": REGIME_COUNT * spec.switches,
        "filter_size": corrections + predictor.n_outputs,
        "sensors": predictor.n_outputs * spec.switches,
        "adaptive": len(spec.half_spaces) * spec.adaptive,
        "guarded": predictor.n_outputs * guarded,
        "guarded_inputs": predictor.n_inputs * guarded,
        "bands": len(spec.guard.noise) if spec.guard else 0,
        "curved": len(problem.curves.names),
        "followed": predictor.n_inputs * (guarded and corrections > 0),
    }


def first_inputs(problem: Problem, parameters: Array | None = None) -> StepInputs:
    """Those of the design, in the plant's units. Exogenous signals rest at their means until given."""
    spec, model = problem.stated, problem.predictor.exogenous
    inputs = RecordLayout(StepInputs, sizes_of(problem, 0 if parameters is None else len(parameters))).zeros()
    for rows, value in (
        (inputs.setpoints, spec.setpoint),
        (inputs.uppers, spec.half_spaces.upper),
        (inputs.exogenous, model.mean if model else None),
        (inputs.known, NEVER_GIVEN),
        (inputs.parameters, parameters),
        (inputs.limits, spec.actuators.values),
    ):
        if value is not None:
            rows[...] = value
    for rows, value in ((inputs.input_targets, spec.input_target), (inputs.prices, spec.input_price)):
        if value is not None:
            hold(rows, value)
    return inputs
