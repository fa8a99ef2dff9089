"""A plant's log, and the setpoints, loads and noise of its runs. All follow from the seed."""

import zlib
from dataclasses import dataclass

import numpy as np

import ddsmpc

from .plant import Plant, wander

RIDE_STEPS = 4000


@dataclass(frozen=True)
class Course:
    """One row for each step."""

    setpoints: list[dict[str, float]]
    load: np.ndarray
    noise: np.ndarray


def standard_course(plant: Plant, seed: int) -> Course:
    """Four phases: inside the bound, on it, on it under a load, and back inside with the load still on."""
    setpoints = [plant.inside, plant.on_bound, plant.on_bound, plant.inside]
    noise, drift = _surroundings(plant, _generator(plant, seed, "run"), 4 * plant.phase)
    load = np.repeat([0, 0, plant.load, plant.load], plant.phase)
    return Course([setpoint for setpoint in setpoints for _ in range(plant.phase)], load + drift, noise)


def riding_course(plant: Plant, seed: int) -> Course:
    """The setpoint stays on the bound. In the second half a load builds up and wanders."""
    rng, half = _generator(plant, seed, "ride"), RIDE_STEPS // 2
    noise, drift = _surroundings(plant, rng, RIDE_STEPS)
    share = np.minimum(np.arange(half) / plant.phase, 1) + wander(rng, half, 0.3, plant.phase)
    return Course([plant.on_bound] * RIDE_STEPS, np.r_[np.zeros(half), plant.load * share] + drift, noise)


def record(plant: Plant, seed: int, rows: int | None = None) -> ddsmpc.Recording:
    """A newcomer's log. Each row holds a measurement and the input applied just after it."""
    experiment, feedback = plant.experiment, plant.experiment.feedback
    rows = rows or experiment.rows
    noise, drift = _surroundings(plant, _generator(plant, seed, "log"), rows)
    u = ddsmpc.excitation_signal(rows, experiment.limits, hold=experiment.hold, kind="uniform", seed=seed)
    simulator, y = plant.simulator(), np.empty_like(noise)
    previous, rate = np.array(plant.rest_input, float), np.zeros(len(plant.outputs))
    if feedback:
        reference = np.tile(simulator.y, (rows, 1))
        reference[:, :1] = ddsmpc.excitation_signal(
            rows, feedback.reference, hold=feedback.hold, kind="uniform", seed=seed + 1
        )
    for k in range(rows):
        y[k] = measure(plant, simulator.y, noise[k])
        if feedback:
            rate += 0.5 * (y[k] - y[max(k - 1, 0)] - rate)
            u[k] += (reference[k] - y[k]) @ feedback.proportional - rate @ feedback.derivative
        u[k] = previous = plant.limited(u[k], previous)
        simulator.move(previous, float(drift[k]))
    return ddsmpc.Recording(
        u, y, input_names=plant.inputs, output_names=plant.outputs, sample_time=plant.sample_time
    )


def measure(plant: Plant, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.rint((y + noise) / plant.resolution) * plant.resolution if plant.resolution else y + noise


def _generator(plant: Plant, seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(f"{plant.name} {purpose}".encode())])


def _surroundings(plant: Plant, rng: np.random.Generator, steps: int) -> tuple[np.ndarray, np.ndarray]:
    noise = rng.standard_normal((steps, len(plant.outputs))) * plant.noise
    return noise, plant.drift(rng, steps) if plant.drift else np.zeros(steps)
