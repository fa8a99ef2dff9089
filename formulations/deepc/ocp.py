"""Regularised deterministic DeePC (Coulson, Lygeros and Dörfler, 2019), as a cone program.

The plan is a combination g of recorded trajectories that matches the past inputs, and the past outputs up to
a slack. All signals are deviations from the steady state being held, so the regulariser does not pull the
plant away from its setpoint.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.conic import ConicForm, ConicStatement, conic_form
from ddsmpc.formulations.deepc.settings import DeepcSettings, record_scales
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.protocol import OcpKind
from ddsmpc.formulations.qp import QpForm
from ddsmpc.formulations.smooth import Nlp, smooth_form


@dataclass(frozen=True, eq=False)
class DeepcOcp:
    """x holds the scaled slack, inputs and outputs, then g, then bounds on sizes and any softening.

    The parameters are the penalty, z, the bounds of the chance and of the hard rows, and the cost's slope.
    """

    problem: Problem
    hankel: Array
    settings: DeepcSettings
    soft: bool
    kind = OcpKind.CONIC | OcpKind.QP

    @cached_property
    def unit(self) -> Array:
        plant, steps = self.problem.plant, self.problem.predictor.horizon
        return np.r_[plant.state_unit, np.tile(plant.input_unit, steps), np.tile(plant.output_unit, steps)]

    @cached_property
    def cost_rows(self) -> Array:
        """The stage costs, and any terminal cost, are the squared norm of these times a trajectory."""
        pick, spec = self.problem.selectors, self.problem.spec
        signals = (
            (pick.inputs, spec.R),
            (pick.outputs, spec.Q),
            (pick.inputs - pick.previous_inputs, spec.rate_weight),
        )
        rows = [np.vstack([*square_root(weight).T @ steps]) for steps, weight in signals if weight.any()]
        if self.settings.terminal_cost:
            rows.append(self.problem.law.cost_root @ pick.state(self.problem.predictor.horizon))
        return np.vstack(rows)

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        """The trajectory that x gives, the one that its g gives, and the weight on each entry of x."""
        predictor, spec, settings = self.problem.predictor, self.problem.spec, self.settings
        scales, past = record_scales(predictor), slice(predictor.lag * predictor.n_inputs, predictor.n_states)
        typical = (
            np.diag(spec.Q) @ predictor.output_scale**2
            + np.diag(spec.R + spec.rate_weight) @ predictor.input_scale**2
        )
        typical, lasso = typical / self.problem.cost_unit, settings.regulariser == "lasso"
        basis, penalised = self.hankel, np.ones(self.hankel.shape[1])
        if not lasso:
            scaled = self.hankel / scales[:, None]
            causes = _row_space(scaled[: -predictor.horizon * predictor.n_outputs])
            rest = null_space(causes.T)
            rest = rest @ _row_space(scaled @ rest)
            basis = self.hankel @ np.hstack([causes, rest])
            penalised = np.r_[
                np.full(causes.shape[1], settings.regulariser == "ridge"), np.ones(rest.shape[1])
            ]
        on_slack, on_g = typical * settings.lambda_y, typical * settings.lambda_g * penalised
        signals = np.diag(self.unit)[:, past.start :]
        weights = np.zeros(signals.shape[1])
        weights[: past.stop - past.start] = (on_slack if lasso else np.sqrt(on_slack)) * (self.unit / scales)[
            past
        ]
        # The floor only prevents a division by zero.
        lengths = np.maximum(np.linalg.norm(basis / self.unit[:, None], axis=0), 1e-12)
        weights = np.r_[weights, (on_g if lasso else np.sqrt(on_g)) / lengths]
        # No variable gets a weight above one, which keeps heavy regularisation well scaled.
        shrink = np.ones_like(weights) if lasso else 1 / np.maximum(weights, 1.0)
        planned = np.hstack([signals, np.zeros_like(basis)]) * shrink
        return planned, np.hstack([np.zeros_like(signals), basis / lengths]) * shrink, weights * shrink

    @property
    def size(self) -> int:
        return self.statement.variables.numel()

    @cached_property
    def conic(self) -> ConicForm:
        return conic_form(self.statement)

    @cached_property
    def qp(self) -> QpForm:
        return QpForm(self.conic)

    @cached_property
    def nlp(self) -> Nlp:
        return smooth_form(self.conic)

    def regularisation(self, x: Array) -> float:
        weighted = self.parts[2] * x[: len(self.parts[2])]
        lasso = self.settings.regulariser == "lasso"
        return self.problem.cost_unit * float(np.abs(weighted).sum() if lasso else weighted @ weighted)

    @cached_property
    def statement(self) -> ConicStatement:
        problem, (planned, combined, weights) = self.problem, self.parts
        nz, movable, lasso = problem.predictor.n_states, problem.movable, self.settings.regulariser == "lasso"
        cuts = np.cumsum(
            [0, len(weights), lasso * np.count_nonzero(weights), self.soft * movable.sum()]
        ).tolist()
        given = np.cumsum([0, 1, nz, len(movable), len(problem.hard.signals), len(planned)]).tolist()
        x, p = ca.MX.sym("x", cuts[-1]), ca.MX.sym("p", given[-1])
        chosen, sizes, softening = ca.vertsplit(x, cuts)
        penalty, z, bounds, hard_bounds, slope = ca.vertsplit(p, given)

        def times(matrix: Array, vector: ca.MX) -> ca.MX:
            return ca.densify(ca.sparsify(ca.DM(matrix)) @ vector) if len(matrix) else ca.MX(0, 1)

        # Costs and constraints see the measured past. Only the match with the data sees the slack.
        future = np.arange(len(planned))[:, None] >= nz
        trajectory = times(planned * future, chosen) + times(np.eye(len(planned), nz), z)
        rows = np.eye(len(movable))[movable]
        room = times(rows, bounds) - times(problem.chance.on_trajectory[movable], trajectory)
        nonnegative = [room + softening if self.soft else room, softening]
        nonnegative.append(hard_bounds - times(problem.hard.on_trajectory, trajectory))
        squares = [times(self.cost_rows / np.sqrt(problem.cost_unit), trajectory)]
        linear = penalty * ca.sum1(ca.vertcat(0, softening)) + ca.dot(slope, trajectory) / problem.cost_unit
        if lasso:
            signed = times(np.eye(len(weights))[weights > 0], chosen)
            nonnegative += [sizes - signed, sizes + signed]
            linear += ca.dot(weights[weights > 0], sizes)
        else:
            squares.append(times(np.diag(weights)[weights > 0], chosen))
        mismatch = times((planned - combined) / self.unit[:, None], chosen)
        return ConicStatement(
            variables=x,
            parameters=p,
            multipliers=(),
            squares=ca.vertcat(*squares),
            linear_cost=linear,
            zero=mismatch + times(np.eye(len(planned), nz) / self.unit[:, None], z),
            nonnegative=ca.vertcat(*nonnegative),
            cones=ca.MX(0, 1),
            cone_sizes=(),
        )


def _row_space(matrix: Array) -> Array:
    """Orthonormal columns. The matrix is in standard deviations, so what is left out is rounding error."""
    _, strengths, axes = np.linalg.svd(matrix, full_matrices=False)
    return axes[strengths > 1e-10].T
