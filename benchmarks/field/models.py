"""The models that the MPC baseline may choose from, all identified from the plant's log."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.signal import lfilter

LONGEST_DELAY = 60
ORDERS = (1, 2, 3, 4)
ARX_LAGS = (8, 16, 32)


@dataclass(frozen=True)
class Model:
    """x+ = A x + B u + K e and y = C x + e, in deviations from rest."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    K: np.ndarray
    noise: np.ndarray  # standard deviation of e
    delay: int = 0


def identify(u: np.ndarray, y: np.ndarray) -> dict[str, Model]:
    """`u` is in deviations from the resting input, at which the log starts."""
    models = {f"ARX {lag}": arx(u, y, lag) for lag in ARX_LAGS}
    with np.errstate(all="ignore"):
        return {"transfer functions": transfer_functions(u, y)} | models


def arx(u: np.ndarray, y: np.ndarray, lag: int) -> Model:
    """Least squares on the one-step error, which also suits an unstable plant."""
    outputs, past = y.shape[1], _lagged(np.c_[y, u], range(1, lag + 1))[lag:]
    past, present = past - past.mean(axis=0), y[lag:] - y[lag:].mean(axis=0)
    weights = np.linalg.lstsq(past, present, rcond=None)[0]
    blocks = np.vstack([block.T for block in np.split(weights, lag)])
    K, C = blocks[:, :outputs], np.eye(outputs, len(blocks))
    A = np.eye(len(blocks), k=outputs) + K @ C
    return Model(A, blocks[:, outputs:], C, K, (present - past @ weights).std(axis=0))


def transfer_functions(u: np.ndarray, y: np.ndarray) -> Model:
    """For each output a Box-Jenkins model with dead times and drifting noise, its order chosen by BIC."""
    du = np.diff(u, axis=0, prepend=0)
    fits = [
        min((_Fit(du, np.diff(column, prepend=column[0]), order) for order in ORDERS), key=_Fit.criterion)
        for column in y.T
    ]
    As, Bs, Cs = zip(*(fit.state_space() for fit in fits), strict=True)
    B, noise = np.vstack(Bs), np.array([fit.errors.std() for fit in fits])
    delay = max(max(fit.delays) for fit in fits)
    return Model(block_diag(*As), B, block_diag(*Cs), np.zeros((len(B), len(fits))), noise, delay)


class _Fit:
    """dy = sum of B_j(q) / F(q) du_j(k - delay_j) + (1 - c / q) e, for one output."""

    def __init__(self, du: np.ndarray, dy: np.ndarray, order: int):
        self.du, self.dy, self.order = du, dy, order
        self.F, self.c, self.delays = np.poly([0.9] + [0.5] * (order - 1)), 0.95, [0] * du.shape[1]
        for _ in range(6):
            self._iterate()
        self._refine()
        self._move_delays()
        self._refine()

    def criterion(self) -> float:
        parameters = self.order * (1 + len(self.delays))
        return len(self.dy) * np.log(self.errors.var()) + parameters * np.log(len(self.dy))

    def state_space(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = self.order + max(self.delays)
        A, B = np.eye(size, k=1), np.zeros((size, len(self.delays)))
        A[: self.order, 0] = -self.F[1:]
        for j, delay in enumerate(self.delays):
            B[delay : delay + self.order, j] = self.numerators[j]
        return A, B, np.eye(1, size)

    def _filtered(self, signal: np.ndarray) -> np.ndarray:
        return lfilter([1], np.convolve(self.F, [1, -self.c]), signal, axis=0)

    def _iterate(self) -> None:
        """One step of Steiglitz and McBride's method, with a search for the dead times."""
        y = self._filtered(self.dy)
        weights = self._best_delays(y, -_lagged(y[:, None], range(1, self.order + 1)))
        self.F = _stable(np.r_[1, weights[: self.order]])

    def _move_delays(self) -> None:
        self._best_delays(lfilter([1], [1, -self.c], self.dy), self.c ** np.arange(len(self.dy))[:, None])

    def _best_delays(self, target: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Regress `target` on `fixed` and the filtered inputs, trying each input's delays in turn."""
        inputs = len(self.delays)
        columns = np.c_[fixed, _lagged(self._filtered(self.du), range(1, LONGEST_DELAY + self.order + 1))]
        gram, moment = columns.T @ columns, columns.T @ target

        def solve(delays):
            taps = [(d + i) * inputs + j for j, d in enumerate(delays) for i in range(self.order)]
            used = np.r_[: fixed.shape[1], fixed.shape[1] + np.array(taps)]
            block = gram[np.ix_(used, used)]
            weights = np.linalg.solve(block + 1e-13 * np.diag(np.diag(block)), moment[used])
            return weights @ moment[used], weights

        for _, j in product(range(inputs), repeat=2):
            options = [[*self.delays[:j], d, *self.delays[j + 1 :]] for d in range(LONGEST_DELAY + 1)]
            self.delays = max(options, key=lambda delays: solve(delays)[0])
        return solve(self.delays)[1]

    def _refine(self) -> None:
        start = np.r_[self.F[1:], np.arctanh(min(self.c, 0.999))]
        self._errors(least_squares(self._errors, start, method="lm", max_nfev=100).x)

    def _errors(self, parameters: np.ndarray) -> np.ndarray:
        """Adopt F and c. The numerators and the first sample's noise then follow by least squares."""
        self.F, self.c = _stable(np.r_[1, parameters[:-1]]), np.tanh(parameters[-1])
        u, target = self._filtered(self.du), lfilter([1], [1, -self.c], self.dy)
        taps = [_lagged(u[:, [j]], range(d + 1, d + self.order + 1)) for j, d in enumerate(self.delays)]
        columns = np.column_stack([*taps, self.c ** np.arange(len(u))])
        weights = np.linalg.lstsq(columns, target, rcond=None)[0]
        self.numerators, self.errors = weights[:-1].reshape(-1, self.order), target - columns @ weights
        return self.errors


def _stable(polynomial: np.ndarray) -> np.ndarray:
    roots = np.roots(polynomial)
    return np.poly(roots / np.maximum(np.abs(roots), 1) ** 2).real


def _lagged(signal: np.ndarray, lags: range) -> np.ndarray:
    padded = np.vstack([np.zeros((lags[-1], signal.shape[1])), signal])
    return np.hstack([padded[lags[-1] - lag : len(padded) - lag] for lag in lags])
