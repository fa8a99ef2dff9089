"""A setpoint and a start for a first scenario: two steady states that the log has been near."""

from __future__ import annotations

import numpy as np
from scipy.optimize import lsq_linear

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.steady_state import steady_balance
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording


def start_and_target(recording: Recording, predictor: Predictor) -> tuple[Array, Array]:
    """Each is [u; y]. A poor fit may have no steady state within the log's range, so both are cut to it."""
    nu, samples = predictor.n_inputs, np.hstack([recording.u, recording.y])
    low, high = samples.min(axis=0), samples.max(axis=0)
    middle = np.concatenate([(low + high)[:nu] / 2, predictor.output_mean])
    target = np.clip(_steady_state(predictor, middle, low[:nu], high[:nu]), low, high)
    # The start lies below, unless only the other side is within the log's range.
    move = first_move(predictor)
    sides = [target + np.concatenate([np.zeros(nu), sign * move]) for sign in (-1, 1)]
    wish = min(
        sides, key=lambda side: np.abs((side - np.clip(side, low, high))[nu:] / predictor.output_scale).max()
    )
    return np.clip(_steady_state(predictor, wish, low[:nu], high[:nu]), low, high), target


def _balance(predictor: Predictor) -> tuple[Array, Array]:
    """M with M [u; y] = intercept in every steady state, and the scale of [u; y]."""
    return steady_balance(predictor), np.concatenate([predictor.input_scale, predictor.output_scale])


def _steady_state(predictor: Predictor, wish: Array, low: Array, high: Array) -> Array:
    """The steady [u; y] nearest to `wish` whose inputs keep clear of the ends of their range."""
    (balance, scale), nu = _balance(predictor), predictor.n_inputs
    rows, misfit = balance * scale, predictor.intercept - balance @ wish
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-12 * predictor.output_scale)
    weights = np.where(np.arange(len(wish)) < nu, 0.3, 1.0)
    margin, free = 0.2 * (high - low), np.full(predictor.n_outputs, np.inf)
    bounds = [
        (np.concatenate(side) - wish) / scale for side in ((low + margin, -free), (high - margin, free))
    ]
    system = np.vstack([1e5 * rows / lengths[:, None], np.diag(weights)])
    goal = np.concatenate([1e5 * misfit / lengths, np.zeros(len(wish))])
    return wish + scale * lsq_linear(system, goal, bounds, method="bvls").x


def first_move(predictor: Predictor) -> Array:
    """One standard deviation of the outputs, in the direction that the inputs reach most easily."""
    (balance, scale), ny = _balance(predictor), predictor.n_outputs
    steady = np.linalg.svd(balance * scale / predictor.output_scale[:, None])[2][ny:, -ny:]
    direction = np.linalg.svd(steady)[2][0]
    return predictor.output_scale * direction / direction[np.argmax(np.abs(direction))]
