"""The scheme of the DeePC baseline. It is deterministic: a bound holds for the predicted signal only."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.controller.ladder import Case, Outcome, asked, refused
from ddsmpc.controller.results import Violation, broken_rows
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.deepc.ocp import DeepcOcp, DeepcSettings
from ddsmpc.formulations.linear.checks import ACCEPTED
from ddsmpc.formulations.linear.instance import Target, find_target, measured_instance, right_hand_sides
from ddsmpc.formulations.problem import Problem
from ddsmpc.identification.predictor import Prediction
from ddsmpc.solvers.interface import Backend


@dataclass(eq=False)
class Trajectory:
    ocp: DeepcOcp
    case: Case
    signals: Array  # [z; u; y], as deviations from the target
    regularisation: float = 0.0
    outside_data = ()

    @cached_property
    def means(self) -> tuple[Array, Array]:
        pick, target = self.ocp.problem.selectors, self.case.target
        return pick.inputs @ self.signals + target.u, pick.outputs @ self.signals + target.y

    @property
    def u(self) -> Array:
        problem = self.ocp.problem
        return problem.spec.actuators.clip(self.means[0][0], self.case.numbers[-problem.predictor.n_inputs :])

    @property
    def cost(self) -> float:
        return float(np.sum((self.ocp.cost_rows @ self.signals) ** 2)) + self.regularisation

    @cached_property
    def excess(self) -> tuple[Array, Array]:
        """Of the bounds, and of the hard limits. A bound that no input affects yet is no part of the OCP."""
        problem = self.ocp.problem
        cuts = problem.predictor.n_states + np.cumsum([0, len(problem.movable), len(problem.hard.signals)])
        _, bounds, hard_bounds, _ = np.split(self.case.numbers, cuts)
        over = np.where(problem.movable, problem.chance.on_trajectory @ self.signals - bounds, 0.0)
        return over, problem.hard.on_trajectory @ self.signals - hard_bounds

    @property
    def violation(self) -> float:
        return float(np.concatenate(self.excess[self.case.soft :]).max(initial=0.0))

    @property
    def feasible(self) -> bool:
        return bool(np.all(np.concatenate(self.excess) <= ACCEPTED))

    @property
    def violated(self) -> tuple[Violation, ...]:
        problem = self.ocp.problem
        return (*broken_rows(problem.chance, self.excess[0]), *broken_rows(problem.hard, self.excess[1]))

    @property
    def setpoint(self) -> Array:
        return self.case.target.y.copy()

    @property
    def coefficients(self) -> tuple[Array, Array]:
        first = np.eye(1, self.ocp.problem.causal.shape[1])
        return self.means[0][..., None] * first, self.means[1][..., None] * first

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.means[1].copy(), np.zeros_like(self.means[1]))

    def remembered(self, memory: Memory) -> Memory:
        return replace(memory, plan=self.means[0])


class DeepcScheme:
    """The linear predictor gives the steady input, and the outputs of the plans that need no solver."""

    name = "deepc"

    def __init__(self, problem: Problem, hankel: Array, settings: DeepcSettings, backend: Backend) -> None:
        self.terminal = replace(problem.terminal.summary, certified=False)
        clearance = np.zeros_like(problem.terminal.clearance)
        self.problem = replace(problem, terminal=replace(problem.terminal, clearance=clearance))
        self._ocps = {soft: DeepcOcp(self.problem, hankel, settings, soft) for soft in (False, True)}
        self._solvers = {soft: backend.prepare(ocp) for soft, ocp in self._ocps.items()}  # type: ignore[arg-type]
        self._target = lru_cache(16)(self._find_target)

    def target(self, setpoint: Array, offset: Array) -> Target:
        return self._target(setpoint.tobytes())

    def case(self, memory: Memory, z: Array, z_spread: Array | None = None, xi: float = 0.0) -> Case:
        if z_spread is not None and z_spread.any():
            raise SettingsError(
                "DeePC is deterministic, so its initial condition has no z_spread. Leave it out."
            )
        predictor, target = self.problem.predictor, self.target(memory.setpoint, memory.offset)
        deviation = z - predictor.held_state(target.u, target.y)
        bounds = right_hand_sides(self.problem, measured_instance(self.problem, target, deviation))[:2]
        last_input = z[(predictor.lag - 1) * predictor.n_inputs : predictor.lag * predictor.n_inputs]
        return Case(self.name, target, np.concatenate([deviation, *bounds, last_input]))

    def feedback(self, case: Case) -> Trajectory:
        return self._completed(case, np.zeros((0, self.problem.predictor.n_inputs)))

    def carried(self, last: Memory, measured: Case, w: Array) -> Trajectory:
        assert last.plan is not None
        return self._completed(measured, last.plan[1:] - measured.target.u)

    def solve(self, case: Case, guess: Trajectory) -> Outcome:
        ocp, predictor = self._ocps[case.soft], self.problem.predictor
        penalty = self.problem.penalty * guess.excess[0].max(initial=1.0)
        parameters = np.r_[penalty, case.numbers[: -predictor.n_inputs]]
        outcome, x = asked(self._solvers[case.soft], parameters, np.zeros(ocp.size), soft=case.soft)
        if x is None:
            return outcome
        planned, combined, weights = ocp.parts
        z, signals = case.numbers[: predictor.n_states], planned @ x[: len(weights)]
        signals[: len(z)] += z
        size = 1 + np.abs(signals / ocp.unit).max()
        if np.abs((signals - combined @ x[: len(weights)]) / ocp.unit).max() > 10 * ACCEPTED * size:
            return refused(outcome, "is no combination of recorded trajectories")
        plan = Trajectory(ocp, case, np.r_[z, signals[len(z) :]], ocp.regularisation(x))
        if plan.violation > ACCEPTED:
            return refused(outcome, f"breaks a constraint by {plan.violation:.2g} of its unit")
        return replace(outcome, plan=plan)

    def _completed(self, case: Case, inputs: Array) -> Trajectory:
        """These inputs, then u = K z as far as the hard limits allow."""
        problem, held, predictor = self.problem, case.target.u, self.problem.predictor
        first = z = case.numbers[: predictor.n_states]
        newest, us, ys = slice((predictor.lag - 1) * len(held), predictor.lag * len(held)), [], []
        for t in range(predictor.horizon):
            wanted = inputs[t] if t < len(inputs) else problem.law.K @ z
            us.append(problem.spec.actuators.clip(wanted + held, z[newest] + held) - held)
            z = problem.plant.A @ z + problem.plant.B @ us[-1]
            ys.append(z[-predictor.n_outputs :])
        return Trajectory(self._ocps[False], case, np.concatenate([first, *us, *ys]))

    def _find_target(self, setpoint: bytes) -> Target:
        wanted = np.frombuffer(setpoint)
        return find_target(self.problem, wanted, np.zeros_like(wanted))
