"""The user's own costs, constraints, parameters and decision variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.arguments import choice, numbers
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.tape import Tape, evaluate, record, traced
from ddsmpc.core.unlimited import HUGE, huge
from ddsmpc.formulations.nonlinear.constraint import Constraint, PlanSymbols
from ddsmpc.formulations.trajectories import causal_mask
from ddsmpc.identification.predictor import Predictor

_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Both tapes read u's coefficients, y's, z, the steady [u; y], the parameters and the variables.

    Then come the standard deviations, one for each row of coefficients.
    """

    cost: Tape
    cost_unit: float  # how much the cost of one step moves with the plan
    rows: Tape  # each is at most zero, or zero
    equal: Mask
    unit: Array  # how much each row moves with the plan
    names: tuple[str, ...]
    entries: Array  # each row's position in what its constraint returned
    parameter_names: tuple[str, ...]
    parameter_sizes: tuple[int, ...]
    defaults: Array
    variable_names: tuple[str, ...]
    variable_sizes: tuple[int, ...]
    first_values: Array  # where the solver starts the variables

    basis_size: int
    least_std: Array
    # The standard deviations with which no term decreases. A solver gets an upper bound on each as a
    # variable, as in a chance constraint: Newton's method does not converge on a norm whose optimum is near
    # zero.
    bounded_std: Mask

    @property
    def arguments(self) -> int:
        return self.cost.arguments - len(self.least_std)

    def completed(self, arguments: ca.SX, bounds: ca.SX | None = None) -> ca.SX:
        """What the tapes read. `bounds` stand in for the bounded standard deviations."""
        table = ca.reshape(arguments[: len(self.least_std) * self.basis_size], self.basis_size, -1)
        std = ca.vertsplit(ca.sqrt(ca.sum1(table[2:, :] ** 2).T + self.least_std**2))
        if bounds is not None:
            for index, bound in zip(np.flatnonzero(self.bounded_std), ca.vertsplit(bounds), strict=False):
                std[index] = bound
        return ca.vertcat(arguments, *std)

    def updated(self, values: Array, changes: Any) -> Array:
        """The parameters, with those that `changes` names replaced."""
        values, ends = values.copy(), np.cumsum(self.parameter_sizes)
        for name, value in _named(changes, "parameters").items():
            index = self.parameter_names.index(choice(name, "A parameter's name", self.parameter_names))
            size = self.parameter_sizes[index]
            if value.size not in (1, size):
                raise SettingsError(
                    f"The parameter {name!r} has {value.size} entries, but was designed with {size}. "
                    "Give that many, or one number for all."
                )
            values[ends[index] - size : ends[index]] = value.ravel()
        return values


def user_terms(
    predictor: Predictor, cost: Any, constraints: Sequence[Constraint], parameters: Any, variables: Any
) -> Terms | None:
    defaults, firsts = _named(parameters, "parameters"), _named(variables, "variables")
    if cost is None and not constraints:
        if defaults or firsts:
            raise SettingsError(
                "parameters and variables serve your own terms. Give extra_cost or a Constraint too."
            )
        return None
    if not (cost is None or callable(cost)):
        raise SettingsError(f"extra_cost is {cost!r}. Give a function of the plan's symbols.")
    plan, arguments, sample = _symbols(predictor, defaults, firsts)
    total = ca.SX(0) if cost is None else ca.sum1(traced(cost, "extra_cost", plan))
    rows = [
        row for index, entry in enumerate(constraints) for row in _rows(entry, index, plan, arguments, sample)
    ]
    values = ca.vertcat(ca.SX(0, 1), *(row[0] for row in rows))
    cost_tape, row_tape = record(arguments, total, "extra_cost"), record(arguments, values, "A Constraint")
    for name, symbol in plan.variables.items():
        if not all(ca.which_depends(ca.vertcat(total, values), ca.vec(symbol), 1, False)):
            raise SettingsError(f"No cost or constraint uses some entry of the variable {name!r}. Remove it.")
    equal, scales = np.array([row[1] for row in rows], dtype=bool), _row_scales(predictor)
    std, both = arguments[arguments.numel() - len(scales) :], ca.vertcat(total, values)
    results = [ca.densify(part) for part in (total, values, ca.jacobian(both, std))]
    costs, tried, slopes = evaluate(ca.Function("terms", [arguments], results).map(len(sample)), sample)
    slopes = slopes.reshape(len(sample), len(scales), -1)
    rising = ~(slopes < 0).any(axis=(0, 2)) & ~slopes[:, :, 1:][:, :, equal].any(axis=(0, 2))
    return Terms(
        cost=cost_tape,
        cost_unit=_typical_move(costs) / predictor.horizon,
        rows=row_tape,
        equal=equal,
        unit=np.array([_typical_move(column) or 1.0 for column in tried.T]),
        names=tuple(row[2] for row in rows),
        entries=np.array([row[3] for row in rows], dtype=float),
        parameter_names=tuple(defaults),
        parameter_sizes=tuple(value.size for value in defaults.values()),
        defaults=_flat(defaults),
        variable_names=tuple(firsts),
        variable_sizes=tuple(value.size for value in firsts.values()),
        first_values=_flat(firsts),
        basis_size=plan.u_coefficients[0].size2(),
        # A negligible floor that makes each standard deviation differentiable at zero.
        least_std=1e-6 * scales,
        bounded_std=rising & np.array(ca.which_depends(both, std, 1, False)),
    )


