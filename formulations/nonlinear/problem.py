"""The numbers that define the nonlinear OCP, and the layout of each instance's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.core.layout import VectorLayout
from ddsmpc.formulations.nonlinear.terms import Terms
from ddsmpc.formulations.outlook import Outlook, nominal
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.target import Target
from ddsmpc.identification.features.predictor import FeaturePredictor
from ddsmpc.identification.predictor import Predictor

MANUAL_ROOM = 1e-5  # in an input's unit


class SymbolicLayout(VectorLayout):
    """A layout of matrices that also splits and joins CasADi expressions."""

    def symbols(self, vector: ca.MX) -> dict[str, ca.MX]:
        parts = ca.vertsplit(vector, [0, *(where.stop for where in self.slices.values())])
        shapes = self.shapes.items()
        return {
            name: ca.reshape(part, *shape[::-1]).T for (name, shape), part in zip(shapes, parts, strict=True)
        }

    def joined(self, **parts: Any) -> ca.MX:
        pieces = (ca.vec(ca.MX(parts.get(name, ca.MX(*shape))).T) for name, shape in self.shapes.items())
        return ca.densify(ca.vertcat(*pieces))


@dataclass(frozen=True, eq=False)
class NonlinearProblem:
    """What is fixed at design. `problem` is that of the linear predictor: it gives units and constraints.

    A plan holds the inputs' PCE coefficients, then the user's variables. Its column 0 is the mean *given*
    xi, so the nonlinear predictor always starts from the measurement.
    """

    problem: Problem
    terms: Terms | None

    @property
    def predictor(self) -> Predictor:
        return self.problem.predictor

    @property
    def nonlinear(self) -> FeaturePredictor | None:
        predictor = self.predictor
        return predictor if isinstance(predictor, FeaturePredictor) and not predictor.is_linear else None

    @property
    def keeps_margins(self) -> bool:
        """Whether the target keeps the adaptive margins, as a linear controller's does. Else the rows do.

        Rows alone can be put off from step to step, and noise makes them kick the plant.
        """
        problem = self.problem
        return bool(self.nonlinear and problem.target_keeps_margins and problem.chance.names)

    @cached_property
    def start(self) -> SymbolicLayout:
        """The part of an instance that follows from the measurements."""
        nz, nu, steps = self.predictor.n_states, self.predictor.n_inputs, self.predictor.horizon
        return SymbolicLayout(
            {
                "penalty": (1, 1),  # the cost of a unit of slack
                "xi": (1, 1),
                "has_ceilings": (1, 1),
                "z": (nz, 1),
                "z_spread": (nz, 1),
                "previous": (nu, 1),  # the input from which the first rate limit counts
                "anchor": (steps, nu),
                "ceilings": (steps, len(self.problem.chance.names)),
                "tightening": (steps, len(self.problem.chance.names)),  # taken off each bound
            }
        )

    @cached_property
    def reference(self) -> SymbolicLayout:
        """The part that follows from the setpoint. Unused terminal constraints are all zeros."""
        nz, nu, ny = self.predictor.n_states, self.predictor.n_inputs, self.predictor.n_outputs
        steps = self.predictor.horizon
        tail, sets = self.problem.terminal.tail_floor.size, nz * bool(self.problem.terminal.sets)
        return SymbolicLayout(
            {
                "offset": (steps, ny),  # the known part of each disturbance
                "slopes": (steps, nu + ny),  # these three are what an outlook adds to the cost
                "end_slope": (nz, 1),
                "constant": (1, 1),
                "held": (nu + ny, 1),
                "held_state": (nz, 1),
                "K": (nu, nz),
                "cost_root": (nz, nz),
                "mean_map": (sets, nz),
                "covariance_map": (sets, nz),
                "tail_rows": (tail, nz),
                "tail_floor": (tail, 1),
                "tail_room": (tail, 1),
                "limits": (len(self.problem.hard.names), 1),  # those of `Actuators.values` that are finite
                "own": (len(self.terms.defaults) if self.terms else 0, 1),  # last, so that a step can set it
            }
        )

    @cached_property
    def instance(self) -> SymbolicLayout:
        return SymbolicLayout({**self.start.shapes, **self.reference.shapes})

    @cached_property
    def plan(self) -> SymbolicLayout:
        own = len(self.terms.first_values) if self.terms else 0
        return SymbolicLayout({"inputs": self.problem.causal.shape, "variables": (own, 1)})

    @cached_property
    def movable(self) -> Mask:
        """Steps x chance constraints: those that some input affects."""
        if not self.nonlinear:
            return self.problem.movable.reshape(self.predictor.horizon, -1)
        sides = self.problem.spec.half_spaces
        affected = self.nonlinear.affected_by_inputs() @ (sides.outputs != 0).T | sides.inputs.any(axis=1)
        return np.asarray(affected & ~self.problem.too_early.reshape(affected.shape))

    @property
    def fixed_row_slack(self) -> Array:
        """Steps x chance constraints."""
        return self.problem.slack_where(~self.movable)

    @property
    def tail_sigma(self) -> Array:
        return np.tile(self.problem.sigma, len(self.problem.terminal.tail_floor))

    @property
    def cost_unit(self) -> float:
        return self.problem.cost_unit + (self.terms.cost_unit if self.terms else 0.0)

    def packed_reference(self, local: Problem, target: Target, offset: Array, ahead: Outlook | None) -> Array:
        """`local` is the linear problem at the target, and `offset` the steady load."""
        held, terminal = np.concatenate([target.u, target.y]), self.problem.terminal
        parts = {"tail_room": np.ones(terminal.tail_floor.shape)}
        if target.terminal is not None:
            chosen = terminal.sets[target.terminal]
            applies = (np.arange(len(terminal.tail_floor)) < chosen.tail)[:, None]
            parts = {
                "mean_map": chosen.mean_map / target.radius,
                "covariance_map": chosen.covariance_map,
                "tail_rows": terminal.tail_rows * applies[..., None],
                "tail_floor": terminal.tail_floor * applies,
                "tail_room": np.where(applies, local.chance.upper - local.chance.steady @ held, 1.0),
            }
        state, steps = self.predictor.held_state(target.u, target.y), self.predictor.horizon
        offset = np.tile(offset, (steps, 1))
        if ahead:
            offset += ahead.loads[:steps]
            parts |= {"slopes": ahead.slopes, "end_slope": nominal(local, ahead).end_slope}
            parts["constant"] = np.array(ahead.constant)
        parts["limits"] = self.row_limits(target.limits)
        return self.reference.packed(
            offset=offset, held=held, held_state=state, K=local.law.K, cost_root=local.law.cost_root, **parts
        )

    def row_limits(self, limits: Actuators) -> Array:
        """IPOPT needs an interior between equal limits. The step clips the input that it gives."""
        room = MANUAL_ROOM * self.problem.plant.input_unit * (limits.lower == limits.upper)
        limits = replace(limits, lower=limits.lower - room, upper=limits.upper + room)
        return limits.values[self.problem.limit_of_row[0]]

    @cached_property
    def coefficients(self) -> list[Array]:
        """The numbers that `one_step` takes after v."""
        if predictor := self.nonlinear:
            features = predictor.features
            return [predictor.constant, predictor.gains, predictor.weights, features.centre, features.scale]
        return [self.predictor.intercept, np.hstack([self.predictor.Phi, self.predictor.D])]

    def one_step(self, v: ca.SX, constant: Any, gains: Any, *nonlinear: Any) -> ca.SX:
        """The mean output at v = [z; u]. Each matrix comes as a column, row by row."""
        ny = self.predictor.n_outputs
        y = constant + ca.reshape(gains, -1, ny).T @ v
        if predictor := self.nonlinear:
            weights, centre, scale = nonlinear
            y += ca.reshape(weights, -1, ny).T @ predictor.features.tape((v - centre) / scale)
        return y
