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
from ddsmpc.identification.curves.tables import among, straightened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.fitting import every_output, fit, identify
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.predictor import Predictor, without_curves
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.size_limits import count
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.collection import excite, read_logs
from ddsmpc.scenarios.faults import faults
from ddsmpc.scenarios.keywords import call_keywords
from ddsmpc.scenarios.look_ahead import look_ahead
from ddsmpc.scenarios.noise import build_noise
from ddsmpc.scenarios.plants import Plant, build_plant
from ddsmpc.scenarios.refitting import Refitting
from ddsmpc.scenarios.scenario import PLANT_FIT, Experiment
from ddsmpc.scenarios.schedules import Schedules
from ddsmpc.scenarios.simulation import Simulation

MOST_RESIDUALS = 100_000  # they travel to the workers with every batch


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    experiment: Experiment
    simulation: Simulation
    controller: Controller
    notes: tuple[str, ...]  # what a reader of the results should know
    digest: str  # of what the settings name but do not hold: the logs, the series and the plant's code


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
        found = without_curves(fitted()).residuals(
            [straightened(as_inputs(log), fitted().curves) for log in logs]
        )
        return found[:: -(-len(found) // MOST_RESIDUALS)]

    schedules = Schedules(
        folder=experiment.folder,
        steps=study.steps,
        period=study.period,
        sample_time=table.sample_time or (logs[0].sample_time if logs else None),
        digest=(series := hashlib.sha256()),
    )
    names = logs[0].exogenous_names if is_fitted else tuple(getattr(table, "exogenous", ()))
    exogenous = _exogenous(study.exogenous, "exogenous in [study]", names, schedules, logs)
    # A fitted plant starts at the means of the log, where it is at rest.
    before = fitted().input_mean[fitted().n_inputs - len(names) :] if is_fitted else exogenous[0]
    plant = build_plant(
        table, experiment.folder, fitted() if is_fitted else None, dict(zip(names, before, strict=True))
    )
    schedules = replace(schedules, sample_time=plant.sample_time or schedules.sample_time)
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
        samples = experiment.data.samples
        if own := experiment.data.exogenous:
            recorded = _exogenous(own, "exogenous in [data]", names, replace(schedules, steps=samples), [])
        else:
            recorded = exogenous[np.arange(samples) % study.steps]
        data = [excite(experiment.data, plant, disturbance, sensor, study.seed, recorded)]
    first = per_channel(keywords.get("setpoint", 0.0), "setpoint", plant.outputs, "output")
    setpoints = schedules.rows(study.setpoints, "setpoints", plant.outputs, first)
    loads = schedules.rows(study.loads, "loads", plant.disturbances, np.zeros(disturbance.size))
    price = keywords.get("input_price")
    if study.input_prices:  # a design with a price tracks nothing unless it has a setpoint or Q
        tariff = replace(schedules, digest=hashlib.sha256()).rows(
            study.input_prices, "input_prices", plant.inputs, np.zeros(len(plant.inputs))
        )
        keywords = {
            "input_price": np.abs(tariff).mean(axis=0).tolist(),
            **({"setpoint": 0.0} if study.setpoints else {}),
            **keywords,
        }
    refitting = _refitting(study, data, keywords)
    controller = design(data, **call_keywords(design, _without_shared_keys(keywords), "[controller]"))
    ahead = look_ahead(study, schedules, controller, setpoints, exogenous, price)
    simulation = Simulation(
        plant=_warmed_up(plant, study.warmup),
        disturbance=disturbance,
        sensor=sensor,
        seed=study.seed,
        setpoints=setpoints[: study.steps],
        setpoint_changes=_changes(study.setpoints, setpoints[: study.steps]),
        loads=loads[: study.steps],
        steady_input_drifts=bool(
            keywords.get("offset_free") or ahead.is_used or study.refit_every or study.faults
        ),
        ahead=ahead,
        refitting=refitting,
        faults=faults(study.faults, study.steps, plant, controller),
        keeps_alerts=bool(keywords.get("guard") or study.faults),
    )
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
    if series.digest() != hashlib.sha256().digest():  # a study with no series keeps its name of format 1
        digest.update(series.digest())
    return Prepared(
        experiment=experiment,
        simulation=simulation,
        controller=controller,
        notes=(_about_fitted_plant(experiment, bool(names)),) if is_fitted else (),
        digest=digest.hexdigest(),
    )


def _without_shared_keys(keywords: dict[str, Any]) -> dict[str, Any]:
    """Experiments share [controller], so a valid key that only the others use is no mistake."""
    kept, gain = dict(keywords), keywords.get("offset_gain")
    if kept.get("formulation", "reduced") == "reduced" and "hankel_samples" in kept:
        count(kept.pop("hankel_samples"), "hankel_samples", np.iinfo(np.intp).max)
    if not kept.get("offset_free") and isinstance(gain, float) and 0 < gain <= 1:
        del kept["offset_gain"]
    if not kept.get("offset_free") and kept.get("offset_estimator") in ("disturbance", "load", "switching"):
        del kept["offset_estimator"]
    return kept


def _fit_plant(logs: list[Recording], table: dict[str, Any]) -> Predictor:
    """As `design` fits, so that the plant has no spurious input terms that the controller lacks."""
    keywords = call_keywords(fit, table, "fit in [plant]") | {"calibrate": False}
    if keywords.get("horizon") == "auto":  # a plant has no use for it
        del keywords["horizon"]
    found = identify(logs, FitSettings(**keywords), every_output)
    wide = found.predictor  # with exogenous signals as inputs
    return replace(wide, curves=among(found.curves, wide.input_names + wide.output_names))


def _about_fitted_plant(experiment: Experiment, exogenous: bool) -> str:
    asked = getattr(experiment.plant, "fit", {})
    kind = "nonlinear" if asked.get("features") or asked.get("curves") else "linear"
    resampled = experiment.disturbance == schema.Residuals(kind="residuals")
    return (
        f"These runs are simulated on the {kind} predictor fitted to the logs"
        f"{', with its resampled residuals as disturbances' if resampled else ''}, not on the real plant. "
        "They test the tuning, and cannot show whether the predictor is right."
        + (f' The exogenous signals come with forecast = "{experiment.study.forecast}".' if exogenous else "")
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


def _exogenous(
    schedule: schema.Schedule, key: str, names: Sequence[str], schedules: Schedules, logs: list[Recording]
) -> Array:
    """A signal that the schedule leaves out repeats its values in the logs."""
    if schedule and not names:
        raise SettingsError(
            f"{key} is given, but the plant has no exogenous signals. Name them with exogenous in [plant], "
            "or in [data] for a fitted plant."
        )
    if logs and (logged := logs[0].exogenous_names) != tuple(names):
        raise SettingsError(
            f"The logs have the exogenous signals {list(logged)}, but the plant has {list(names)}. "
            "Give the same names as exogenous in [plant] and in [data], in order."
        )
    if len(set(names)) < len(names):
        raise SettingsError(f"exogenous in [plant] is {list(names)}. Give each signal its own name.")
    rows = schedules.rows(schedule, key, names, np.full(len(names), np.nan))
    if logs and names:
        recorded = np.vstack([log.exogenous for log in logs])
        return np.where(np.isnan(rows), recorded[np.arange(len(rows)) % len(recorded)], rows)
    for index in np.flatnonzero(np.isnan(rows[0])).tolist():
        raise SettingsError(
            f"{key} gives {names[index]} no value at step 0. Add one, or a series from a file."
        )
    return rows


def _changes(schedule: schema.Schedule, rows: Array) -> frozenset[int]:
    """The steps at which the controller is given a setpoint."""
    listed = [0] if isinstance(schedule, schema.Series) else [change.step for change in schedule]
    return frozenset([*listed, *(np.flatnonzero(np.diff(rows, axis=0).any(axis=1)) + 1).tolist()])


def _refitting(study: schema.Study, data: list[Recording], keywords: dict[str, Any]) -> Refitting | None:
    if study.refit_every is None:
        return None
    if keywords.get("features"):
        raise SettingsError(
            "refit_every in [study] needs a linear predictor. Remove it, or features in [controller]."
        )
    return Refitting(study.refit_every, study.refit_window, joined(data))
