"""A user's CasADi expression as a list of arithmetic instructions.

CasADi's own serialisation can name shared libraries to load, and changes between its versions. A tape is
plain data: playing it back can do nothing but the arithmetic in OPERATIONS.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import Error, SettingsError

_UNARY = "exp expm1 log log1p sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfinv"
_UNARY += " fabs sign floor ceil"
_BINARY = "fmin fmax fmod remainder atan2 hypot copysign"

# Saved files hold these names, so none may ever be removed or change its meaning.
OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {
    **{name: lambda a, _, name=name: getattr(ca, name)(a) for name in _UNARY.split()},  # type: ignore[misc]
    **{name: getattr(ca, name) for name in _BINARY.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "pow", "lt", "le", "eq", "ne")},
    "div": operator.truediv,
    "constpow": operator.pow,
    "if_else_zero": lambda a, b: ca.if_else(a, b, 0),
    "and": ca.logic_and,
    "or": ca.logic_or,
    "not": lambda a, _: ca.logic_not(a),
    "neg": lambda a, _: -a,
    "sq": lambda a, _: a * a,
    "twice": lambda a, _: 2 * a,
    "inv": lambda a, _: 1 / a,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Tape:
    """The values are numbered: the arguments, the constants, then the result of each instruction."""

    arguments: int
    constants: Array
    operations: tuple[str, ...]
    instructions: Indices  # one row each: an index into `operations`, and the numbers of two earlier values
    results: Indices

    def __post_init__(self) -> None:
        first, count = self.arguments + len(self.constants), len(self.instructions)
        limits = np.column_stack([np.full(count, len(self.operations)), *[first + np.arange(count)] * 2])
        if not set(self.operations) <= OPERATIONS.keys():
            raise ValueError("a function uses an unknown operation")
        for numbers, limit in ((self.instructions, limits), (self.results, first + count)):
            if numbers.dtype.kind != "i" or np.any((numbers < 0) | (numbers >= limit)):
                raise ValueError("a function refers to a value that it does not have")

    def __len__(self) -> int:
        return len(self.results)

    def __call__(self, arguments: ca.SX) -> ca.SX:
        if arguments.numel() != self.arguments:
            raise ValueError("a function has the wrong number of arguments")
        values = [*ca.vertsplit(ca.densify(arguments)), *map(ca.SX, self.constants.tolist())]
        operations = [OPERATIONS[name] for name in self.operations]
        for operation, a, b in self.instructions.tolist():
            values.append(operations[operation](values[a], values[b]))
        return ca.vertcat(ca.SX(0, 1), *(values[number] for number in self.results.tolist()))


def traced(function: Callable[..., Any], what: str, *symbols: Any) -> ca.SX:
    """What a user's function makes of these symbols, as one column."""
    try:
        return _column(function(*symbols))
    except Error:
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [""])[-1]
        raise SettingsError(
            f"{what} raised {type(error).__name__}: {reason} It gets CasADi SX symbols and must return "
            "expressions of them: use casadi.sqrt, casadi.if_else and the like, not math or Python's if."
        ) from error


def record(arguments: ca.SX, results: ca.SX, what: str) -> Tape:
    function = ca.Function("tape", [arguments], [ca.densify(results)], {"allow_free": True})
    if function.has_free():
        raise SettingsError(
            f"{what} uses symbols of its own ({', '.join(function.get_free()[:3])}). "
            "Use only those that it is given."
        )
    names = {getattr(ca, f"OP_{name.upper()}"): name for name in OPERATIONS}
    codes = [function.instruction_id(k) for k in range(function.n_instructions())]
    if not set(codes) <= {*names, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}:
        raise SettingsError(
            f"{what} uses an operation that cannot be saved, such as a lookup table or an external "
            "function. Write it with arithmetic and CasADi's elementary functions."
        )
    used = sorted(names[code] for code in set(codes) & names.keys())
    first = arguments.numel() + codes.count(ca.OP_CONST)
    constants: list[float] = []
    instructions: list[list[int]] = []
    outputs = np.zeros(results.numel(), dtype=np.int64)
    held: dict[int, int] = {}  # the number of the value that each of CasADi's registers holds
    for k, code in enumerate(codes):
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            outputs[writes[1]] = held[reads[0]]
        elif code == ca.OP_INPUT:
            held[writes[0]] = reads[1]
        elif code == ca.OP_CONST:
            held[writes[0]] = arguments.numel() + len(constants)
            constants.append(function.instruction_constant(k))
        else:
            instructions.append([used.index(names[code]), held[reads[0]], held[reads[-1]]])
            held[writes[0]] = first + len(instructions) - 1
    if np.isnan(constants).any():
        raise SettingsError(
            f"{what} holds NaN. Python's math module turns a symbol into NaN: use casadi.sqrt and the like."
        )
    return Tape(
        arguments=arguments.numel(),
        constants=np.array(constants, dtype=float),
        operations=tuple(used),
        instructions=np.array(instructions, dtype=np.int64).reshape(-1, 3),
        results=outputs,
    )


def evaluate(function: ca.Function, *arguments: Array) -> list[Array]:
    """Calls a function with dense arguments and results, without CasADi's slow conversions.

    Each array is the transpose of CasADi's matrix, which is the same memory.
    """
    buffer, call = function.buffer()
    given = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    results = [np.empty(function.size_out(index)[::-1]) for index in range(function.n_out())]
    for index, array in enumerate(given):
        if array.size != function.nnz_in(index):
            raise ValueError(f"argument {index} of {function.name()} has the wrong size")
        if array.size:
            buffer.set_arg(index, array.reshape(-1).data)
    for index, array in enumerate(results):
        if array.size:
            buffer.set_res(index, array.reshape(-1).data)
    call()
    return results


def _column(value: Any) -> ca.SX:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return ca.vertcat(ca.SX(0, 1), *map(_column, value))
    if value is None or isinstance(value, str):
        raise TypeError(f"it returned {value!r}.")
    # Row by row, so that a steps x channels matrix stays in time order.
    return ca.densify(ca.vec(ca.SX(value).T))
