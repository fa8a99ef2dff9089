"""The one-step representation y = Phi z + D u + intercept + w that a record determines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddsmpc.core.arrays import Array, OverTime
from ddsmpc.core.curves import Curves
from ddsmpc.core.errors import DataError
from ddsmpc.core.labels import in_channel_order
from ddsmpc.core.over_time import write_rows
from ddsmpc.core.read_only import explains_refusal
from ddsmpc.identification.exogenous import Exogenous
from ddsmpc.identification.recording import Recording, in_order_of, joined, require_finite, signal
from ddsmpc.identification.windows import blocks, paired


@dataclass(frozen=True, eq=False)
class Prediction:
    """A forecast of the outputs.

    Attributes
    ----------
    mean, std : ndarray, steps x outputs
        The expected outputs, and their standard deviations. Through a curve, they are the straightened mean
        in the plant's units, and half the width there of one standard deviation to each side.
    outside_data : tuple of str
        The channels that leave the range of the record, with a nonlinear predictor.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> predictor = ddsmpc.fit(data, lag=1, disturbance_cov=0.04)
    >>> forecast = predictor.predict([1.0], [1.0], [1.0])
    >>> (forecast.mean + 2 * forecast.std).round(3).tolist()
    [[1.4]]
    """

    mean: Array
    std: Array
    outside_data: tuple[str, ...] = ()


@explains_refusal
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Predictor:
    """The model ``y = Phi z + D u + intercept + w`` of a plant. Get one from `fit`.

    The extended state z holds the last `lag` inputs and then the last `lag` outputs, oldest first. With
    features, `predict`, `simulate` and `residuals` are nonlinear, and the matrices are the best linear fit.
    With curves, those three take and give the plant's own units. The matrices and w are then those of the
    straightened channels, which have the same means and standard deviations in the record.

    Attributes
    ----------
    lag : int
        The number of past samples in z.
    horizon : int
        The number of steps ahead that it was fitted for.
    Phi : ndarray, outputs x states
        The effect of the past.
    D : ndarray, outputs x inputs
        The effect of the present input.
    intercept : ndarray
        The constant term of each output.
    disturbance_cov : ndarray
        The covariance of w: outputs x outputs, or one such matrix for each step of the horizon.
    input_names, output_names : tuple of str
        The channels' names.
    input_mean, output_mean : ndarray
        The channels' means in the record.
    input_scale, output_scale : ndarray
        Their standard deviations in the record. A constant channel gets a positive stand-in.
    use_current_output : bool
        Whether each input is paired with the next row's output.
    sample_time : float or None
        The seconds between samples, if known.
    exogenous : object or None
        Where the record had exogenous signals: their `names`, `mean` and `gains`. They add
        ``gains @ (d - mean)`` to y, where d stacks their last `lag` rows and the present one.
    curves : mapping
        From the name of each channel that has a curve to its points: rows of a value and the straightened
        value. The first and the last piece go on beyond them.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> ddsmpc.fit(data)
    <Predictor of y0 from u0: lag 1>
    """

    lag: int
    horizon: int
    Phi: Array
    D: Array
    intercept: Array
    disturbance_cov: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_mean: Array
    output_mean: Array
    input_scale: Array
    output_scale: Array
    use_current_output: bool = False
    sample_time: float | None = None
    exogenous: Exogenous | None = None
    curves: Curves = field(default_factory=Curves)

    @property
    def exogenous_names(self) -> tuple[str, ...]:
        """The names of the exogenous signals, if it has any."""
        return self.exogenous.names if self.exogenous else ()

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.D.shape[1]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.D.shape[0]

    @property
    def n_states(self) -> int:
        """The length of the extended state: `lag` times the number of channels."""
        return self.Phi.shape[1]

    @property
    def is_linear(self) -> bool:
        """Whether the predictor has no nonlinear features."""
        return True

    @property
    def state_scale(self) -> Array:
        """The standard deviation in the record of each entry of the extended state."""
        return self.held_state(self.input_scale, self.output_scale)

    def held_state(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Build the extended state of a plant whose input and output were constant for `lag` steps.

        Parameters
        ----------
        u, y : array_like
            One value for each input, and one for each output.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> predictor.held_state([1.0], [2.0]).tolist()
        [1.0, 2.0]
        """
        if hasattr(u, "keys"):
            u = np.ravel(in_channel_order(u, "u", self.input_names))
        if hasattr(y, "keys"):
            y = np.ravel(in_channel_order(y, "y", self.output_names))
        return np.concatenate([np.tile(u, self.lag), np.tile(y, self.lag)])

    def state_space(self) -> tuple[Array, Array, Array]:
        """Build the form ``z+ = A z + B u + E (intercept + w)`` with ``y = E'z+``, the paper's (6).

        Returns
        -------
        A, B, E : ndarray

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> A, B, E = predictor.state_space()
        >>> A.round(3).tolist()
        [[0.0, 0.0], [0.5, 0.5]]
        """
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
        """List the disturbance's covariance at each step. The last one given also holds for later steps.

        Parameters
        ----------
        steps : int
            The number of steps.

        Returns
        -------
        ndarray, steps x outputs x outputs

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1, disturbance_cov=0.04)
        >>> predictor.covariances(2).tolist()
        [[[0.04]], [[0.04]]]
        """
        given = self.disturbance_cov.reshape(-1, self.n_outputs, self.n_outputs)
        return given[np.minimum(np.arange(steps), len(given) - 1)]

    def extended_state(self, u_past: ArrayLike, y_past: ArrayLike) -> Array:
        """Stack the newest inputs and outputs into the extended state z, the paper's (2).

        Parameters
        ----------
        u_past, y_past : array_like, samples x channels
            The histories, oldest first. Only the newest `lag` rows are read. A vector is one channel.

        Returns
        -------
        ndarray

        Raises
        ------
        DataError
            If a history is too short, has the wrong columns, or is not finite.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> predictor.extended_state([1, 2, 3], [4, 5, 6]).tolist()
        [3.0, 6.0]
        """
        u = _newest(u_past, self.lag, "u_past", self.input_names)
        y = _newest(y_past, self.lag, "y_past", self.output_names)
        z = np.concatenate((u, y), axis=None)
        if not isfinite(sum(z.tolist())):
            require_finite(u, "u_past", self.input_names, _length(u_past) - self.lag)
            require_finite(y, "y_past", self.output_names, _length(y_past) - self.lag)
        return z

    def predict(
        self,
        u_past: ArrayLike,
        y_past: ArrayLike,
        u_future: ArrayLike,
        *,
        exogenous_past: OverTime | None = None,
        exogenous: OverTime | None = None,
    ) -> Prediction:
        """Forecast the outputs that a sequence of inputs gives, with no feedback.

        Parameters
        ----------
        u_past, y_past : array_like, samples x channels
            The histories, oldest first. Only the newest `lag` rows are read. A vector is one channel.
        u_future : array_like, steps x inputs
            The inputs from now on. They may go past the horizon.
        exogenous_past : array_like or dict, optional
            The exogenous signals, row for row with `u_past`. By default they rested at their present values.
        exogenous : array_like or dict, optional
            Their values, row for row with `u_future`. The last row holds from then on. By default the newest
            row of `exogenous_past` does. A predictor with exogenous signals needs one of the two.

        Returns
        -------
        Prediction

        Raises
        ------
        DataError
            If a history is too short, or an array has the wrong columns or is not finite.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> predictor.predict([1.0], [0.0], [1.0, 1.0, 1.0]).mean.round(3).tolist()
        [[0.5], [0.75], [0.875]]
        """
        z = self.extended_state(u_past, y_past)
        inputs = _channels(
            signal(in_channel_order(u_future, "u_future", self.input_names), "u_future"),
            "u_future",
            self.input_names,
        )
        require_finite(inputs, "u_future", self.input_names)
        loads = None
        if self.exogenous or exogenous is not None or exogenous_past is not None:
            loads = _exogenous_effect(self, exogenous_past, exogenous, len(inputs))[None]
        mean = self.simulate(z[None], inputs[None], loads)[0]
        std = self.forecast_std(len(inputs))
        if self.curves:
            std = self.curves.bent_spread(self.curves.straight(mean, self.n_inputs), std, self.n_inputs)
        return Prediction(mean=mean, std=std)

    def residuals(self, data: Recording | Sequence[Recording]) -> Array:
        """Compute each recorded output minus its one-step prediction: the estimate (38) of w.

        Parameters
        ----------
        data : Recording or sequence of Recording
            A record with the predictor's channels.

        Returns
        -------
        ndarray, samples x outputs
            The first `lag` outputs of each segment have no prediction, and are left out.

        Raises
        ------
        DataError
            If the record has other channels. Those with the predictor's names may come in any order.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> predictor.residuals(data).shape
        (99, 1)
        """
        recording = in_order_of(joined(data), self)
        _channels(recording.u, "The recording's u", self.input_names)
        _channels(recording.y, "The recording's y", self.output_names)
        pairs = paired(recording, self.use_current_output)
        starts = pairs.starts(self.lag)
        parts = [
            self.simulate(pairs.states(block, self.lag), pairs.u[block, None])[:, 0]
            for block in blocks(starts, self.n_states)
        ]
        predicted = np.vstack([np.zeros((0, self.n_outputs)), *parts])
        if self.exogenous:
            signals = _channels(recording.exogenous, "The recording's exogenous", self.exogenous.names)
            effect = self.exogenous.effect(
                signals[pairs.rows - self.use_current_output] - self.exogenous.mean
            )
            straight = self.curves.straight(predicted, self.n_inputs) + effect[starts - self.lag]
            predicted = self.curves.bent(straight, self.n_inputs)
        return np.asarray(pairs.y[starts] - predicted)

    def simulate(self, states: Array, inputs: Array, disturbances: Array | None = None) -> Array:
        """Compute the mean outputs of many cases at once. Unlike `predict`, it does not check its input.

        Parameters
        ----------
        states : ndarray, cases x states
            The extended state at the start of each case.
        inputs : ndarray, cases x steps x inputs
            The inputs from then on.
        disturbances : ndarray, cases x steps x outputs, optional
            Known values of w. Exogenous signals count as being at their means.

        Returns
        -------
        ndarray, cases x steps x outputs

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> import numpy as np
        >>> predictor.simulate(np.array([[0.0, 1.0]]), np.zeros((1, 2, 1))).round(3).tolist()
        [[[0.5], [0.25]]]
        """
        (cases, steps, nu), ny, lag = inputs.shape, self.n_outputs, self.lag
        if self.curves:
            states, inputs = self.curves.straight_window(states, lag, nu), self.curves.straight(inputs)
        u = np.hstack([states[:, : lag * nu], inputs.reshape(cases, steps * nu)])
        y = np.hstack([states[:, lag * nu :], np.empty((cases, steps * ny))])
        from_inputs, from_outputs = np.hstack([self.Phi[:, : lag * nu], self.D]).T, self.Phi[:, lag * nu :].T
        for t in range(steps):
            y[:, (t + lag) * ny : (t + lag + 1) * ny] = (
                u[:, t * nu : (t + lag + 1) * nu] @ from_inputs
                + y[:, t * ny : (t + lag) * ny] @ from_outputs
                + (self.intercept if disturbances is None else self.intercept + disturbances[:, t])
            )
        return self.curves.bent(y[:, lag * ny :].reshape(cases, steps, ny), nu)

    def impulse_responses(self, steps: int) -> Array:
        """Compute the outputs' response to a unit disturbance, 0, 1, .. steps after it.

        Parameters
        ----------
        steps : int
            The number of steps.

        Returns
        -------
        ndarray, steps x outputs x disturbances

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1)
        >>> predictor.impulse_responses(3).round(3).ravel().tolist()
        [1.0, 0.5, 0.25]
        """
        ny, lag = self.n_outputs, self.lag
        responses = np.zeros((lag + steps, ny, ny))
        responses[lag : lag + 1] = np.eye(ny)
        for t in range(1, steps):
            responses[lag + t] = self.Phi[:, -lag * ny :] @ responses[t : lag + t].reshape(-1, ny)
        return responses[lag:]

    def forecast_std(self, steps: int) -> Array:
        """Compute the standard deviation of the linear model's forecast, with no feedback.

        `spread` is an older name of this method.

        Parameters
        ----------
        steps : int
            The number of steps.

        Returns
        -------
        ndarray, steps x outputs

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> predictor = ddsmpc.fit(data, lag=1, disturbance_cov=0.04)
        >>> predictor.forecast_std(2).round(3).tolist()
        [[0.2], [0.224]]
        """
        responses, covariances = self.impulse_responses(steps), self.covariances(steps)
        if self.disturbance_cov.ndim == 2:
            variance = np.cumsum(np.sum(responses @ self.disturbance_cov * responses, axis=2), axis=0)
        else:
            variance = np.zeros((steps, self.n_outputs))
            for t, covariance in enumerate(covariances):
                variance[t:] += np.sum(responses[: steps - t] @ covariance * responses[: steps - t], axis=2)
        return np.sqrt(np.maximum(variance, 0))

    spread = forecast_std

    def __repr__(self) -> str:
        outputs, inputs = ", ".join(self.output_names), ", ".join(self.input_names)
        inputs += f" (exogenous: {', '.join(self.exogenous_names)})" if self.exogenous else ""
        curves = f", curves on {', '.join(self.curves)}" if self.curves else ""
        return f"<Predictor of {outputs} from {inputs}: lag {self.lag}{curves}>"


