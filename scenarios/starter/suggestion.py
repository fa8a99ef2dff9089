"""First settings for a controller, taken from a log."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ddsmpc.core.actuators import actuators
from ddsmpc.core.algebra import lyapunov_factor
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.formulations.constraints import half_spaces
from ddsmpc.formulations.dynamics import dynamics, require_stabilisable
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.steady_state import steady_states
from ddsmpc.formulations.terminal.regulator import optimal_gain
from ddsmpc.identification.checking.influence import same_row_link
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording

CLEARANCE = 6  # closed-loop standard deviations between a steady state and an output's bound
SHORTEST_RUN, LONGEST_RUN = 60, 400


@dataclass(frozen=True, eq=False, kw_only=True)
class Suggestion:
    predictor: Predictor
    Q: Array
    R: Array
    rate_weight: Array
    offset_gain: float
    setpoint: Array
    start_input: Array
    start_output: Array
    input_range: tuple[Array, Array]
    output_bounds: tuple[Array, Array]
    steps: int


def suggest(recording: Recording, lag: int | str, horizon: int | None, current: bool | None) -> Suggestion:
    predictor = _predictor(recording, lag, horizon, current)
    require_stabilisable(predictor, dynamics(predictor), len(recording) if recording.w is None else None)
    nu, samples = predictor.n_inputs, np.hstack([recording.u, recording.y])
    low, high = samples.min(axis=0), samples.max(axis=0)
    middle = np.concatenate([(low + high)[:nu] / 2, predictor.output_mean])
    target = _steady_state(predictor, middle, low[:nu], high[:nu])
    start = _steady_state(
        predictor, target - np.concatenate([np.zeros(nu), _first_move(predictor)]), low[:nu], high[:nu]
    )

    # Inputs get dearer until noise alone no longer drives them into their limits.
    room = np.minimum(target - low, high - target)[:nu]
    Q, R = predictor.output_scale**-2, 0.1 * predictor.input_scale**-2
    # The predictor knows only the pace of the log's inputs, so much quicker moves cost more.
    rate_weight = 0.01 / np.mean(np.diff(recording.u, axis=0) ** 2, axis=0)
    for _ in range(8):
        K, input_std, output_std, load_std = _closed_loop(predictor, Q, R, rate_weight)
        if np.all(3 * input_std <= room):
            break
        R = np.where(3 * input_std <= room, R, 3 * R)
    steps, reach = _approach(predictor, K, start, target, low[:nu], high[:nu])
    margin = CLEARANCE * output_std + 0.05 * predictor.output_scale
    return Suggestion(
        predictor=predictor,
        Q=Q,
        R=R,
        rate_weight=rate_weight,
        # With gain g, the estimated load wanders by sqrt(g / 2) disturbances.
        offset_gain=float(np.clip(2 / np.max(8 * load_std / room + 1e-9) ** 2, 0.005, 0.1)),
        setpoint=target[nu:],
        start_input=start[:nu],
        start_output=start[nu:],
        input_range=(low[:nu], high[:nu]),
        output_bounds=(
            np.minimum(low[nu:], reach.min(axis=0) - margin),
            np.maximum(high[nu:], reach.max(axis=0) + margin),
        ),
        steps=steps,
    )


def _predictor(recording: Recording, lag: int | str, horizon: int | None, current: bool | None) -> Predictor:
    """It uses the newest output, unless the input of that row has already acted on it."""
    try:
        if current is None:
            link = same_row_link(recording, identify(recording, FitSettings(lag=lag, calibrate=False)))
            current = link != "feedthrough"
            if link == "feedback":
                warnings.warn(
                    "The inputs seem to be computed from the outputs of their own row, so each is paired "
                    "with the next row's output. If instead they act within the row, pass "
                    "--no-use-current-output.",
                    DataWarning,
                    stacklevel=2,
                )
        chosen = identify(
            recording, FitSettings(lag=lag, calibrate=False, use_current_output=current)
        ).predictor.lag
    except DataError as error:
        raise DataError(f"{error} `ddsmpc check` says more about this log.") from None
    # The horizon must outlast any delay, which the lag contains.
    horizon = max(10, chosen + 5) if horizon is None else horizon
    fit = identify(recording, FitSettings(lag=chosen, horizon=horizon, use_current_output=current))
    return with_dead_times(fit, range(fit.predictor.n_outputs))  # as `design` does for bounded outputs


def _balance(predictor: Predictor) -> tuple[Array, Array]:
    """M with M [u; y] = intercept in every steady state, and the scale of [u; y]."""
    nu, ny = predictor.n_inputs, predictor.n_outputs
    held = np.array([predictor.held_state(row[:nu], row[nu:]) for row in np.eye(nu + ny)]).T
    scale = np.concatenate([predictor.input_scale, predictor.output_scale])
    return np.hstack([-predictor.D, np.eye(ny)]) - predictor.Phi @ held, scale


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


def _first_move(predictor: Predictor) -> Array:
    """One standard deviation of the outputs, in the direction that the inputs reach most easily."""
    (balance, scale), ny = _balance(predictor), predictor.n_outputs
    steady = np.linalg.svd(balance * scale / predictor.output_scale[:, None])[2][ny:, -ny:]
    direction = np.linalg.svd(steady)[2][0]
    return predictor.output_scale * direction / direction[np.argmax(np.abs(direction))]


def _closed_loop(predictor: Predictor, Q: Array, R: Array, rate_weight: Array) -> tuple[Array, ...]:
    """The optimal gain; the steady standard deviations of the inputs and of the outputs under it; and how far
    the inputs move when the estimated load moves by one disturbance."""
    plant = dynamics(predictor)
    spec = Specification(
        Q=np.diag(Q),
        R=np.diag(R),
        rate_weight=np.diag(rate_weight),
        half_spaces=half_spaces((), predictor),
        actuators=actuators(None, None, predictor.input_names),
        distribution="any",
        terminal="cost",
        terminal_level=None,
        selection="paper",
        setpoint=None,
        offset_gain=0.0,
        strict=False,
    )
    K = optimal_gain(predictor, plant, spec)[0]
    closed_loop = plant.A + plant.B @ K
    root = lyapunov_factor(closed_loop.T, (plant.E @ plant.largest_noise).T)
    shifts = (steady_states(predictor, plant, spec).from_load @ plant.largest_noise).T
    moves = [u - K @ predictor.held_state(u, y) for u, y in (np.split(row, [len(K)]) for row in shifts)]
    return K, *(np.linalg.norm(part, axis=0) for part in (root @ K.T, root @ plant.E, np.array(moves)))


def _approach(
    predictor: Predictor, K: Array, start: Array, target: Array, low: Array, high: Array
) -> tuple[int, Array]:
    """A run's length, twice what the clipped feedback takes to arrive, and the outputs on the way."""
    nu, (A, B, E) = predictor.n_inputs, predictor.state_space()
    z, path = predictor.held_state(*np.split(start - target, [nu])), [start[nu:] - target[nu:]]
    for _ in range(LONGEST_RUN // 2):
        z = A @ z + B @ np.clip(K @ z, low - target[:nu], high - target[:nu])
        path.append(E.T @ z)
    distance = np.linalg.norm(path / predictor.output_scale, axis=1)
    arrival = int(np.flatnonzero(distance >= 0.05 * distance[0])[-1]) + 1
    return min(max(-(-2 * arrival // 20) * 20, SHORTEST_RUN), LONGEST_RUN), np.array(path) + target[nu:]
