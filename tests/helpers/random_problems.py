"""Seeded random OCPs, awkward ones included, and how the structured solver does on them beside others."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from support import Plant, closed_loop, random_plant

import ddsmpc
from ddsmpc import Status
from ddsmpc.controller.algorithm import Algorithm
from ddsmpc.controller.native import Native
from ddsmpc.formulations.linear.checks import check_plan, cost
from ddsmpc.formulations.linear.instance import measured_instance
from ddsmpc.formulations.problem import ACCEPTED, TIE_BREAK
from ddsmpc.solvers.interface import SolverSettings

PER_DESIGN = 25
# Asked in this order, until one confirms or refutes the structured solver's answer.
PEERS = ("clarabel", "ecos", "ipopt")
COST_TOLERANCE = 1e-6  # relative
FEASIBLE = 1e-9  # a peer's plan with no larger violation refutes "infeasible"


def random_keywords(rng, plant, inputs, outputs):
    """Keywords for `design`, for the plant with its channels multiplied by `inputs` and `outputs`."""
    lopsided = rng.choice([0.5, 2.5])
    Q, R = (10 ** rng.uniform(-lopsided, lopsided, size) for size in (plant.ny, plant.nu))
    u_std, y_std = plant.steady_std(plant.riccati(np.diag(Q), np.diag(R))[0])
    u_std, y_std = (u_std + 1e-4) * inputs, y_std * outputs
    # Input bounds below the feedback's own spread push their cones to the apex.
    input_room = rng.choice([1.0, 5.0, 15.0])
    constraints = []
    for kind, stds, room in (("output", y_std, 5.0), ("input", u_std, input_room)):
        for index, std in enumerate(stds):
            lower, upper = std * room * rng.uniform(0.8, 2.5, 2) * [-1, 1]
            if rng.random() < 0.6 or not constraints:
                sides = {"lower": lower if rng.random() < 0.8 else None, "upper": upper}
                constraints.append(
                    ddsmpc.Bound(**{kind: index}, **sides, risk=rng.choice([0.05, 0.1, 0.3, 0.5]))
                )
    if rng.random() < 0.3:
        constraints.append(ddsmpc.HalfSpace(outputs=rng.normal(size=plant.ny) / y_std, upper=8.0))
    keywords = {
        "lag": plant.lag,
        "horizon": int(rng.integers(1, 13)),
        "Q": Q / outputs**2,
        "R": R / inputs**2,
        "constraints": constraints,
        "disturbance_cov": plant.cov * np.outer(outputs, outputs),
        "distribution": rng.choice(["any", "any", "gaussian"]).item(),
        "terminal": rng.choice(["auto", "auto", "paper", "cost"]).item(),
        "selection": rng.choice(["paper", "paper", "measured_first"]).item(),
        "offset_free": rng.random() < 0.2,
    }
    if rng.random() < 0.3:
        keywords["setpoint"] = 4 * y_std * rng.normal(size=plant.ny)
    for name in ("input_limits", "rate_limits"):
        if rng.random() < 0.3:
            keywords[name] = tuple(u_std * rng.uniform(2, 12, (2, 1)) * [[-1], [1]])
    return keywords


def random_controller(rng, **overrides):
    """A controller and its plant. One in three has channels whose units differ by up to 1e8."""
    while True:
        plant = random_plant(rng, nu=int(rng.integers(1, 4)))
        spread = rng.choice([0.0, 0.0, 4.0])
        inputs, outputs = (10 ** rng.uniform(-spread, spread, size) for size in (plant.nu, plant.ny))
        record, keywords = plant.record(rng, 150), random_keywords(rng, plant, inputs, outputs)
        record = ddsmpc.Recording(record.u * inputs, record.y * outputs, record.w * outputs)
        unit = np.r_[np.tile(inputs, plant.lag), np.tile(outputs, plant.lag)]
        Phi, D = outputs[:, None] * plant.Phi / unit, outputs[:, None] * plant.D / inputs
        try:
            controller = ddsmpc.design(record, **(keywords | {"backend": "structured"} | overrides))
        except (ddsmpc.SettingsError, ddsmpc.DataError):
            continue
        return controller, Plant(Phi, D, keywords["disturbance_cov"])


def twin(controller, backend):
    return type(controller)(replace(controller._definition, backend=backend))


@dataclass
class OneOcpAtATime:
    """Hides the backend's own step, so that the Python algorithm drives it."""

    inner: object
    name = "wrapped"

    def prepare(self, ocp):
        return self.inner.prepare(ocp)


