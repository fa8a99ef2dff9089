"""Simulating a plan outside any solver, and building the plans that need no solver.

These are CasADi functions, so that a controller in Python and one exported to C share them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.formulations.nonlinear.problem import NonlinearProblem, SymbolicLayout
from ddsmpc.formulations.problem import ACCEPTED, AS_PLANNED, LARGEST_XI, RATE_LIMIT_SLACK
from ddsmpc.identification.predictor import newest_input

# A nonlinear backup reproduces the last plan's constraints only to first order. Those that no input affects
# any more may use this share of their margin for the linearisation error.
SECOND_ORDER_SHARE = 0.1
# A nonlinear backup is a linearisation, valid for small disturbances. It is dropped once xi exceeds its
# typical size, sqrt(ny), by this many standard deviations.
XI_ALLOWANCE = 4.0
# The softening penalty stops growing at a violation of this many units, which keeps the NLP well scaled.
FARTHEST = 1e4

# Which constraints an entry of a review's "worst" covers: all of them, those of the relaxed variant, those
# that a softened problem keeps, and those that no input affects.
ALL, RELAXED, NEVER_SOFT, FIXED = range(4)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Each matrix has a column for each basis function, the first being the mean given xi."""

    inputs: list[ca.MX]
    outputs: list[ca.MX]
    slopes: list[ca.MX]  # the predictor's Jacobian along the mean
    states: list[ca.MX]  # from the first to the one after the horizon, as deviations from the target

    @property
    def end(self) -> ca.MX:
        return self.states[-1]