def typical_plans(predictor: Predictor, terms: Terms) -> Array:
    """Rows of what the tapes read. They differ only in what a solver chooses."""
    sample = _symbols(
        predictor, *({"all": flat} if flat.size else {} for flat in (terms.defaults, terms.first_values))
    )[2]
    first = len(terms.least_std) * terms.basis_size
    given = slice(first, first + predictor.n_states + predictor.n_inputs + predictor.n_outputs)
    sample[:, given] = sample[0, given]
    return sample


def _rows(
    constraint: Constraint, index: int, plan: PlanSymbols, arguments: ca.SX, sample: Array
) -> list[tuple[ca.SX, bool, str, int]]:
    name = str(constraint.name or f"your constraint {index}")
    entries = ca.vertsplit(traced(constraint.function, f"The function of {name!r}", plan))
    if any(entry.op() in _COMPARISONS for entry in entries):
        raise SettingsError(
            f"The function of {name!r} returns a comparison. Return its left side minus its right side, "
            "and give upper=0."
        )
    lower, upper = constraint.interval
    sides = [(1, upper)] if lower == upper else [(-1, lower), (1, upper)]
    if entries and lower < upper and any(HUGE <= sign * bound < np.inf for sign, bound in sides):
        values = record(arguments, ca.vertcat(*entries), "A Constraint")(arguments)
        tried = evaluate(ca.Function("tried", [arguments], [ca.densify(values)]).map(len(sample)), sample)[0]
        size = np.abs(tried[np.isfinite(tried)]).max(initial=0.0)
        sides = [(sign, bound) for sign, bound in sides if sign * bound < huge(size, _typical_move(tried))]
    return [
        (sign * (entry - bound), lower == upper, name, position)
        for position, entry in enumerate(entries)
        for sign, bound in sides
        # An entry that always holds, such as the coefficient of a later disturbance, would stall a solver.
        if np.isfinite(bound) and not (entry.is_constant() and lower <= float(entry) <= upper)
    ]


def _symbols(
    predictor: Predictor, parameters: dict[str, Array], variables: dict[str, Array]
) -> tuple[PlanSymbols, ca.SX, Array]:
    """The plan, its symbols in the order of the tapes, and some typical values of those."""
    steps, ny = predictor.horizon, predictor.n_outputs
    causal = causal_mask(predictor)
    reached = np.arange(causal.shape[1]) < 2 + ny * (1 + np.arange(steps * ny)[:, None] // ny)
    symbols, centres, scales, fields = [], [], [], {}

    def matrix(centre: Array, scale: Any) -> ca.SX:
        centre = centre.reshape(len(centre), -1) if centre.ndim else centre.reshape(1, 1)
        symbols.append(ca.SX.sym("a", centre.size))
        centres.append(centre.ravel())
        scales.append((scale + 0 * centre).ravel())
        return ca.reshape(symbols[-1], *centre.shape[::-1]).T

    # The typical values only scale the terms, so rough sizes will do: means vary as in the record, other
    # coefficients by a tenth of that, standard deviations stay positive, and 32 samples give a median.
    channels = (predictor.input_mean, predictor.input_scale), (predictor.output_mean, predictor.output_scale)
    for name, mask, (mean, scale) in zip("uy", (causal, reached), channels, strict=True):
        first, unit = np.eye(1, mask.shape[1]), np.tile(scale, steps)[:, None]
        table = matrix(np.tile(mean, steps)[:, None] * first, unit * (0.1 + 0.9 * first))
        table = table * ca.DM(mask.astype(float))
        variance = ca.reshape(ca.sum2(table[:, 1:] ** 2), len(mean), steps).T
        fields[name] = ca.reshape(table[:, 0], len(mean), steps).T
        fields[f"{name}_variance"] = variance
        fields[f"{name}_coefficients"] = ca.vertsplit(table, len(mean))
    z = matrix(predictor.held_state(channels[0][0], channels[1][0]), predictor.state_scale[:, None])
    held = [matrix(mean[None], scale) for mean, scale in channels]
    given = {name: matrix(value, 0.0) for name, value in parameters.items()}
    chosen = {name: matrix(value, 0.1) for name, value in variables.items()}
    for name, (_, scale) in zip("uy", channels, strict=True):
        fields[f"{name}_std"] = matrix(np.tile(scale / 4, (steps, 1)), scale / 20)
    plan = PlanSymbols(
        **fields, z=z, steady_input=held[0], setpoint=held[1], parameters=given, variables=chosen
    )
    centre, scale = np.concatenate(centres), np.concatenate(scales)
    return plan, ca.vertcat(*symbols), centre + scale * np.random.default_rng(0).normal(size=(32, len(scale)))


def _row_scales(predictor: Predictor) -> Array:
    """For each row of coefficients, its channel's standard deviation in the record."""
    scales = predictor.input_scale, predictor.output_scale
    return np.concatenate([np.tile(scale, predictor.horizon) for scale in scales])


def _typical_move(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(np.abs(finite - np.median(finite)))) if len(finite) else 0.0


def _named(given: Any, what: str) -> dict[str, Array]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise SettingsError(f"{what} is {given!r}. Give a dict from names to numbers or arrays.")
    arrays = {name: numbers(value, f"{what}[{name!r}]") for name, value in given.items()}
    for name, array in arrays.items():
        if array.ndim > 2 or not array.size:
            raise SettingsError(
                f"{what}[{name!r}] has shape {array.shape}. Give a number, a list or a matrix."
            )
    return arrays


def _flat(arrays: dict[str, Array]) -> Array:
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays.values())])
