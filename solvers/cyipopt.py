"""The system's IPOPT through cyipopt, with the compiled C of the `ipopt` backend as callbacks."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import casadi as ca
import cyipopt
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.protocol import Ocp, OcpKind
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.alarm import Alarm
from ddsmpc.solvers.codegen import compiled
from ddsmpc.solvers.interface import Answer, SolverSettings
from ddsmpc.solvers.interrupts import interruptible
from ddsmpc.solvers.nlp import IPOPT_STATUS, NlpSolver, ipopt_options, refusal, trial_options

_FIRST_ERROR = -10  # IPOPT's codes from here down say that it could not run


@dataclass(frozen=True)
class Cyipopt:
    settings: SolverSettings
    name = "cyipopt"
    starts_warm = True
    solves = OcpKind.SMOOTH

    def prepare(self, ocp: Ocp) -> NlpSolver:
        if self.settings.options:
            _try_out(self.settings)
        return NlpSolver(_Runs(ocp.nlp, self.settings), ocp.nlp, self.settings.time_limit)


class _Runs:
    """IPOPT's C interface fixes the bounds at creation, so each set of bounds has a problem of its own."""

    def __init__(self, nlp: Nlp, settings: SolverSettings) -> None:
        self._nlp, self._settings, self._callbacks = nlp, settings, _Callbacks(nlp)
        self._problems: dict[bytes, cyipopt.Problem] = {}
        self._problem(nlp.lower_x, nlp.upper_x)

    def __call__(self, x: Array, p: Array, lower: Array, upper: Array, deadline: float) -> Answer:
        callbacks = self._callbacks
        callbacks.p[:], callbacks.iterations = p, 0
        with callbacks.alarm.until(deadline):
            found, info = self._problem(lower, upper).solve(x)
        status = IPOPT_STATUS.get(info["status"], Status.FAILED)
        return Answer(status, found, callbacks.iterations, info["status_msg"].decode().rstrip("."))

    def _problem(self, lower: Array, upper: Array) -> cyipopt.Problem:
        key, nlp = lower.tobytes() + upper.tobytes(), self._nlp
        if key not in self._problems:
            problem = cyipopt.Problem(
                len(lower), len(nlp.lower_g), self._callbacks, lower, upper, nlp.lower_g, nlp.upper_g
            )
            _set_options(problem, ipopt_options(self._settings), self._settings)
            self._problems[key] = problem
        return self._problems[key]


def _try_out(settings: SolverSettings) -> None:
    parabola = SimpleNamespace(
        objective=lambda x: x[0] ** 2,
        gradient=lambda x: 2 * x,
        constraints=lambda x: x,
        jacobian=np.ones_like,
        hessian=lambda x, multipliers, cost_weight: np.array([2.0 * cost_weight]),
    )
    trial = cyipopt.Problem(1, 1, parabola, cl=[1.0], cu=[np.inf])
    _set_options(trial, trial_options(settings), settings)
    with interruptible(hold=True):
        _, info = trial.solve(np.array([2.0]))
    if info["status"] <= _FIRST_ERROR:
        raise refusal(settings, f"a trial run ends with '{info['status_msg'].decode().rstrip('.')}'")


def _set_options(problem: cyipopt.Problem, options: dict[str, Any], settings: SolverSettings) -> None:
    for name, value in options.items():
        if not _set_option(problem, name, value):
            raise refusal(settings, f"it has no option {name}={value!r}")


def _set_option(problem: cyipopt.Problem, name: str, value: Any) -> bool:
    """A whole number serves for a real option too, as it does in the `ipopt` backend."""
    value = value.item() if isinstance(value, np.generic) else value
    for form in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            problem.add_option(name, form)
        except (TypeError, OverflowError):
            continue
        return True
    return False


class _Callbacks:
    """The methods that cyipopt looks for. They evaluate into arrays that are allocated once."""

    def __init__(self, nlp: Nlp) -> None:
        self._functions = functions = compiled(nlp.functions)
        self._x, self.p = np.zeros(len(nlp.lower_x)), np.zeros(functions["nlp"].nnz_in(1))
        self._cost_weight, self._multipliers = np.zeros(1), np.zeros(len(nlp.lower_g))
        self.alarm, self.iterations = Alarm(), 0
        self._bound = {name: self._bind(function) for name, function in functions.items() if name != "nlp"}

    def objective(self, x: Array) -> float:
        return float(self._evaluate("nlp_f", x)[0])

    def gradient(self, x: Array) -> Array:
        return self._evaluate("nlp_grad_f", x)

    def constraints(self, x: Array) -> Array:
        return self._evaluate("nlp_g", x)

    def jacobian(self, x: Array) -> Array:
        return self._evaluate("nlp_jac_g", x)

    def jacobianstructure(self) -> tuple[list[int], list[int]]:
        rows, columns = self._functions["nlp_jac_g"].sparsity_out(1).get_triplet()
        return rows, columns

    def hessian(self, x: Array, multipliers: Array, cost_weight: float) -> Array:
        self._multipliers[:], self._cost_weight[0] = multipliers, cost_weight
        return self._evaluate("nlp_hess_l", x)

    def hessianstructure(self) -> tuple[list[int], list[int]]:
        rows, columns = self._functions["nlp_hess_l"].sparsity_out(0).get_triplet()
        return columns, rows  # cyipopt wants the lower triangle

    def intermediate(self, mode: int, iteration: int, *_: float) -> bool:
        self.iterations = iteration
        return not self.alarm()

    def _bind(self, function: ca.Function) -> tuple[Any, Any, Array]:
        """The buffer, which must stay alive; the call; and the array that gets the last output."""
        buffer, call = function.buffer()
        arguments = (self._x, self.p, self._cost_weight, self._multipliers)
        for index, values in enumerate(arguments[: function.n_in()]):
            buffer.set_arg(index, values.data)
        last = function.n_out() - 1
        result = np.zeros(function.nnz_out(last))
        buffer.set_res(last, result.data)
        return buffer, call, result

    def _evaluate(self, name: str, x: Array) -> Array:
        _, call, result = self._bound[name]
        self._x[:] = x
        call()
        return result
