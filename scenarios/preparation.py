"""From an experiment to its data, its controller and its simulation."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.design import design
from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DesignWarning, SettingsError
from ddsmpc.identification.fitting import every_output, fit, identify
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated
from ddsmpc.identification.size_limits import count
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.collection import excite, read_logs
from ddsmpc.scenarios.keywords import call_keywords
from ddsmpc.scenarios.noise import build_noise
from ddsmpc.scenarios.plants import Plant, build_plant
from ddsmpc.scenarios.scenario import PLANT_FIT, Experiment
from ddsmpc.scenarios.simulation import Simulation

MOST_RESIDUALS = 100_000  # they travel to the workers with every batch


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    experiment: Experiment
    simulation: Simulation
    controller: Controller
    notes: tuple[str, ...]  # what a reader of the results should know
    digest: str  # of what the settings name but do not hold: the logs and the plant's code


def prepare(experiment: Experiment) -> Prepared:
    """Warnings are raised as usual, and kept for the report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        prepared = _prepare(experiment)
    distinct = {str(warning.message): warning.category for warning in caught}
    for message, category in distinct.items():
        warnings.warn(f"{experiment.name}: {message}", category, stacklevel=2)
    notes = [message for message, category in distinct.items() if issubclass(category, UserWarning)]
    return replace(prepared, notes=(*prepared.notes, *notes))


def _prepare(experiment: Experiment) -> Prepared:
    study, table, keywords = experiment.study, experiment.plant, dict(experiment.controller)
    logs = read_logs(experiment.data, experiment.folder) if isinstance(experiment.data, schema.Logs) else []
    is_fitted = isinstance(table, schema.Fitted)

    @cache
    def fitted() -> Predictor:
        own = {key: value for key, value in keywords.items() if key in PLANT_FIT}
        return _fit_plant(logs, table.fit if isinstance(table, schema.Fitted) else own)

    def residuals() -> Array:
        found = fitted().residuals(logs)
        return found[:: -(-len(found) // MOST_RESIDUALS)]

    plant = build_plant(table, experiment.folder, fitted() if is_fitted else None)
    source = residuals if logs else None
    disturbance = build_noise(experiment.disturbance, "[disturbance]", plant.disturbances, source)
    sensor = build_noise(experiment.sensor_noise, "[sensor_noise]", plant.outputs, source)
    if keywords.get("use_current_output") and plant.has_feedthrough:
        raise SettingsError(
            "use_current_output reads each output before its row's input is chosen, but this plant's "
            "output depends on that input. Turn use_current_output off, or remove the plant's feedthrough."
        )
    if isinstance(experiment.data, schema.Logs):
        data = _matching(logs, plant)
    else:
        data = [excite(experiment.data, plant, disturbance, sensor, study.seed)]
    first = per_channel(keywords.get("setpoint", 0.0), "setpoint", plant.outputs, "output")
    simulation = Simulation(
        plant=_warmed_up(plant, study.warmup),
        disturbance=disturbance,
        sensor=sensor,
        seed=study.seed,
        setpoints=_schedule(study.setpoints, "setpoints", study.steps, first, plant.outputs),
        setpoint_changes=frozenset(change.step for change in study.setpoints),
        loads=_schedule(study.loads, "loads", study.steps, np.zeros(disturbance.size), plant.disturbances),
        steady_input_drifts=bool(keywords.get("offset_free")),
    )
    controller = design(data, **call_keywords(design, _without_shared_keys(keywords), "[controller]"))
    if study.warmup < controller.predictor.lag and not plant.past_is_known:
        warnings.warn(
            "The plant does not start at rest, so the controller's first windows are not its "
            f"true past. Set warmup = {controller.predictor.lag} in [study], or start at rest.",
            DesignWarning,
            stacklevel=2,
        )
    digest = hashlib.sha256(getattr(plant.step, "source", b""))
    for log in logs:
        for array in (log.u, log.y, log.w, log.breaks, log.exogenous):
            digest.update(b"" if array is None else np.ascontiguousarray(array).tobytes())
    return Prepared(
        experiment=experiment,
        simulation=simulation,
        controller=controller,
        notes=(_about_fitted_plant(experiment),) if is_fitted else (),
        digest=digest.hexdigest(),
    )


def _without_shared_keys(keywords: dict[str, Any]) -> dict[str, Any]:
    """Experiments share [controller], so a valid key that only the others use is no mistake."""
    kept, gain = dict(keywords), keywords.get("offset_gain")
    if kept.get("formulation", "reduced") == "reduced" and "hankel_samples" in kept:
        count(kept.pop("hankel_samples"), "hankel_samples", np.iinfo(np.intp).max)
    if not kept.get("offset_free") and isinstance(gain, float) and 0 < gain <= 1:
        del kept["offset_gain"]
    if not kept.get("offset_free") and kept.get("offset_estimator") in ("disturbance", "load"):
        del kept["offset_estimator"]
    return kept


def _fit_plant(logs: list[Recording], table: dict[str, Any]) -> Predictor:
    """As `design` fits, so that the plant has no spurious input terms that the controller lacks."""
    keywords = call_keywords(fit, table, "fit in [plant]") | {"calibrate": False}
    if keywords.get("horizon") == "auto":  # a plant has no use for it
        del keywords["horizon"]
    return separated(identify(logs, FitSettings(**keywords), every_output))


def _about_fitted_plant(experiment: Experiment) -> str:
    kind = "nonlinear" if getattr(experiment.plant, "fit", {}).get("features") else "linear"
    resampled = experiment.disturbance == schema.Residuals(kind="residuals")
    return (
        f"These runs are simulated on the {kind} predictor fitted to the logs"
        f"{', with its resampled residuals as disturbances' if resampled else ''}, not on the real plant. "
        "They test the tuning, and cannot show whether the predictor is right."
        + " The exogenous signals stay at their means."
        * bool(getattr(experiment.data, "options", {}).get("exogenous"))
    )


def _matching(logs: list[Recording], plant: Plant) -> list[Recording]:
    """Channels meet by position, so other names would risk a silent swap."""
    theirs = logs[0].input_names, logs[0].output_names
    if theirs != (plant.inputs, plant.outputs):
        raise SettingsError(
            f"The logs have the inputs {list(theirs[0])} and the outputs {list(theirs[1])}, but the plant "
            f"has {list(plant.inputs)} and {list(plant.outputs)}. Give the same names in [plant], in order."
        )
    return logs


def _warmed_up(plant: Plant, steps: int) -> Plant:
    x, u, outputs = plant.state, plant.u_past[-1], list(plant.y_past)
    for _ in range(steps):
        x, y = plant.undisturbed(x, u)
        outputs.append(y)
    return replace(
        plant, state=x, u_past=np.vstack([plant.u_past, np.tile(u, (steps, 1))]), y_past=np.array(outputs)
    )


def _schedule(
    changes: Sequence[schema.Change], key: str, steps: int, first: Array, names: Sequence[str]
) -> Array:
    values, now = np.tile(first, (steps, 1)), first
    for change in changes:
        now = per_channel(
            change.value, f"The value at step {change.step} of {key}", names, "channel", missing=now
        )
        values[change.step :] = now
    return values
