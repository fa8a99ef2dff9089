"""The yardstick: a nonlinear MPC and an extended Kalman filter, both with the plant's true equations.

They know where the load enters, but not its size or its time, and they see no setpoint ahead.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from benchmarks.field.loop import Command

from .plant import Plant

BLOCK_STARTS = (0, 1, 2, 3, 5, 7, 10, 14, 20, 28)  # steps of the horizon at which the inputs may move
TYPICAL_MOVE = 0.25  # the unit of the errors in the cost, as a share of the setpoints' range
BOUND_WEIGHT = 10.0
IPOPT = dict(
    print_level=0,
    sb="yes",
    tol=1e-4,
    max_iter=30,
    mu_init=1e-5,
    warm_start_init_point="yes",
    warm_start_bound_push=1e-6,
    warm_start_mult_bound_push=1e-6,
    fast_step_computation="yes",
    mumps_permuting_scaling=0,
    mumps_scaling=0,
    mumps_mem_percent=50,
)


class Tuning(NamedTuple):
    move_weight: float  # on moves as shares of the inputs' ranges
    load_step: float  # the filter's random walk, as a share of the plant's load


class NMPC:
    def __init__(self, plant: Plant, tuning: Tuning):
        self.plant, self.tuning = plant, tuning
        self.solver, (self.predict, self.observe) = _solver(plant), _linearisations(plant)
        self.cost = self.solver.get_function("nlp_f")
        self.state, self.u = np.r_[plant.rest[0], 0.0], plant.rest[1]  # the load comes last
        self.walk = np.diag(np.r_[0 * plant.rest[0], (tuning.load_step * plant.load) ** 2])
        self.covariance = self.walk.copy()
        shares = (self.u - plant.input_limits[0]) / plant.input_range
        self.resting = self.plan = np.resize(shares, self.solver.size1_in(0))

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> Command:
        plant, before = self.plant, self.u if applied is None else applied
        self._correct(y)
        given = np.r_[self.state, before, [setpoint[name] for name in plant.outputs], self.tuning.move_weight]
        # An unstable plant can run away along the last plan, so the input at rest is a second start.
        inputs = len(before)
        starts = np.r_[self.plan[inputs:], self.plan[-inputs:]], self.resting
        start = min(starts, key=lambda plan: np.nan_to_num(float(self.cost(plan, given)), nan=np.inf))
        self.plan = self.solver(x0=start, p=given, lbx=0, ubx=1)["x"].full().ravel().clip(0, 1)
        self.u = plant.input_limits[0] + self.plan[:inputs] * plant.input_range
        ahead, A = (part.full() for part in self.predict(self.state, self.u))
        self.state, self.covariance = ahead.ravel(), A @ self.covariance @ A.T + self.walk
        return Command(self.u, "optimal" if self.solver.stats()["success"] else "unfinished")

    def _correct(self, y: np.ndarray) -> None:
        expected, C = (part.full() for part in self.observe(self.state))
        P, R = self.covariance, np.diag(np.square(self.plant.noise))
        gain = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        kept = np.eye(len(P)) - gain @ C
        self.state = self.state + gain @ (y - expected.ravel())
        self.covariance = kept @ P @ kept.T + gain @ R @ gain.T


@cache
def _linearisations(plant: Plant) -> tuple[ca.Function, ca.Function]:
    x, u, load = plant.step.sx_in()
    state, ahead, y = ca.vertcat(x, load), ca.vertcat(plant.step(x, u, load), load), plant.output(x)
    return (
        ca.Function("predict", [state, u], [ahead, ca.jacobian(ahead, state)]),
        ca.Function("observe", [state], [y, ca.jacobian(y, state)]),
    )


@cache
def _solver(plant: Plant) -> ca.Function:
    """Single shooting with a Gauss-Newton Hessian, which keeps a step to a few milliseconds."""
    starts = [k for k in BLOCK_STARTS if k < plant.horizon - plant.delay - 2]
    x, before, load = plant.step.sx_in()
    goal, weight = ca.SX.sym("goal", len(plant.outputs)), ca.SX.sym("weight")
    given, shares = ca.vertcat(x, load, before, goal, weight), ca.SX.sym("u", len(plant.inputs), len(starts))
    unit, u, terms = TYPICAL_MOVE * plant.span, before, []
    for k in range(plant.horizon):
        if k in starts:
            before, u = u, ca.DM(plant.input_limits[0]) + shares[:, starts.index(k)] * plant.input_range
            terms.append(ca.sqrt(weight) * (u - before) / plant.input_range)
        x = plant.step(x, u, load)
        y = plant.output(x)
        terms += [(y - goal) / unit, BOUND_WEIGHT**0.5 * ca.fmax(y[0] - plant.bound, 0) / unit[0]]
    plan, residuals, scale = ca.vec(shares), ca.vertcat(*terms), ca.SX.sym("scale")
    slopes = ca.jacobian(residuals, plan)
    hessian = ca.Function("hessian", [plan, given, scale, ca.SX(0, 1)], [ca.triu(scale * slopes.T @ slopes)])
    options = dict(
        ipopt=IPOPT, hess_lag=hessian, print_time=False, calc_lam_p=False, show_eval_warnings=False
    )
    return ca.nlpsol("nmpc", "ipopt", dict(x=plan, p=given, f=ca.sumsqr(residuals) / 2), options)