class Rollout:
    def __init__(self, model: NonlinearProblem) -> None:
        self.model, predictor, problem = model, model.predictor, model.problem
        v = ca.SX.sym("v", predictor.n_states + predictor.n_inputs)
        y = model.one_step(v, *(ca.DM(numbers.ravel()) for numbers in model.coefficients))
        self.step = ca.Function("predictor", [v], [y, ca.densify(ca.jacobian(y, v))], {"cse": True})
        self._newest = newest_input(predictor)
        steps = predictor.horizon
        self.findings = SymbolicLayout(
            {
                # A step needs only the first three. The others say what is broken.
                "cost": (1, 1),
                "worst": (4, 1),  # the largest violations: see ALL, RELAXED, NEVER_SOFT and FIXED
                "u": (predictor.n_inputs, 1),
                "outputs": (steps * predictor.n_outputs, problem.causal.shape[1]),
                "chance": (steps, len(problem.chance.names)),
                "tail": model.reference.shapes["tail_room"],
                "hard": (steps, len(problem.hard.names)),
                "balls": (2, 1),
                "own": (len(model.terms.rows) if model.terms else 0, 1),
            }
        )

    def path(
        self, given: dict[str, ca.MX], inputs: ca.MX, planned: int | None = None, *, departures: bool = False
    ) -> Trajectory:
        """After `planned` steps, the inputs are those of u = K z, as far as the limits allow.

        With `departures`, each of `inputs` is added to u = K z, and no limit applies.
        """
        predictor, problem = self.model.predictor, self.model.problem
        nu, ny, split = predictor.n_inputs, predictor.n_outputs, predictor.lag * predictor.n_inputs
        width = problem.causal.shape[1]
        state = ca.horzcat(given["z"], given["z_spread"], ca.DM.zeros(predictor.n_states, width - 2))

        def deviation(state: ca.MX) -> ca.MX:
            return ca.horzcat(state[:, 0] - given["held_state"], state[:, 1:])

        path = Trajectory([], [], [], [deviation(state)])
        for t, u in enumerate(ca.vertsplit(inputs, nu)):
            if departures:
                u = u + self._feedback_input(given, path.end)
            elif planned is not None and t >= planned:
                u = self._feedback_input(given, path.end)
                mean = u[:, 0]
                if self.model.nonlinear:
                    least, most = self.model.nonlinear.lowest[:nu], self.model.nonlinear.highest[:nu]
                    mean = _clip(mean, ca.fmin(least, given["held"][:nu]), ca.fmax(most, given["held"][:nu]))
                u = ca.horzcat(self._limited(given, mean, state[self._newest, 0]), u[:, 1:])
            v = ca.vertcat(state, u)
            mean, slopes = self.step(v[:, 0])
            noise = np.zeros((ny, width - 1))
            noise[:, 1 + t * ny : 1 + (t + 1) * ny] = problem.plant.noise[t]
            y = ca.horzcat(mean + given["offset"][t, :].T, slopes @ v[:, 1:] + noise)
            state = ca.vertcat(state[nu:split, :], u, state[split + ny :, :], y)
            path.inputs.append(u)
            path.outputs.append(y)
            path.slopes.append(slopes)
            path.states.append(deviation(state))
        return path

    def half_spaces(self, path: Trajectory) -> ca.MX:
        """The coefficients of each chance row, step by step."""
        rows = ca.DM(self.model.problem.chance.steady)
        return ca.vertcat(*(rows @ ca.vertcat(u, y) for u, y in zip(path.inputs, path.outputs, strict=True)))

    def checked(self, given: dict[str, ca.MX], path: Trajectory, variables: ca.MX) -> dict[str, ca.MX]:
        model, problem, xi = self.model, self.model.problem, given["xi"]
        spec, steps, nu = problem.spec, model.predictor.horizon, model.predictor.n_inputs
        u, y = (ca.horzcat(*(step[:, 0] for step in steps_)) for steps_ in (path.inputs, path.outputs))
        first = np.eye(1, problem.causal.shape[1])
        before = [given["z"][self._newest] @ first, *path.inputs[:-1]]
        cost = ca.sumsqr(given["cost_root"] @ _given_xi(path.end))
        cost += ca.dot(given["slopes"].T, ca.vertcat(u, y) - ca.repmat(given["held"], 1, steps))
        cost += ca.dot(given["end_slope"], path.end[:, 0]) + given["constant"]
        for now, last, output in zip(path.inputs, before, path.outputs, strict=True):
            away = _given_xi(ca.vertcat(now, output) - given["held"] @ first)
            change = _given_xi(now - last)
            for signal, weight in (
                (away[:nu, :], spec.R),
                (away[nu:, :], spec.Q),
                (change, spec.rate_weight),
            ):
                cost += ca.dot(signal, ca.DM(weight) @ signal)

        rows, sigma = self.half_spaces(path), np.tile(problem.sigma, steps)
        movable = model.movable.ravel().astype(float)
        allowance = SECOND_ORDER_SHARE * (model.nonlinear is not None) * (1 - movable)
        margin = sigma * (1 - given["has_ceilings"] * ca.DM(allowance)) * _norms(rows[:, 1:])
        chance = _nominal(rows, xi) + margin - self._bounds(given)
        over = rows[:, 0] - ca.vec(given["ceilings"].T)
        chance = ca.if_else(given["has_ceilings"] * ca.DM(movable) * (over > chance), over, chance)

        _, on_now, on_last, _ = spec.actuators.rows(model.predictor.input_names)
        limited = ca.DM(on_now) @ u + ca.DM(on_last) @ ca.horzcat(given["previous"], u[:, : steps - 1])
        bound = given["limits"] * spec.actuators.outwards[problem.limit_of_row[0]]
        hard = ca.vec(limited - ca.repmat(bound, 1, steps)) / np.tile(problem.hard.unit, steps)
        later = given["tail_rows"] @ path.end
        std = _norms(ca.horzcat(later[:, 1:], given["tail_floor"]))
        tail = _nominal(later, xi) + model.tail_sigma * std - given["tail_room"]
        squares = given["mean_map"] @ _nominal(path.end, xi), given["covariance_map"] @ path.end[:, 1:]
        balls = ca.sqrt(ca.vertcat(*map(ca.sumsqr, squares))) - 1

        own, equations = ca.MX(0, 1), ca.MX(0, 1)
        if terms := model.terms:
            symbols = ca.SX.sym("a", terms.arguments)
            read = terms.completed(symbols)
            function = ca.Function("terms", [symbols], [terms.cost(read), terms.rows(read)])
            tables = (ca.vec(_given_xi(ca.vertcat(*part)).T) for part in (path.inputs, path.outputs))
            extra, own = function(ca.vertcat(*tables, given["z"], given["held"], given["own"], variables))
            cost, own = cost + extra, ca.if_else(ca.DM(terms.equal * 1.0), ca.fabs(own), own) / terms.unit
            equations = own * ca.DM(terms.equal * 1.0)
        relaxed = _largest(chance, hard, balls[0], own, 0 * cost, 0 * ca.vec(y))
        worst = (
            _largest(relaxed, tail, balls[1]),
            relaxed,
            _largest(hard, equations),
            _largest(chance * (1 - movable)),
        )
        return {
            "cost": cost,
            "worst": ca.if_else(ca.fabs(cost) < 1e300, ca.vertcat(*worst), ca.DM([np.inf] * 3 + [0])),
            "u": self._limited(given, u[:, 0], given["z"][self._newest]),
            "outputs": ca.vertcat(*path.outputs),
            "chance": chance,
            "tail": tail,
            "hard": hard,
            "balls": balls,
            "own": own,
        }

    def review(self) -> ca.Function:
        """(instance, plan) -> findings"""
        instance, plan = ca.MX.sym("instance", self.model.instance.size), self._plan_symbol()
        given, chosen = self.model.instance.symbols(instance), self.model.plan.symbols(plan)
        found = self.checked(given, self.path(given, chosen["inputs"]), chosen["variables"])
        return ca.Function("review", [instance, plan], [self.findings.joined(**found)])

    def measured(self) -> ca.Function:
        """(z, reference, tightening) -> the instance on the measured initial condition"""
        z, reference = (
            ca.MX.sym("z", self.model.predictor.n_states),
            ca.MX.sym("reference", self.model.reference.size),
        )
        lower, upper, fall, rise = self._limits(self.model.reference.symbols(reference))
        # After an override, the rate limits may not allow a return inside the input limits. The input limits
        # then win. The slack leaves the feasible set an interior.
        slack = RATE_LIMIT_SLACK * ca.fmin(upper - lower, self.model.problem.plant.input_unit)
        previous = _clip(z[self._newest], lower - rise + slack, upper - fall - slack)
        taken = ca.MX.sym("tightening", self.model.fixed_row_slack.size)
        tightening = taken - self.model.fixed_row_slack.ravel() * self.model.problem.spec.adaptive
        instance = ca.vertcat(
            self.model.start.joined(z=z, previous=previous, tightening=tightening), reference
        )
        return ca.Function("measured", [z, reference, taken], [instance])

    def feedback(self) -> ca.Function:
        """instance -> the plan of u = K z, as far as the limits allow"""
        model, instance = self.model, ca.MX.sym("instance", self.model.instance.size)
        path = self.path(model.instance.symbols(instance), ca.MX.zeros(*model.problem.causal.shape), 0)
        plan = model.plan.joined(inputs=ca.vertcat(*path.inputs), variables=self._first_variables)
        return ca.Function("feedback", [instance], [plan])

    def recovery(self) -> ca.Function:
        """(measured instance, whether to drop the terminal set) -> the instance of `Formulation.recovery`"""
        model, instance, drops = (
            self.model,
            ca.MX.sym("instance", self.model.instance.size),
            ca.MX.sym("drops"),
        )
        given = model.instance.symbols(instance)
        given["tightening"] = given["tightening"] - model.fixed_row_slack
        given["tail_room"] = drops + (1 - drops) * given["tail_room"]
        for name in ("mean_map", "covariance_map", "tail_rows", "tail_floor"):
            given[name] = (1 - drops) * given[name]
        return ca.Function("recovery", [instance, drops], [model.instance.joined(**given)])

    def softened(self) -> ca.Function:
        """(measured instance, how much a guess breaks) -> the softened instance"""
        model, instance, worst = (
            self.model,
            ca.MX.sym("instance", self.model.instance.size),
            ca.MX.sym("worst"),
        )
        given, broken = model.instance.symbols(instance), worst
        if not model.nonlinear:  # as in the linear formulation, use the violation under u = K z
            plain = self.path(given, ca.MX.zeros(*model.problem.causal.shape), departures=True)
            found = self.checked(given, plain, ca.MX(self._first_variables))
            broken = _largest(found["chance"], found["own"])
        # The cost is quadratic and the penalty linear, so the penalty must grow with the violation.
        given["penalty"] = model.problem.penalty * model.cost_unit * _clip(broken, 1.0, FARTHEST)
        del given["mean_map"]
        return ca.Function("softened", [instance, worst], [model.instance.joined(**given)])

    def without_spread(self) -> ca.Function:
        """a backup plan -> the same plan for the measured initial condition"""
        plan, shape = self._plan_symbol(), self.model.problem.causal.shape
        for_xi = self.model.plan.packed(inputs=np.broadcast_to(np.eye(1, shape[1], 1), shape))
        return ca.Function("without_spread", [plan], [plan * (1 - for_xi)])

    def shifted(self) -> ca.Function:
        """(measured instance, last instance, last plan, w) -> backup instance, candidate, flags

        The flags say whether xi is small enough to go on with, and whether the state is the predicted one.

        These are the steps of linear/shift.py. A linear predictor's plan is shifted as there, as departures
        from u = K z. A nonlinear one's keeps its inputs, since K holds only near the target.
        """
        model, problem, steps = self.model, self.model.problem, self.model.predictor.horizon
        nu, ny = model.predictor.n_inputs, model.predictor.n_outputs
        sizes = {
            "measured": model.instance.size,
            "last": model.instance.size,
            "plan": model.plan.size,
            "w": ny,
        }
        arguments = [ca.MX.sym(name, size) for name, size in sizes.items()]
        given, before = (model.instance.symbols(instance) for instance in arguments[:2])
        last = model.plan.symbols(arguments[2])
        eta = ca.DM(problem.noise_inverse) @ arguments[3]
        # The basis update (24) and (29).
        occurred = ca.vertcat(before["xi"], eta)
        given["xi"] = ca.norm_2(occurred)
        projection = occurred / ca.fmax(given["xi"], 1e-300)  # T_k of (29b)

        old = self.path(before, last["inputs"])
        given["z_spread"] = old.states[1][:, 1 : 2 + ny] @ projection
        planned = last["inputs"]
        if not model.nonlinear:
            planned = planned - ca.vertcat(*(self._feedback_input(before, z) for z in old.states[:-1]))
        rest = ca.vertcat(planned[nu:, :], ca.DM.zeros(nu, problem.causal.shape[1]))
        moved = ca.horzcat(
            rest[:, 0] + rest[:, 2 : 2 + ny] @ eta,
            rest[:, 1 : 2 + ny] @ projection,
            rest[:, 2 + ny :],
            ca.DM.zeros(rest.size1(), ny),
        )
        path = self.path(given, moved, steps - 1, departures=not model.nonlinear)
        inputs, rows = ca.vertcat(*path.inputs), self.half_spaces(path)

        # The ceilings of linear/checks.py: a backup may not steer the real trajectory towards a bound.
        sigma, upper = np.tile(problem.sigma, steps), self._bounds(given)
        broken = ca.fmax(0, _nominal(rows, given["xi"]) + sigma * _norms(rows[:, 1:]) - upper)
        given["ceilings"] = ca.fmax(upper - sigma * _norms(rows[:, 2:]), rows[:, 0] - broken) + ACCEPTED
        if model.nonlinear:
            given |= {"anchor": inputs[:, 1], "has_ceilings": 1}
            flags = ca.vertcat(given["xi"] <= np.sqrt(ny) + XI_ALLOWANCE, 1)
        else:
            given |= {"anchor": moved[:, 1], "has_ceilings": given["xi"] > problem.trusted_xi}
            mismatch = path.states[0][:, 0] - old.states[1][:, 0] - old.states[1][:, 2 : 2 + ny] @ eta
            as_planned = ca.mmin(ca.fabs(mismatch) <= AS_PLANNED * problem.plant.state_unit)
            flags = ca.vertcat(given["xi"] <= LARGEST_XI, as_planned)
        candidate = model.plan.joined(inputs=inputs, variables=last["variables"])
        return ca.Function("shifted", arguments, [model.instance.joined(**given), candidate, flags])

    @property
    def _first_variables(self) -> ca.DM:
        return ca.DM(self.model.terms.first_values if self.model.terms else np.zeros(0))

    def _bounds(self, given: dict[str, ca.MX]) -> ca.MX:
        """Of the chance rows, step by step."""
        upper = np.tile(self.model.problem.chance.upper, self.model.predictor.horizon)
        return ca.DM(upper) - ca.vec(given["tightening"].T)

    def _feedback_input(self, given: dict[str, ca.MX], deviation: ca.MX) -> ca.MX:
        change, held = given["K"] @ deviation, given["held"][: self.model.predictor.n_inputs]
        return ca.horzcat(held + change[:, 0], change[:, 1:])

    def _plan_symbol(self) -> ca.MX:
        return ca.MX.sym("plan", self.model.plan.size)

    def _limits(self, given: dict[str, ca.MX]) -> list[ca.MX]:
        """Lower, upper, fall and rise."""
        problem, nu = self.model.problem, self.model.predictor.n_inputs
        values = ca.MX(ca.DM(problem.spec.actuators.values))
        for row, place in enumerate(problem.limit_of_row[0].tolist()):
            values[place] = given["limits"][row]
        return list(ca.vertsplit(values[: 4 * nu], nu))

    def _limited(self, given: dict[str, ca.MX], u: ca.MX, last: ca.MX) -> ca.MX:
        """The step itself applies the shared limits to the input that it gives."""
        lower, upper, fall, rise = self._limits(given)
        return _clip(_clip(u, last + fall, last + rise), lower, upper)


def _clip(value: ca.MX, lower: Any, upper: Any) -> ca.MX:
    return ca.fmin(ca.fmax(value, lower), upper)


def _given_xi(coefficients: ca.MX) -> ca.MX:
    return ca.horzcat(coefficients[:, 0], ca.DM.zeros(coefficients.size1()), coefficients[:, 2:])


def _nominal(coefficients: ca.MX, xi: ca.MX) -> ca.MX:
    """The mean before xi is known."""
    return coefficients[:, 0] - xi * coefficients[:, 1]


def _norms(rows: ca.MX) -> ca.MX:
    return ca.sqrt(ca.sum2(rows**2))


def _largest(*parts: ca.MX) -> ca.MX:
    """At least zero. NaN counts as infinite, where a plain maximum would pass over it."""
    values = ca.densify(ca.vertcat(0, *parts))
    return ca.mmax(ca.if_else(values < np.inf, values, np.inf))