def in_python(controller):
    backend = ddsmpc.backend("structured", **vars(controller._definition.solver_settings))
    definition = replace(
        controller._definition, backend=OneOcpAtATime(backend), solver_settings=SolverSettings()
    )
    python = type(controller)(definition)
    assert isinstance(controller._engine, Native) and isinstance(python._engine, Algorithm)
    return python


def shocks(rng, plant, steps):
    """Disturbances, of which one in eight is far larger than the design expects."""
    scale = np.sqrt(np.diag(plant.cov))
    root = scale[:, None] * np.linalg.cholesky(plant.cov / np.outer(scale, scale))
    size = np.where(rng.random(steps) < 1 / 8, 10 ** rng.uniform(0.3, 1.5, steps), 1.0)
    return size[:, None] * rng.normal(size=(steps, plant.ny)) @ root.T


def _edge(controller, along):
    """Where `along(scale)` stops being feasible, by bisection, or None."""
    low, high = 1e-3, 1e3
    if controller.solve_instance(along(low)).status is not Status.OPTIMAL:
        return None
    for _ in range(36):
        middle = np.sqrt(low * high)
        feasible = controller.solve_instance(along(middle)).status is Status.OPTIMAL
        low, high = (middle, high) if feasible else (low, middle)
    return low if high < 1e3 else None


def random_instances(rng, controller, plant):
    """Up to PER_DESIGN pairs of a kind and an instance. Each needs a solver."""
    problem, target = controller._definition.problem, controller._engine.target
    unit = 0.1 * problem.plant.state_unit
    with controller.recording_instances() as met:
        closed_loop(controller, plant, unit * rng.normal(size=plant.nz), shocks(rng, plant, 25))
    controller.reset()
    found = [("closed loop", met[index]) for index in rng.permutation(len(met))[:6]]
    for _ in range(6 * PER_DESIGN):
        kind = rng.choice(["measured", "backup", "softened", "barely feasible", "barely infeasible"]).item()
        z, spread = unit * rng.normal(size=(2, plant.nz))
        start = measured_instance(problem, target, z, soft=kind == "softened")
        if kind == "backup" or (kind.startswith("barely") and rng.random() < 0.3):
            anchor = 0.05 * rng.normal(size=len(start.anchor))
            spread, xi = spread * 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-1, 1.3)
            start = replace(start, z_spread=spread, xi=xi, anchor=anchor)

        def along(scale, start=start):
            return replace(start, z_mean=scale * start.z_mean)

        scale = 10 ** rng.uniform(-0.5, 1.5)
        if kind.startswith("barely"):
            edge, side = _edge(controller, along), -1 if kind == "barely feasible" else 1
            scale = edge and edge * (1 + side * 10 ** rng.uniform(-5, -2))
        if scale and controller.solve_instance(along(scale)).solves:
            found.append((kind, along(scale)))
        if len(found) == PER_DESIGN:
            break
    return found


@dataclass(frozen=True)
class Opinion:
    """What one peer makes of an instance."""

    peer: str
    status: Status
    violation: float  # of its plan, by the Python check
    cost_error: (
        float | None
    )  # the structured solver's cost over the peer's, less 1; None unless both have one

    def confirms(self, status):
        if status is Status.OPTIMAL:
            return self.cost_error is not None and abs(self.cost_error) <= COST_TOLERANCE
        return status is self.status is Status.INFEASIBLE

    def refutes(self, status):
        """A dearer plan refutes nothing, and nor does "infeasible" against a plan that passes the check."""
        if status is Status.OPTIMAL:
            return self.cost_error is not None and self.cost_error > COST_TOLERANCE
        return status is Status.INFEASIBLE and self.violation <= FEASIBLE


