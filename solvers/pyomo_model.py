"""An NLP as an algebraic Pyomo model."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError
from ddsmpc.formulations.smooth import Nlp

_SAME_NAME = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh"
_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_FMIN: lambda a, b: (a + b - abs(a - b)) / 2,
    ca.OP_FMAX: lambda a, b: (a + b + abs(a - b)) / 2,
    ca.OP_LOG1P: lambda a: pyo.log(1 + a),
    ca.OP_EXPM1: lambda a: pyo.exp(a) - 1,
    # CasADi's reader of NL files lacks these three.
    ca.OP_ASINH: lambda a: pyo.log(a + pyo.sqrt(a**2 + 1)),
    ca.OP_ACOSH: lambda a: pyo.log(a + pyo.sqrt(a**2 - 1)),
    ca.OP_ATANH: lambda a: pyo.log((1 + a) / (1 - a)) / 2,
} | {getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _SAME_NAME.split()}


def algebraic_model(nlp: Nlp, x: Array, p: Array, varying: Sequence[int] = ()) -> pyo.ConcreteModel:
    """`x` is the start. The `varying` entries of `p` become fixed variables, and the others numbers."""
    model = pyo.ConcreteModel(name="ddsmpc")
    model.x = pyo.Var(range(len(x)))
    set_start(model, x, nlp.lower_x, nlp.upper_x)
    model.p = pyo.Var(varying)
    for index in varying:
        model.p[index].fix(float(p[index]))
    model.common = pyo.Expression(pyo.Any, doc="Terms that occur more than once")

    symbols, given, values = ca.SX.sym("x", len(x)), ca.SX.sym("p", len(varying)), ca.SX(ca.DM(p))
    if varying:
        values[list(varying)] = given
    problem = next(function for function in nlp.functions if function.name() == "nlp")
    scalar = ca.Function("scalar", [symbols, given], [ca.densify(ca.vertcat(*problem(symbols, values)))])
    with PauseGC():  # the collector would keep scanning a graph that only grows
        cost, *rows = _translate(scalar, [list(model.x.values()), list(model.p.values())], model.common)

    model.objective = pyo.Objective(expr=cost)
    model.constraints = pyo.Constraint(range(len(rows)))
    for index, (row, lower, upper) in enumerate(zip(rows, nlp.lower_g, nlp.upper_g, strict=True)):
        if not (isinstance(row, float) and lower <= row <= upper):
            equal = lower == upper
            model.constraints[index] = (row, float(lower)) if equal else (_bound(lower), row, _bound(upper))
    return model


def set_start(model: pyo.ConcreteModel, x: Array, lower: Array, upper: Array) -> None:
    for variable, value, least, most in zip(model.x.values(), x.tolist(), lower, upper, strict=True):
        variable.bounds = _bound(least), _bound(most)
        variable.set_value(value, skip_validation=True)


def _translate(function: ca.Function, inputs: list[list[Any]], common: pyo.Expression) -> list[Any]:
    """Replays a scalar CasADi function on Pyomo's objects."""
    steps: list[tuple[int, Any]] = []  # an operation, with its value or the steps that give its arguments
    made_by: dict[int, int] = {}  # CasADi reuses its registers
    outputs: dict[int, int] = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code == ca.OP_OUTPUT:
            outputs[function.instruction_output(k)[1]] = made_by[function.instruction_input(k)[0]]
            continue
        if code == ca.OP_CONST:
            steps.append((code, function.instruction_constant(k)))
        elif code == ca.OP_INPUT:
            which, index = function.instruction_input(k)
            steps.append((code, inputs[which][index]))
        elif code in _OPERATIONS:
            steps.append((code, [made_by[register] for register in function.instruction_input(k)]))
        else:
            name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
            raise BackendError(
                f"Pyomo cannot express the operation {name[3:].lower()}, which this problem uses. "
                'Use backend="ipopt", or write the features without it.'
            )
        made_by[function.instruction_output(k)[0]] = len(steps) - 1

    uses = Counter(step for code, data in steps if code in _OPERATIONS for step in data)
    values: list[Any] = []
    for step, (code, data) in enumerate(steps):
        value = _OPERATIONS[code](*(values[source] for source in data)) if code in _OPERATIONS else data
        if uses[step] > 1 and code in _OPERATIONS:
            # Unnamed, it would be written out at each use, and nested uses multiply.
            value = common.add(len(common), value)
        values.append(value)
    return [values[outputs[index]] for index in range(len(outputs))]


def _bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
