"""The linear algebra on a predictor's tangent, as CasADi functions for c/src/steady.c.

Python gets the same numbers from LAPACK, in formulations/nonlinear/targets.py. C has no such library here.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.nonlinear.problem import SymbolicLayout
from ddsmpc.formulations.nonlinear.rollout import Rollout
from ddsmpc.formulations.nonlinear.targets import FARTHEST
from ddsmpc.formulations.terminal.design import clearances
from ddsmpc.formulations.terminal.regulator import stage_cost

DOUBLINGS = 28  # of the horizon: enough for a pole that is 1e-7 inside the unit circle
# Added to the scaled state's cost. The gain then stabilises a mode that has no weight, and P has a root.
FAINT_COST = 1e-13


class Tangents:
    """A tangent is given by its `slopes`, [Phi, D]. Every matrix comes and goes row by row."""

    def __init__(self, rollout: Rollout) -> None:
        self._step, self._model, self._problem = rollout.step, rollout.model, rollout.model.problem
        predictor = rollout.model.nonlinear
        assert predictor is not None
        nu, ny, nz = self._nu, self._ny, self._nz = (
            predictor.n_inputs,
            predictor.n_outputs,
            predictor.n_states,
        )
        rows = [np.r_[predictor.held_state(row[:nu], row[nu:]), row[:nu]] for row in np.eye(nu + ny)]
        self._repeated = np.array(rows).T  # from a steady [u; y] to [z; u]
        self._design = SymbolicLayout({"K": (nu, nz), "cost_root": (nz, nz), "slopes": (ny, nz + nu)})
        sides, reach = len(self._problem.chance.names), FARTHEST * (predictor.highest - predictor.lowest)
        self.sizes = {
            "DESIGN_SIZE": self._design.size,
            "SIDES": sides,
            "ROWS": sides + len(self._problem.hard.names),
        }
        self.kept_size = ny + nu + ny + sides + self._design.size  # as steady.c divides it
        self.arrays: dict[str, Array] = {
            "mean": np.r_[predictor.input_mean, predictor.output_mean],
            "scale": np.r_[predictor.input_scale, predictor.output_scale],
            "least": predictor.lowest - reach,
            "most": predictor.highest + reach,
            "linear_slopes": np.hstack([predictor.Phi, predictor.D]),
        }

    def functions(self) -> list[ca.Function]:
        """In the order of c/src/nonlinear.h."""
        steady_states = self._steady_states()
        return [self._tangent(), steady_states, self._local_design(), self._reference(steady_states)]

    def _tangent(self) -> ca.Function:
        """[u; y], offset -> slopes, load, the shortest Newton step to a steady state, the gap to one"""
        nu, scale = self._nu, self.arrays["scale"]
        held, offset = ca.SX.sym("held", len(scale)), ca.SX.sym("offset", self._ny)
        v = self._repeated @ held
        y, slopes = self._step(v)
        gap = (y + offset - held[nu:]) / scale[nu:]
        move = _pinv(self._balance(slopes) * (scale / scale[nu:, None])) @ gap
        results = [_by_row(slopes), y + offset - slopes @ v, move, gap]
        return ca.Function("tangent", [held, offset], results)

    def _steady_states(self) -> ca.Function:
        """slopes -> the tables that target.c reads, as `steady_states` and `Problem` give them

        Projections stand in for their bases, so there are more directions, which span the same.
        """
        nu, ny, plant, spec = self._nu, self._ny, self._problem.plant, self._problem.spec
        given, slopes = self._slopes(ca.SX)
        unit = np.r_[plant.input_unit, plant.output_unit]
        balance = self._balance(slopes) * (unit / plant.output_unit[:, None])
        particular, identity = _pinv(balance), np.eye(nu + ny)
        error = _of_order_one(square_root(spec.Q).T @ identity[nu:] * unit)
        effort = _of_order_one(square_root(spec.R + spec.rate_weight).T @ identity[:nu] * unit)
        free = identity - particular @ balance
        tracking = _pinv(error @ free)
        spare = free - tracking @ error @ free
        cheapest = identity - _pinv(effort @ spare) @ effort
        from_setpoint, physical = cheapest @ tracking @ error, np.diag(unit)
        from_load = physical @ (cheapest - from_setpoint) @ particular @ np.diag(1 / plant.output_unit)
        directions = physical @ ca.horzcat(cheapest @ tracking, 1e3 * spare)

        noise, gain = plant.largest_noise, spec.offset_gain
        jitter = from_load[nu:, :] @ noise * np.sqrt(gain / (2 - gain))
        untracked = np.where(np.isfinite(self._problem.setpoint_tolerance), 0.0, np.inf)
        tables = [
            (physical @ from_setpoint @ np.diag(1 / unit))[:, nu:],
            from_load,
            (physical @ (identity - cheapest) @ np.diag(1 / unit))[:, :nu],
            directions,
            directions[nu:, :] @ directions[:nu, :].T,
            _norms(ca.horzcat(noise, 5 * jitter)) + 1e-4 * plant.output_unit + untracked,
        ]
        return ca.Function("steady_states", [given], list(map(_by_row, tables)), {"cse": True})

    def _local_design(self) -> ca.Function:
        """slopes -> the design, four clearances to try, and whether its feedback stabilises the tangent"""
        problem, nu, nz = self._problem, self._nu, self._nz
        plant, rows = problem.plant, problem.chance.steady
        given, slopes = self._slopes(ca.MX)
        A, B = self._state_space(slopes)
        F, G = stage_cost(problem.predictor, problem.spec)
        stage = ca.vertcat(square_root(problem.spec.Q).T @ slopes, np.hstack([F, G])[self._ny :])
        stage = stage @ np.diag(np.r_[plant.state_unit, plant.input_unit])
        size = ca.norm_fro(stage)
        F, G = stage[:, :nz] / size, stage[:, nz:] / size
        myopic = -_solve(G.T @ G, G.T @ F)
        F, free = F + G @ myopic, A + B @ myopic
        P, _ = _doubled(free, B @ _solve(G.T @ G, B.T), F.T @ F + FAINT_COST * np.eye(nz))
        K = myopic - _solve(G.T @ G + B.T @ P @ B, B.T @ P @ free)

        noise = plant.E @ plant.largest_noise / plant.state_unit[:, None]
        covariance, remaining = _doubled((A + B @ K).T, ca.DM(nz, nz), noise @ noise.T)
        K = np.diag(plant.input_unit) @ K @ np.diag(1 / plant.state_unit)
        on_state = rows @ ca.vertcat(K, slopes[:, :nz] + slopes[:, nz:] @ K) @ np.diag(plant.state_unit)
        direct = np.sum((rows[:, nu:] @ plant.largest_noise) ** 2, axis=1)
        steady = ca.sqrt(direct + ca.sum2(on_state @ covariance * on_state))
        unit = self._chance_units(A, B, noise)
        local = clearances(problem.sigma * steady / unit, problem.sigma * np.sqrt(direct) / unit)
        tried = [each * unit * (not problem.spec.adaptive) for each in local]

        symbols = ca.SX.sym("P", nz, nz)
        cholesky = ca.Function("root", [symbols], [ca.chol((symbols + symbols.T) / 2)])
        root = cholesky(P + FAINT_COST * ca.trace(P) * np.eye(nz)) @ np.diag(1 / plant.state_unit) * size
        design = self._design.joined(K=K, cost_root=root, slopes=slopes)
        stabilises = ca.sumsqr(remaining) + 0 * ca.sum1(design) < 1e-12
        return ca.Function("local_design", [given], [design, ca.vertcat(*tried), stabilises])

    def _chance_units(self, A: ca.MX, B: ca.MX, noise: Array) -> ca.MX:
        """Those of the tangent's own problem, in the design's: see `dynamics` and `build_problem`."""
        problem, plant = self._problem, self._problem.plant
        rows, upper = problem.spec.half_spaces.rows, problem.spec.half_spaces.upper
        response, variance = ca.horzcat(B, noise), 0
        for _ in range(problem.predictor.lag + 1):
            variance += ca.sum2(response[-self._ny :, :] ** 2)
            response = A @ response
        outputs = ca.fmax(ca.sqrt(variance) * plant.output_unit, 1e-6 * problem.predictor.output_scale)
        gaps = np.where(np.all(rows[:, None] == -rows[None], axis=2), upper[:, None] + upper, np.inf)
        gaps = gaps.min(axis=1, initial=np.inf)
        unit = ca.sqrt(ca.DM(rows**2) @ ca.vertcat(plant.input_unit, outputs) ** 2)
        return ca.fmin(unit, np.where(gaps > 0, gaps / 2, np.inf)) / problem.chance.unit

    def _reference(self, steady_states: ca.Function) -> ca.Function:
        """design, [u; y], offset, pressure, price -> the reference, as `packed_reference` and `outlook` do"""
        model, problem, nu, nz = self._model, self._problem, self._nu, self._nz
        sizes = self._design.size, nu + self._ny, self._ny, nu, nu
        packed, held, offset, pressure, price = arguments = [ca.MX.sym("a", size) for size in sizes]
        design, steps, unit = self._design.symbols(packed), model.predictor.horizon, problem.plant.state_unit
        K, slopes = design["K"], design["slopes"]
        shortfall = ca.reshape(steady_states(_by_row(slopes))[4], nu, -1).T @ pressure
        stage = ca.vertcat(price, -2 * problem.spec.Q @ shortfall)
        beyond = stage + ca.vertcat(2 * problem.steady_states.cost_unit * pressure, 0 * shortfall)
        A, B = self._state_space(slopes)
        closed_loop = A + B @ np.diag(1 / problem.plant.input_unit) @ K @ np.diag(unit)
        signals = ca.vertcat(K, slopes[:, :nz] + slopes[:, nz:] @ K)
        reference = model.reference.joined(
            offset=ca.repmat(offset.T, steps, 1),
            slopes=ca.repmat(stage.T, steps, 1),
            end_slope=_solve(np.eye(nz) - closed_loop.T, signals.T @ beyond * unit) / unit,
            constant=steps * (ca.bilin(problem.spec.Q, shortfall, shortfall) + ca.dot(price, held[:nu])),
            held=held,
            held_state=self._repeated[:nz] @ held,
            K=K,
            cost_root=design["cost_root"],
            limits=model.row_limits(problem.spec.actuators),
        )
        return ca.Function("reference", arguments, [reference[: model.reference.slices["own"].start]])

    def _slopes(self, kind: Any) -> tuple[Any, Any]:
        given = kind.sym("slopes", self._ny * (self._nz + self._nu))
        return given, ca.reshape(given, -1, self._ny).T

    def _balance(self, slopes: ca.SX) -> ca.SX:
        """As `steady_balance`."""
        return np.eye(self._ny, self._nu + self._ny, k=self._nu) - slopes @ self._repeated

    def _state_space(self, slopes: ca.MX) -> list[ca.MX]:
        """A and B, in the design's units."""
        plant = self._problem.plant
        both = ca.vertcat(np.hstack([plant.A, plant.B])[: -self._ny], slopes)
        both = both * (np.r_[plant.state_unit, plant.input_unit] / plant.state_unit[:, None])
        return [both[:, : self._nz], both[:, self._nz :]]


