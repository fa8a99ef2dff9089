"""Plants, records and closed loops for the tests. Nothing here uses the package's own mathematics."""

import ctypes
import json
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import ddsmpc
from ddsmpc.controller import step_tables
from ddsmpc.solvers.registry import fastest
from ddsmpc.solvers.structured.library import library

DATA = Path(__file__).parents[1] / "data"
REFERENCE = json.loads((DATA / "aircraft.json").read_text())
REFERENCE_OCPS = ("paper_terminal", "paper_terminal_with_input_bounds", "certified_terminal")


@dataclass
class Plant:
    """y = Phi z + D u + intercept + w"""

    Phi: np.ndarray
    D: np.ndarray
    cov: np.ndarray
    intercept: np.ndarray | float = 0.0

    def __post_init__(self):
        self.ny, self.nu = self.D.shape
        self.nz = self.Phi.shape[1]
        self.lag = self.nz // (self.nu + self.ny)

    def windows(self, z):
        split = self.lag * self.nu
        return z[:split].reshape(self.lag, -1), z[split:].reshape(self.lag, -1)

    def advance(self, z, u, w, intercept=None):
        """The next extended state. Works on columns of states too."""
        split = self.lag * self.nu
        y = self.Phi @ z + self.D @ u + w + (self.intercept if intercept is None else intercept)
        return np.concatenate([z[self.nu : split], u, z[split + self.ny :], y])

    def matrices(self):
        eye = np.eye(self.nz + self.nu + self.ny)
        cuts = [self.nz, self.nz + self.nu]
        return np.split(self.advance(*np.split(eye, cuts), intercept=0.0), cuts, axis=1)

    def riccati(self, Q, R):
        """K and P, for a cost that charges the output which each input produces."""
        A, B, E = self.matrices()
        weight = E @ Q @ E.T
        X = solve_discrete_are(A, B, weight, R)
        return -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A), X - weight

    def steady_std(self, K):
        """Of the inputs and of the outputs under u = K z."""
        A, B, E = self.matrices()
        Z = solve_discrete_lyapunov(A + B @ K, E @ self.cov @ E.T)
        return np.sqrt(np.diag(K @ Z @ K.T)), np.sqrt(np.diag(E.T @ Z @ E))

    def noise(self, rng, steps):
        return rng.multivariate_normal(np.zeros(self.ny), self.cov, steps)

    def record(self, rng, steps=400, *, measured=True, amplitude=1.0):
        """An unstable plant is recorded under feedback, as it would be in practice."""
        unstable = np.abs(np.linalg.eigvals(self.matrices()[0])).max() > 1.001
        K = self.riccati(np.eye(self.ny), np.eye(self.nu))[0] * unstable
        z, w, u, y = np.zeros(self.nz), self.noise(rng, steps), [], []
        for disturbance in w:
            u.append(K @ z + amplitude * rng.uniform(-1, 1, self.nu))
            z = self.advance(z, u[-1], disturbance)
            y.append(z[-self.ny :])
        return ddsmpc.Recording(np.array(u), np.array(y), w if measured else None)


RELEASED_ROOM = Path(__file__).parents[1] / "data" / "release-0.1" / "room.toml"
AIRCRAFT = Plant(*(np.array(REFERENCE[key]) for key in ("Phi", "D", "disturbance_cov")))
HEATER = Plant(np.array([[0.4, 0.8]]), np.zeros((1, 1)), np.array([[0.0025]]))  # its steady gain is 2


def random_plant(rng, *, nu=None, ny=None, lag=None, radius=None, feedthrough=None):
    nu, ny, lag = (size or int(rng.integers(1, top + 1)) for size, top in ((nu, 2), (ny, 3), (lag, 2)))
    feedthrough = rng.random() < 0.5 if feedthrough is None else feedthrough
    mixing = 0.03 * (np.eye(ny) + 0.4 * rng.normal(size=(ny, ny)))
    plant = Plant(
        rng.normal(size=(ny, lag * (nu + ny))), feedthrough * rng.normal(size=(ny, nu)), mixing @ mixing.T
    )
    shrink = (radius or rng.uniform(0.5, 1.15)) / np.abs(np.linalg.eigvals(plant.matrices()[0])).max()
    plant.Phi[:, lag * nu :] *= np.repeat(shrink ** np.arange(lag, 0, -1), ny)
    return plant


