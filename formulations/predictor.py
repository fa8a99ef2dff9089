"""The one-step representation y = Phi z + D u + intercept + w that a record determines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Mean and standard deviation of the outputs, each steps x outputs."""

    mean: Array
    std: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictor:
    """Predicts outputs from z, the last `lag` inputs and then the last `lag` outputs, oldest first."""

    lag: int
    horizon: int
    Phi: Array
    D: Array
    intercept: Array
    disturbance_cov: Array  # outputs x outputs, or one such matrix for each step of the horizon
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_mean: Array
    output_mean: Array
    input_scale: Array  # the record's standard deviations, always positive
    output_scale: Array
    use_current_output: bool = False
    sample_time: float | None = None

    @property
    def n_inputs(self) -> int:
        return self.D.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.D.shape[0]

    @property
    def n_states(self) -> int:
        return self.Phi.shape[1]

    @property
    def state_scale(self) -> Array:
        return self.held_state(self.input_scale, self.output_scale)

    def held_state(self, u: Array, y: Array) -> Array:
        """The extended state after `u` and `y` were held for `lag` steps."""
        return np.concatenate([np.tile(u, self.lag), np.tile(y, self.lag)])

    def state_space(self) -> tuple[Array, Array, Array]:
        """A, B, E of z+ = A z + B u + E (intercept + w); the output is E'z+."""
        nu, ny, nz = self.n_inputs, self.n_outputs, self.n_states
        split = self.lag * nu
        A, B, E = np.zeros((nz, nz)), np.zeros((nz, nu)), np.zeros((nz, ny))
        A[:split, :split] = np.eye(split, k=nu)
        A[split:, split:] = np.eye(nz - split, k=ny)
        A[-ny:] = self.Phi
        B[split - nu : split] = np.eye(nu)
        B[-ny:] = self.D
        E[-ny:] = np.eye(ny)
        return A, B, E

    def covariances(self, steps: int) -> Array:
        """The disturbance's covariance at each of `steps` steps; the last one given holds from there on."""
        given = self.disturbance_cov.reshape(-1, self.n_outputs, self.n_outputs)
        return given[np.minimum(np.arange(steps), len(given) - 1)]
