"""The sizes of what a step is given, and the values that a design starts with."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import RecordLayout
from ddsmpc.formulations.load_filter import REGIMES
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import NEVER_GIVEN, StepInputs


def sizes_of(problem: Problem, parameters: int = 0) -> dict[str, int]:
    """The sizes that the fields of step_inputs.py may name as their dimensions."""
    predictor, spec = problem.predictor, problem.spec
    inputs = predictor.lag * predictor.n_inputs
    corrections = predictor.n_states if spec.switches else inputs * spec.estimates_loads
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
        "weak_steps": int(np.flatnonzero(problem.weak.any(axis=1)).max(initial=-1)) + 1,
        "parameters": parameters,
        "corrections": corrections,
        "regimes": len(REGIMES) * spec.switches,
        "filter_size": corrections + predictor.n_outputs,
        "sensors": predictor.n_outputs * spec.switches,
        "adaptive": len(spec.half_spaces) * spec.adaptive,
    }


def first_inputs(problem: Problem, parameters: Array | None = None) -> StepInputs:
    """Those of the design. Until they are given, exogenous signals rest at their means."""
    spec, model = problem.spec, problem.predictor.exogenous
    inputs = RecordLayout(StepInputs, sizes_of(problem, 0 if parameters is None else len(parameters))).zeros()
    for rows, value in (
        (inputs.setpoints, spec.setpoint),
        (inputs.input_targets, spec.input_target),
        (inputs.prices, spec.input_price),
        (inputs.uppers, spec.half_spaces.upper),
        (inputs.exogenous, model.mean if model else None),
        (inputs.known, NEVER_GIVEN),
        (inputs.parameters, parameters),
    ):
        if value is not None:
            rows[...] = value
    return inputs
