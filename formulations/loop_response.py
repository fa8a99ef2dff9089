"""The linear loop in frequency: how the inputs answer an error in their own effect, and what that allows.

Let d be what acts on the plant beyond the input u. The estimator sees its effect, and the feedback answers
with u = T d. A plant that applies g z^-n times each input has d = (g z^-n - 1) u, which closes a second loop
around T.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.steady_state import SteadyStates
from ddsmpc.identification.predictor import Predictor

Response = NDArray[Any]  # complex: frequencies x rows x columns

# In radians a step. Slow loops need the logarithmic part, and long delays the even one.
FREQUENCIES = np.unique(np.r_[np.geomspace(1e-5, 0.3, 200), np.linspace(0, np.pi, 401)[1:]])
LAST_STEP = np.exp(-1j * FREQUENCIES)[:, None, None]  # z^-1
LONGEST_DELAY = 100  # steps that a delay margin is searched to


@dataclass(frozen=True, eq=False)
class LinearLoop:
    predictor: Predictor
    steady: SteadyStates

    def response(self, K: Array, gains: Array) -> Response:
        return self.answer(K, self.estimates(gains))

    def estimates(self, gains: Array) -> tuple[Array, Response, Response]:
        """What a filter adds to z at each age of an innovation; and the innovation and the offset, given d.

        `gains` holds what an innovation adds to the estimate of z and then to the offset, as in
        load_filter.py.
        """
        predictor, ny = self.predictor, self.predictor.n_outputs
        shift, _, newest = self._state_space
        corrections = [gains[:-ny] - newest]
        for _ in range(predictor.lag - 1):
            corrections.append(shift @ corrections[-1])
        to_offset = gains[-ny:] / (1 - LAST_STEP)
        feedback = LAST_STEP * (self._filtered(predictor.Phi @ np.array(corrections)) + to_offset)
        innovation = np.linalg.solve(np.eye(ny) + feedback, self._on_inputs(predictor.Phi) + predictor.D)
        return np.array(corrections), innovation, to_offset @ innovation

    def answer(self, K: Array, estimates: tuple[Array, Response, Response]) -> Response:
        """T, given what `estimates` found."""
        (corrections, innovation, offset), predictor, nu = estimates, self.predictor, len(K)
        held = np.array(
            [predictor.held_state(column[:nu], column[nu:]) for column in self.steady.from_load.T]
        )
        from_offset = self.steady.from_load[:nu] - K @ held.T
        estimated = LAST_STEP * (self._filtered(K @ corrections) @ innovation + from_offset @ offset)
        acting = self._on_inputs(predictor.Phi) + predictor.D
        system = np.block(
            [
                [np.eye(nu) - self._on_inputs(K), -self._on_outputs(K)],
                [-acting, np.eye(predictor.n_outputs) - self._on_outputs(predictor.Phi)],
            ]
        )
        return np.linalg.solve(system, np.concatenate([estimated, acting], axis=1))[:, :nu]

    @cached_property
    def _state_space(self) -> tuple[Array, Array, Array]:
        """With the bare shift of the window in the place of A."""
        A, B, E = self.predictor.state_space()
        return A - E @ self.predictor.Phi, B, E

    @cached_property
    def _powers(self) -> Response:
        return np.asarray(LAST_STEP[:, 0] ** np.arange(self.predictor.lag))

    def _filtered(self, taps: Array) -> Response:
        """Of a finite impulse response, newest tap first."""
        return np.tensordot(self._powers, taps, axes=1)

    def _on_inputs(self, rows: Array) -> Response:
        return self._of_window(rows[:, : self.predictor.lag * self.predictor.n_inputs])

    def _on_outputs(self, rows: Array) -> Response:
        return self._of_window(rows[:, self.predictor.lag * self.predictor.n_inputs :])

    def _of_window(self, rows: Array) -> Response:
        return LAST_STEP * self._filtered(
            rows.reshape(len(rows), self.predictor.lag, -1).swapaxes(0, 1)[::-1]
        )


def holds(T: Response, gain: float = 1.0, delay: int = 0) -> bool:
    """Whether the loop is stable with this gain and delay on all its inputs, by Nyquist's criterion."""
    distance = np.linalg.det(np.eye(T.shape[1]) - T * (gain * LAST_STEP**delay - 1))
    return bool(abs(np.unwrap(np.angle(distance))[-1]) < np.pi / 2)


def gain_margins(T: Response) -> tuple[float, float]:
    """Of one input's T: the nearest factors below and above 1 at which the loop turns unstable."""
    values = T[:, 0, 0]
    at = np.flatnonzero(values.imag[:-2] * values.imag[1:-1] < 0)
    share = values.imag[at] / (values.imag[at] - values.imag[at + 1])
    real = np.r_[values.real[at] + share * (values.real[at + 1] - values.real[at]), values.real[-1]]
    # At rest an offset estimate makes T minus one, which stands for a gain of zero.
    real = np.r_[real, values.real[0]] if abs(values[0] + 1) > 0.01 else real
    factors = 1 + 1 / real[real != 0]
    return float(factors[factors < 1].max(initial=0.0)), float(factors[factors > 1].min(initial=np.inf))


def delay_margin(T: Response) -> int:
    """The most whole steps of delay that the loop holds, with every shorter one."""
    return next(
        (delay - 1 for delay in range(1, LONGEST_DELAY + 1) if not holds(T, 1.0, delay)), LONGEST_DELAY
    )
