"""The step in C: its sources, its generated header, its constants, and the memory that it needs."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

from ddsmpc.core.layout import RecordLayout, VectorLayout
from ddsmpc.formulations.design_inputs import sizes_of
from ddsmpc.formulations.load_filter import REGIME_CHANGES
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.tightening import hold_variances, no_limit
from ddsmpc.solvers.structured import library
from ddsmpc.solvers.structured.tables import c_tables, constraint_count
from ddsmpc.solvers.structured.workspace import Tables, pad

FOLDER = Path(__file__).parent / "c"
ALGORITHM_FILES = (
    "algorithm.h",
    "formulation.h",
    "algorithm.c",
    "estimator.c",
    "switching.c",
    "adaptation.c",
    "tightening.c",
)
LINEAR_FILES = ("linear.h", "linear.c", "shift.c", "optimiser.c", "target.c", "outlook.c", "least_distance.c")
MARGIN_TABLES = ("risk", "aim", "gaussian", "pace", "ordinary", "noise_shares")
LAST_SCALARS = 2  # xi, and how many steps' disturbances the last plan feeds back


def algorithm_sources() -> dict[str, str]:
    """Algorithm 1, which any formulation can be linked to."""
    return library.sources(*library.BASE_FILES) | _read(*ALGORITHM_FILES) | {"step_inputs.h": _header()}


def linear_sources() -> dict[str, str]:
    """Algorithm 1 on the paper's OCP, which any solver can be linked to."""
    return algorithm_sources() | library.sources(*library.OCP_FILES) | _read(*LINEAR_FILES)


def native_sources() -> dict[str, str]:
    """The sources of the library that native.py loads."""
    return linear_sources() | library.sources(*library.SOLVER_FILES, "host.h") | _read("host.c")


def settings_tables(problem: Problem, first: StepInputs, *, needs_guess: bool = False) -> Tables:
    """The fields of ddsmpc_settings in c/algorithm.h, in order. IPOPT needs the candidate as its guess."""
    sizes, spec = sizes_of(problem, len(first.parameters)), problem.spec
    limits = spec.actuators
    arrays: dict[str, Any] = {
        "state_unit": problem.plant.state_unit,
        "actuators": [limits.lower, limits.upper, limits.fall, limits.rise],
        "first_inputs": RecordLayout(StepInputs, sizes).pack(first),
        "estimator_gains": problem.estimator_gains,
        "resting_input": problem.resting_input,
        "regime_changes": REGIME_CHANGES if problem.regimes else (),
        "regime_std": [regime.std for regime in problem.regimes],
        "noise_std": problem.noise_std[: sizes["sensors"]],
    }
    model, rows = problem.predictor.exogenous, problem.chance
    rule = problem.margin_rule if sizes["adaptive"] else None
    arrays |= {
        "exogenous_gains": model.gains if model else (),
        "exogenous_mean": model.mean if model else (),
        "constraint_rows": rows.steady,
        "constraint_upper": spec.half_spaces.upper,
        "constraint_unit": rows.unit,
        "no_limit": no_limit(problem),
        "sigma": problem.sigma,
        **{name: getattr(rule, name) if rule else () for name in MARGIN_TABLES},
        "row_std": problem.row_std if rule or model else (),
        "hold_variance": hold_variances(problem, rows.steady) if model else (),
        "weak": problem.weak[: sizes["weak_steps"]],
    }
    flags = {
        "offset_free": spec.offset_gain > 0,
        "target_keeps_margins": problem.target_keeps_margins,
        "looks_past_target": problem.looks_past_target,
        "shifts_late": spec.selection == "measured_first" and not needs_guess,
        "lenient": spec.lenient,
        "strict": spec.strict,
    }
    return c_tables(sizes | flags, {}, arrays, {})


def loop_layout(sizes: dict[str, int]) -> VectorLayout:
    """How ddsmpc_bind_loop divides its array."""
    inputs, estimate = (RecordLayout(kind, sizes).vector.size for kind in (StepInputs, Estimate))
    return _padded(
        present=estimate,
        disturbance=sizes["ny"],
        expected=sizes["ny"],
        state=sizes["nz"],
        simulated=(sizes["nz"] + sizes["ny"]) * bool(sizes["weak_steps"]),
        has_plan=1,
        inputs=inputs,
        estimate=estimate,
    )


def linear_layout(problem: Problem, plan_steps: int | None = None) -> VectorLayout:
    """How the loop and then ddsmpc_bind_linear divide their array, up to where the OCP's part begins."""
    predictor, n = problem.predictor, len(problem.causal)
    steps = predictor.horizon - 1 if plan_steps is None else plan_steps
    nz, plan = predictor.n_states, (2 + steps * predictor.n_outputs) * n
    own = _padded(
        last_plan=LAST_SCALARS + 2 * nz + plan,
        last_multipliers=constraint_count(problem),
        ceilings=len(problem.chance.signals),
        tightening=len(problem.chance.signals),
        lookahead=predictor.horizon * (predictor.n_inputs + predictor.n_outputs)
        + 1
        + len(predictor.exogenous_names),
        request=predictor.n_outputs + 2 * len(problem.chance.names),
        held=predictor.n_inputs + predictor.n_outputs,
        instances=2 * (2 * pad(nz) + pad(n)),
        plan=plan,
        candidate=plan,
    )
    return VectorLayout({**loop_layout(sizes_of(problem)).shapes, **own.shapes})


def _padded(**lengths: int) -> VectorLayout:
    return VectorLayout({name: (pad(length),) for name, length in lengths.items()})


def _read(*names: str) -> dict[str, str]:
    return {name: (FOLDER / name).read_text(encoding="utf-8") for name in names}


def _header() -> str:
    records = _record("inputs", StepInputs) + _record("estimate", Estimate) + _moving_on()
    return f"/* Generated from formulations/step_inputs.py. algorithm.h includes it. */\n{records}"


def _moving_on() -> str:
    tables = [(entry.name, entry.metadata["dimensions"]) for entry in fields(StepInputs)]
    calls = "".join(
        f"    move_rows_on(inputs->{name}, settings->{shape[0]}, settings->{shape[1]});\n"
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
{calls}    for (int i = 0; i < settings->nd; i++) inputs->known[i] -= inputs->known[i] > 0;
}}
"""


def _record(name: str, kind: type) -> str:
    """A struct of pointers into one packed array, its size, and the function that sets the pointers."""
    members, lengths, assignments = [], [], []
    for entry in fields(kind):
        dimensions = entry.metadata["dimensions"]
        shape = " x ".join(dimensions) or "one number"
        members.append(f"    real *{entry.name}; /* {shape}: {entry.metadata['meaning']} */")
        lengths.append(" * ".join(f"settings->{size}" for size in dimensions) or "1")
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
