"""A controller's tables for single precision: on deviations from a centre, and with wider tolerances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.controller.export.text import array, render
from ddsmpc.core.arrays import Array
from ddsmpc.core.layout import RecordLayout
from ddsmpc.formulations.design_inputs import first_inputs, sizes_of
from ddsmpc.formulations.problem import Problem, admissible_state
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.straight_inputs import straight_inputs
from ddsmpc.solvers.structured.workspace import Tables

# The least that each may be, in a constraint's unit. A row is a long sum, good to about a hundred times the
# epsilon of a float, and an answer gets a hundred times that again.
TOLERANCES = {"tolerance": 1e-5, "exact": 1e-5, "accepted": 1e-3, "no_excess": 1e-8, "rate_limit_slack": 1e-4}
FARTHEST = 10.0  # standard deviations from the record's mean, beyond which no loop is likely to run


def as_float(values: ArrayLike) -> Array:
    """The nearest numbers that a float holds."""
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=np.float32).astype(float)


def centre_of(problem: Problem) -> Array:
    """The design's steady [u; y], kept near the record in case the real setpoint comes later.

    The paper's regulation gets none, since the step treats a setpoint of zero differently.
    """
    predictor, steady = problem.predictor, problem.steady_states
    first = straight_inputs(problem, first_inputs(problem))
    ideal = steady.ideal(first.setpoint, predictor.intercept, first.input_targets[-1])
    held = admissible_state(steady, problem.chance, problem.hard, problem.terminal.clearance, ideal).held
    mean = np.concatenate([predictor.input_mean, predictor.output_mean])
    reach = FARTHEST * np.concatenate([predictor.input_scale, predictor.output_scale])
    return (
        np.zeros(len(held)) if problem.spec.regulates else as_float(np.clip(held, mean - reach, mean + reach))
    )


def centred_tables(problem: Problem, settings: Tables, tables: Tables) -> dict[str, Tables]:
    """The same OCP in other coordinates. Most tables are on deviations from the target already."""
    predictor, centre = problem.predictor, centre_of(problem)
    u, y = np.split(centre, [predictor.n_inputs])
    sides, first = as_float(problem.spec.half_spaces.rows @ centre), first_inputs(problem)
    # Rounded as set_bounds rounds, so that the design's own limit is recognised there.
    both = problem.spec, problem.stated
    upper, stated_upper = (as_float(as_float(spec.half_spaces.upper) - sides) for spec in both)
    of_limits = np.r_[u, u, 0 * u, 0 * u, _shared_centre(problem)]
    actuators, stated_limits = (spec.actuators.values - of_limits for spec in both)
    first = replace(
        first,
        limits=stated_limits,
        setpoints=first.setpoints - y,
        input_targets=first.input_targets - u,
        uppers=np.broadcast_to(stated_upper, first.uppers.shape),
    )
    resting = problem.resting_input.copy()
    resting[:, -1] += resting[:, : len(y)] @ y - u
    drift = predictor.Phi @ predictor.held_state(u, y) + predictor.D @ u - y
    hard, counts = problem.hard_under(actuators).upper, problem.curves.counts.astype(int)
    settings = settings | {
        "first_inputs": RecordLayout(StepInputs, sizes_of(problem)).pack(first),
        "resting_input": resting,
        "output_mean": (predictor.output_mean - y)[: settings["guarded"]],
        "constraint_upper": upper,
        "no_limit": settings["no_limit"] - sides,
        "curve_points": problem.curves.points - np.repeat(centre[: len(counts)], counts)[:, None],
    }
    tables = tables | {
        "actuators": actuators,
        "intercept": predictor.intercept + drift,
        "steady_upper": np.concatenate([upper / problem.chance.unit, hard]),
    }
    widened: Tables = {name: max(float(tables[name]), least) for name, least in TOLERANCES.items()}
    return {"settings": settings, "problem": tables | widened}


def _shared_centre(problem: Problem) -> Array:
    """Of each shared limit's sum, with room for the rounding when the centre is added back to each input."""
    predictor = problem.predictor
    u, weights = (
        centre_of(problem)[: predictor.n_inputs],
        problem.spec.actuators.weights[4 * predictor.n_inputs :],
    )
    rounding = 4 * np.finfo(np.float32).eps * (np.abs(u) + FARTHEST * predictor.input_scale)
    return as_float(weights @ u + np.abs(weights) @ rounding)


def centre_source(problem: Problem) -> dict[str, str]:
    centre, actuators = centre_of(problem), problem.stated.actuators
    limits = np.array([actuators.lower, actuators.upper, actuators.fall, actuators.rise])
    outwards, rounded = np.array([[-1], [1], [-1], [1]]), limits.astype(np.float32)
    inside = np.nextafter(rounded, (-outwards * np.inf).astype(np.float32))
    text = render(
        "centre.c",
        centre=array(
            "PRIVATE(centre)",
            [*centre, *problem.spec.half_spaces.rows @ centre, *_shared_centre(problem)],
            "const",
        ),
        limits=array(
            "PRIVATE(limits)", np.where(outwards * rounded > outwards * limits, inside, rounded), "const"
        ),
    )
    return {"src/centre.c": text}
