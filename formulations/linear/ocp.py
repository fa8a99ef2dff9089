"""The paper's OCP (21) in PCE coefficients, stated once, symbolically, for every formulation and backend."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.conic import ConicForm, ConicStatement, conic_form
from ddsmpc.formulations.linear.instance import Instance, right_hand_sides
from ddsmpc.formulations.problem import TIE_BREAK, Problem
from ddsmpc.formulations.protocol import OcpKind, not_qp
from ddsmpc.formulations.qp import QpForm
from ddsmpc.formulations.trajectories import Parametrisation, Signals

if TYPE_CHECKING:
    from ddsmpc.formulations.smooth import Nlp


@dataclass(frozen=True)
class Variant:
    """Which parts of the OCP a solver is handed."""

    spread: bool  # the column for xi, which is zero on the measured initial condition
    terminal: int | None = None  # all of this terminal set; None keeps only the first set's mean
    soft: bool = False  # chance constraints with slack, and no terminal constraint


def variants(problem: Problem) -> list[Variant]:
    full = [Variant(spread=True, terminal=index) for index in range(len(problem.terminal.sets))]
    return [Variant(spread=False), Variant(spread=True), *full, Variant(spread=False, soft=True)]


@dataclass(frozen=True, eq=False)
class LinearOcp:
    """What a backend is given. It reads `conic`, `qp` or `nlp`, which all derive from `statement`."""

    problem: Problem
    parametrisation: Parametrisation
    variant: Variant

    @property
    def kind(self) -> OcpKind:
        kind = OcpKind.CONIC | OcpKind.QP if self.problem.is_qp else OcpKind.CONIC
        return kind | OcpKind.REDUCED if self.parametrisation.name == "reduced" else kind

    @cached_property
    def free(self) -> Mask:
        return self.parametrisation.free & self._columns

    @cached_property
    def parameter_sizes(self) -> dict[str, int]:
        problem, nz = self.problem, self.problem.predictor.n_states
        return {
            "xi": 1,
            "mean_weight": 1,  # one over the terminal radius; zero turns that constraint off
            "ceiling_weights": 2,  # 1 and xi; zeros turn the ceilings off
            "penalty": 1,
            "z_mean": nz,
            "z_spread": nz,
            "anchor": len(problem.causal),
            "ceilings": len(problem.chance.signals),
            "bounds": len(problem.chance.signals),
            "hard_bounds": len(problem.hard.signals),
            "tail_bounds": len(problem.chance.names),
        }

    def parameters(self, instance: Instance, penalty: float = 0.0) -> Array:
        target = instance.target
        stated = target.terminal == (self.variant.terminal or 0)
        ceilings, gate = instance.ceilings, 1.0
        if ceilings is None:
            ceilings, gate = np.ones(len(self.problem.chance.signals)), 0.0
        scalars = [instance.xi, 1 / target.radius if stated else 0.0, gate, gate * instance.xi, penalty]
        sides = right_hand_sides(self.problem, instance)
        return np.concatenate(
            [scalars, instance.z_mean, instance.z_spread, instance.anchor, ceilings, *sides]
        )

    def variables(self, instance: Instance, plan: Array) -> Array:
        """The decision variables that stand for a plan: the free entries column by column, then any slack."""
        X = self.parametrisation.from_plan.coefficients(plan, instance.z_mean, instance.z_spread)
        return np.concatenate([X.T[self.free.T], np.zeros(self._slacks)])

    def plan(self, instance: Instance, variables: Array) -> Array:
        X = np.zeros(self.free.shape)
        X.T[self.free.T] = variables[: len(variables) - self._slacks]
        plan = self.parametrisation.plan.coefficients(X, instance.z_mean, instance.z_spread)
        return np.where(self.problem.causal & self._columns, plan, 0.0)

    @cached_property
    def size(self) -> int:
        return int(self.free.sum()) + self._slacks

    @cached_property
    def conic(self) -> ConicForm:
        return conic_form(self.statement, scaled=True)

    @cached_property
    def qp(self) -> QpForm:
        if not self.problem.is_qp:
            raise not_qp()
        return QpForm(conic_form(self.statement))

    @cached_property
    def later_rows(self) -> Array | None:
        """As `SolverInput` has them, for the QP that most steps solve. The last step keeps its own rows."""
        problem = self.problem
        if not problem.is_qp or self.variant != Variant(spread=False):
            return None
        count, own = len(problem.hard.signals), np.flatnonzero(problem.movable)
        hard, later = np.arange(count) + len(problem.hard.names), own + len(problem.chance.names)
        hard = np.where(hard < count, hard, np.arange(count))
        chance = np.searchsorted(own, np.where(np.isin(later, own), later, own))
        return np.concatenate([hard, count + chance])

    @cached_property
    def nlp(self) -> Nlp:
        from ddsmpc.formulations.smooth import smooth_form

        return smooth_form(conic_form(self.statement))

    @cached_property
    def statement(self) -> ConicStatement:
        problem, parametrisation, variant = self.problem, self.parametrisation, self.variant
        x, p = ca.MX.sym("x", self.size), ca.MX.sym("p", sum(self.parameter_sizes.values()))
        offsets = np.cumsum([0, *self.parameter_sizes.values()]).tolist()
        given = dict(zip(self.parameter_sizes, ca.vertsplit(p, offsets), strict=True))
        entries, slack = ca.vertsplit(x, [0, self.size - self._slacks, self.size])
        used = slice(self._width)
        X = ca.MX(ca.sparsify(ca.DM(self.free[:, used].astype(float))).sparsity(), entries)

        def coefficients(signals: Signals) -> ca.MX:
            start = ca.DM(signals.start) @ ca.horzcat(given["z_mean"], given["z_spread"])
            fixed = ca.horzcat(start, ca.DM(signals.noise))[:, used]
            return ca.densify(ca.sparsify(ca.DM(signals.gain)) @ X + fixed)

        def given_xi(matrix: ca.MX) -> ca.MX:
            return matrix[:, 0] + given["xi"] * matrix[:, 1]

        def constrained(on_trajectory: Array, on_plan: Signals) -> Signals:
            return (
                on_plan if parametrisation.name == "reduced" else on_trajectory @ parametrisation.trajectory
            )

        # Completing the square turns the cost (20) into a constant plus the plan's squared norm.
        V = coefficients(parametrisation.plan)
        squares = [given_xi(V), _entries(V, problem.causal[:, used] & (np.arange(self._width) > 1))]
        if variant.spread:
            squares.append(np.sqrt(TIE_BREAK) * (V[:, 1] - given["anchor"]))

        nonnegative = [slack]
        if len(problem.hard.signals):
            limited = coefficients(constrained(problem.hard.on_trajectory, problem.hard.signals))
            nonnegative.append(given["hard_bounds"] - given_xi(limited))

        cones: list[ca.MX] = []
        sizes: list[int] = []

        def chance(S: ca.MX, on_plan: Signals, room: ca.MX, sigma: Array, floor: Array, rows: Mask) -> None:
            """Adds the cones (21e, 21f): mean + sigma * std <= room. `floor` is the fixed part of std."""
            moved = ((on_plan.gain != 0) @ problem.causal & self._columns)[:, 1:]
            floor = np.sqrt(floor**2 + np.sum(np.where(moved[:, 1:], 0.0, on_plan.noise) ** 2, axis=1))
            weights = ca.diag(ca.DM(sigma))
            table = ca.horzcat(room - S[:, 0], weights @ S[:, 1:], ca.DM(sigma * floor))
            body = np.column_stack([moved[:, : self._width - 1], floor > 0]) & (sigma > 0)[:, None]
            kept = np.column_stack([rows, body]) & rows[:, None]
            cones.append(_entries(table.T, kept.T))
            sizes.extend(kept.sum(axis=1)[rows].tolist())

        def ball(body: ca.MX) -> None:
            cones.append(ca.vertcat(1, ca.vec(body)))
            sizes.append(1 + body.numel())

        rows, steps = problem.chance.signals, problem.predictor.horizon
        if problem.movable.any():
            room = given["bounds"]
            if variant.soft:
                room = room + ca.sparsify(ca.DM(np.eye(len(rows))[:, problem.movable])) @ slack
            S = coefficients(constrained(problem.chance.on_trajectory, rows))
            chance(S, rows, room, np.tile(problem.sigma, steps), np.zeros(len(rows)), problem.movable)
            if variant.spread:
                headroom = given["ceilings"] - S[:, :2] @ given["ceiling_weights"]
                nonnegative.append(_entries(headroom, problem.movable[:, None]))

        # The terminal constraints (21g), and the chance constraints along the tail.
        if problem.terminal.sets and not variant.soft:
            terminal = problem.terminal.sets[variant.terminal or 0]
            end = constrained(problem.selectors.state(steps), problem.end_state)
            mean_map = _with_fewest_rows(terminal.mean_map, problem.plant.state_unit)
            ball(given["mean_weight"] * coefficients(mean_map @ end)[:, 0])
            if variant.terminal is not None:
                ball(
                    coefficients(_with_fewest_rows(terminal.covariance_map, problem.plant.state_unit) @ end)[
                        :, 1:
                    ]
                )
            if variant.terminal is not None and terminal.tail:
                later = np.vstack(list(problem.terminal.tail_rows[: terminal.tail]))
                chance(
                    coefficients(later @ end),
                    later @ problem.end_state,
                    ca.repmat(given["tail_bounds"], terminal.tail),
                    np.tile(problem.sigma, terminal.tail),
                    problem.terminal.tail_floor[: terminal.tail].ravel(),
                    np.ones(len(later), dtype=bool),
                )

        # The Hankel formulations' equations: the disturbances (21b), the start (21c) and causality (22).
        zero = ca.MX(0, 1)
        if len(parametrisation.pins):
            pinned = parametrisation.pinned & self._columns
            zero = _entries(coefficients(parametrisation.pins), pinned[:, used])
            # This adds nothing on the feasible set, and makes the Hessian definite, which solvers need.
            squares.append(zero)
        return ConicStatement(
            variables=x,
            parameters=p,
            multipliers=(0, 1, 2, 3),
            squares=ca.vertcat(*squares),
            linear_cost=given["penalty"] * ca.sum1(ca.vertcat(0, slack)),
            zero=zero,
            nonnegative=ca.vertcat(*nonnegative),
            cones=ca.vertcat(ca.MX(0, 1), *cones),
            cone_sizes=tuple(sizes),
            cost_scale=ca.fmax(given["penalty"], 1) if variant.soft else 1.0,
        )

    @property
    def _slacks(self) -> int:
        return int(self.problem.movable.sum()) if self.variant.soft else 0

    @property
    def _width(self) -> int:
        """No constraint of a QP sees the feedback on future disturbances, so those columns stay zero."""
        return 2 if self.problem.is_qp else self.problem.causal.shape[1]

    @cached_property
    def _columns(self) -> Mask:
        columns = np.arange(self.problem.causal.shape[1])
        return np.asarray((columns < self._width) & ((columns != 1) | self.variant.spread))


def _entries(matrix: ca.MX, mask: Mask) -> ca.MX:
    """The entries where `mask` holds, column by column."""
    chosen = np.flatnonzero(mask.T).tolist()
    return ca.vec(ca.vec(matrix)[chosen]) if chosen else ca.MX(0, 1)


def _with_fewest_rows(matrix: Array, unit: Array) -> Array:
    """A matrix that gives the same norms with as few rows as its rank, and at least one."""
    _, sizes, axes = np.linalg.svd(matrix * unit)
    # Smaller singular values are rounding error.
    rank = max(1, int(np.sum(sizes > 1e-12 * sizes[0])))
    return sizes[:rank, None] * axes[:rank] / unit