def step_responses(predictor: Predictor, steps: int) -> Array:
    """Inputs x steps x outputs, each in the log's standard deviations."""
    nu = predictor.n_inputs
    inputs = np.repeat(np.diag(predictor.input_scale)[:, None], steps, axis=1)
    linear = replace(predictor, intercept=0 * predictor.intercept, curves=Curves())
    with np.errstate(all="ignore"):
        return linear.simulate(np.zeros((nu, predictor.n_states)), inputs) / predictor.output_scale


def newest_input(predictor: Predictor) -> slice:
    """Where the last applied input stands in z."""
    return slice((predictor.lag - 1) * predictor.n_inputs, predictor.lag * predictor.n_inputs)


def advanced(predictor: Predictor, z: NDArray[Any], u: NDArray[Any], y: NDArray[Any]) -> NDArray[Any]:
    """The extended state (2) one step on, after the input `u` gave the output `y`. Each may hold rows."""
    split = predictor.lag * predictor.n_inputs
    older_inputs, older_outputs = z[..., predictor.n_inputs : split], z[..., split + predictor.n_outputs :]
    return np.concatenate([older_inputs, u, older_outputs, y], axis=-1)


def exogenous_history(predictor: Predictor, past: Any) -> Array:
    """The newest `lag` rows of what a user gives as `exogenous_past`."""
    names = predictor.exogenous_names
    rows = _newest(past, predictor.lag, "exogenous_past", names)
    require_finite(rows, "exogenous_past", names)
    return rows


