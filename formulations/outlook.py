"""What previews, forecasts and prices add to the OCP. controller/c/outlook.c does the same in C.

The OCP is in deviations from the target, which is the steady state for the last row of each. Earlier rows and
prices add known loads to the dynamics, and linear terms to the cost. An affine LQ recursion absorbs both into
a nominal trajectory. A plan is the departure from that, so its cost stays |V|^2.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.target import Target


@dataclass(frozen=True, eq=False)
class Outlook:
    loads: Array  # horizon + lag x outputs: the effect of the exogenous signals, beyond their steady one
    slopes: Array  # horizon x [u; y]: the linear terms of the stage costs
    last_price: Array
    constant: float  # of the stage costs


@dataclass(frozen=True, eq=False)
class Nominal:
    """The unconstrained optimum from the target's state. A state z adds `slope @ z` to its cost."""

    signals: Array  # horizon x [u; y]
    cost: float
    slope: Array
    end_slope: Array  # the linear term of the terminal cost


def outlook(
    problem: Problem, inputs: StepInputs, offset: Array, target: Target, *, past_target: bool = False
) -> Outlook | None:
    """None where nothing changes along the horizon and nothing has a price.

    With `past_target`, every stage tracks what was asked for, and only the terminal cost the target.
    """
    predictor, model = problem.predictor, problem.predictor.exogenous
    lag, steps, nu = predictor.lag, predictor.horizon, predictor.n_inputs
    if not (inputs.look_ahead or past_target):
        return None
    rows = np.hstack([inputs.setpoints, inputs.input_targets, inputs.uppers[1:], inputs.exogenous[-steps:]])
    differs = np.any(rows != rows[-1], axis=1) | past_target
    loads, steady_loads = np.zeros((steps + lag, predictor.n_outputs)), predictor.intercept + offset
    if model:
        changes = inputs.exogenous[1:] - inputs.exogenous[-1]
        loads = model.effect(np.pad(changes, ((0, lag), (0, 0))))
        steady_loads = steady_loads + (inputs.exogenous[-steps:] - model.mean) @ model.steady_gain.T
    # A step with other values than the last tracks its own steady state, and its constraints do the rest.
    ideals = problem.steady_states.ideal(inputs.setpoints, steady_loads, inputs.input_targets)
    references = (ideals - np.concatenate([target.u, target.y])) * differs[:, None]
    weighted = references @ block_diag(problem.spec.R, problem.spec.Q)
    slopes = -2 * weighted
    slopes[:, :nu] += inputs.prices
    constant = np.sum(weighted * references) + np.sum(inputs.prices @ target.u)
    return Outlook(loads, slopes, inputs.prices[-1], float(constant))


def nominal(problem: Problem, ahead: Outlook) -> Nominal:
    """The cost to go is z'P z + s'z + c. This finds s and c backwards in time, and the signals forwards."""
    plant, law, nu, steps = problem.plant, problem.law, problem.predictor.n_inputs, len(ahead.slopes)
    ny, inverse = (
        problem.predictor.n_outputs,
        problem.plan_to_input @ problem.plan_to_input.T / problem.cost_unit,
    )
    s, cost, feedforward = problem.price_to_go @ ahead.last_price, ahead.constant, np.zeros((steps, nu))
    later, end_slope = np.concatenate([ahead.last_price, np.zeros(ny)]), s
    for t in reversed(range(len(ahead.loads))):
        slope, load = ahead.slopes[t] if t < steps else later, ahead.loads[t]
        pushed, on_next = problem.load_to_go @ load, s + plant.E @ slope[nu:]
        on_state = on_next + 2 * pushed
        on_input = plant.B.T @ on_state + slope[:nu]
        if t < steps:
            feedforward[t] = -inverse @ on_input / 2
            cost += (on_next + pushed)[-ny:] @ load + feedforward[t] @ on_input / 2
        s = plant.A.T @ on_state + law.K.T @ on_input
        end_slope = s if t == steps else end_slope

    z, signals = np.zeros(len(s)), np.empty((steps, nu + ny))
    for t in range(steps):
        signals[t, :nu] = u = law.K @ z + feedforward[t]
        z = plant.A @ z + plant.B @ u + plant.E @ ahead.loads[t]
        signals[t, nu:] = z[-ny:]
    return Nominal(signals, float(cost), s, end_slope)
