"""What previews, forecasts and prices add to the OCP. controller/c/outlook.c does the same in C.

The OCP is in deviations from the target, which is the steady state for the last row of each. Earlier rows and
prices add known loads to the dynamics, and linear terms to the cost. An affine LQ recursion absorbs both into
a nominal trajectory. A plan is the departure from that, so its cost stays |V|^2.

Where the inputs' limits keep the target from the setpoint, the stages still pull towards the setpoint, which
is one more linear term (Rawlings and others, 2008). Without it a plan would hurry to the target, and so cut
the heat in a room that is getting too cold.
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
    last_slope: Array  # the same for each stage beyond the horizon
    to_go: Array  # the linear term that all of those add to the cost to go, once the loads have ended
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
    if not (inputs.look_ahead or past_target or target.pressure is not None):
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
    pressure = np.zeros(nu) if target.pressure is None else target.pressure
    references[~differs, nu:] = problem.shortfall @ pressure
    weighted, prices = (
        references @ block_diag(problem.spec.R, problem.spec.Q),
        _scaled(problem, inputs.prices),
    )
    slopes, last_slope = -2 * weighted, problem.pressure_slope @ pressure
    slopes[:, :nu] += prices
    last_slope[:nu] += prices[-1]
    to_go = problem.price_to_go @ prices[-1] + problem.pressure_to_go @ pressure
    constant = np.sum(weighted * references) + np.sum(prices @ target.u)
    return Outlook(loads, slopes, last_slope, to_go, float(constant))


def bill(prices: Array, input_scale: Array) -> float:
    """What one standard deviation of an input costs for a step, in the mean over inputs and rows."""
    return float(np.mean(np.abs(prices) * input_scale))


def _scaled(problem: Problem, prices: Array) -> Array:
    """To the size that the weights were chosen for, if the design names one, whatever their unit."""
    typical, present = problem.spec.typical_bill, bill(prices, problem.plant.input_unit)
    return prices * (typical / present) if typical and present else prices


def nominal(problem: Problem, ahead: Outlook) -> Nominal:
    """The cost to go is z'P z + s'z + c. This finds s and c backwards in time, and the signals forwards."""
    plant, law, nu, steps = problem.plant, problem.law, problem.predictor.n_inputs, len(ahead.slopes)
    ny, inverse = (
        problem.predictor.n_outputs,
        problem.plan_to_input @ problem.plan_to_input.T / problem.cost_unit,
    )
    s, end_slope, cost, feedforward = ahead.to_go, ahead.to_go, ahead.constant, np.zeros((steps, nu))
    for t in reversed(range(len(ahead.loads))):
        slope, load = ahead.slopes[t] if t < steps else ahead.last_slope, ahead.loads[t]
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
