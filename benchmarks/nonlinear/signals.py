"""A plant's log, and the setpoints, loads and noise of its runs. All follow from the seed."""

import zlib
from dataclasses import dataclass

import numpy as np

import ddsmpc

from .plant import Plant, Simulator

ROWS = 2000
HALVES = ("lower", "upper")
DITHER = 0.05  # of the input's range, in a log that is taken under feedback
# Each stretch of a run: the setpoint as a share of its range, and whether the load is on.
STRETCHES = (
    (0.7, 0),
    (0.9, 0),
    (0.5, 0),
    (0.25, 0),
    (0.05, 0),
    (0.35, 0),
    (0.35, 1),
    (0.8, 1),
    (0.15, 1),
    (0.15, 0),
)
RIDE_STEPS = 1000  # in each of a ride's three parts


@dataclass(frozen=True)
class Course:
    """One row for each step."""

    setpoints: np.ndarray
    load: np.ndarray
    noise: np.ndarray


def standard_course(plant: Plant, seed: int) -> Course:
    """Steps across the whole range, all inside the bound. Each output's differ a little from the others'."""
    rng, (levels, loaded) = _generator(plant, seed, "run"), np.transpose(STRETCHES)
    shares = levels[:, None] + rng.uniform(-0.04, 0.04, (len(levels), len(plant.outputs)))
    for i in np.flatnonzero(np.diff(loaded)):
        shares[i + 1] = shares[i]  # the load comes and goes on its own
    setpoints = np.repeat(plant.low + shares * plant.span, plant.hold, axis=0)
    return Course(setpoints, np.repeat(plant.load * loaded, plant.hold), _noise(plant, rng, len(setpoints)))


def riding_course(plant: Plant, seed: int) -> Course:
    """Three parts: the setpoint on the bound, then beyond it, then on it after a load that stays."""
    setpoints = np.tile(plant.high, (3 * RIDE_STEPS, 1))
    setpoints[RIDE_STEPS : 2 * RIDE_STEPS, 0] += 0.03 * plant.span[0]
    noise = _noise(plant, _generator(plant, seed, "ride"), len(setpoints))
    return Course(setpoints, np.repeat([0, 0, plant.load], RIDE_STEPS), noise)


def record(plant: Plant, seed: int, rows: int = ROWS, half: str | None = None) -> ddsmpc.Recording:
    """Random steps of many levels. With `half`, they stay on one side of the middle of the setpoints' range.

    Each row holds a measurement and the input applied just after it.
    """
    rng, rest = _generator(plant, seed, "log"), plant.rest[1]

    def steps(lower: tuple, middle: np.ndarray, upper: tuple) -> np.ndarray:
        ends = {None: (lower, upper), "lower": (lower, middle), "upper": (middle, upper)}[half]
        levels = rng.uniform(*ends, (rows, len(middle)))
        holds = rng.integers(plant.log_hold // 3, 5 * plant.log_hold // 3, levels.shape, endpoint=True)
        return np.transpose([np.repeat(*pair)[:rows] for pair in zip(levels.T, holds.T, strict=True)])

    if plant.log_gain:
        reference = steps(plant.low, plant.middle, plant.high)
        u = rest + DITHER * plant.input_range * rng.uniform(-1, 1, (rows, 1)).repeat(3, axis=0)[:rows]
    else:
        lower, upper = plant.log_limits or plant.input_limits
        u = steps(lower, rest, upper)
    simulator, y = Simulator(plant), _noise(plant, rng, rows)
    for k in range(rows):
        y[k] += simulator.y
        if plant.log_gain:
            u[k] = np.clip(u[k] + plant.log_gain * (reference[k] - y[k]), *plant.input_limits)
        simulator.move(u[k], 0.0)
    return ddsmpc.Recording(
        u, y, input_names=plant.inputs, output_names=plant.outputs, sample_time=plant.sample_time
    )


def _generator(plant: Plant, seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(f"{plant.name} {purpose}".encode())])


def _noise(plant: Plant, rng: np.random.Generator, steps: int) -> np.ndarray:
    return rng.standard_normal((steps, len(plant.outputs))) * plant.noise
