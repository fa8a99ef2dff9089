"""The keys of a saved controller, and the attribute that each one holds.

A key never changes its name or its meaning. To store something new, raise VERSION and add a `Key` with that
version: older files then get the attribute's default.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.schedules import TABLES, Later
from ddsmpc.formulations.protocol import LastPlan, Memory
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.identification.predictor import newest_input

VERSION = 3


@dataclass(frozen=True)
class Key:
    name: str
    attribute: str
    since: int = 1
    part: Part | None = None  # where the value is an object with keys of its own


@dataclass(frozen=True)
class Part:
    kind: str  # "module:class", loaded only for a file that has this part
    keys: tuple[Key, ...]
    # A subclass with more keys. A file that has the first of them holds the subclass.
    extension: Part | None = None


def _plain(*names: str, since: int = 1) -> tuple[Key, ...]:
    """Keys that are named as their attributes. To rename an attribute, spell its `Key` out."""
    return tuple(Key(name, name, since) for name in names)


def _nested(name: str, kind: str, keys: tuple[Key, ...], extension: Part | None = None) -> Key:
    return Key(name, name, part=Part(kind, keys, extension))


def _tape(name: str) -> Key:
    return _nested(
        name, "core.tape:Tape", _plain("arguments", "constants", "operations", "instructions", "results")
    )


_PREDICTOR = (
    *_plain(
        "lag", "horizon", "Phi", "D", "intercept", "disturbance_cov", "use_current_output", "sample_time"
    ),
    *_plain("input_names", "input_mean", "input_scale", "output_names", "output_mean", "output_scale"),
    Key(
        "exogenous",
        "exogenous",
        since=2,
        part=Part(
            "identification.exogenous:Exogenous", _plain("names", "gains", "mean", "change_covariance")
        ),
    ),
    Key("curves", "curves", 3, Part("core.curves:Curves", _plain("names", "counts", "points"))),
)
_FEATURE_PREDICTOR = Part(
    "identification.features.predictor:FeaturePredictor",
    (
        *_plain("constant", "gains", "weights", "regularisation", "lowest", "highest"),
        _nested(
            "features",
            "identification.features.predictor:FeatureMap",
            (_tape("tape"), *_plain("centre", "scale")),
        ),
        *_PREDICTOR,
    ),
)
_SPECIFICATION = (
    *_plain("Q", "R", "rate_weight", "distribution", "terminal", "terminal_level", "selection"),
    *_plain("setpoint", "offset_gain", "strict"),
    *_plain("offset_estimator", "input_target", "input_price", since=2),
    Key("lenient", "recovers", 2),
    *_plain("economic", "typical_bill", "input_delay", since=3),
    Key(
        "guard",
        "guard",
        3,
        Part(
            "formulations.specification:Guard",
            _plain("noise", "most_repeats", "most_lost", "most_refused", "busy", "memory", "slow_gains"),
        ),
    ),
    _nested(
        "half_spaces",
        "formulations.constraints:HalfSpaces",
        (*_plain("names", "inputs", "outputs", "upper", "risk"), *_plain("lower_of", "upper_of", since=2)),
    ),
    _nested(
        "actuators",
        "core.actuators:Actuators",
        (
            *_plain("lower", "upper", "fall", "rise"),
            *_plain("shared", "shared_upper", "shared_texts", "shared_names", since=3),
        ),
    ),
)
_TERMS = (
    _tape("cost"),
    _tape("rows"),
    *_plain("cost_unit", "equal", "unit", "names", "entries", "basis_size", "least_std", "bounded_std"),
    *_plain(
        "parameter_names", "parameter_sizes", "defaults", "variable_names", "variable_sizes", "first_values"
    ),
)
DESIGN = Part(
    "controller.definition:Definition",
    (
        *_plain("K", "gain_method", "formulation", "hankel", "backend"),
        *_plain("notes", "keywords", "reasons", since=2),
        _nested("predictor", "identification.predictor:Predictor", _PREDICTOR, _FEATURE_PREDICTOR),
        _nested("spec", "formulations.specification:Specification", _SPECIFICATION),
        _nested(
            "solver_settings",
            "solvers.interface:SolverSettings",
            _plain("options", "time_limit", "tolerance"),
        ),
        _nested("terms", "formulations.nonlinear.terms:Terms", _TERMS),
        _nested(
            "deepc",
            "formulations.deepc.settings:DeepcSettings",
            _plain("regulariser", "lambda_g", "lambda_y", "terminal_cost"),
        ),
    ),
)

# Under "memory.". A key that is absent or null leaves its value as it is after a reset.
STEP_INPUTS = (
    *_plain("parameters"),
    *_plain("setpoints", "input_targets", "prices", "uppers", "exogenous", "known", since=2),
    *_plain("limits", since=3),
)
ESTIMATE = (
    *_plain("z", "offset"),
    *_plain(
        "correction",
        "departures",
        "belief",
        "noise_change",
        "commanded",
        "planned",
        "margin",
        "burst",
        "counted",
        "violations",
        "unkept",
        since=2,
    ),
    Key("debt", "backlog", 2),
    *_plain("alerts", "out_of_reach", "given", "reading", "repeats", "holds", "refused", "lost", since=3),
    *_plain("scatter", "smoothed", "large_share", "swings", "input_mean", "input_travel", since=3),
    *_plain("error_mean", "effect_mean", "excitation", "gain_error", since=3),
    *_plain("side", "since_swing", "misfit_left", "calm_steps", "screened", since=3),
)
LAST_PLAN = _plain("plan", "z_mean", "z_spread", "xi")


def to_entries(definition: Definition, memory: Memory) -> dict[str, Any]:
    entries = _flattened("design", DESIGN, definition)
    for keys, record in (
        (STEP_INPUTS, memory.inputs),
        (ESTIMATE, memory.estimate),
        (LAST_PLAN, memory.last_plan),
    ):
        entries |= {f"memory.{key.name}": record and getattr(record, key.attribute) for key in keys}
    entries["memory.multipliers"] = memory.multipliers
    entries |= {f"memory.later.{table}.{column}": rows for (table, column), rows in memory.later.items()}
    return entries if memory.estimate.has_z else entries | {"memory.z": None}


def from_entries(entries: Mapping[str, Any], version: int) -> tuple[Definition, Memory]:
    """Raises KeyError or ValueError where a key is missing, or an array has the wrong shape."""
    definition: Definition = _built("design", DESIGN, entries, version)
    fresh, state = definition.fresh_memory(), (definition.predictor.n_states,)

    def values(keys: tuple[Key, ...], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
        found = {key.attribute: entries.get(f"memory.{key.name}") for key in keys}
        for name, value in found.items():
            if value is not None and np.shape(value) != shapes[name]:
                raise ValueError(f"memory.{name} has the wrong shape")
        return {name: value for name, value in found.items() if value is not None}

    def restored(keys: tuple[Key, ...], record: Any) -> Any:
        return replace(record, **values(keys, {name: value.shape for name, value in vars(record).items()}))

    # The format does not fix the low-authority rows, so a file may hold more or fewer planned inputs.
    planned = entries.get("memory.planned")
    stored = fresh.estimate if planned is None else fresh.estimate.planning(len(np.atleast_1d(planned)))
    estimate = restored(ESTIMATE, stored).planning(len(fresh.estimate.planned))
    estimate = replace(estimate, has_z=np.array(float(entries["memory.z"] is not None)))
    inputs = restored(STEP_INPUTS, fresh.inputs)
    if version < 2:
        if (setpoint := entries.get("memory.setpoint")) is not None:  # one row, which held for good
            inputs.setpoints[:] = np.reshape(setpoint, inputs.setpoint.shape)
        # The last input that is known must stand in for the one that followed it.
        estimate = replace(estimate, commanded=estimate.z[newest_input(definition.predictor)])
    plan = values(LAST_PLAN, {"plan": definition.plan_shape(), "z_mean": state, "z_spread": state, "xi": ()})
    last_plan = LastPlan(**plan) if "plan" in plan else None
    if (multipliers := entries.get("memory.multipliers")) is not None:
        multipliers = np.asarray(multipliers, float)
    if np.any(np.isinf(inputs.limits) & np.isfinite(fresh.inputs.limits)):
        raise ValueError("memory.limits lacks a limit of the design")
    return definition, Memory(inputs, estimate, last_plan, multipliers, _schedules(entries, inputs))


def _schedules(entries: Mapping[str, Any], inputs: StepInputs) -> Later:
    later = {}
    for table in TABLES:
        for column in range(getattr(inputs, table).shape[1]):
            if (rows := entries.get(f"memory.later.{table}.{column}")) is not None:
                if np.ndim(rows) != 1 or not len(rows) or not np.isfinite(rows).all():
                    raise ValueError(f"memory.later.{table}.{column} is no schedule")
                later[table, column] = np.asarray(rows, float)
    return later


def _flattened(prefix: str, part: Part, value: Any) -> dict[str, Any]:
    if part.extension and part.extension.kind.endswith(f":{type(value).__name__}"):
        part = part.extension
    entries: dict[str, Any] = {}
    for key in part.keys:
        name, entry = f"{prefix}.{key.name}", getattr(value, key.attribute)
        entries |= _flattened(name, key.part, entry) if key.part and entry is not None else {name: entry}
    return entries


def _built(prefix: str, part: Part, entries: Mapping[str, Any], version: int) -> Any:
    if part.extension and f"{prefix}.{part.extension.keys[0].name}" in entries:
        part = part.extension
    values = {}
    for key in (key for key in part.keys if key.since <= version):
        name = f"{prefix}.{key.name}"
        if key.part is None:
            values[key.attribute] = tuple(entries[name]) if isinstance(entries[name], list) else entries[name]
        elif any(other.startswith(f"{name}.") for other in entries):
            values[key.attribute] = _built(name, key.part, entries, version)
    module, kind = part.kind.split(":")
    return getattr(import_module(f"ddsmpc.{module}"), kind)(**values)
