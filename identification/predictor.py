"""The one-step representation y = Phi z + D u + intercept + w that a record determines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.recording import Recording, joined, require_finite, signal
from ddsmpc.identification.windows import blocks, paired


@dataclass(frozen=True, eq=False)
class Prediction:
    """Mean and standard deviation of the outputs, each steps x outputs."""

    mean: Array
    std: Array
    outside_data: tuple[str, ...] = ()  # channels that leave the range which a nonlinear predictor has seen


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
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
    def is_linear(self) -> bool:
        return True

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

    def extended_state(self, u_past: ArrayLike, y_past: ArrayLike) -> Array:
        """z, from the newest `lag` rows of each."""
        u = _newest(u_past, self.lag, "u_past", self.input_names)
        y = _newest(y_past, self.lag, "y_past", self.output_names)
        z = np.concatenate((u, y), axis=None)
        if not isfinite(sum(z.tolist())):
            require_finite(u, "u_past", self.input_names, np.shape(u_past)[0] - self.lag)
            require_finite(y, "y_past", self.output_names, np.shape(y_past)[0] - self.lag)
        return z

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Prediction:
        """The outputs that the rows of `u_future` produce, with no feedback. Any number of steps will do."""
        z = self.extended_state(u_past, y_past)
        inputs = _channels(signal(u_future, "u_future"), "u_future", self.input_names)
        require_finite(inputs, "u_future", self.input_names)
        return Prediction(mean=self.simulate(z[None], inputs[None])[0], std=self.forecast_std(len(inputs)))

    def residuals(self, data: Recording | Sequence[Recording]) -> Array:
        """Each output minus its one-step prediction. The first `lag` outputs of a segment have none."""
        recording = joined(data)
        _channels(recording.u, "The recording's u", self.input_names)
        _channels(recording.y, "The recording's y", self.output_names)
        pairs = paired(recording, self.use_current_output)
        parts = [
            pairs.y[block] - self.simulate(pairs.states(block, self.lag), pairs.u[block, None])[:, 0]
            for block in blocks(pairs.starts(self.lag), self.n_states)
        ]
        return np.vstack([np.zeros((0, self.n_outputs)), *parts])

    def simulate(self, states: Array, inputs: Array) -> Array:
        """Mean outputs, cases x steps x outputs, from states (cases x z) and inputs (cases x steps x u)."""
        (cases, steps, nu), ny, lag = inputs.shape, self.n_outputs, self.lag
        u = np.hstack([states[:, : lag * nu], inputs.reshape(cases, steps * nu)])
        y = np.hstack([states[:, lag * nu :], np.empty((cases, steps * ny))])
        from_inputs, from_outputs = np.hstack([self.Phi[:, : lag * nu], self.D]).T, self.Phi[:, lag * nu :].T
        for t in range(steps):
            y[:, (t + lag) * ny : (t + lag + 1) * ny] = (
                u[:, t * nu : (t + lag + 1) * nu] @ from_inputs
                + y[:, t * ny : (t + lag) * ny] @ from_outputs
                + self.intercept
            )
        return y[:, lag * ny :].reshape(cases, steps, ny)

    def impulse_responses(self, steps: int) -> Array:
        """How a disturbance shows in the outputs 0, 1, .. steps later: steps x outputs x outputs."""
        ny, lag = self.n_outputs, self.lag
        responses = np.zeros((lag + steps, ny, ny))
        responses[lag : lag + 1] = np.eye(ny)
        for t in range(1, steps):
            responses[lag + t] = self.Phi[:, -lag * ny :] @ responses[t : lag + t].reshape(-1, ny)
        return responses[lag:]

    def forecast_std(self, steps: int) -> Array:
        """The standard deviation of a forecast, steps x outputs."""
        responses, covariances = self.impulse_responses(steps), self.covariances(steps)
        if self.disturbance_cov.ndim == 2:
            variance = np.cumsum(np.sum(responses @ self.disturbance_cov * responses, axis=2), axis=0)
        else:
            variance = np.zeros((steps, self.n_outputs))
            for t, covariance in enumerate(covariances):
                variance[t:] += np.sum(responses[: steps - t] @ covariance * responses[: steps - t], axis=2)
        return np.sqrt(np.maximum(variance, 0))

    spread = forecast_std  # its name in release 0.1

    def __repr__(self) -> str:
        outputs, inputs = ", ".join(self.output_names), ", ".join(self.input_names)
        return f"<Predictor of {outputs} from {inputs}: lag {self.lag}>"


def newest_input(predictor: Predictor) -> slice:
    """Where the last applied input stands in z."""
    return slice((predictor.lag - 1) * predictor.n_inputs, predictor.lag * predictor.n_inputs)


def advanced(predictor: Predictor, z: NDArray[Any], u: NDArray[Any], y: NDArray[Any]) -> NDArray[Any]:
    """The extended state (2) one step on, after the input `u` gave the output `y`. Each may hold rows."""
    split = predictor.lag * predictor.n_inputs
    older_inputs, older_outputs = z[..., predictor.n_inputs : split], z[..., split + predictor.n_outputs :]
    return np.concatenate([older_inputs, u, older_outputs, y], axis=-1)


def _newest(past: ArrayLike, lag: int, name: str, channels: Sequence[str]) -> Array:
    if type(past) is np.ndarray and past.dtype == np.float64 and 1 <= past.ndim <= 2:
        rows = past[-lag:] if past.ndim == 2 else past[-lag:, None]
    else:
        # A history that grows without end must not make each step slower.
        rows = signal(past[-lag:] if isinstance(past, list | tuple) else past, name)[-lag:]
    if rows.shape != (lag, len(channels)):
        if len(rows):
            _channels(signal(past, name), name, channels)
        raise DataError(
            f"{name} has {len(rows)} row(s), but the lag is {lag}. Give at least the newest {lag}."
        )
    return rows


def _channels(samples: Array, name: str, channels: Sequence[str]) -> Array:
    if samples.shape[1] != len(channels):
        raise DataError(
            f"{name} has shape {samples.shape}, but needs {len(channels)} column(s): {', '.join(channels)}. "
            "Give one row per sample, oldest first; a 1-D array is one channel."
        )
    return samples
