"""A controller's closed loop on a stand-in for the plant, which is fitted to the record.

On its own model any controller does well. So the stand-in is a model that none of them has: a network of
bumps around rows of the record, which can bend wherever the record does.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.input_delay import as_chosen, delayed
from ddsmpc.controller.tuning.trial import LOAD
from ddsmpc.controller.tuning.weights import LOST
from ddsmpc.core.arrays import Array
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor, advanced
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated
from ddsmpc.identification.windows import paired

if TYPE_CHECKING:
    from ddsmpc.identification.features.predictor import FeaturePredictor

BUMPS = 100
REACH = 0.3  # how far from a row of the record they hold, in root mean square standard deviations
# Each stretch's setpoint as a share of the record's range, and the sign of the load on the inputs.
# They go to its very ends, where a fit is least sure.
STRETCHES = ((0.6, 0), (0.8, 0), (1, 0), (0.7, 0), (0.4, 0), (0.2, 0), (0, 0), (0.1, 1), (0.3, 1), (0.9, -1))
STRETCH_HORIZONS, LONGEST_STRETCH = 4, 60


@dataclass(frozen=True, eq=False)
class Stage:
    plant: Predictor
    recorded: Array  # the record's rows of [z; u]
    weights: Array  # on each output's error, so that it is in standard deviations of the record
    start: Array  # [u; y]
    setpoints: Array  # these three have a row for each step
    loads: Array
    noise: Array  # of the sensors

    def output(self, z: Array, u: Array) -> Array:
        """Away from the record the bumps say nothing, so the linear fit carries on from where they end."""
        plant, gaps = self.plant, np.r_[z, u] - self.recorded
        distances = np.sqrt(np.mean((gaps / _scale(plant)) ** 2, axis=1))
        beyond = gaps[np.argmin(distances)] * (1 - REACH / max(distances.min(), REACH))
        near = plant.simulate((z - beyond[: len(z)])[None], (u - beyond[len(z) :])[None, None])[0, 0]
        return np.asarray(near + np.hstack([plant.Phi, plant.D]) @ beyond)


@dataclass(frozen=True)
class Outcome:
    error: float  # the mean distance from the setpoint
    settled: float  # the same in the last third of each stretch
    movement: float  # the inputs' mean change in those thirds, in standard deviations of the record
    breaks_a_bound: bool  # in some stretch, more often than its risk and chance explain


def stage_for(controller: Controller, recording: Recording, fitted: Fit) -> Stage:
    """`fitted` gives the stand-in its lag and its pairing of rows."""
    spec, plant = controller._definition.spec, _stand_in(recording, fitted)
    steps = min(STRETCH_HORIZONS * controller.predictor.horizon, LONGEST_STRETCH)
    rows = np.hstack([recording.u, recording.y])
    inside = np.all(rows @ spec.half_spaces.rows.T <= spec.half_spaces.upper, axis=1)
    rows = rows[inside] if inside.any() else rows
    weights = np.sqrt(np.diag(spec.Q))
    levels = rows[:, plant.n_inputs :] @ weights
    # The setpoints are rows of the record, since several outputs may not be able to go just anywhere.
    (low, high), (shares, signs) = np.quantile(levels, [0.005, 0.995]), np.transpose(STRETCHES)
    visited = rows[[np.argmin(np.abs(levels - low - share * (high - low))) for share in (0.5, *shares)]]
    # A sensor's noise is in a residual once for the new output, and again through each earlier one.
    past = plant.linearised(plant.held_state(plant.input_mean, plant.output_mean), plant.input_mean).Phi
    past = past[:, plant.lag * plant.n_inputs :].reshape(plant.n_outputs, plant.lag, -1)
    gain = np.sqrt(1 + np.einsum("iki,iki->i", past, past))
    std = 1.48 * np.median(np.abs(plant.residuals(recording)), axis=0) / gain  # robust to what the fit misses
    late = delayed(plant, spec.input_delay)
    return Stage(
        late,
        _rows(as_chosen(recording, spec.input_delay), late),
        weights / (weights @ plant.output_scale),
        visited[0],
        visited[1:, plant.n_inputs :].repeat(steps, axis=0),
        np.outer(signs, LOAD * plant.input_scale).repeat(steps, axis=0),
        std * np.random.default_rng(0).normal(size=(steps * len(signs), len(std))),
    )


def rehearsed(controller: Controller, stage: Stage) -> Outcome | None:
    """None if the plant ran away. A copy runs, which softens where a strict controller would raise."""
    definition, plant, nu = controller._definition, stage.plant, stage.plant.n_inputs
    copy = Controller(replace(definition, spec=replace(definition.spec, strict=False)))
    u, y = np.split(stage.start, [nu])
    z, signals = plant.held_state(u, y), np.empty((len(stage.setpoints), len(stage.start)))
    with warnings.catch_warnings(action="ignore"):
        for k, setpoint in enumerate(stage.setpoints):
            u = copy.update(y + stage.noise[k], None if k else u, setpoint).u
            y = stage.output(z, u + stage.loads[k])
            z, signals[k] = advanced(plant, z, u + stage.loads[k], y), np.r_[u, y]
            if not np.all(np.abs(y - plant.output_mean) < LOST * plant.output_scale):
                return None
    errors, sides = np.abs(signals[:, nu:] - stage.setpoints) @ stage.weights, controller.half_spaces
    moves = np.abs(np.diff(signals[:, :nu], axis=0, prepend=signals[:1, :nu])) / plant.input_scale
    late = np.arange(len(errors)) * 3 * len(STRETCHES) // len(errors) % 3 == 2
    broken = np.array(np.split(signals @ sides.rows.T > sides.upper, len(STRETCHES)))
    by_chance = sides.risk + 3 * np.sqrt(sides.risk / broken.shape[1])
    return Outcome(
        errors.mean(), errors[late].mean(), moves[late].mean(), bool(np.any(broken.mean(axis=1) > by_chance))
    )


def _stand_in(recording: Recording, fitted: Fit) -> FeaturePredictor:
    import casadi as ca  # a linear controller never loads it

    like, feedthrough = separated(fitted), fitted.regression.feedthrough
    scale = _scale(like)
    read = len(scale) - like.n_inputs * (not feedthrough)
    rows = (_rows(recording, like) / scale)[:, :read]

    def bumps(z: Any, u: Any) -> list[Any]:
        """Each lies on the row farthest from all earlier ones, and reaches about as far as that."""
        v = (ca.vertcat(z, u) / scale)[:read]
        found: list[Any] = []
        squares = np.sum((rows - rows.mean(axis=0)) ** 2, axis=1)
        while len(found) < BUMPS and squares.max() > 0:
            centre = rows[np.argmax(squares)]
            found.append(ca.exp(-ca.sumsqr(v - centre) / (2 * squares.max())))
            squares = np.minimum(squares, np.sum((rows - centre) ** 2, axis=1))
        return found

    settings = FitSettings(
        lag=like.lag,
        calibrate=False,
        feedthrough=feedthrough,
        use_current_output=like.use_current_output,
        features=bumps,
    )
    return cast("FeaturePredictor", separated(identify(recording, settings)))


def _rows(recording: Recording, like: Predictor) -> Array:
    pairs = paired(recording, like.use_current_output)
    starts = thinned(pairs.starts(like.lag), like.n_states)
    return np.hstack([pairs.states(starts, like.lag), pairs.u[starts]])


def _scale(predictor: Predictor) -> Array:
    return np.asarray(
        np.r_[predictor.held_state(predictor.input_scale, predictor.output_scale), predictor.input_scale]
    )
