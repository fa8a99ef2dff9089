"""The steady state that a nonlinear predictor holds for a setpoint, and the linear design around it.

controller/export/c/src/steady.c does the same in C.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.design_inputs import first_inputs
from ddsmpc.formulations.dynamics import dynamics
from ddsmpc.formulations.problem import ACCEPTED, Problem, build_problem
from ddsmpc.formulations.steady_state import steady_states
from ddsmpc.formulations.target import Request, Target, find_target, request
from ddsmpc.identification.features.predictor import FeaturePredictor
from ddsmpc.identification.predictor import Predictor

# In standard deviations of the record: short, so that the search stays on one branch of steady states.
LONGEST_STRIDE = 0.5
# How far past its recorded range a steady channel may go, as a fraction of that range. The fit says little
# about the plant beyond it.
FARTHEST = 0.5
# Enough to cross the recorded range several times, with strides to spare for converging.
MOST_STRIDES = 120
# In standard deviations: a move that has converged, a stride that has stalled, and a noticeable miss.
ARRIVED, STALLED, MISSED = 1e-8, 1e-6, 1e-4
# Newton's method converges in a few steps or not at all. The rest allow for shortened steps.
MOST_NEWTON_STEPS, SETTLED_MOVE, SETTLED_GAP = 30, 1e-7, 1e-6
# The steady state and its clearance depend on each other. A few passes, to 1%, are enough for a margin.
MOST_PASSES, SAME_CLEARANCE = 4, 0.01


def local_problem(base: Problem, predictor: FeaturePredictor, setpoint: Array) -> tuple[Problem, Array]:
    """The linear problem at the steady [u; y] for this setpoint, and that steady state.

    It gives the terminal cost, and the clearance from each bound, which in turn moves the steady state.
    """
    held, local = np.concatenate([predictor.input_mean, predictor.output_mean]), base
    clearance, asked = np.zeros(len(base.chance.names)), request(base, first_inputs(base), 0 * setpoint)
    for _ in range(MOST_PASSES):
        target = _walk(base, predictor, replace(asked, setpoint=setpoint), clearance, held)
        held = np.r_[target.u, target.y]
        local = _designed(base, _tangent(predictor, held), target.y) or base
        last, clearance = clearance, _clearance(base, local)
        is_clear = base.chance.upper - base.chance.steady @ held > np.maximum(last, clearance) + ACCEPTED
        if np.all(is_clear | np.isclose(last, clearance, rtol=SAME_CLEARANCE)):
            break
    return local, held


def steady_target(
    base: Problem,
    predictor: FeaturePredictor,
    near: tuple[Problem, Array],
    asked: Request,
    distance: Array | None,
) -> Target:
    """`near` is what `local_problem` gave for this setpoint, and `distance` is any adaptive margin."""
    local, held = near
    target = _walk(base, predictor, asked, _clearance(base, local), held, distance)
    if target.pressure is None:
        return target
    # The local problem measures the cost in a unit of its own.
    scale = base.steady_states.cost_unit / local.steady_states.cost_unit
    return replace(target, pressure=target.pressure * scale)


def _clearance(base: Problem, local: Problem) -> Array:
    """The local problem measures each constraint in a unit of its own."""
    return np.asarray(local.terminal.clearance * local.chance.unit / base.chance.unit)


def _walk(
    base: Problem,
    predictor: FeaturePredictor,
    asked: Request,
    clearance: Array,
    held: Array,
    distance: Array | None = None,
) -> Target:
    """Follows the steady states from `held` towards the target of their tangent, until the two meet.

    A polynomial has other, spurious steady states, which short strides do not jump to. A fold or the end of
    the data stops the walk.
    """
    scale = np.concatenate([predictor.input_scale, predictor.output_scale])
    reach = FARTHEST * (predictor.highest - predictor.lowest)
    terminal = replace(base.terminal, clearance=clearance)

    def beyond(point: Array) -> float:
        gaps = np.maximum(predictor.lowest - reach - point, point - predictor.highest - reach)
        return max(0.0, float(np.max(gaps / scale)))

    def stopped(point: Array, admissible: bool) -> Target:
        u, y = np.split(point, [predictor.n_inputs])
        return Target(u, y, True, admissible, None, 0.0, base.spec.actuators.at(asked.limits.copy()))

    settled = _settled(predictor, held, asked.offset, scale)
    if settled is None:
        return stopped(held, False)
    held, stride, last = settled, LONGEST_STRIDE, np.zeros_like(held)
    # The stride shrinks after an overshoot or a failed step.
    for _ in range(MOST_STRIDES):
        tangent = _tangent(predictor, held)
        steady = steady_states(tangent, base.plant, base.spec)
        there = replace(base, predictor=tangent, steady_states=steady, terminal=terminal)
        wanted = find_target(there, asked, distance)
        move = (np.r_[wanted.u, wanted.y] - held) / scale
        length = float(np.linalg.norm(move))
        if length < ARRIVED:
            break
        if move @ last < 0:
            stride = min(stride, float(np.linalg.norm(last))) / 2
        last = move * min(1.0, stride / length)
        settled = _settled(predictor, held + scale * last, asked.offset, scale)
        if settled is None or beyond(settled) > beyond(held):
            stride = float(np.linalg.norm(last)) / 4
        else:
            held = settled
        if stride < STALLED and length > MISSED:
            break
    if length <= MISSED:
        return replace(wanted, moved=wanted.moved or not wanted.admissible)
    room = [rows.upper - rows.steady @ held for rows in (base.chance, base.hard_under(asked.limits))]
    return stopped(held, bool(np.all(np.r_[room[0] + asked.relief, room[1]] >= -ACCEPTED)))


def _settled(predictor: FeaturePredictor, held: Array, offset: Array, scale: Array) -> Array | None:
    """A steady [u; y] near `held`, by the shortest Newton steps."""
    nu, ny = predictor.n_inputs, predictor.n_outputs
    repeated = np.array(
        [np.r_[predictor.held_state(row[:nu], row[nu:]), row[:nu]] for row in np.eye(nu + ny)]
    )
    with np.errstate(all="ignore"):
        for _ in range(MOST_NEWTON_STEPS):
            v = (held @ repeated)[None]
            gap = (predictor.output(v)[0] + offset - held[nu:]) / scale[nu:]
            slopes = (
                (predictor.jacobian(v)[0] @ repeated.T - np.eye(ny, nu + ny, k=nu)) * scale / scale[nu:, None]
            )
            if not (np.isfinite(gap).all() and np.isfinite(slopes).all()):
                return None
            move = np.linalg.lstsq(slopes, -gap, rcond=None)[0]
            length = float(np.linalg.norm(move))
            held = held + scale * move * min(1.0, LONGEST_STRIDE / (length or 1.0))
            if length < SETTLED_MOVE and np.abs(gap).max() < SETTLED_GAP:
                return held
    return None


def _tangent(predictor: FeaturePredictor, held: Array) -> Predictor:
    u, y = np.split(held, [predictor.n_inputs])
    return predictor.linearised(predictor.held_state(u, y), u)


def _designed(base: Problem, tangent: Predictor, output: Array) -> Problem | None:
    """The linear problem of this linearisation, or None where no feedback stabilises it, as at a fold."""
    spec, nu, nz = base.spec, tangent.n_inputs, tangent.n_states
    signals = np.hstack([tangent.Phi, tangent.D]), np.eye(nu, nz + nu, k=nz)
    change = signals[1] - np.eye(nu, nz + nu, k=(tangent.lag - 1) * nu)
    cost = signals[0].T @ spec.Q @ signals[0] + signals[1].T @ spec.R @ signals[1]
    cost += change.T @ spec.rate_weight @ change
    try:
        plant = dynamics(tangent)
        unit, input_unit = plant.state_unit, plant.input_unit
        A, B = plant.A * unit / unit[:, None], plant.B * input_unit / unit[:, None]
        cost = (cost + cost.T) * np.outer(np.r_[unit, input_unit], np.r_[unit, input_unit])
        cost /= np.abs(cost).max()
        P = solve_discrete_are(A, B, cost[:nz, :nz], cost[nz:, nz:], s=cost[:nz, nz:])
        K = -np.linalg.solve(cost[nz:, nz:] + B.T @ P @ B, B.T @ P @ A + cost[nz:, :nz])
        if not spectral_radius(A + B @ K) < 1 - 1e-7:
            return None
        # A setpoint of exactly zero would make it the paper's own problem, with another clearance.
        spec = replace(spec, setpoint=output + np.finfo(float).tiny)
        return build_problem(tangent, plant, spec, input_unit[:, None] * K / unit, "riccati")
    except (np.linalg.LinAlgError, ValueError):
        return None
