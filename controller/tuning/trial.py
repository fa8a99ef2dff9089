"""Trying many tunings at once, on the fitted plant and on plants with more and less gain.

Each trial is the linear law with the real estimator and the input limits, driven by the record's own
residuals. It steps the setpoint, meets a load, and steps back. No solver runs, so all trials share one loop.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.steady_state import SteadyStates, steady_states
from ddsmpc.identification.predictor import Predictor

# As shares of each input's range: what the setpoint step takes at most in steady state, and the load.
SETPOINT_STEP, LOAD = 0.25, 0.1
# Each plant's gain over the fitted one's. A tuning is scored on the first three, and must hold the others.
GAINS, LIKELY = (1.0, 1.1, 0.9, 1.3, 0.75), 3
# A trial of the switching estimator runs only its quickest filter. The real one mostly runs a slower filter,
# so the trial's noise is scaled by this.
SWITCHED_NOISE = 0.15
# The load shrinks with it. A full one would call for a filter so quick that any error in the model makes it
# ring.
SWITCHED_LOAD = 0.02


@dataclass(frozen=True, eq=False)
class TrialSetup:
    """What every tuning is tried on."""

    predictor: Predictor
    plant: Dynamics
    spec: Specification
    residuals: Array
    phase: int  # steps for each of the three parts


def input_ranges(setup: TrialSetup) -> Array:
    """Without limits, twice the range of a uniform excitation with the record's standard deviation."""
    span = setup.spec.actuators.upper - setup.spec.actuators.lower
    usual = 2 * 12**0.5 * setup.predictor.input_scale
    return np.minimum(span, np.where(np.isfinite(span), 4 * usual, usual))


def trial(setup: TrialSetup, feedbacks: Array, estimators: Array) -> tuple[Array, Array]:
    """The mean error and the mean movement of the inputs, each feedbacks x estimators x plants.

    `feedbacks` holds gains K, and `estimators` holds gains as `load_gains` gives them.
    """
    predictor, spec, limits = setup.predictor, setup.spec, setup.spec.actuators
    nu, ny, past = predictor.n_inputs, predictor.n_outputs, predictor.lag * predictor.n_inputs
    shape, steps = (len(feedbacks), len(estimators), len(GAINS)), 3 * setup.phase
    steady, ranges = steady_states(predictor, setup.plant, spec), input_ranges(setup)
    setpoints, loads = _signals(setup, steady, ranges)
    held = np.array([predictor.held_state(row[:nu], row[nu:]) for row in np.eye(nu + ny)])
    feedforward = np.eye(nu + ny, nu) - held @ feedbacks.swapaxes(1, 2)  # from a steady [u; y] to the input
    from_setpoint, from_offset = (
        part.T @ feedforward[:, None] for part in (steady.from_setpoint, steady.from_load)
    )
    on_inputs, on_outputs = np.split(feedbacks.swapaxes(1, 2)[:, None], [past], axis=2)
    residuals = setup.residuals * (SWITCHED_NOISE if spec.switches else 1.0)
    gains = np.array(GAINS)[:, None]
    # The trial rests well inside the limits, wherever the setpoint will be.
    rest = np.clip(predictor.input_mean, limits.lower + 0.3 * ranges, limits.upper - 0.3 * ranges)
    lowest, highest = limits.lower - rest, limits.upper - rest
    if spectral_radius(setup.plant.A) > 1.01:  # clipping loses an unstable plant that a plan would hold
        lowest, highest = lowest - np.inf, highest + np.inf

    # Histories grow to the right, so that a window is a slice. `believed` holds the corrected inputs.
    believed, acting = np.zeros((2, *shape, (predictor.lag + steps) * nu))
    outputs, inputs = np.zeros((*shape, (predictor.lag + steps) * ny)), np.zeros((steps + 1, *shape, nu))
    offset, error, weights = np.zeros((*shape, ny)), np.zeros(shape), _weights(setup)
    with_input, with_outputs = np.hstack([predictor.Phi[:, :past], predictor.D]).T, predictor.Phi[:, past:].T
    corrections = np.concatenate(
        [np.zeros((len(estimators), nu, ny)), estimators[:, :past]], axis=1
    ).swapaxes(1, 2)
    with np.errstate(all="ignore"):
        for k in range(steps):
            window, now = slice(k * nu, k * nu + past + nu), k + 1
            recent = outputs[..., k * ny : (k + predictor.lag) * ny]
            u = believed[..., k * nu : k * nu + past] @ on_inputs + recent @ on_outputs
            u += setpoints[k][None] @ from_setpoint + offset @ from_offset
            u = np.clip(
                np.clip(u, inputs[now - 1] + limits.fall, inputs[now - 1] + limits.rise), lowest, highest
            )
            inputs[now] = believed[..., window][..., past:] = u
            acting[..., window][..., past:] = gains * u + loads[k]
            free = recent @ with_outputs
            y = free + acting[..., window] @ with_input + residuals[k % len(residuals)]
            innovation = y - free - believed[..., window] @ with_input - offset
            believed[..., window] += innovation @ corrections
            offset += innovation @ estimators[:, past:].swapaxes(1, 2)
            outputs[..., (k + predictor.lag) * ny : (k + predictor.lag + 1) * ny] = y
            error += np.abs(y - setpoints[k]) @ weights
        movement = np.mean(np.abs(np.diff(inputs, axis=0)) / ranges, axis=(0, -1))
    return np.nan_to_num(error / steps, nan=np.inf), np.nan_to_num(movement, nan=np.inf)


def _weights(setup: TrialSetup) -> Array:
    """On each output's absolute error: one over the record's standard deviation, as far as Q agrees."""
    weights = np.sqrt(np.diag(setup.spec.Q))
    return np.asarray(weights / (weights @ setup.predictor.output_scale))


def _signals(setup: TrialSetup, steady: SteadyStates, ranges: Array) -> tuple[Array, Array]:
    """The setpoint and the load at each step, as deviations."""
    nu, scale = setup.predictor.n_inputs, setup.predictor.output_scale
    # With more outputs than inputs, the step goes to the nearest steady state.
    moved = steady.from_setpoint @ (scale * (np.diag(setup.spec.Q) > 0) * np.resize([1.0, 0.6], len(scale)))
    step = moved[nu:] / max(1.0, np.abs(moved[:nu] / ranges).max() / SETPOINT_STEP)
    load = (
        (SWITCHED_LOAD if setup.spec.switches else LOAD)
        * ranges
        * np.resize([1.0, -0.5], nu)
        * np.where(moved[:nu] < 0, -1, 1)
    )
    return np.repeat([step, step, 0 * step], setup.phase, axis=0), np.repeat(
        [0 * load, load, load], setup.phase, axis=0
    )