def no_exogenous() -> DataError:
    return DataError(
        "The record had no exogenous signals, so none can be given. Name them when you make it, with "
        "Recording(..., exogenous=) or read_recording(..., exogenous=)."
    )


def missing_exogenous(names: Sequence[str]) -> DataError:
    return DataError(f"The present value of {', '.join(names)} is unknown. Give it in exogenous=.")


def _exogenous_effect(predictor: Predictor, past: Any, future: Any, steps: int) -> Array:
    model, names = predictor.exogenous, predictor.exogenous_names
    if model is None:
        raise no_exogenous()
    history = None if past is None else exogenous_history(predictor, past)
    rows = np.tile(np.full(len(names), np.nan) if history is None else history[-1], (max(steps, 1), 1))
    if future is not None:
        write_rows(rows, future, "exogenous", names, "exogenous signal")
    if unknown := [name for name, value in zip(names, rows[0], strict=True) if np.isnan(value)]:
        raise missing_exogenous(unknown)
    history = np.tile(rows[0], (predictor.lag, 1)) if history is None else history
    return model.effect(np.vstack([history, rows[:steps]]) - model.mean)


def _newest(past: Any, lag: int, name: str, channels: Sequence[str]) -> Array:
    if type(past) is np.ndarray and past.dtype == np.float64 and 1 <= past.ndim <= 2:
        rows = past[-lag:] if past.ndim == 2 else past[-lag:, None]
    else:
        # A history that grows without end must not make each step slower.
        newest = past[-lag:] if isinstance(past, list | tuple) else past
        rows = signal(in_channel_order(newest, name, channels), name)[-lag:]
    if rows.shape != (lag, len(channels)):
        if len(rows):
            _channels(signal(in_channel_order(past, name, channels), name), name, channels)
        raise DataError(
            f"{name} has {len(rows)} row(s), but the lag is {lag}. Give at least the newest {lag}."
        )
    return rows


def _length(past: Any) -> int:
    return np.size(next(iter(past.values()))) if isinstance(past, Mapping) else len(np.asarray(past, object))


def _channels(samples: Array, name: str, channels: Sequence[str]) -> Array:
    if samples.shape[1] != len(channels):
        raise DataError(
            f"{name} has shape {samples.shape}, but needs {len(channels)} column(s): {', '.join(channels)}. "
            "Give one row per sample, oldest first; a 1-D array is one channel."
        )
    return samples


def without_curves(predictor: Predictor) -> Predictor:
    """The linear predictor between them."""
    return replace(predictor, curves=Curves()) if predictor.curves else predictor
