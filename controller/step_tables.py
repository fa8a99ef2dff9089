"""The step in C: its sources, its constants, and the memory that it needs."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.controller.guard.misfit import input_taps
from ddsmpc.controller.step_headers import generated_headers
from ddsmpc.core.layout import RecordLayout, VectorLayout
from ddsmpc.formulations.design_inputs import sizes_of
from ddsmpc.formulations.load_filter import REGIME_CHANGES
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.straightening import bounded_channels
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
    "screening.c",
    "misfit.c",
    "tightening.c",
    "curves.c",
)
LINEAR_FILES = ("linear.h", "linear.c", "shift.c", "optimiser.c", "target.c", "outlook.c", "least_distance.c")
MARGIN_TABLES = ("risk", "aim", "gaussian", "step_size", "ordinary")
GUARD_TABLES = ("noise", "most_repeats", "most_lost", "busy", "slow_gains")
LAST_SCALARS = 2  # xi, and how many steps' disturbances the last plan feeds back


def algorithm_sources() -> dict[str, str]:
    """Algorithm 1, which any formulation can be linked to."""
    return library.sources(*library.BASE_FILES) | _read(*ALGORITHM_FILES) | generated_headers()


def linear_sources() -> dict[str, str]:
    """Algorithm 1 on the paper's OCP, which any solver can be linked to."""
    return algorithm_sources() | library.sources(*library.OCP_FILES) | _read(*LINEAR_FILES)


def native_sources() -> dict[str, str]:
    """The sources of the library that native.py loads."""
    return linear_sources() | library.sources(*library.SOLVER_FILES, "host.h") | _read("host.c")


def settings_tables(problem: Problem, first: StepInputs, *, needs_guess: bool = False) -> Tables:
    """The fields of ddsmpc_settings in c/algorithm.h, in order. IPOPT needs the candidate as its guess."""
    sizes, spec = sizes_of(problem, len(first.parameters)), problem.spec
    arrays: dict[str, Any] = {
        "state_unit": problem.plant.state_unit,
        "shared_weights": spec.actuators.shared,
        "input_delay": () if spec.input_delay is None else spec.input_delay,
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
        "low_authority": problem.low_authority[: sizes["low_authority_steps"]],
    }
    guard = spec.guard
    arrays |= {name: getattr(guard, name) if guard else () for name in GUARD_TABLES}
    arrays |= {
        name: getattr(problem.predictor, name) if guard else () for name in ("output_mean", "output_scale")
    }
    arrays["input_taps"] = input_taps(problem.predictor) if sizes["followed"] else ()
    curves, (channels, weights) = problem.curves, bounded_channels(spec.half_spaces)
    arrays |= {
        "curve_starts": np.r_[0, np.cumsum(curves.counts)] if curves else (),
        "curve_points": curves.points,
        "side_channels": channels if curves else (),
        "side_weights": weights if curves else (),
    }
    numbers = {"typical_bill": spec.typical_bill or 0.0}
    numbers |= {name: getattr(guard, name, 0) for name in ("memory", "most_refused")}
    flags = {
        "has_slow_filter": bool(guard and len(guard.slow_gains)),
        "shared": len(spec.actuators.shared_upper),
        "delayed": spec.input_delay is not None,
        "offset_free": spec.offset_gain > 0,
        "target_keeps_margins": problem.target_keeps_margins,
        "looks_past_target": problem.looks_past_target,
        "shifts_late": spec.selection == "measured_first" and not needs_guess,
        "recovers": spec.recovers,
        "strict": spec.strict,
    }
    return c_tables(sizes | flags, numbers, arrays, {})


def loop_layout(sizes: dict[str, int]) -> VectorLayout:
    """How ddsmpc_bind_loop divides its array."""
    inputs, estimate = (RecordLayout(kind, sizes).vector.size for kind in (StepInputs, Estimate))
    return _padded(
        present=estimate,
        disturbance=sizes["ny"],
        expected=sizes["ny"],
        prior=sizes["filter_size"],
        effects=sizes["ny"] * sizes["followed"],
        modelled_limits=sizes["limit_values"] * bool(sizes["followed"]),
        unreachable=sizes["ny"],
        state=sizes["nz"],
        simulated=(sizes["nz"] + sizes["ny"]) * bool(sizes["low_authority_steps"]),
        has_plan=1,
        inputs=inputs,
        estimate=estimate,
        straight=inputs * bool(sizes["curved"]),
        sent=sizes["nu"] * bool(sizes["curved"]),
        sample=sizes["curved"],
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
        pressure=predictor.n_inputs + predictor.n_outputs,
        instances=2 * (2 * pad(nz) + pad(n)),
        plan=plan,
        candidate=plan,
    )
    return VectorLayout({**loop_layout(sizes_of(problem)).shapes, **own.shapes})


def _padded(**lengths: int) -> VectorLayout:
    return VectorLayout({name: (pad(length),) for name, length in lengths.items()})


def _read(*names: str) -> dict[str, str]:
    return {name: (FOLDER / name).read_text(encoding="utf-8") for name in names}
