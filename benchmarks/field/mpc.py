"""The second baseline: certainty-equivalent, offset-free MPC with a Kalman filter, solved by DAQP."""

import daqp
import numpy as np
from scipy.linalg import block_diag

from .loop import Command
from .models import Model
from .plant import Plant

MOVES = 10  # blocks over which the inputs ramp; they grow along the horizon
CHECKS = 14  # steps at which the output bound is imposed
FORGETTING = 1 - 1e-6  # lets the Riccati equations converge despite constant loads and setpoints


def knobs(models: dict[str, Model]) -> dict[str, tuple[tuple, int]]:
    """For each knob, its values and the position to start from."""
    loads = (1e-6, *(10 ** (i / 2) for i in range(-8, 1)))
    return {
        "model": (tuple(models), 0),
        "move weight": (tuple(10 ** (i / 2) for i in range(-5, 9)), 7),
        "input load": (loads, 4),  # a random walk's step, as a share of the input's range
        "output load": ((1e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0), 2),  # the same, in units of the noise
        "horizon": ((10, 20, 40, 80), 2),  # beyond the dead time
        "bound weight": ((0.01, 1.0, 30.0, 1000.0), 2),
    }


class MPC:
    """Its state holds the model's, the loads on inputs and outputs, the last input and the setpoint."""

    def __init__(self, plant: Plant, model: Model, tuning: dict, back_off: float):
        self.plant, self.back_off = plant, back_off
        self._design_filter(model, tuning)
        self._design_problem(model, tuning)

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> Command:
        plant = self.plant
        if applied is not None:
            self.u, self.rest_u, self.rest_y, self.x = applied, applied, y, np.zeros(len(self.A))
            self.room = plant.side * (plant.backed_off(self.back_off) - y[self.bounded])
        goal = [plant.admissible(name, setpoint[name], self.back_off) for name in plant.inside]
        self.x = self.observer @ self.x + self.gain @ (y - self.rest_y)  # the next state, less B u
        state = np.concatenate([self.x, self.u - self.rest_u, goal - self.rest_y[self.tracked]])
        shift = self.shift @ state
        shift[-self.checks :] -= self.room
        moves, _, flag, _ = daqp.solve(
            self.H, self.f @ state, self.rows, self.upper - shift, self.lower - shift
        )
        if flag > 0:
            self.u = plant.limited(self.u + moves[: len(self.u)] * self.span, self.u)
        self.x += self.B @ (self.u - self.rest_u)
        return Command(self.u, "optimal" if flag > 0 else "failed")

    def _design_filter(self, model: Model, tuning: dict) -> None:
        (states, inputs), outputs = model.B.shape, len(model.C)
        self.A = block_diag(model.A, np.eye(inputs + outputs))
        self.A[:states, states : states + inputs] = model.B
        self.B, K = (np.pad(matrix, ((0, inputs + outputs), (0, 0))) for matrix in (model.B, model.K))
        self.C = np.c_[model.C, np.zeros((outputs, inputs)), np.eye(outputs)]
        steps = [tuning["input load"] * self.plant.input_range, tuning["output load"] * model.noise]
        W, V = np.diag(np.concatenate([np.zeros(states), *steps]) ** 2), np.diag(model.noise**2)
        A = self.A - K @ self.C
        P = riccati(A.T, self.C.T, W, V)
        self.gain = K + A @ P @ self.C.T @ np.linalg.inv(self.C @ P @ self.C.T + V)
        self.observer = self.A - self.gain @ self.C

    def _design_problem(self, model: Model, tuning: dict) -> None:
        plant, (states, inputs) = self.plant, self.B.shape
        self.tracked, self.span = plant.tracked, plant.input_range
        self.bounded = plant.outputs.index(plant.bounded)
        size, horizon = states + inputs + len(self.tracked), model.delay + tuning["horizon"]

        # With `ahead` the next state: ahead = state + B u, and the step after that starts from A ahead.
        ahead = np.eye(size)
        ahead[:states, states : states + inputs] = self.B
        push = ahead[:, states : states + inputs] * self.span
        advance = block_diag(self.A, np.eye(size - states))
        typical = np.array([plant.typical_move[name] for name in plant.inside])
        error = np.c_[self.C[self.tracked], np.zeros((len(typical), inputs)), -np.eye(len(typical))]
        error /= typical[:, None]
        weight = tuning["move weight"] * np.eye(inputs)
        terminal = riccati(ahead @ advance, push, error.T @ error, weight)

        ends = _spaced(horizon, MOVES)
        checks = _spaced(tuning["horizon"], CHECKS)
        checks = np.union1d(checks, checks + model.delay) if inputs > 1 else checks + model.delay
        moves, self.checks = inputs * len(ends), len(checks)
        response, cost = np.c_[ahead, np.zeros((size, moves))], np.zeros((size + moves, size + moves))
        input_rows, output_rows = [], []
        for k in range(1, horizon + 1):
            block = size + inputs * np.searchsorted(ends, k) + np.arange(inputs)
            response[:, block] += push
            cost[block, block] += tuning["move weight"]
            errors = error @ response
            cost += errors.T @ errors if k < horizon else response.T @ terminal @ response
            if k in ends:
                input_rows.append(response[states : states + inputs])
            if k in checks:
                output_rows.append(plant.side * self.C[self.bounded] @ response[:states])
            response = ahead @ (advance @ response)

        # The variables are the moves, then a slack for each check.
        unit = plant.typical_move.get(plant.bounded, 20 * model.noise[self.bounded])
        rows = np.vstack([*input_rows, *output_rows])
        slacks = np.r_[np.zeros((moves, len(checks))), -unit * np.eye(len(checks))]
        penalty = tuning["bound weight"] * tuning["horizon"] / len(checks)
        self.H = block_diag(cost[size:, size:], penalty * np.eye(len(checks)))
        self.f = np.pad(cost[size:, :size], ((0, len(checks)), (0, 0)))
        self.rows = np.ascontiguousarray(np.c_[rows[:, size:], slacks])
        self.shift = np.pad(rows[:, :size], ((moves, 0), (0, 0)))
        self.lower, self.upper = (
            np.r_[
                np.tile(rate / self.span, len(ends)),
                np.tile(np.subtract(limit, plant.rest_input), len(ends)),
                np.full(len(checks), bound),
            ]
            for rate, limit, bound in zip(
                plant.rate_limits or (-1e30, 1e30), plant.input_limits, (-1e30, 0.0), strict=True
            )
        )


def riccati(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray:
    """The discrete algebraic Riccati equation by doubling, which bears modes that no input moves."""
    A, G, P = FORGETTING * A, B @ np.linalg.solve(R, B.T), Q
    for _ in range(14):
        step = np.linalg.inv(np.eye(len(A)) + G @ P)
        A, G, P = A @ step @ A, G + A @ step @ G @ A.T, P + A.T @ P @ step @ A
    return (P + P.T) / 2


def _spaced(last: int, count: int) -> np.ndarray:
    """Up to `count` steps from 1 to `last`, closer together at the start."""
    return np.unique(np.rint(1 + (last - 1) * np.linspace(0, 1, count) ** 2).astype(int))