def random_design(rng, plant, *, room=4.5):
    """Keywords for `design`, with bounds `room` steady standard deviations from zero."""
    Q, R = np.diag(rng.uniform(0.5, 2, plant.ny)), np.diag(rng.uniform(0.2, 2, plant.nu))
    u_std, y_std = plant.steady_std(plant.riccati(Q, R)[0])
    constraints = [
        ddsmpc.Bound(output=0, lower=-room * y_std[0], upper=1.3 * room * y_std[0], risk=0.1),
        ddsmpc.Bound(input=0, lower=-2 * room * u_std[0], upper=2 * room * u_std[0], risk=0.15),
    ]
    return dict(lag=plant.lag, horizon=6, Q=Q, R=R, constraints=constraints, disturbance_cov=plant.cov)


def constrained_start(controller, plant, rng):
    """A feasible state from which the plain feedback law is not optimal, or zero on a plant with none."""
    for size in np.tile(0.85 ** np.arange(-10, 70), 10):
        z = size * rng.normal(size=plant.nz)
        solution = controller.solve(z)
        if solution.status == "optimal" and solution.solves:
            return z
    return np.zeros(plant.nz)


@cache
def aircraft_record():
    return AIRCRAFT.record(np.random.default_rng(0), 1000)


def aircraft_controller(ocp="paper_terminal", **overrides):
    """The controller of one of REFERENCE_OCPS."""
    constraints = [ddsmpc.Bound(output=0, lower=-1, upper=1, risk=0.1)]
    if "u_bounds" in REFERENCE[ocp]:
        lower, upper = REFERENCE[ocp]["u_bounds"]
        constraints.append(ddsmpc.Bound(input=0, lower=lower, upper=upper, risk=0.1))
    terminal = {"terminal": "paper", "terminal_level": 1.0} if "paper" in ocp else {"terminal": "certified"}
    keywords = dict(lag=2, horizon=10, Q=1, R=1, constraints=constraints, disturbance_cov=AIRCRAFT.cov)
    return ddsmpc.design(aircraft_record(), **(keywords | terminal | overrides))


def closed_loop(controller, plant, z, disturbances, *, setpoints=None, actuator=lambda u: u):
    """The steps, the applied inputs and the outputs."""
    z, steps, inputs, outputs = np.array(z, dtype=float), [], [], []
    for k, w in enumerate(disturbances):
        steps.append(controller.step(*plant.windows(z), None if setpoints is None else setpoints[k]))
        inputs.append(actuator(steps[-1].u))
        z = plant.advance(z, inputs[-1], w)
        outputs.append(z[-plant.ny :])
    return steps, np.array(inputs), np.array(outputs)


FAULTS = ("crash", "stall", "nan", "lie", "refuse")


def _sources_with_faults():
    sources = step_tables.native_sources()
    sources["solver.c"] = sources["solver.c"].replace("int ddsmpc_optimise(", "int honest_optimise(")
    return sources | {"faults.c": Path(__file__).with_name("faults.c").read_text()}


@contextmanager
def unreliable_c_step(fault):
    """In this block, the C step's solver asks `fault` at each solve, as `Unreliable` does."""
    callback = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: (None, *FAULTS).index(fault()))
    library(_sources_with_faults).set_faults(callback)
    with mock.patch("ddsmpc.controller.native.native_sources", _sources_with_faults):
        yield


class Unreliable:
    """Wraps a backend. `fault()` is asked at each solve: "crash", "stall", "nan", "lie", "refuse" or None."""

    name = "unreliable"

    def __init__(self, fault, inner="clarabel"):
        self.fault, self.inner = (
            fault,
            ddsmpc.backend(fastest("reduced", step_tables.native_sources) if inner == "auto" else inner),
        )

    def prepare(self, ocp):
        return _UnreliableSolver(self.fault, self.inner.prepare(ocp))


@dataclass
class _UnreliableSolver:
    fault: object
    inner: object

    def solve(self, parameters, guess):
        match self.fault():
            case "crash":
                raise RuntimeError("injected crash")
            case "stall":
                return ddsmpc.Answer(ddsmpc.Status.FAILED, message="time limit")
            case "nan":
                return ddsmpc.Answer(ddsmpc.Status.OPTIMAL, np.full_like(guess, np.nan))
            case "lie":
                return ddsmpc.Answer(ddsmpc.Status.OPTIMAL, guess + 1e3)
            case "refuse":
                return ddsmpc.Answer(ddsmpc.Status.INFEASIBLE)
        return self.inner.solve(parameters, guess)
