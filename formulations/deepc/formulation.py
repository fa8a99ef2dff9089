"""The DeePC baseline, as Algorithm 1 uses it. It is deterministic: a bound holds for the prediction only."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.deepc.ocp import DeepcOcp
from ddsmpc.formulations.deepc.settings import DeepcSettings
from ddsmpc.formulations.linear.instance import measured_instance, right_hand_sides
from ddsmpc.formulations.outlook import outlook
from ddsmpc.formulations.problem import ACCEPTED, Problem
from ddsmpc.formulations.protocol import Candidate, LastPlan, Memory, SolverInput, WrongAnswer, broken_by
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.target import Target, find_target, relief, request
from ddsmpc.formulations.violation import Violation, broken_rows
from ddsmpc.identification.predictor import Prediction, newest_input


@dataclass(frozen=True, eq=False)
class DeepcInstance:
    target: Target
    z: Array  # as a deviation from the target
    bounds: Array
    hard_bounds: Array
    last_input: Array
    slope: Array  # the linear term of the cost, on the signals
    constant: float
    soft: bool = False


@dataclass(eq=False)
class DeepcPlan:
    ocp: DeepcOcp
    instance: DeepcInstance
    signals: Array  # [z; u; y], as deviations from the target
    regularisation: float = 0.0
    outside_data = ()

    @cached_property
    def means(self) -> tuple[Array, Array]:
        pick, target = self.ocp.problem.selectors, self.instance.target
        return pick.inputs @ self.signals + target.u, pick.outputs @ self.signals + target.y

    @property
    def u(self) -> Array:
        return self.instance.target.limits.clip(self.means[0][0], self.instance.last_input)

    @property
    def cost(self) -> float:
        return (
            float(np.sum((self.ocp.cost_rows @ self.signals) ** 2) + self.instance.slope @ self.signals)
            + self.instance.constant
            + self.regularisation
        )

    @property
    def excess(self) -> float:
        return self.cost

    @cached_property
    def overshoot(self) -> tuple[Array, Array]:
        """How far each bound and each hard limit is exceeded. Bounds that no input affects are ignored."""
        problem, instance = self.ocp.problem, self.instance
        over = np.where(problem.movable, problem.chance.on_trajectory @ self.signals - instance.bounds, 0.0)
        return over, problem.hard.on_trajectory @ self.signals - instance.hard_bounds

    @property
    def violation(self) -> float:
        return float(np.concatenate(self.overshoot[self.instance.soft :]).max(initial=0.0))

    @property
    def violated(self) -> tuple[Violation, ...]:
        problem, (bounds, limits) = self.ocp.problem, self.overshoot
        return (*broken_rows(problem.chance, bounds), *broken_rows(problem.hard, limits))

    @property
    def setpoint(self) -> Array:
        return self.instance.target.y.copy()

    @property
    def planned_inputs(self) -> Array:
        return self.means[0].copy()

    @property
    def coefficients(self) -> tuple[Array, Array]:
        first = np.eye(1, self.ocp.problem.causal.shape[1])
        return self.means[0][..., None] * first, self.means[1][..., None] * first

    @property
    def prediction(self) -> Prediction:
        return Prediction(self.means[1].copy(), np.zeros_like(self.means[1]))

    def stored(self) -> LastPlan:
        return LastPlan(self.means[0])


class DeepcFormulation:
    """The linear predictor gives the steady input, and the outputs of the plans that need no solver."""

    instance_type = DeepcInstance

    def __init__(self, problem: Problem, hankel: Array, settings: DeepcSettings) -> None:
        self.terminal = replace(problem.terminal.summary, certified=False)
        clearance = np.zeros_like(problem.terminal.clearance)
        self.problem = replace(problem, terminal=replace(problem.terminal, clearance=clearance))
        self.ocps = {soft: DeepcOcp(self.problem, hankel, settings, soft) for soft in (False, True)}

    def target(self, inputs: StepInputs, estimate: Estimate) -> Target:
        return find_target(self.problem, request(self.problem, inputs, np.zeros_like(estimate.offset)))

    def pose(
        self, inputs: StepInputs, estimate: Estimate, z_spread: Array | None = None, xi: float = 0.0
    ) -> DeepcInstance:
        if z_spread is not None and z_spread.any():
            raise SettingsError(
                "DeePC is deterministic, so its initial condition has no z_spread. Leave it out."
            )
        predictor, target = self.problem.predictor, self.target(inputs, estimate)
        deviation = estimate.z - predictor.held_state(target.u, target.y)
        bounds, hard, _ = right_hand_sides(self.problem, measured_instance(self.problem, target, deviation))
        bounds += relief(self.problem, inputs.uppers[1:]).ravel()
        pick, slope = self.problem.selectors, np.zeros(self.problem.selectors.width)
        if ahead := outlook(self.problem, inputs, np.zeros_like(estimate.offset), target):
            slope = np.tensordot(ahead.slopes, np.hstack([pick.inputs, pick.outputs]))
            if self.ocps[False].settings.terminal_cost:
                slope += ahead.to_go @ pick.state(predictor.horizon)
        last_input, constant = estimate.z[newest_input(predictor)], ahead.constant if ahead else 0.0
        return DeepcInstance(target, deviation, bounds, hard, last_input, slope, constant)

    def recovery(self, measured: DeepcInstance, inputs: StepInputs, *, fixed_row_broken: bool) -> None:
        return None

    def shift(self, last: Memory, measured: DeepcInstance, w: Array) -> Candidate | None:
        if last.last_plan is None:
            return None
        plan = self._completed(measured, last.last_plan.plan[1:] - measured.target.u)
        return Candidate(plan, None, plan.violation <= ACCEPTED)

    def feedback(self, instance: DeepcInstance) -> DeepcPlan:
        return self._completed(instance, np.zeros((0, self.problem.predictor.n_inputs)))

    def guess(self, instance: DeepcInstance, candidate: Candidate | None) -> DeepcPlan:
        return replace(candidate.plan, instance=instance) if candidate else self.feedback(instance)

    def guess_after(self, instance: DeepcInstance, earlier: DeepcPlan) -> DeepcPlan:
        return self.feedback(instance)  # every solve starts from zero weights

    def without_solver(self, guess: DeepcPlan) -> None:
        return None

    def solver_inputs(self, guess: DeepcPlan) -> Iterator[SolverInput]:
        instance, penalty = guess.instance, self.problem.penalty * guess.overshoot[0].max(initial=1.0)
        parameters = np.r_[penalty, instance.z, instance.bounds, instance.hard_bounds, instance.slope]
        yield SolverInput(instance.soft, parameters, np.zeros(self.ocps[instance.soft].size))

    def check(self, guess: DeepcPlan, given: SolverInput, x: Array, accepted: float) -> DeepcPlan:
        ocp, z = self.ocps[given.variant], guess.instance.z
        planned, combined, weights = ocp.parts
        signals = planned @ x[: len(weights)]
        signals[: len(z)] += z
        size = 1 + np.abs(signals / ocp.unit).max()
        # Ten times the usual tolerance, relative to the trajectory, since each equation is a long sum.
        if np.abs((signals - combined @ x[: len(weights)]) / ocp.unit).max() > 10 * accepted * size:
            raise WrongAnswer("is no combination of recorded trajectories")
        plan = DeepcPlan(ocp, guess.instance, np.r_[z, signals[len(z) :]], ocp.regularisation(x))
        if plan.violation > accepted:
            raise broken_by(plan.violation)
        return plan

    def _completed(self, instance: DeepcInstance, inputs: Array) -> DeepcPlan:
        """These inputs, then u = K z as far as the hard limits allow."""
        problem, held, predictor = self.problem, instance.target.u, self.problem.predictor
        first = z = instance.z
        newest, us, ys = newest_input(predictor), [], []
        for t in range(predictor.horizon):
            wanted = inputs[t] if t < len(inputs) else problem.law.K @ z
            us.append(instance.target.limits.clip(wanted + held, z[newest] + held) - held)
            z = problem.plant.A @ z + problem.plant.B @ us[-1]
            ys.append(z[-predictor.n_outputs :])
        return DeepcPlan(self.ocps[False], instance, np.concatenate([first, *us, *ys]))
