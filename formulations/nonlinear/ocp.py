"""The OCP with a nonlinear predictor or the user's own terms, as an NLP.

The mean goes through the predictor, and the other PCE coefficients through its Jacobian along that mean.
Outputs and Jacobians are variables too, which keeps each constraint small and the problem sparse.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.formulations.nonlinear.assembly import COST, ZERO, Assembly, pick
from ddsmpc.formulations.nonlinear.rollout import Rollout
from ddsmpc.formulations.nonlinear.terms import Terms
from ddsmpc.formulations.problem import TIE_BREAK
from ddsmpc.formulations.protocol import OcpKind, not_conic
from ddsmpc.formulations.smooth import SMOOTHING, Nlp

# A starting point whose scaled variables have a larger root mean square has diverged: the data have about 1.
RUNAWAY = 100.0


@dataclass(frozen=True, eq=False)
class SmoothOcp:
    """What a backend is given."""

    nlp: Nlp
    lifted: ca.Function  # (instance, plan) -> the variables that stand for it
    lowered: ca.Function  # (instance, variables) -> the plan, and the mean outputs that the solver claims
    kind = OcpKind.SMOOTH

    @property
    def size(self) -> int:
        return len(self.nlp.lower_x) - 1

    @property
    def conic(self) -> NoReturn:
        raise not_conic()

    @property
    def qp(self) -> NoReturn:
        raise not_conic()

    @property
    def statement(self) -> NoReturn:
        raise not_conic()


class NlpStatement:
    """`full` adds the tail and the terminal covariance, which are costly and seldom active."""

    def __init__(self, rollout: Rollout, *, full: bool) -> None:
        self._model = model = rollout.model
        self._program = program = Assembly(model.instance.size, model.cost_unit)
        self._given = model.instance.arrays(program.parameters)
        self._instance, self._plan = (
            ca.MX.sym("instance", model.instance.size),
            ca.MX.sym("plan", model.plan.size),
        )
        given, chosen = model.instance.symbols(self._instance), model.plan.symbols(self._plan)
        path = rollout.path(given, chosen["inputs"])
        self._starts: list[tuple[Indices, ca.MX]] = []  # variables, and their values under a plan
        self._slacks: list[Indices] = []

        self._signals(ca.vertcat(*path.inputs), ca.vertcat(*path.outputs))
        self._dynamics(ca.vertcat(*path.slopes))
        self._cost()
        self._limits()
        self._chance(rollout.half_spaces(path))
        if model.problem.terminal.sets:
            self._terminal(full, given["tail_rows"] @ path.end, given["tail_floor"])
        self._variables = np.zeros(0, dtype=int)
        if model.terms:
            self._own_terms(chosen["variables"], ca.vertcat(*path.inputs, *path.outputs))

    @cached_property
    def soft(self) -> SmoothOcp:
        program, (centre, scale) = self._program, self._program.scaling
        handles = np.concatenate([part[0].ravel() for part in self._starts])
        values = ca.vertcat(*(ca.vec(part[1].T) for part in self._starts))
        kept = np.flatnonzero(program.is_variable(handles))
        start = pick(values, kept[np.argsort(program.positions(handles[kept]))])
        start, x = ca.densify((start - centre) / scale), ca.MX.sym("x", len(scale))
        # A starting point need not be feasible, so a diverged one is replaced by a point near the data's
        # mean. It is 0.01 and not zero because the cones divide by some variables.
        sane = ca.sumsqr(start) < (RUNAWAY**2 * len(scale) if self._model.nonlinear else np.inf)

        def read(handles: Indices) -> ca.MX:
            places = np.where(program.is_variable(handles), program.positions(handles), len(scale))
            return pick(ca.vertcat(centre + scale * x, 0), places)

        # On the measured initial condition the column for xi means nothing, and must not drift.
        spread = ca.sumsqr(self._model.instance.symbols(self._instance)["z_spread"]) > 0
        for_xi = np.broadcast_to(np.arange(self._u.shape[2]) == 1, self._u.shape).ravel()
        inputs = read(self._u) * (1 - (1 - spread) * ca.DM(for_xi * 1.0))
        answer = [ca.vertcat(inputs, read(self._variables)), read(self._y[:, :, 0])]
        return SmoothOcp(
            program.nlp(),
            ca.Function(
                "lifted",
                [self._instance, self._plan],
                [ca.if_else(sane, start, ca.DM.ones(len(scale)) / 100)],
            ),
            ca.Function("lowered", [self._instance, x], [ca.densify(part) for part in answer]),
        )

    @cached_property
    def hard(self) -> SmoothOcp:
        """The same compiled functions, with each slack fixed at zero."""
        upper = self.soft.nlp.upper_x.copy()
        for slack in self._slacks:
            upper[self._program.positions(slack)] = 0.0
        return replace(self.soft, nlp=replace(self.soft.nlp, upper_x=upper))

    def _free(self, mask: Any, start: ca.MX, scale: Any = 1.0, centre: Any = 0.0, **bounds: float) -> Indices:
        """Variables where `mask` holds, and zero elsewhere."""
        handles = np.full(mask.shape, ZERO)
        scale, centre = (np.broadcast_to(part, mask.shape)[mask] for part in (scale, centre))
        handles[mask] = self._program.variables(scale, centre, **bounds)
        self._starts.append((handles, start))
        return handles

    def _signals(self, inputs: ca.MX, outputs: ca.MX) -> None:
        predictor, problem, given = self._model.predictor, self._model.problem, self._given
        steps, lag, ny, plant = predictor.horizon, predictor.lag, predictor.n_outputs, problem.plant
        causal = problem.causal.reshape(steps, predictor.n_inputs, -1)
        self._known = causal[:, 0]  # for each step, the basis functions that its z and u can depend on
        first = np.eye(1, causal.shape[2])
        self._u = self._free(causal, inputs, plant.input_unit[:, None], predictor.input_mean[:, None] * first)
        reached = np.repeat(causal[:, :1], ny, axis=1)
        self._y = self._free(
            reached, outputs, plant.output_unit[:, None], predictor.output_mean[:, None] * first
        )
        for t in range(steps):
            self._y[t, :, 2 + t * ny : 2 + (t + 1) * ny] = self._program.constants(plant.noise[t])
        self._reached = (self._y != ZERO).any(axis=1)

        past = np.full((predictor.n_states, causal.shape[2]), ZERO)
        past[:, :2] = np.hstack([given["z"], given["z_spread"]])
        u, y = (
            np.concatenate([rows.reshape(lag, -1, causal.shape[2]), future])
            for rows, future in zip(
                np.split(past, [lag * predictor.n_inputs]), (self._u, self._y), strict=True
            )
        )
        self._z = np.array([np.vstack([*u[t : t + lag], *y[t : t + lag]]) for t in range(steps + 1)])
        self._last_u = u[lag - 1 : -1]

    def _dynamics(self, slopes: ca.MX) -> None:
        model, program, plant = self._model, self._program, self._model.problem.plant
        v = np.concatenate([self._z[:-1], self._u], axis=1)
        steps, ny, width = len(v), len(plant.output_unit), v.shape[1]
        numbers = [program.constants(part.ravel()) for part in model.coefficients]
        varies = (
            model.nonlinear.features.reads.any(axis=0) if model.nonlinear else np.zeros(width, dtype=bool)
        )
        unit = plant.output_unit[:, None] / np.r_[plant.state_unit, plant.input_unit]
        jacobians = self._free(np.broadcast_to(varies, (steps, ny, width)), slopes, unit)
        lifted = jacobians[:, :, varies].reshape(steps, -1)
        jacobians[:, :, ~varies] = numbers[1].reshape(ny, width)[:, ~varies]

        def mean(v: ca.SX, y: ca.SX, jacobian: ca.SX, offset: ca.SX, *numbers: ca.SX) -> ca.SX:
            predicted = model.one_step(v, *numbers)
            slopes = ca.vec(ca.jacobian(predicted, v).T)
            return ca.vertcat(
                y - predicted - offset, jacobian - pick(slopes, np.flatnonzero(np.tile(varies, ny)))
            )

        rows = program.rows(
            np.tile(np.r_[plant.output_unit, unit[:, varies].ravel()], (steps, 1)), equal=True
        )
        program.add(mean, rows, v[:, :, 0], self._y[:, :, 0], lifted, self._given["offset"], *numbers)
        t, j = np.nonzero(self._known & (np.arange(v.shape[2]) > 0))
        program.add(
            lambda jacobian, v, y: y - ca.reshape(jacobian, -1, ny).T @ v,
            program.rows(np.tile(plant.output_unit, (len(t), 1)), equal=True),
            *(jacobians[t].reshape(len(t), -1), v[t, :, j], self._y[t, :, j]),
        )

    def _cost(self) -> None:
        program, given, problem = self._program, self._given, self._model.problem
        nu, spec = self._u.shape[1], problem.spec
        t, j = np.nonzero(self._reached & (np.arange(self._u.shape[2]) != 1))
        now = np.concatenate([self._u, self._y], axis=1)[t, :, j]
        weight = block_diag(spec.R, spec.Q)
        self._quadratic(weight, now, np.where(j[:, None] == 0, given["held"].T, ZERO))
        if spec.rate_weight.any():
            self._quadratic(spec.rate_weight, now[:, :nu], self._last_u[t, :, j])
        self._tie_break()
        end = np.delete(self._z[-1].T, 1, axis=0)
        centres = np.where(np.arange(len(end))[:, None] == 0, given["held_state"].T, ZERO)
        program.add(_squared_norm, COST, given["cost_root"].ravel(), end, centres)
        means = np.concatenate([self._u, self._y], axis=1)[:, :, 0]
        program.add(_linear, COST, given["slopes"], means, given["held"].T)
        program.add(_linear, COST, given["end_slope"].T, end[:1], given["held_state"].T)

    def _tie_break(self) -> None:
        """Draws the column for xi towards the candidate's, in the coordinates that `Rollout.shifted` uses."""
        law, u, anchor = self._model.problem.law, self._u[:, :, 1], self._given["anchor"]
        if self._model.nonlinear:
            self._quadratic(TIE_BREAK * law.input_root.T @ law.input_root, u, anchor)
            return
        nu = len(law.K)
        root = np.sqrt(TIE_BREAK) * law.input_root @ np.hstack([np.eye(nu), -law.K])
        centres = np.pad(anchor, ((0, 0), (0, law.K.shape[1])), constant_values=ZERO)
        signals = np.hstack([u, self._z[:-1, :, 1]])
        self._program.add(_squared_norm, COST, self._program.constants(root.ravel()), signals, centres)

    def _quadratic(self, weight: Array, signals: Indices, centres: Indices) -> None:
        def form(weight: ca.SX, signal: ca.SX, centre: ca.SX) -> ca.SX:
            return ca.bilin(ca.reshape(weight, signal.numel(), -1), signal - centre, signal - centre)

        self._program.add(form, COST, self._program.constants(weight.ravel()), signals, centres)

    def _limits(self) -> None:
        program, problem, u = self._program, self._model.problem, self._u[:, :, 0]
        names, now, before, _ = problem.spec.actuators.rows(problem.predictor.input_names)
        if names:
            rows = program.rows(np.tile(problem.hard.unit, (len(u), 1)), 0.0)
            last = np.vstack([self._given["previous"].T, u[:-1]])
            on_now, on_last = (ca.sparsify(ca.DM(matrix)) for matrix in (now, before))
            signs = ca.DM(problem.spec.actuators.outwards[problem.limit_of_row[0]])
            program.add(
                lambda u, last, limits: on_now @ u + on_last @ last - signs * limits,
                *(rows, u, last, self._given["limits"].T),
            )

    def _chance(self, values: ca.MX) -> None:
        program, given, problem = self._program, self._given, self._model.problem
        t, i = np.nonzero(self._model.movable)
        if not len(t):
            return
        weights = program.constants(problem.chance.steady)[i]
        signals = np.concatenate([self._u, self._y], axis=1)[t]
        rows = program.rows(1.0, problem.chance.upper[i])
        start = values[np.flatnonzero(self._model.movable).tolist(), 1:]
        zeros = np.full((len(t), 1), ZERO)
        self._cones(rows, weights, signals, np.full(weights.shape[1], ZERO), problem.sigma[i], zeros, start)
        self._soften(rows, np.ones(len(rows)))
        program.add(lambda tightening: tightening, rows[:, None], given["tightening"][t, i, None])
        program.add(
            lambda applies, weights, mean, ceiling: applies * (ca.dot(weights, mean) - ceiling + 1) - 1,
            program.rows(np.ones((len(t), 1))),
            *(given["has_ceilings"], weights, signals[:, :, 0], given["ceilings"][t, i, None]),
        )

    def _cones(
        self,
        rows: Indices,
        weights: Indices,
        signals: Indices,
        centre: Indices,
        sigma: Array,
        floor: Indices,
        start: ca.MX,
    ) -> None:
        """Adds mean + t to each row, with sigma^2 variance / t <= t as in smooth.py."""
        program, count = self._program, len(rows)
        # The constant starts t above zero, since the cone divides by it.
        first = ca.sqrt(sigma**2 * ca.sum2(start**2) + 1e-4)
        t = self._free(np.ones((count, 1), dtype=bool), first, lower=0.0)
        cones, factor = program.rows(np.ones((count, 1))), program.constants(sigma[:, None])
        program.add(
            lambda xi, weights, mean, spread, centre, t, sigma, floor: ca.vertcat(
                ca.dot(weights, mean - xi * spread - centre) + t, ((sigma * floor) ** 2 + SMOOTHING) / t - t
            ),
            np.column_stack([rows, cones]),
            *(self._given["xi"], weights, signals[:, :, 0], signals[:, :, 1], centre, t, factor, floor),
        )
        k, j = np.nonzero((signals[:, :, 1:] != ZERO).any(axis=1))
        program.add(
            lambda weights, signal, t, sigma: (sigma * ca.dot(weights, signal)) ** 2 / t,
            *(cones[k], weights[k], signals[k, :, j + 1], t[k], factor[k]),
        )

    def _soften(self, rows: Indices, unit: Array) -> None:
        program, count = self._program, len(rows)
        slack = self._free(np.ones((count, 1), dtype=bool), ca.MX.zeros(count), lower=0.0)
        self._slacks.append(slack)
        program.add(lambda slack, unit: -slack * unit, rows[:, None], slack, program.constants(unit[:, None]))
        program.add(lambda slack, penalty: slack * penalty, COST, slack, self._given["penalty"])

    def _terminal(self, full: bool, later: ca.MX, floor: ca.MX) -> None:
        program, given, end = self._program, self._given, self._z[-1]
        program.add(
            lambda root, xi, mean, spread, centre: _squared_norm(root, mean - xi * spread, centre),
            program.rows(1.0, [[1.0]]),
            *(given["mean_map"].ravel(), given["xi"], end[:, 0], end[:, 1], given["held_state"].T),
        )
        if not full:
            return
        zero = np.full(len(end), ZERO)
        program.add(
            _squared_norm, program.rows(1.0, [[1.0]]), given["covariance_map"].ravel(), end.T[1:], zero
        )
        if count := len(given["tail_rows"]):
            rows, ends = program.rows(np.ones(count)), np.tile(end, (count, 1, 1))
            program.add(lambda room: -room, rows[:, None], given["tail_room"])
            start, sigma = ca.horzcat(later[:, 1:], floor), self._model.tail_sigma
            self._cones(
                rows, given["tail_rows"], ends, given["held_state"].T, sigma, given["tail_floor"], start
            )

    def _own_terms(self, start: ca.MX, coefficients: ca.MX) -> None:
        program, given, terms = self._program, self._given, self._model.terms
        assert terms is not None
        scale = np.maximum(1.0, np.abs(terms.first_values))
        self._variables = self._free(np.ones(len(scale), dtype=bool), start, scale)
        tables = [np.where(np.arange(part.shape[2]) == 1, ZERO, part) for part in (self._u, self._y)]
        parts = [*tables, given["z"], given["held"], given["own"], self._variables]
        arguments = np.concatenate([part.ravel() for part in parts])
        bounds = self._std_bounds(terms, coefficients)
        program.add(lambda *given: terms.cost(terms.completed(*given)), COST, arguments, bounds)
        rows = program.rows(terms.unit, equal=terms.equal)
        program.add(lambda *given: terms.rows(terms.completed(*given)), rows, arguments, bounds)
        self._soften(rows[~terms.equal], terms.unit[~terms.equal])

    def _std_bounds(self, terms: Terms, coefficients: ca.MX) -> Indices:
        program, plant, wanted = self._program, self._model.problem.plant, terms.bounded_std
        table = np.vstack([*self._u, *self._y])[wanted, 2:]
        unit = np.concatenate([np.tile(part, len(self._u)) for part in (plant.input_unit, plant.output_unit)])
        # A hundredth of the unit starts t above zero, since the row divides by it.
        first = ca.sqrt(ca.sum2(coefficients[:, 2:] ** 2) + (unit / 100) ** 2)
        t = self._free(wanted, first, unit, lower=0.0)[wanted, None]
        rows, floor = program.rows(unit[wanted, None]), program.constants(terms.least_std[wanted, None])
        program.add(lambda floor, t: floor**2 / t - t, rows, floor, t)
        k, j = np.nonzero(table != ZERO)
        program.add(lambda entry, t: entry**2 / t, rows[k], table[k, j, None], t[k])
        return t[:, 0]


def _linear(slope: ca.SX, signal: ca.SX, centre: ca.SX) -> ca.SX:
    return ca.dot(slope, signal - centre)


def _squared_norm(root: ca.SX, signal: ca.SX, centre: ca.SX) -> ca.SX:
    return ca.sumsqr(ca.reshape(root, signal.numel(), -1).T @ (signal - centre))