@dataclass(frozen=True)
class Outcome:
    """The structured solver's answer. It is failed, wrong, confirmed or unverified, and only one of these."""

    seed: int
    index: int
    kind: str
    status: Status
    iterations: int
    violation: float  # of its plan, by the Python check
    at_apex: bool
    opinions: tuple[Opinion, ...]

    @property
    def cost_error(self):
        """Against the cheapest plan of a peer, or None where there is nothing to compare."""
        return max((each.cost_error for each in self.opinions if each.cost_error is not None), default=None)

    @property
    def is_wrong(self):
        breaks_a_constraint = self.status is Status.OPTIMAL and not self.violation < 1e-7
        return breaks_a_constraint or any(each.refutes(self.status) for each in self.opinions)

    @property
    def is_confirmed(self):
        return not self.is_wrong and any(each.confirms(self.status) for each in self.opinions)

    @property
    def is_unverified(self):
        return not (self.status is Status.FAILED or self.is_wrong or self.is_confirmed)


def _whole_cost(problem, instance, solution):
    """The cost with the tie-break and the penalty, which is what both solvers minimise."""
    plan = solution._plan.plan
    added = 0.0 if instance.is_measured else TIE_BREAK * np.sum((plan[:, 1] - instance.anchor) ** 2)
    if instance.soft:
        price = problem.penalty * check_plan(problem, instance, 0 * plan).chance.max(initial=1.0)
        added += price * np.maximum(check_plan(problem, instance, plan).chance, 0.0)[problem.movable].sum()
    return cost(problem, instance, plan) + problem.cost_unit * added


def _violation(problem, solution):
    """Rows that no input moves are never a solver's: the controller lets them pass up to its own limit."""
    if solution.status is not Status.OPTIMAL or solution._plan.instance.soft:
        return solution.violation
    verdict = solution._plan.violations
    assert verdict.worst <= ACCEPTED
    return replace(verdict, chance=verdict.chance[problem.movable]).worst


def _at_apex(problem, instance, plan):
    """Whether the plan cancels all the spread of a row that has some under the plain feedback law."""
    rows, start = problem.chance.signals, (instance.z_mean, instance.z_spread)
    now, before = (np.linalg.norm(rows.coefficients(V, *start)[:, 1:], axis=1) for V in (plan, 0 * plan))
    return bool(np.any((now < 1e-8) & (before > 1e-5)))


def _opinions(problem, instance, ours, peer_named):
    opinions = []
    for name in PEERS if ours.status is not Status.FAILED else ():
        theirs, error = peer_named(name).solve_instance(instance), None
        if ours.status is theirs.status is Status.OPTIMAL:
            error = _whole_cost(problem, instance, ours) / _whole_cost(problem, instance, theirs) - 1
        opinions.append(Opinion(name, theirs.status, theirs.violation, error))
        if opinions[-1].confirms(ours.status) or opinions[-1].refutes(ours.status):
            break
    return tuple(opinions)


def outcomes(seed, make_peer=twin):
    """Those of one design. `make_peer(controller, name)` is called only for the peers that are needed."""
    rng, results = np.random.default_rng(seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controller, plant = random_controller(rng)
        peer_named, problem = cache(partial(make_peer, controller)), controller._definition.problem
        for index, (kind, instance) in enumerate(random_instances(rng, controller, plant)):
            ours = controller.solve_instance(instance)
            apex = ours.status is Status.OPTIMAL and _at_apex(problem, instance, ours._plan.plan)
            measures = ours.status, ours.iterations, _violation(problem, ours), apex
            results.append(
                Outcome(seed, index, kind, *measures, _opinions(problem, instance, ours, peer_named))
            )
    return results
