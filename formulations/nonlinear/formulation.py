"""The OCP with features or the user's own terms, as Algorithm 1 uses it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.tape import evaluate
from ddsmpc.formulations.nonlinear.ocp import NlpStatement
from ddsmpc.formulations.nonlinear.plan import NonlinearInstance, NonlinearPlan
from ddsmpc.formulations.nonlinear.problem import NonlinearProblem
from ddsmpc.formulations.nonlinear.rollout import ALL, FIXED, RELAXED, Rollout
from ddsmpc.formulations.nonlinear.targets import local_problem, steady_target
from ddsmpc.formulations.outlook import outlook
from ddsmpc.formulations.problem import ACCEPTED, Problem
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

# The most by which a solver's outputs may differ from a simulation of its inputs, in output units. It is
# loose because the simulation accumulates the error of each step's equation.
CONSISTENT = 1e-3
# The fraction by which an optimum may cost more than a feasible guess. It covers the tie-break.
NO_WORSE = 1e-3


class NonlinearFormulation:
    """A feasible solution from the measured initial condition is always taken.

    The paper may prefer the backup in order to bound the average cost, but that bound does not hold here.
    """

    instance_type = NonlinearInstance

    def __init__(self, model: NonlinearProblem, setpoint: Array) -> None:
        self.model, self.problem = model, model.problem
        self.rollout = rollout = Rollout(model)
        relaxed = NlpStatement(rollout, full=False)
        self.ocps = {"relaxed": relaxed.hard, "soft": relaxed.soft}
        if model.problem.terminal.sets:
            self.ocps["full"] = NlpStatement(rollout, full=True).hard
        made = (rollout.measured, rollout.feedback, rollout.shifted, rollout.without_spread, rollout.recovery)
        self.functions: dict[str, ca.Function] = {
            make.__name__: make() for make in (*made, rollout.softened, rollout.review)
        }
        self._local = lru_cache(16)(self._find_local)
        self._targets: dict[bytes, Target] = {}
        self.terminal = replace(self._local(setpoint.tobytes())[0].terminal.summary, certified=False)

    def target(self, inputs: StepInputs, estimate: Estimate) -> Target:
        asked = request(self.problem, inputs, estimate.offset)
        distance = self.problem.margin_rule.distances(estimate)[-1] if self.model.keeps_margins else None
        key = asked.key + (b"" if distance is None else distance.tobytes())
        if key not in self._targets:
            if self.model.nonlinear:
                near = self._local(asked.setpoint.tobytes())
                target = steady_target(self.problem, self.model.nonlinear, near, asked, distance)
            else:
                target = find_target(self.problem, asked)
            # A step asks for its own target and for the last step's.
            self._targets = dict([*self._targets.items()][-2:]) | {key: target}
        return self._targets[key]

    def reference(self, inputs: StepInputs, estimate: Estimate) -> Array:
        """The part of an instance that does not follow from the measured window."""
        local, target = self._local(inputs.setpoint.tobytes())[0], self.target(inputs, estimate)
        ahead = outlook(local, inputs, estimate.offset, target)
        if ahead or np.any(inputs.uppers[1:] != self.problem.spec.half_spaces.upper):
            target = replace(target, terminal=None, radius=0.0)
        load = request(self.problem, inputs, estimate.offset).offset
        reference = self.model.packed_reference(local, target, load, ahead)
        reference[self.model.reference.slices["own"]] = inputs.parameters
        return reference

    def pose(
        self, inputs: StepInputs, estimate: Estimate, z_spread: Array | None = None, xi: float = 0.0
    ) -> NonlinearInstance:
        z = estimate.state if z_spread is None else estimate.state + xi * z_spread
        return NonlinearInstance(
            self.target(inputs, estimate), self._numbers(z, inputs, estimate, z_spread, xi), inputs.known
        )

    def recovery(
        self, measured: NonlinearInstance, inputs: StepInputs, *, fixed_row_broken: bool
    ) -> NonlinearInstance | None:
        drops_terminal = (
            self.problem.may_drop_terminal(inputs.setpoint) and measured.target.terminal is not None
        )
        if not (fixed_row_broken or drops_terminal):
            return None
        return replace(
            measured, numbers=self._call("recovery", measured.numbers, np.array(float(drops_terminal)))[0]
        )

    def shift(self, last: Memory, measured: NonlinearInstance, w: Array) -> Candidate | None:
        if (stored := last.last_plan) is None:
            return None
        rows = last.inputs.exogenous  # they have moved on since the last plan
        inputs = replace(last.inputs, exogenous=np.vstack([rows[:1], rows[:-1]]))
        before = self._numbers(last.estimate.state, inputs, last.estimate, stored.z_spread, stored.xi)
        numbers, plan, (usable, as_planned) = self._call("shifted", measured.numbers, before, stored.plan, w)
        if not usable:
            return None
        candidate = self._reviewed(replace(measured, numbers=numbers), plan)
        if candidate.feasible or (as_planned and np.isfinite(candidate.worst[ALL])):
            return Candidate(candidate, candidate.instance, candidate.feasible)
        return None

    def feedback(self, instance: NonlinearInstance) -> NonlinearPlan:
        return self._reviewed(instance, self._call("feedback", instance.numbers)[0])

    def guess(self, instance: NonlinearInstance, candidate: Candidate | None) -> NonlinearPlan:
        if candidate is None:
            return self.feedback(instance)
        if instance is candidate.backup:
            return candidate.plan
        return self._reviewed(instance, self._call("without_spread", candidate.plan.plan)[0])

    def guess_after(self, instance: NonlinearInstance, earlier: NonlinearPlan) -> NonlinearPlan:
        quiet = np.zeros(self.problem.predictor.n_outputs)
        plan = self._call("shifted", instance.numbers, earlier.instance.numbers, earlier.plan, quiet)[1]
        return self._reviewed(instance, self._call("without_spread", plan)[0])

    def without_solver(self, guess: NonlinearPlan) -> Attempt | None:
        return FIXED_ROW_BROKEN if guess.worst[FIXED] > ACCEPTED and not guess.instance.soft else None

    def solver_inputs(self, guess: NonlinearPlan) -> Iterator[SolverInput]:
        numbers, variants = guess.instance.numbers, ["relaxed", "full"]
        if guess.instance.soft:
            numbers, variants = self._call("softened", numbers, np.array(guess.worst[RELAXED]))[0], ["soft"]
        for variant in variants:
            start = evaluate(self.ocps[variant].lifted, numbers, guess.plan)[0].ravel()
            yield SolverInput(variant, numbers, start)

    def check(
        self, guess: NonlinearPlan, given: SolverInput, x: Array, accepted: float
    ) -> NonlinearPlan | None:
        plan, claimed = (
            part.ravel() for part in evaluate(self.ocps[given.variant].lowered, given.parameters, x)
        )
        found = self._reviewed(guess.instance, plan)
        outputs = found.given_xi[1][:, :, 0]
        mismatch = np.abs(outputs - claimed.reshape(outputs.shape))
        if not np.all(mismatch <= max(CONSISTENT, accepted) * self.problem.plant.output_unit):
            raise WrongAnswer("does not follow the predictor")
        if not found.violation <= accepted:
            if given.variant == "relaxed" and found.worst[RELAXED] <= accepted and "full" in self.ocps:
                return None
            raise broken_by(found.violation)
        if guess.feasible and found.cost > guess.cost + NO_WORSE * (abs(guess.cost) + self.model.cost_unit):
            raise WrongAnswer("is worse than the plan that it started from")
        return found

    def _numbers(
        self, z: Array, inputs: StepInputs, estimate: Estimate, z_spread: Array | None, xi: float
    ) -> Array:
        follows_target = self.model.keeps_margins and not inputs.look_ahead
        taken = tightening(self.problem, inputs, estimate, follows_target=follows_target)
        taken = np.zeros(self.model.movable.size) if taken is None else taken.ravel()
        numbers = self._call("measured", z, self.reference(inputs, estimate), taken)[0]
        where = self.model.instance.slices
        if z_spread is not None:
            numbers[where["z_spread"]], numbers[where["xi"]] = z_spread, xi
        return numbers

    def _reviewed(self, instance: NonlinearInstance, plan: Array) -> NonlinearPlan:
        findings = self._call("review", instance.numbers, plan)[0]
        return NonlinearPlan(self.model, self.rollout.findings, instance, plan, findings)

    def _call(self, name: str, *arguments: Array) -> list[Array]:
        return [result.ravel() for result in evaluate(self.functions[name], *arguments)]

    def _find_local(self, setpoint: bytes) -> tuple[Problem, Array]:
        if not self.model.nonlinear:
            return self.problem, np.zeros(0)
        return local_problem(self.problem, self.model.nonlinear, np.frombuffer(setpoint))
