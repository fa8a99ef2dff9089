"""A predictor that is linear in features of (z, u), with variances from its linearisation along the mean."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.errors import DataWarning
from ddsmpc.core.labels import in_channel_order
from ddsmpc.core.read_only import explains_refusal
from ddsmpc.core.tape import Tape, evaluate, record
from ddsmpc.identification.predictor import Prediction, Predictor, advanced
from ddsmpc.identification.recording import signal

# A channel may pass its recorded range by this fraction of it without a warning, which allows for noise.
MARGIN = 0.02
HEAVIEST = 1e6  # the ridge weight that leaves a linear fit, in effect


@dataclass(frozen=True, eq=False, kw_only=True)
class FeatureMap:
    """features(v) = tape((v - centre) / scale), where v = [z; u]."""

    tape: Tape
    centre: Array
    scale: Array

    def __call__(self, v: Array) -> Array:
        """One row of features for each row of v."""
        return evaluate(self._values.map(len(v)), (v - self.centre) / self.scale)[0]

    def slopes(self, v: Array, weights: Array) -> Array:
        """The Jacobian of `weights @ features` at each row of v."""
        slopes, scaled = self._slopes.map(len(v)), (v - self.centre) / self.scale
        rows = [evaluate(slopes, scaled, np.tile(row, (len(v), 1)))[0] for row in weights]
        return np.stack(rows, axis=1) / self.scale

    def of_entries(self, kept: Indices) -> FeatureMap:
        """The same features as a function of these entries of v, which are all that they read."""
        v, whole = ca.SX.sym("v", len(kept)), ca.SX.zeros(len(self.scale))
        whole[kept.tolist()] = v
        tape = record(v, self.tape(whole), "features")
        return FeatureMap(tape=tape, centre=self.centre[kept], scale=self.scale[kept])

    def within(self, places: Indices, size: int) -> FeatureMap:
        """The same features as a function of a longer v, which holds the present one at these places."""
        v, centre, scale = ca.SX.sym("v", size), np.zeros(size), np.ones(size)
        centre[places], scale[places] = self.centre, self.scale
        return FeatureMap(
            tape=record(v, self.tape(v[places.tolist()]), "features"), centre=centre, scale=scale
        )

    @cached_property
    def reads(self) -> Mask:
        """Features x v: which entries each feature depends on."""
        v = ca.SX.sym("v", len(self.scale))
        pattern = ca.jacobian_sparsity(self.tape(v), v)
        return np.array(ca.DM(pattern, 1.0)).reshape(len(self.tape), len(self.scale)) > 0

    @cached_property
    def _values(self) -> ca.Function:
        v = ca.SX.sym("v", len(self.scale))
        return ca.Function("features", [v], [self.tape(v)])

    @cached_property
    def _slopes(self) -> ca.Function:
        v, weights = ca.SX.sym("v", len(self.scale)), ca.SX.sym("weights", len(self.tape))
        return ca.Function(
            "slopes", [v, weights], [ca.densify(ca.gradient(ca.dot(weights, self.tape(v)), v))]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@explains_refusal
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FeaturePredictor(Predictor):
    """y = constant + gains [z; u] + weights features(z, u) + w.

    `Phi`, `D` and `intercept` stay those of the best linear predictor, which sets the design's units.
    """

    features: FeatureMap
    constant: Array
    gains: Array
    weights: Array
    regularisation: float
    lowest: Array  # of each input, then of each output, in the record
    highest: Array

    @property
    def is_linear(self) -> bool:
        return not len(self.features.tape)

    @property
    def uses_features(self) -> bool:
        return not self.is_linear and self.regularisation < HEAVIEST

    def output(self, v: Array) -> Array:
        """The mean output for each row [z, u]."""
        linear = self.constant + v @ self.gains.T
        return linear if self.is_linear else linear + self.features(v) @ self.weights.T

    def jacobian(self, v: Array) -> Array:
        """Cases x outputs x [z, u]."""
        linear = np.tile(self.gains, (len(v), 1, 1))
        return linear if self.is_linear else linear + self.features.slopes(v, self.weights)

    def linearised(self, z: Array, u: Array) -> Predictor:
        v = np.concatenate([z, u])
        slopes = self.jacobian(v[None])[0]
        tangent = {"Phi": slopes[:, : len(z)], "D": slopes[:, len(z) :]}
        tangent["intercept"] = self.output(v[None])[0] - slopes @ v
        return Predictor(**{field.name: getattr(self, field.name) for field in fields(Predictor)} | tangent)

    def predict(
        self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike, **signals: Any
    ) -> Prediction:
        mean = super().predict(u_past, y_past, u_future, **signals).mean
        z, inputs = (
            self.extended_state(u_past, y_past),
            signal(in_channel_order(u_future, "u_future", self.input_names), "u_future"),
        )
        outside = self.outside(z, inputs, mean)
        if outside:
            warnings.warn(
                f"This prediction has {', '.join(outside)} outside the range of the data: it extrapolates. "
                "A nonlinear predictor can be far off there: record in that range too.",
                DataWarning,
                stacklevel=2,
            )
        std = np.sqrt(self.variances(z[None], inputs[None], mean[None])[0])
        return Prediction(mean=mean, std=std, outside_data=outside)

    def simulate(self, states: Array, inputs: Array, disturbances: Array | None = None) -> Array:
        outputs = np.empty((*inputs.shape[:2], self.n_outputs))
        with np.errstate(all="ignore"):  # far outside the data, a feature may overflow
            for t in range(inputs.shape[1]):
                outputs[:, t] = self.output(np.hstack([states, inputs[:, t]]))
                if disturbances is not None:
                    outputs[:, t] += disturbances[:, t]
                states = advanced(self, states, inputs[:, t], outputs[:, t])
        return outputs

    def variances(self, states: Array, inputs: Array, outputs: Array) -> Array:
        """The variances of the forecasts that `simulate` made, to first order in the disturbances."""
        ny, past = self.n_outputs, self.lag * self.n_outputs
        variances, covariance = np.empty_like(outputs), np.zeros((len(states), past, past))
        A = np.tile(np.eye(past, k=ny), (len(states), 1, 1))
        with np.errstate(all="ignore"):
            for t, noise in enumerate(self.covariances(inputs.shape[1])):
                slopes = self.jacobian(np.hstack([states, inputs[:, t]]))
                # An infinite slope, as of a square root at zero, adds no variance from a known value.
                uncertain = np.diagonal(covariance, axis1=1, axis2=2)[:, None] != 0
                A[:, -ny:] = np.where(uncertain, slopes[:, :, self.n_states - past : self.n_states], 0.0)
                covariance = A @ covariance @ A.transpose(0, 2, 1)
                covariance[:, -ny:, -ny:] += noise
                variances[:, t] = np.diagonal(covariance, axis1=1, axis2=2)[:, -ny:]
                states = advanced(self, states, inputs[:, t], outputs[:, t])
        return np.maximum(variances, 0.0)

    def affected_by_inputs(self) -> Mask:
        """Steps x outputs: whether any input of the horizon can affect each."""
        reads = (self.gains != 0) | ((self.weights != 0) @ self.features.reads)
        u, moved, rows = np.ones((1, self.n_inputs), dtype=bool), np.zeros((1, self.n_states), dtype=bool), []
        for _ in range(self.horizon):
            rows.append(np.hstack([moved, u]) @ reads.T)
            moved = advanced(self, moved, u, rows[-1])
        return np.vstack(rows)

    @property
    def trusted(self) -> tuple[Array, Array]:
        """The least and the most of [u; y] that count as inside the data."""
        margin = MARGIN * (self.highest - self.lowest) if not self.is_linear else np.inf
        return self.lowest - margin, self.highest + margin

    def outside(self, z: Array, inputs: Array, outputs: Array) -> tuple[str, ...]:
        """The channels that leave the range of the data, in this past or this future."""
        split, (least, most) = self.lag * self.n_inputs, self.trusted
        past = np.hstack([z[:split].reshape(self.lag, -1), z[split:].reshape(self.lag, -1)])
        rows = np.vstack([past, np.hstack([inputs, outputs])])
        inside = np.all((least <= rows) & (rows <= most), axis=0)
        return tuple(np.array(self.input_names + self.output_names, dtype=object)[~inside])

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, {len(self.features.tape)} features>"
