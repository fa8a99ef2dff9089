"""What a step takes off each chance row's bound. controller/c/tightening.c does the same in C."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from ddsmpc.core.arrays import Array
from ddsmpc.core.unlimited import FAR_AWAY
from ddsmpc.formulations.margins import LEAST_STD, ROW_SHARE
from ddsmpc.formulations.outlook import Outlook, nominal
from ddsmpc.formulations.problem import LOW_AUTHORITY_SLACK, Problem
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.target import relief
from ddsmpc.identification.predictor import newest_input


def tightening(
    problem: Problem, inputs: StepInputs, estimate: Estimate, *, follows_target: bool
) -> Array | None:
    """Steps x sides, for moved bounds, adaptive margins and held signals. None where there are none.

    `follows_target` says whether every stage steers to one target, which knows the margins.
    """
    moved, adaptive = relief(problem, inputs.uppers[1:]), len(estimate.margin)
    if not (adaptive or moved.any() or len(inputs.known)):
        return None
    taken = problem.margin_rule.distances(estimate) if adaptive else np.zeros_like(moved)
    if problem.target_keeps_margins and follows_target:
        taken = ROW_SHARE * taken
    if len(inputs.known):
        std, more = problem.row_std, held_variance(problem, inputs.known, problem.chance.steady)
        sigma = taken / np.maximum(std, LEAST_STD) if adaptive else problem.sigma
        taken = taken + sigma * (np.sqrt(std**2 + more) - std)
    taken = taken - moved
    if steps := len(estimate.planned):
        room = problem.chance.upper - _as_last_planned(problem, inputs, estimate) @ problem.chance.steady.T
        eased = np.fmin(taken[:steps], room - LOW_AUTHORITY_SLACK)
        taken[:steps] = np.where(problem.low_authority[:steps], eased, taken[:steps])
    return taken


def held_variance(problem: Problem, known: Array, rows: Array) -> Array:
    """Steps x rows on [u; y]: the variance that exogenous signals add once their forecasts have ended."""
    table = hold_variances(problem, rows)
    ages = np.maximum(np.arange(problem.predictor.horizon) - np.maximum(known.astype(int)[:, None] - 1, 0), 0)
    return np.asarray(table[np.arange(len(known))[:, None], ages].sum(axis=0))


def widened_std(problem: Problem, std: Array, known: Array) -> Array:
    """The outputs' standard deviations, with what held exogenous signals add."""
    nu, ny = problem.predictor.n_inputs, problem.predictor.n_outputs
    return np.sqrt(std**2 + held_variance(problem, known, np.eye(nu + ny)[nu:])) if len(known) else std


def hold_variances(problem: Problem, rows: Array) -> Array:
    """Signals x steps x rows, for signals that are held from now on and change as they did in the log."""
    return np.asarray(np.einsum("ri,stij,rj->str", rows, _hold_covariances(problem), rows).clip(min=0.0))


@lru_cache(8)
def _hold_covariances(problem: Problem) -> Array:
    """Of [u; y]. The controller answers each change when it sees it, as it would one step in that signal."""
    predictor, model = problem.predictor, problem.predictor.exogenous
    lag, steps, nu, ny = predictor.lag, predictor.horizon, predictor.n_inputs, predictor.n_outputs
    found = np.zeros((len(predictor.exogenous_names), steps, nu + ny, nu + ny))
    if model is None:
        return found
    pick = np.hstack([problem.selectors.inputs, problem.selectors.outputs])
    for index, step in enumerate(np.eye(len(found))):
        loads = model.effect(np.vstack([np.tile(-step, (lag, 1)), np.zeros((steps + lag, len(step)))]))
        held = problem.steady_states.from_load @ model.steady_gain @ step
        ahead = Outlook(
            loads, np.zeros((steps, nu + ny)), np.zeros(nu + ny), np.zeros(predictor.n_states), 0.0
        )
        response = held + nominal(problem, ahead).signals
        response -= pick @ (problem.response.start @ predictor.held_state(held[:nu], held[nu:]))
        changes = toeplitz(model.change_covariance[:, index])
        for t in range(1, steps):
            found[index, t] = response[:t].T @ changes[:t, :t] @ response[:t]
    return found


def _as_last_planned(problem: Problem, inputs: StepInputs, estimate: Estimate) -> Array:
    """The first steps' [u; y] from the present state, under the last plan's inputs."""
    predictor, planned = problem.predictor, estimate.planned
    if not estimate.has_z:
        planned = np.tile(estimate.z[newest_input(predictor)], (len(planned), 1))
    loads = np.tile(estimate.offset, (len(planned), 1))
    if model := predictor.exogenous:
        loads += model.effect(inputs.exogenous[1 : 1 + predictor.lag + len(planned)] - model.mean)
    return np.hstack([planned, predictor.simulate(estimate.state[None], planned[None], loads[None])[0]])


def no_limit(problem: Problem) -> Array:
    """What stands in for a side's limit while it is infinite: too far to reach, yet no strain on a solver."""
    sides, plant = problem.stated.half_spaces, problem.plant
    moves = np.linalg.norm(sides.rows * np.concatenate([plant.input_unit, plant.output_unit]), axis=1)
    return np.asarray(sides.upper + FAR_AWAY * moves)
