"""The logs that people already have: with bad rows, or taken under a PI loop or a thermostat."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

import ddsmpc

from .loop import Command, closed_loop
from .pid import PID, knobs
from .plant import Plant, wander
from .signals import Course, record

CODES = (-127.0, 85.0, 9999.0, 0.0)  # a lost probe, its power-on value, an overflow, and a failed read
CODE_ROWS = 6  # places with an error code, each of one to three rows
STRETCH = 0.08  # of the log: a shutdown, or a frozen sensor
SATURATED = 0.1  # of the rows
ANALYSER_PERIOD = 5  # rows
LOAD = 0.3  # the standard deviation of the unmeasured load in a loop's log, over the plant's test load


def with_error_codes(plant: Plant, seed: int) -> ddsmpc.Recording:
    data, rng = record(plant, seed), _generator(plant, seed)
    y = data.y.copy()
    for row in rng.choice(len(y) - 3, CODE_ROWS, replace=False):
        y[row : row + rng.integers(1, 4), rng.integers(y.shape[1])] = rng.choice(CODES)
    return _recording(plant, data.u, y)


def with_a_shutdown(plant: Plant, seed: int) -> ddsmpc.Recording:
    data = record(plant, seed)
    u, y, rows = data.u.copy(), data.y.copy(), _stretch(plant, seed)
    u[rows] = y[rows] = 0.0
    return _recording(plant, u, y)


def with_a_frozen_sensor(plant: Plant, seed: int) -> ddsmpc.Recording:
    data = record(plant, seed)
    y, rows = data.y.copy(), _stretch(plant, seed)
    y[rows, 0] = y[rows.start, 0]
    return _recording(plant, data.u, y)


def with_a_saturated_sensor(plant: Plant, seed: int) -> ddsmpc.Recording:
    data = record(plant, seed)
    y = data.y.copy()
    y[:, 0] = np.minimum(y[:, 0], np.quantile(y[:, 0], 1 - SATURATED))
    return _recording(plant, data.u, y)


def with_an_analyser(plant: Plant, seed: int) -> ddsmpc.Recording | None:
    """The first output is held between its samples. A plant that needs a loop to be logged is too quick."""
    if plant.experiment.feedback:
        return None
    data = record(plant, seed)
    y = data.y.copy()
    y[:, 0] = y[np.arange(len(y)) // ANALYSER_PERIOD * ANALYSER_PERIOD, 0]
    return _recording(plant, data.u, y)


class AnalysedLoop:
    """A controller that gets the first output only as often as the analyser's log has it."""

    def __init__(self, controller: ddsmpc.Controller) -> None:
        self.controller, self.steps = controller, 0

    def update(self, y: np.ndarray, **given: object) -> ddsmpc.Step:
        y[0] = np.nan if self.steps % ANALYSER_PERIOD else y[0]
        self.steps += 1
        return self.controller.update(y, **given)


def with_feedthrough(plant: Plant, seed: int) -> ddsmpc.Recording:
    """A clean log in which each row holds the outputs that follow its inputs."""
    data = record(plant, seed)
    return _recording(plant, data.u[:-1], data.y[1:])


def under_pi(plant: Plant, seed: int, moves: int, together: bool = False) -> ddsmpc.Recording | None:
    """Each setpoint goes to and fro by a half to the whole of its typical move, at times of its own."""
    if together and len(plant.loops) < 2:
        return None
    rng, rows, columns = _generator(plant, seed), plant.experiment.rows, []
    for name, inside in plant.inside.items():
        if not (together and columns):
            times = (np.arange(1, moves + 1) + rng.uniform(-0.3, 0.3, moves)) * rows / (moves + 1)
            levels = np.arange(moves + 1) % 2 * rng.uniform(0.5, 1, moves + 1)
            shares = levels[np.searchsorted(times, np.arange(rows))]
        columns.append(inside + shares * (plant.on_bound[name] - inside))
    tuning = {knob: values[start] for knob, (values, start) in knobs(plant).items()}
    return _logged(plant, rng, PID(plant, tuning, -np.inf), np.column_stack(columns))


def under_a_thermostat(plant: Plant, seed: int) -> ddsmpc.Recording | None:
    """For the plants with one loop that an open-loop experiment does not lose."""
    if plant.experiment.feedback or len(plant.outputs) > 1:
        return None
    setpoints = np.full((plant.experiment.rows, 1), next(iter(plant.inside.values())))
    return _logged(plant, _generator(plant, seed), Thermostat(plant), setpoints)


class Thermostat:
    """Switches between the input's limits, a tenth of a typical move on each side of the setpoint."""

    def __init__(self, plant: Plant) -> None:
        self.lowering, self.raising = plant.input_limits[:: int(np.sign(plant.loops[0].gain))]
        self.band, self.u = 0.1 * next(iter(plant.typical_move.values())), self.raising

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> Command:
        error = next(iter(setpoint.values())) - y[0]
        self.u = self.raising if error > self.band else self.lowering if error < -self.band else self.u
        return Command(np.ravel(self.u).astype(float))


# Each gives None for a plant that cannot have such a log.
KINDS: dict[str, Callable[[Plant, int], ddsmpc.Recording | None]] = {
    "codes": with_error_codes,
    "shutdown": with_a_shutdown,
    "frozen": with_a_frozen_sensor,
    "saturated": with_a_saturated_sensor,
    "analyser": with_an_analyser,
    "four-moves": partial(under_pi, moves=4),
    "one-move": partial(under_pi, moves=1),
    "regulation": partial(under_pi, moves=0),
    "together": partial(under_pi, moves=4, together=True),
    "thermostat": under_a_thermostat,
}


def _logged(
    plant: Plant, rng: np.random.Generator, controller: object, setpoints: np.ndarray
) -> ddsmpc.Recording | None:
    """The loop has settled before the log starts. None if it loses its plant."""
    settling = 2 * plant.phase
    setpoints = np.pad(setpoints, ((settling, 0), (0, 0)), "edge")
    steps = len(setpoints)
    load = wander(rng, steps, LOAD * plant.load, plant.phase) + (
        plant.drift(rng, steps) if plant.drift else 0
    )
    noise = rng.standard_normal((steps, len(plant.outputs))) * plant.noise
    named = [dict(zip(plant.inside, row, strict=True)) for row in setpoints.tolist()]
    trace = closed_loop(plant, controller, Course(named, load, noise))
    return None if trace.lost else _recording(plant, trace.u[settling:], trace.measured[settling:])


def _stretch(plant: Plant, seed: int) -> slice:
    rows = plant.experiment.rows
    first = int(_generator(plant, seed).uniform(0.1, 0.8) * rows)
    return slice(first, first + int(STRETCH * rows))


def _generator(plant: Plant, seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(f"{plant.name} log at hand".encode())])


def _recording(plant: Plant, u: np.ndarray, y: np.ndarray) -> ddsmpc.Recording:
    return ddsmpc.Recording(
        u, y, input_names=plant.inputs, output_names=plant.outputs, sample_time=plant.sample_time
    )
