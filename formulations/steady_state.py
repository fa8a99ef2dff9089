"""The admissible steady state that is nearest to a setpoint."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.specification import Specification
from ddsmpc.identification.predictor import Predictor

# The search for a steady state. Its rows have order one.
STEADY_ROUNDING = 1e-9  # a row that is broken by less holds
STEADY_IMMOVABLE = 1e-8  # no steady state moves a row that is shorter
STEADY_ACCURACY = 1e-7  # relative: what the nearest steady state may break a row by
STEADY_FARTHEST = 1e7  # rows that meet this far beyond the worst violation are parallel


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """Every steady [u; y] is the `ideal` one plus `directions @ x`.

    The ideal one is nearest to the setpoint in the norm of Q, and among equals to the input target. |x|
    measures how much farther another one is. The load is the intercept plus any constant disturbance.
    """

    from_setpoint: Array
    from_load: Array
    directions: Array
    from_input_target: Array
    cost_unit: float  # the outputs' stage cost at |x| = 1

    def ideal(self, setpoint: Array, load: Array, input_target: Array) -> Array:
        """Each argument may hold rows."""
        steady = setpoint @ self.from_setpoint.T + load @ self.from_load.T
        return steady + input_target @ self.from_input_target.T

    def nearest(self, ideal: Array, rows: Array, bounds: Array) -> tuple[Array, Array] | None:
        """The one nearest to `ideal` with `rows @ [u; y] <= bounds`, if any, and each row's multiplier.

        The rows have order one. The multipliers are those of the cost |x|^2 / 2.
        """
        room = bounds - rows @ ideal
        if np.all(room >= -STEADY_ROUNDING):
            return ideal, np.zeros(len(rows))
        found = _least_distance(rows @ self.directions, room)
        return found and (ideal + self.directions @ found[0], found[1])


def steady_states(predictor: Predictor, plant: Dynamics, spec: Specification) -> SteadyStates:
    nu, ny = predictor.n_inputs, predictor.n_outputs
    unit = np.concatenate([plant.input_unit, plant.output_unit])
    balance = steady_balance(predictor) * unit / plant.output_unit[:, None]
    particular = unit[:, None] * np.linalg.pinv(balance) / plant.output_unit
    free = unit[:, None] * np.linalg.svd(balance)[2][ny:].T

    error = square_root(spec.Q).T
    size = float(np.linalg.norm(error * plant.output_unit, 2))
    error = error / (size or 1.0)
    _, gains, axes = np.linalg.svd(error @ free[nu:])
    # The gains have order one, so a smaller one is rounding error.
    rank = int(np.sum(gains > 1e-8))
    tracking, spare = free @ axes[:rank].T / gains[:rank], free @ axes[rank:].T

    # Directions that affect no weighted output are used to minimise the input's cost.
    effort = square_root(spec.R + spec.rate_weight).T @ np.eye(nu, nu + ny)
    cheapest = np.eye(nu + ny) - spare @ np.linalg.pinv(effort @ spare) @ effort
    tracking = cheapest @ tracking
    from_setpoint = tracking @ (error @ tracking[nu:]).T @ error
    return SteadyStates(
        from_setpoint=from_setpoint,
        from_input_target=(np.eye(nu + ny) - cheapest)[:, :nu],
        from_load=cheapest @ particular - from_setpoint @ particular[nu:],
        # The factor makes those directions cheap, so that they move before a weighted output does.
        directions=np.hstack([tracking, 1e3 * spare]),
        cost_unit=size**2,
    )


def _least_distance(rows: Array, room: Array) -> tuple[Array, Array] | None:
    """The shortest x with `rows @ x <= room` and its multipliers, by non-negative least squares."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rows, axis=1)
    movable = lengths > STEADY_IMMOVABLE
    if np.any(room[~movable] < -STEADY_ROUNDING):
        return None
    normals, distances = rows[movable] / lengths[movable, None], room[movable] / lengths[movable]
    system = -np.vstack([normals.T, distances / -distances.min()])
    multipliers, residual = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(distances))
    if residual < 1 / STEADY_FARTHEST:
        return None
    active = multipliers > 0
    shift = np.linalg.lstsq(normals[active], distances[active], rcond=None)[0]
    if not np.all(rows @ shift <= room + STEADY_ACCURACY * (1 + np.abs(room))):
        return None
    found, push = np.zeros(len(rows)), multipliers @ normals
    found[movable] = multipliers * -(shift @ push) / (push @ push) / lengths[movable]
    return shift, found


def resting_input(predictor: Predictor, plant: Dynamics) -> Array:
    """The matrix that takes [y; load; 1] to the input which comes nearest to holding y against that load."""
    nu, ny, unit = predictor.n_inputs, predictor.n_outputs, plant.output_unit[:, None]
    balance = steady_balance(predictor)
    effect = -balance[:, :nu] * plant.input_unit / unit
    rest = predictor.intercept - balance[:, :nu] @ predictor.input_mean
    # An input that has no steady effect stays at its mean.
    change = (
        plant.input_unit[:, None] * np.linalg.pinv(np.vstack([effect, 1e-6 * np.eye(nu)]))[:, :ny] / unit.T
    )
    return np.column_stack([change @ balance[:, nu:], -change, predictor.input_mean - change @ rest])


def steady_balance(predictor: Predictor) -> Array:
    """M, such that M [u; y] equals the load in every steady state."""
    nu, ny = predictor.n_inputs, predictor.n_outputs
    held = np.array([predictor.held_state(row[:nu], row[nu:]) for row in np.eye(nu + ny)]).T
    return np.hstack([-predictor.D, np.eye(ny)]) - predictor.Phi @ held
