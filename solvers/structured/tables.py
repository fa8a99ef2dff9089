"""A problem as the constant tables that the C code reads. The fields are those of c/problem.h, in order."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import ACCEPTED, EXACT, NO_EXCESS, RATE_LIMIT_SLACK, TIE_BREAK, Problem
from ddsmpc.solvers.structured.workspace import Tables, fallback_rows_within, pad

# It bounds the time of a solve that does not converge. The option max_iter replaces it.
MAX_ITERATIONS = 300
RESPONSE_LEAD = 24  # as in ocp.h


def tables(
    problem: Problem,
    *,
    tolerance: float = 1e-9,
    max_iter: int = MAX_ITERATIONS,
    working_set: int | None = None,
    fallback_set: int | None = None,
) -> Tables:
    """`working_set` caps the rows that the solver holds at once, and its memory grows with their square.

    `fallback_set` is a lower cap for the interior-point method, which needs more memory for each row.
    Unless it is given, that method gets no more memory than `working_set` takes.
    """
    predictor, spec, terminal, steady = (
        problem.predictor,
        problem.spec,
        problem.terminal,
        problem.steady_states,
    )
    chance, hard, end, plant = problem.chance, problem.hard, problem.end_state, problem.plant
    nu, nz, limits = predictor.n_inputs, predictor.n_states, len(hard.names)
    balls, set_shape = _balls(problem)
    terminal_rows = np.vstack([balls, terminal.tail_rows.reshape(-1, nz)])
    end_rows = nz if terminal.sets else 0

    def by_signal(on_chance: Array, on_end: Array) -> Array:
        return np.hstack([_by_column(on_chance), _by_column(on_end[:end_rows])])

    floor = np.concatenate([np.zeros(len(balls)), terminal.tail_floor.ravel() ** 2])
    moving = (chance.signals.gain != 0) & problem.movable[:, None]
    is_rate = ~hard.steady.any(axis=1, keepdims=True)
    capacity = max(1, min(_all_rows(problem), working_set or _ample_rows(problem)))
    if fallback_set is None and working_set is not None:
        columns = (predictor.horizon - 1) * predictor.n_outputs
        fallback_set = fallback_rows_within(working_set, len(problem.causal), columns)

    counts = {
        "nu": nu,
        "ny": predictor.n_outputs,
        "nz": nz,
        "lag": predictor.lag,
        "horizon": predictor.horizon,
        "n": len(problem.causal),
        "sides": len(chance.names),
        "limits": limits,
        "shared": len(spec.actuators.shared_upper),
        "nd": len(predictor.exogenous_names),
        "sets": len(terminal.sets),
        "ball_rows": len(balls),
        "longest_tail": len(terminal.tail_rows),
        "directions": steady.directions.shape[1],
        "capacity": pad(capacity),
        "fallback_capacity": pad(min(capacity, fallback_set or capacity)),
        "max_iterations": max_iter,
        "plan_steps": predictor.horizon - 1,  # no input answers to the last disturbance
        "end_rows": end_rows,
        "cost_rows": nz,
        "is_qp": problem.is_qp,
        "optional_terminal": spec.terminal == "auto",
        "regulates": spec.regulates,
    }
    numbers = {
        "tolerance": tolerance,
        "accepted": ACCEPTED,
        "exact": EXACT,
        "rate_limit_slack": RATE_LIMIT_SLACK,
        "tie_break": TIE_BREAK,
        "penalty": problem.penalty,
        "cost_unit": problem.cost_unit,
        "noise_cost": problem.noise_cost,
        "no_excess": NO_EXCESS,
        "trusted_xi": problem.trusted_xi,
        "largest_competing_excess": problem.largest_competing_excess,
    }
    arrays: dict[str, Any] = {
        "gain": _response(chance.signals.gain, nu),
        "end_gain": _by_column(end.gain[:end_rows]),
        "start": by_signal(chance.signals.start, end.start),
        "noise": by_signal(chance.signals.noise, end.noise),
        "reach": (moving * np.arange(1, moving.shape[1] + 1)).max(axis=1),
        "sigma": problem.sigma,
        "fixed_row_slack": problem.fixed_row_slack,
        "terminal_rows": _by_column(terminal_rows),
        "open_variance": np.hstack(
            [
                by_signal(
                    *(_later_variance(each.noise, predictor.horizon) for each in (chance.signals, end))
                ),
                _by_column(_later_variance(terminal_rows @ end.noise, predictor.horizon) + floor[:, None]),
            ]
        ),
        "hard_gain": _response(hard.signals.gain, nu),
        "hard_start": _by_column(hard.signals.start),
        "hard_first": hard.on_trajectory[:limits, : nz + nu] * is_rate,
        "set_shape": set_shape,
        "set_reserve": [each.reserve for each in terminal.sets],
        "set_reach": [each.reach for each in terminal.sets],
        "set_radius": [each.largest_radius for each in terminal.sets],
        "steady_rows": np.vstack([chance.steady, hard.steady]),
        "steady_upper": np.concatenate([chance.upper, hard.upper]),
        "clearance": terminal.clearance,
        "from_setpoint": steady.from_setpoint,
        "from_load": steady.from_load,
        "from_input_target": steady.from_input_target,
        "steady_moves": steady.directions,
        "setpoint_tolerance": problem.setpoint_tolerance,
        "Phi": predictor.Phi,
        "D": predictor.D,
        "intercept": predictor.intercept,
        "K": problem.law.K,
        "Q": spec.Q,
        "R": spec.R,
        "price_to_go": problem.price_to_go,
        "shortfall": problem.shortfall,
        "pressure_slope": problem.pressure_slope,
        "pressure_to_go": problem.pressure_to_go,
        "load_to_go": problem.load_to_go if predictor.exogenous else (),
        "cost_root": problem.law.cost_root,
        "plan_root": problem.plan_root,
        "plan_to_input": problem.plan_to_input,
        "first_noise": plant.noise[0],
        "noise_inverse": problem.noise_inverse,
        "state_unit": plant.state_unit,
        "actuators": spec.actuators.values,
        "shared_weights": spec.actuators.shared,
        "limit_slope": problem.limit_of_row[1],
        "limit_of_row": problem.limit_of_row[0],
        "on_inputs": problem.on_inputs,
    }
    integers = {name: arrays.pop(name) for name in ("reach", "set_shape", "limit_of_row", "on_inputs")}
    return c_tables(counts, numbers, arrays, integers)


def c_tables(
    counts: dict[str, Any], numbers: dict[str, Any], arrays: dict[str, Any], integers: dict[str, Any]
) -> Tables:
    """The fields of a C struct: ints, reals, arrays of reals, then arrays of ints."""
    result: Tables = {name: int(value) for name, value in counts.items()}
    result |= {name: float(value) for name, value in numbers.items()}
    result |= {name: np.ascontiguousarray(values, dtype=float) for name, values in arrays.items()}
    return result | {name: np.ascontiguousarray(values, dtype=np.intc) for name, values in integers.items()}


def constraint_count(problem: Problem) -> int:
    """As ocp.h numbers them."""
    tail = len(problem.terminal.tail_rows) * len(problem.chance.names)
    return 2 * len(problem.chance.signals) + tail + len(problem.hard.signals) + 2


def _response(gain: Array, nu: int) -> Array:
    return np.pad(_by_column(gain[:, :nu]), ((0, 0), (RESPONSE_LEAD, 0)))


def _by_column(rows: Array) -> Array:
    return np.pad(rows.T, ((0, 0), (0, pad(len(rows)) - len(rows))))


def _later_variance(noise: Array, steps: int) -> Array:
    """For each row and each step up to the horizon's end, the variance from that step's disturbance on."""
    by_step = np.sum(noise.reshape(len(noise), steps, noise.shape[1] // steps) ** 2, axis=2)
    return np.pad(np.cumsum(by_step[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))


def _balls(problem: Problem) -> tuple[Array, list[list[int]]]:
    """The rows of each set's two balls, as few as their ranks, and where each set's rows are."""
    unit = problem.plant.state_unit
    rows, shapes = np.zeros((0, len(unit))), []
    for each in problem.terminal.sets:
        shape = [len(rows)]
        for matrix in (each.mean_map, each.covariance_map):
            _, sizes, axes = np.linalg.svd(matrix * unit)
            # Smaller singular values are rounding error.
            rank = max(1, int(np.sum(sizes > 1e-12 * sizes[0])))
            rows = np.vstack([rows, sizes[:rank, None] * axes[:rank] / unit])
            shape.append(rank)
        shapes.append([*shape, each.tail])
    return rows, shapes


def _ball_rows(problem: Problem) -> int:
    return max((shape[1] + shape[2] for shape in _balls(problem)[1]), default=0)


def _all_rows(problem: Problem) -> int:
    """The number of rows in the OCP. Each movable chance row counts twice, for its ceiling."""
    linear = len(problem.hard.signals) + int(problem.movable.sum())
    return int(problem.movable.sum()) + problem.terminal.tail_floor.size + linear + _ball_rows(problem)


def _ample_rows(problem: Problem) -> int:
    """Every chance row, one row for each entry of the plan's first two columns, and some to spare."""
    if problem.is_qp:  # its working rows are independent
        return 2 * len(problem.causal)
    return int(problem.movable.sum()) + 2 * len(problem.causal) + _ball_rows(problem) + 16
