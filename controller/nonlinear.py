"""The scheme of a controller with features or the user's own terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ddsmpc.controller.engine import Memory
from ddsmpc.controller.ladder import Case, Outcome, asked, refused
from ddsmpc.controller.results import Violation, broken_rows
from ddsmpc.core.arrays import Array
from ddsmpc.core.tape import evaluate
from ddsmpc.formulations.linear.candidate import LARGEST_XI
from ddsmpc.formulations.linear.checks import ACCEPTED
from ddsmpc.formulations.linear.instance import Target, find_target
from ddsmpc.formulations.nonlinear.layout import Layout, Model
from ddsmpc.formulations.nonlinear.ocp import Statement, not_conic
from ddsmpc.formulations.nonlinear.rollout import Rollout
from ddsmpc.formulations.nonlinear.targets import local_problem, steady_target
from ddsmpc.formulations.problem import Problem
from ddsmpc.identification.predictor import Prediction
from ddsmpc.solvers.interface import Backend, Status

# A nonlinear backup rests on a linearisation. It is dropped once xi is this far above its typical size.
TRUSTED_SURPRISE = 4.0
# The most by which a solver's outputs may differ from those that its inputs give, in their units.
CONSISTENT = 1e-3
NO_WORSE = 1e-3  # the fraction by which an optimum may cost more than a feasible guess
FARTHEST = 1e4  # a guess that breaks a constraint by more units than this has run away
ALL, LEAN, NEVER_SOFT, FIXED = range(4)  # the entries of a review's "worst"


@dataclass(eq=False)
class Reviewed:
    model: Model
    layout: Layout
    case: Case
    plan: Array
    findings: Array

    def __getitem__(self, name: str) -> Array:
        return self.findings[self.layout.slices[name]].reshape(self.layout.shapes[name])

    @property
    def u(self) -> Array:
        return self["u"][:, 0].copy()

    @property
    def cost(self) -> float:
        return float(np.nan_to_num(self.findings[0], nan=np.inf, posinf=np.inf, neginf=-np.inf))

    @property
    def worst(self) -> Array:
        return self["worst"][:, 0]

    @property
    def feasible(self) -> bool:
        return bool(self.worst[ALL] <= ACCEPTED)

    @property
    def violation(self) -> float:
        return float(self.worst[NEVER_SOFT if self.case.soft else ALL])

    @property
    def setpoint(self) -> Array:
        return self.case.target.y.copy()

    @cached_property
    def given(self) -> dict[str, Array]:
        return self.model.instance.arrays(self.case.numbers)

    @cached_property
    def given_xi(self) -> tuple[Array, Array]:
        steps, inputs = self.model.predictor.horizon, self.model.plan.arrays(self.plan)["inputs"]
        return inputs.reshape(steps, -1, inputs.shape[1]), self["outputs"].reshape(steps, -1, inputs.shape[1])

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        u, y = (part.copy() for part in self.given_xi)
        for part in (u, y):
            part[:, :, 0] -= self.given["xi"].item() * part[:, :, 1]
        return u, y

    @cached_property
    def outside_data(self) -> tuple[str, ...]:
        predictor, (u, y) = self.model.nonlinear, self.given_xi
        return predictor.outside(self.given["z"][:, 0], u[:, :, 0], y[:, :, 0]) if predictor else ()

    @cached_property
    def prediction(self) -> Prediction:
        y = self.given_xi[1]
        with np.errstate(all="ignore"):
            return Prediction(y[:, :, 0].copy(), np.linalg.norm(y[:, :, 2:], axis=2), self.outside_data)

    @cached_property
    def violated(self) -> tuple[Violation, ...]:
        problem, terms = self.model.problem, self.model.terms
        chance = np.concatenate([self["chance"].ravel(), self["tail"].ravel()])
        found = broken_rows(problem.chance, chance) + broken_rows(problem.hard, self["hard"].ravel())
        for name, value in zip(("mean", "covariance"), self["balls"].ravel(), strict=True):
            if value > ACCEPTED:
                found.append(
                    Violation(f"the terminal constraint on the {name}", problem.predictor.horizon, value)
                )
        for index in np.flatnonzero(~(self["own"].ravel() <= ACCEPTED)):
            assert terms is not None
            amount = float(self["own"][index, 0] * terms.unit[index])
            found.append(Violation(terms.names[index], int(terms.entries[index]), amount))
        return tuple(found)

    def remembered(self, memory: Memory) -> Memory:
        spread, xi = self.given["z_spread"][:, 0].copy(), self.given["xi"].item()
        return replace(
            memory, plan=self.plan, z_mean=self.given["z"][:, 0] - xi * spread, z_spread=spread, xi=xi
        )


class NonlinearScheme:
    name = "nonlinear"

    def __init__(self, model: Model, backend: Backend, setpoint: Array) -> None:
        if hasattr(type(backend), "native_host"):  # it reads the linear problem's blocks, not `conic`
            raise not_conic()
        self.model, self.problem = model, model.problem
        self.rollout = rollout = Rollout(model)
        lean = Statement(rollout, whole=False)
        self.ocps = {"lean": lean.hard, "soft": lean.soft}
        if model.problem.terminal.sets:
            self.ocps["whole"] = Statement(rollout, whole=True).hard
        self._solvers = {name: backend.prepare(ocp) for name, ocp in self.ocps.items()}  # type: ignore[arg-type]
        self.functions: dict[str, ca.Function] = {
            name: getattr(rollout, name)() for name in ("measured", "feedback", "carried", "review")
        }
        self.penalty = model.problem.penalty * model.cost_unit
        self._local = lru_cache(16)(self._find_local)
        self._aim = lru_cache(16)(self._find_aim)
        self.terminal = replace(self._local(setpoint.tobytes())[0].terminal.summary, certified=False)

    @property
    def largest_xi(self) -> float:
        typical = float(np.sqrt(self.model.predictor.n_outputs))
        return typical + TRUSTED_SURPRISE if self.model.nonlinear else LARGEST_XI

    def target(self, setpoint: Array, offset: Array) -> Target:
        return self._aim(setpoint.tobytes(), offset.tobytes())[0]

    def aim(self, memory: Memory) -> Array:
        aim = self._aim(memory.setpoint.tobytes(), memory.offset.tobytes())[1].copy()
        if memory.parameters is not None:
            aim[self.model.aim.slices["own"]] = memory.parameters
        return aim

    def case(self, memory: Memory, z: Array, z_spread: Array | None = None, xi: float = 0.0) -> Case:
        numbers, where = self._call("measured", z, self.aim(memory))[0], self.model.instance.slices
        if z_spread is not None:
            numbers[where["z_spread"]], numbers[where["xi"]] = z_spread, xi
        return Case(self.name, self.target(memory.setpoint, memory.offset), numbers)

    def feedback(self, case: Case) -> Reviewed:
        return self._reviewed(case, self._call("feedback", case.numbers)[0])

    def carried(self, last: Memory, measured: Case, w: Array) -> Reviewed | None:
        assert last.z is not None and last.z_spread is not None and last.plan is not None
        numbers, plan = self._call(
            "carried", measured.numbers, last.z, last.z_spread, np.array(last.xi), last.plan, w
        )
        if numbers[self.model.instance.slices["xi"]] <= self.largest_xi:
            candidate = self._reviewed(replace(measured, numbers=numbers, backup=True), plan)
            return candidate if np.isfinite(candidate.worst[ALL]) else None
        return None

    def solve(self, case: Case, guess: Reviewed) -> Outcome:
        if guess.case is not case:
            plan = guess.plan.copy()
            if guess.case.backup and not case.backup:
                self.model.plan.arrays(plan)["inputs"][:, 1] = 0.0
            guess = self._reviewed(case, plan)
        if case.soft:
            numbers, where = case.numbers.copy(), self.model.instance.slices
            # The farther out the plant is, the more a violation must cost to outweigh the effort.
            numbers[where["penalty"]] = self.penalty * np.clip(guess.worst[LEAN], 1.0, FARTHEST)
            numbers[where["mean_map"]] = 0.0
            return self._run("soft", case, numbers, guess)
        if guess.worst[FIXED] > ACCEPTED:
            return Outcome(Status.INFEASIBLE, message="a constraint that no input affects is broken")
        lean = self._run("lean", case, case.numbers, guess)
        if lean.status is not Status.OPTIMAL or lean.plan is not None:
            return lean
        whole = self._run("whole", case, case.numbers, guess)
        return replace(whole, solves=2, iterations=lean.iterations + whole.iterations)

    def _run(self, variant: str, case: Case, numbers: Array, guess: Reviewed) -> Outcome:
        """An optimal outcome without a plan means that a constraint which this variant omits is broken."""
        ocp = self.ocps[variant]
        start = evaluate(ocp.lifted, numbers, guess.plan)[0].ravel()
        outcome, x = asked(self._solvers[variant], numbers, start, soft=case.soft)
        if x is None:
            return outcome
        plan, claimed = (part.ravel() for part in evaluate(ocp.lowered, numbers, x))
        found = self._reviewed(case, plan)
        outputs = found.given_xi[1][:, :, 0]
        if not np.all(
            np.abs(outputs - claimed.reshape(outputs.shape)) <= CONSISTENT * self.problem.plant.output_unit
        ):
            return refused(outcome, "does not follow the predictor")
        if not found.violation <= ACCEPTED:
            if variant == "lean" and found.worst[LEAN] <= ACCEPTED and "whole" in self.ocps:
                return outcome
            return refused(outcome, f"breaks a constraint by {found.violation:.2g} of its unit")
        if guess.feasible and found.cost > guess.cost + NO_WORSE * (abs(guess.cost) + self.model.cost_unit):
            return refused(outcome, "is worse than the plan that it started from")
        return replace(outcome, plan=found)

    def _reviewed(self, case: Case, plan: Array) -> Reviewed:
        return Reviewed(
            self.model, self.rollout.findings, case, plan, self._call("review", case.numbers, plan)[0]
        )

    def _call(self, name: str, *arguments: Array) -> list[Array]:
        return [result.ravel() for result in evaluate(self.functions[name], *arguments)]

    def _find_local(self, setpoint: bytes) -> tuple[Problem, Array]:
        if not self.model.nonlinear:
            return self.problem, np.zeros(0)
        return local_problem(self.problem, self.model.nonlinear, np.frombuffer(setpoint))

    def _find_aim(self, setpoint: bytes, offset: bytes) -> tuple[Target, Array]:
        near, wanted, load = self._local(setpoint), np.frombuffer(setpoint), np.frombuffer(offset)
        if self.model.nonlinear:
            target = steady_target(self.problem, self.model.nonlinear, near, wanted, load)
        else:
            target = find_target(self.problem, wanted, load)
        return target, self.model.aimed(near[0], target, load)
