"""The paper's OCP, as Algorithm 1 uses it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.status import Status
from ddsmpc.formulations.linear.checks import Violations, check_plan
from ddsmpc.formulations.linear.instance import Instance, Lookahead, measured_instance
from ddsmpc.formulations.linear.ocp import LinearOcp, Variant, variants
from ddsmpc.formulations.linear.plan import LinearPlan
from ddsmpc.formulations.linear.shift import moved_on, shifted
from ddsmpc.formulations.outlook import nominal, outlook
from ddsmpc.formulations.problem import ACCEPTED, EXACT, WORSE_ABSOLUTE, WORSE_RELATIVE, Problem
from ddsmpc.formulations.protocol import (
    FIXED_ROW_BROKEN,
    Attempt,
    Candidate,
    Memory,
    SolverInput,
    WrongAnswer,
    broken_by,
)
from ddsmpc.formulations.step_inputs import Estimate, StepInputs
from ddsmpc.formulations.target import Target, find_target, request
from ddsmpc.formulations.tightening import tightening
from ddsmpc.formulations.trajectories import Parametrisation
from ddsmpc.identification.predictor import newest_input


class LinearFormulation:
    instance_type = Instance

    def __init__(self, problem: Problem, parametrisation: Parametrisation) -> None:
        self.problem, self.terminal = problem, problem.terminal.summary
        self.ocps = {variant: LinearOcp(problem, parametrisation, variant) for variant in variants(problem)}
        self._zero = np.zeros(problem.causal.shape)
        self._last_target: tuple[bytes, Target] | None = None

    def target(self, inputs: StepInputs, estimate: Estimate) -> Target:
        asked = request(self.problem, inputs, estimate.offset)
        distance = self.problem.margin_rule.distances(estimate)[-1] if len(estimate.margin) else None
        key = asked.key + (b"" if distance is None else distance.tobytes())
        if self._last_target is None or self._last_target[0] != key:
            self._last_target = key, find_target(self.problem, asked, distance)
        return self._last_target[1]

    def pose(
        self, inputs: StepInputs, estimate: Estimate, z_spread: Array | None = None, xi: float = 0.0
    ) -> Instance:
        problem, target = self.problem, self.target(inputs, estimate)
        deviation = estimate.state - problem.predictor.held_state(target.u, target.y)
        instance = measured_instance(problem, target, deviation)
        ahead, taken = (
            outlook(
                problem,
                inputs,
                estimate.offset,
                target,
                past_target=problem.looks_past_target and target.moved,
            ),
            tightening(problem, inputs, estimate, follows_target=not inputs.look_ahead),
        )
        if ahead or taken is not None:  # the terminal sets are built for the design's own problem
            instance = replace(instance, target=replace(target, terminal=None, radius=0.0))
        if taken is not None:
            instance = replace(
                instance, tightening=taken.ravel() - problem.fixed_row_slack * problem.spec.adaptive
            )
        if ahead:
            path = nominal(problem, ahead)
            cost = path.cost + path.slope @ (deviation if z_spread is None else deviation + xi * z_spread)
            instance = replace(instance, lookahead=Lookahead(path.signals, float(cost), inputs.known))
        return instance if z_spread is None else replace(instance, z_spread=z_spread, xi=xi)

    def recovery(self, measured: Instance, inputs: StepInputs, *, fixed_row_broken: bool) -> Instance | None:
        drops_terminal = (
            self.problem.may_drop_terminal(inputs.setpoint) and measured.target.terminal is not None
        )
        if not (fixed_row_broken or drops_terminal):
            return None
        target = replace(measured.target, terminal=None, radius=0.0) if drops_terminal else measured.target
        tightening = 0.0 if measured.tightening is None else measured.tightening
        return replace(measured, target=target, tightening=tightening - self.problem.fixed_row_slack)

    def shift(self, last: Memory, measured: Instance, w: Array) -> Candidate | None:
        return shifted(self.problem, last.last_plan, measured, w) if last.last_plan else None

    def feedback(self, instance: Instance) -> LinearPlan:
        """Prices and previews know no bounds. Where following them breaks one, it heads for the target."""
        plans = [self._clipped_law(each) for each in (instance, replace(instance, lookahead=None))]
        return min(plans, key=lambda plan: plan.violations.chance[self.problem.movable].max(initial=0.0))

    def _clipped_law(self, instance: Instance) -> LinearPlan:
        problem, held = self.problem, instance.target.u
        plan, z, nu = self._zero.copy(), instance.z, len(held)
        centres = held + np.zeros((problem.predictor.horizon, 1))
        if instance.lookahead:
            centres += instance.lookahead.signals[:, :nu]
        applied = z[newest_input(problem.predictor)] + held
        for t, centre in enumerate(centres):
            wanted = problem.law.K @ z
            applied = instance.target.limits.clip(wanted + centre, applied)
            plan[t * nu : (t + 1) * nu, 0] = problem.plan_root @ (applied - centre - wanted)
            z = problem.plant.A @ z + problem.plant.B @ (applied - centre)
        return LinearPlan(problem, instance, plan)

    def guess(self, instance: Instance, candidate: Candidate | None) -> LinearPlan:
        if candidate is None or instance.soft:
            return LinearPlan(self.problem, instance, self._zero)
        if instance is candidate.backup:
            return candidate.plan
        return LinearPlan(self.problem, instance, candidate.plan.plan)

    def guess_after(self, instance: Instance, earlier: LinearPlan) -> LinearPlan:
        if earlier.plan.shape != self._zero.shape:
            return self.guess(instance, None)
        plan = moved_on(self.problem, earlier.plan, np.zeros(1 + self.problem.predictor.n_outputs))
        plan[:, 1] = instance.anchor
        return LinearPlan(self.problem, instance, plan)

    def without_solver(self, guess: LinearPlan) -> Attempt | None:
        """The LQR law u = K z is the unconstrained optimum, so it is optimal wherever it is feasible."""
        plain, fixed = LinearPlan(self.problem, guess.instance, self._zero), ~self.problem.movable
        violations = plain.violations
        if not np.isfinite(violations.worst):
            return Attempt(Status.FAILED, message="the state is too large to compute with")
        if not guess.instance.soft and np.any(violations.chance[fixed] > ACCEPTED):
            return FIXED_ROW_BROKEN
        movable = replace(violations, chance=violations.chance[~fixed])
        if guess.instance.soft:
            movable = Violations(movable.chance, violations.hard, np.zeros(0), 0.0, 0.0)
        return Attempt(Status.OPTIMAL, plain) if movable.worst <= EXACT else None

    def solver_inputs(self, guess: LinearPlan) -> Iterator[SolverInput]:
        instance = guess.instance

        def of(variant: Variant, penalty: float = 0.0) -> SolverInput:
            ocp = self.ocps[variant]
            numbers = ocp.parameters(instance, penalty), ocp.variables(instance, guess.plan)
            return SolverInput(variant, *numbers, ocp.later_rows)

        if instance.soft:
            # The cost is quadratic and the penalty linear, so the penalty must grow with the violation.
            worst = check_plan(self.problem, instance, self._zero).chance.max(initial=1.0)
            yield of(Variant(spread=False, soft=True), self.problem.penalty * worst)
        else:
            yield of(Variant(spread=not instance.is_measured))
            yield of(Variant(spread=True, terminal=instance.target.terminal))

    def check(self, guess: LinearPlan, given: SolverInput, x: Array, accepted: float) -> LinearPlan | None:
        instance, variant = guess.instance, given.variant
        found = LinearPlan(self.problem, instance, self.ocps[variant].plan(instance, x))
        if instance.is_measured:
            found.plan[:, 1] = 0.0
        if not found.violation <= accepted:
            if not instance.soft and variant.terminal is None:
                # The relaxed variant states only the first terminal set's mean.
                stated = found.violations
                if instance.target.terminal != 0:
                    stated = replace(stated, terminal_mean=0.0)
                if stated.worst_relaxed <= accepted:
                    return None
            raise broken_by(found.violation)
        relative, absolute = max(WORSE_RELATIVE, accepted), max(WORSE_ABSOLUTE, accepted)
        most = guess.excess * (1 + relative) + absolute * (1 + instance.xi)
        if guess.bounds_optimum and found.excess > most:
            raise WrongAnswer("is worse than the shifted plan")
        return found
