"""The headers of the C step that are generated from Python, so that the two cannot drift apart."""

from __future__ import annotations

from dataclasses import fields

from ddsmpc.controller import adaptation, alerts, engine, estimator, switching
from ddsmpc.controller.guard import misfit, screening
from ddsmpc.core import unlimited
from ddsmpc.core.c_constants import constants_header
from ddsmpc.formulations import load_filter, margins, problem, steady_state, straight_inputs, target
from ddsmpc.formulations.step_inputs import Estimate, StepInputs

SHARED_CONSTANTS = {
    engine: ("LARGEST_MEASUREMENT",),
    alerts: ("WILD", "FROZEN", "BLIND", "MISFIT", "UNREACHABLE", "LOAD_SETTLES", "QUIET_SHARE"),
    estimator: ("SAME_SAMPLE", "LARGEST_INNOVATION", "FOLLOWED", "FADING", "FADED"),
    screening: ("WILD_MISS", "WILD_SHARE", "ERROR_CODE", "STILL_NOISY", "NO_REPEAT_LIMIT"),
    misfit: (
        *("SMOOTHING", "CLIPPED", "LARGE", "MISFIT_SHARE", "MISFIT_SWINGS", "COUNTED_SHARE"),
        *("FIRST_CALM", "LONGEST_CALM", "TRIAL", "LONGEST_SWING"),
        *("GAIN_MEMORY", "GAIN_FADING", "LEAST_EXCITATION", "STRONGER", "STRONGEST"),
    ),
    switching: ("LEAST_BELIEF", "NOISE_MEMORY", "LARGEST_NOISE_STEP", "LEAST_NOISE_SHARE"),
    load_filter: ("REGIME_COUNT",),
    adaptation: ("BROKEN", "LARGEST_MARGIN", "FREE_MARGIN", "LARGEST_BURST", "LARGEST_BACKLOG", "REPEATED"),
    margins: ("LEAST_STD", "LONGEST_ORDINARY_RUN", "ROW_SHARE"),
    problem: ("LARGEST_XI", "AS_PLANNED", "TIE", "WORSE_RELATIVE", "WORSE_ABSOLUTE", "LOW_AUTHORITY_SLACK"),
    steady_state: ("STEADY_ROUNDING", "STEADY_IMMOVABLE", "STEADY_ACCURACY", "STEADY_FARTHEST"),
    straight_inputs: ("PRICE_REACH",),
    target: ("NOTICEABLE_MOVE",),
    unlimited: ("UNLIMITED", "FAR_AWAY"),
}
# Those that allow for rounding or overflow.
IN_SINGLE_PRECISION = {
    "LARGEST_MEASUREMENT": 1e15,
    "LARGEST_XI": 1e3,
    "AS_PLANNED": 1e-3,
    "TIE": 1e-3,
    "WORSE_RELATIVE": 1e-2,
    "WORSE_ABSOLUTE": 1e-3,
    "STEADY_ROUNDING": 1e-5,
    "STEADY_IMMOVABLE": 1e-6,
    "STEADY_ACCURACY": 1e-4,
    "STEADY_FARTHEST": 1e5,
    "NOTICEABLE_MOVE": 1e-3,
}
# The sizes that an export may know to be zero, with the macro that tells its compiler.
ZERO_WITHOUT = {
    **dict.fromkeys(("guarded", "guarded_inputs", "bands", "followed"), "IF_GUARD"),
    **dict.fromkeys(("regimes", "sensors"), "IF_SWITCHING"),
    "adaptive": "IF_MARGINS",
    "nd": "IF_EXOGENOUS",
}


def generated_headers() -> dict[str, str]:
    constants = constants_header(SHARED_CONSTANTS, IN_SINGLE_PRECISION)
    return {"step_constants.h": constants, "step_inputs.h": _records()}


def _size(name: str) -> str:
    return f"{ZERO_WITHOUT[name]}(settings->{name})" if name in ZERO_WITHOUT else f"settings->{name}"


def _records() -> str:
    records = _record("inputs", StepInputs) + _record("estimate", Estimate) + _moving_on()
    return f"/* Generated from formulations/step_inputs.py. algorithm.h includes it. */\n{records}"


def _moving_on() -> str:
    tables = [(entry.name, entry.metadata["dimensions"]) for entry in fields(StepInputs)]
    calls = "".join(
        f"    move_rows_on(inputs->{name}, settings->{shape[0]}, {_size(shape[1])});\n"
        for name, shape in tables
        if len(shape) == 2
    )
    return f"""
static inline void move_rows_on(real *rows, int count, int width)
{{
    for (int i = 0; i < (count - 1) * width; i++) rows[i] = rows[i + width];
}}

static inline void move_inputs_on(const ddsmpc_settings *settings, const ddsmpc_inputs *inputs)
{{
{calls}    for (int i = 0; i < {_size("nd")}; i++) inputs->known[i] -= inputs->known[i] > 0;
}}
"""


def _record(name: str, kind: type) -> str:
    """A struct of pointers into one packed array, its size, and the function that sets the pointers."""
    members, lengths, assignments = [], [], []
    for entry in fields(kind):
        dimensions = entry.metadata["dimensions"]
        shape = " x ".join(dimensions) or "one number"
        members.append(f"    real *{entry.name}; /* {shape}: {entry.metadata['meaning']} */")
        lengths.append(" * ".join(map(_size, dimensions)) or "1")
        assignments.append(f"    parts.{entry.name} = packed, packed += {lengths[-1]};")
    newline = "\n"
    return f"""
/* {kind.__doc__} */
typedef struct {{
    real *packed; /* all of the following, one after another */
{newline.join(members)}
}} ddsmpc_{name};

static inline int {name}_size(const ddsmpc_settings *settings)
{{
    return {" + ".join(lengths)};
}}

static inline ddsmpc_{name} unpack_{name}(const ddsmpc_settings *settings, real *packed)
{{
    ddsmpc_{name} parts;
    parts.packed = packed;
{newline.join(assignments)}
    return parts;
}}
"""