def _doubled(A: Any, reach: Any, cost: Any) -> tuple[ca.MX, ca.MX]:
    """The P of `riccati`, and what the optimal feedback leaves of a state over that horizon."""
    size = A.shape[0]
    given = ca.MX.sym("given", size, 3 * size)
    a, g, p = ca.horzsplit(given, size)
    moved, reached = ca.horzsplit(_solve(np.eye(size) + g @ p, ca.horzcat(a, g)), size)
    twice = ca.Function("twice", [given], [ca.horzcat(a @ moved, g + a @ reached @ a.T, p + a.T @ p @ moved)])
    remaining, _, P = ca.horzsplit(twice.fold(DOUBLINGS)(ca.densify(ca.horzcat(A, reach, cost))), size)
    return P, remaining


def _pinv(matrix: ca.SX) -> ca.SX:
    """The pseudo-inverse by Greville's recursion, for a matrix of order one. A row below 1e-8 is rounding."""
    inverse = ca.SX(matrix.size2(), 0)
    for count, row in enumerate(ca.vertsplit(matrix)):
        shares = row @ inverse
        rest = row - shares @ matrix[:count, :]
        is_new, dependent = ca.norm_2(rest) > 1e-8, inverse @ shares.T / (1 + ca.sumsqr(shares))
        column = ca.if_else(is_new, rest.T / ca.sumsqr(rest), dependent)
        inverse = ca.horzcat(inverse - column @ shares, column)
    return inverse


def _solve(matrix: ca.MX, right: ca.MX) -> ca.MX:
    return ca.solve(ca.densify(matrix), ca.densify(right), "qr")


def _of_order_one(matrix: Array) -> Array:
    return matrix / (np.linalg.norm(matrix, 2) or 1.0)


def _by_row(matrix: Any) -> Any:
    return ca.densify(ca.vec(matrix.T))


def _norms(rows: ca.SX) -> ca.SX:
    return ca.sqrt(ca.sum2(rows**2))
