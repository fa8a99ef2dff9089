"""The yardstick "tuned": each baseline at the best of a small grid, as an engineer would tune it by hand.

The grids are the same for every plant. They were fixed before any of their results was seen.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from . import mpc, pid
from .baselines import Baseline
from .loop import closed_loop, score
from .models import Model, identify
from .plant import RISK, Plant
from .signals import record, standard_course

GAINS = INTEGRAL_TIMES = (0.5, 1.0, 2.0)  # multiples of the plant's own; a cascade's inner loop stays
MOVE_WEIGHTS = (0.1, 1.0, 10.0, 100.0)
INPUT_LOADS = (3e-4, 3e-3, 3e-2)  # they set the Kalman filter's gain
BACK_OFFS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)  # multiples of the bounded output's noise
RISES = (10, 80)  # the least and the most steps of the horizon beyond the dead time
RESPONSE_STEPS = 400
FITTED_SHARE = 2 / 3  # of the log; the rest judges the forecasts


def best_pid(plant: Plant, seed: int) -> Baseline:
    usual = _usual(pid.knobs(plant))
    tunings = [
        usual
        | {f"{loop.output} gain": gain for loop in plant.loops}
        | {f"{loop.output} integral": time for loop in plant.loops}
        for gain, time in product(GAINS, INTEGRAL_TIMES)
    ]
    return _best("PI", plant, seed, tunings, lambda *settings: pid.PID(plant, *settings))


def best_mpc(plant: Plant, seed: int) -> Baseline:
    data = record(plant, seed)
    name, model = chosen_model(plant, data.u - plant.rest_input, data.y)
    usual = _usual(mpc.knobs({name: model})) | {"horizon": rise(plant, model)}
    tunings = [
        usual | {"move weight": weight, "input load": load}
        for weight, load in product(MOVE_WEIGHTS, INPUT_LOADS)
    ]
    return _best("MPC", plant, seed, tunings, lambda *settings: mpc.MPC(plant, model, *settings))


def chosen_model(plant: Plant, u: np.ndarray, y: np.ndarray) -> tuple[str, Model]:
    """The kind of model that best forecasts the end of the log from its start, fitted again to all of it."""
    split = int(FITTED_SHARE * len(u))
    models = identify(u[:split], y[:split])
    lead = int(np.median([model.delay + rise(plant, model) for model in models.values()]))
    name = min(models, key=lambda name: _forecast_error(plant, models[name], u, y, split, lead))
    return name, identify(u, y)[name]


def rise(plant: Plant, model: Model) -> int:
    """Steps from the dead time until each output's step response nears its peak. A ramp gets the most."""
    x, sizes = np.zeros_like(model.B), []
    for _ in range(RESPONSE_STEPS):
        x = model.A @ x + model.B * plant.input_range
        sizes.append(np.abs(model.C @ x).sum(axis=1))
    risen = np.argmax(sizes >= 0.9 * np.max(sizes, axis=0), axis=0).max() + 1
    return int(np.clip(risen - model.delay, *RISES))


def _forecast_error(plant: Plant, model: Model, u: np.ndarray, y: np.ndarray, start: int, lead: int) -> float:
    """Of the MPC's own filter, 1 to `lead` steps ahead. Logarithms let every output and step count alike."""
    tuning = _usual(mpc.knobs({"": model}))
    kalman = mpc.MPC(plant, model, tuning, 0.0)
    y, x = y - y[0], np.zeros((len(u), len(kalman.A)))
    for k in range(len(u) - 1):
        x[k + 1] = kalman.observer @ x[k] + kalman.gain @ y[k] + kalman.B @ u[k]
    rows = np.arange(start, len(u) - lead)
    x, errors = x[rows], []
    for step in range(lead):
        errors.append(np.mean((y[rows + step] - x @ kalman.C.T) ** 2, axis=0))
        x = x @ kalman.A.T + u[rows + step] @ kalman.B.T
    return float(np.nan_to_num(np.mean(np.log(errors)), nan=np.inf))


def _best(name: str, plant: Plant, seed: int, tunings: list[dict], build: Callable) -> Baseline:
    """Each tuning is backed off until it keeps the risk."""
    course, runs = standard_course(plant, seed), []
    noise = np.hypot(plant.noise[plant.outputs.index(plant.bounded)], plant.resolution / np.sqrt(12))
    for tuning in tunings:
        for back_off in (noise * np.array(BACK_OFFS)).tolist():
            trace = closed_loop(plant, build(tuning, back_off), course)
            runs.append(Baseline(name, tuning, back_off, score(plant, trace), trace))
            if not trace.lost and runs[-1].scores.violations <= RISK:
                break
    return min(runs, key=lambda baseline: baseline.rank)


def _usual(knobs: dict[str, tuple[tuple, int]]) -> dict:
    return {name: values[start] for name, (values, start) in knobs.items()}
