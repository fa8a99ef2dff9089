"""Signals that are measured and act on the plant, but that the controller cannot choose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.read_only import explains_refusal
from ddsmpc.identification.recording import Recording


@explains_refusal
@dataclass(frozen=True, eq=False)
class Exogenous:
    """They add `gains @ (d - mean)` to the output, where d stacks the last `lag` rows and the present one."""

    names: tuple[str, ...]
    gains: Array  # outputs x (lag + 1) * signals, oldest first
    mean: Array
    change_covariance: Array  # horizon x signals: between two changes of a signal that are 0, 1, .. apart

    @property
    def steady_gain(self) -> Array:
        return np.asarray(self.gains.reshape(len(self.gains), -1, len(self.names)).sum(axis=1))

    def effect(self, deviations: Array) -> Array:
        """On the outputs, for each of these rows after the first `lag`."""
        taps = self.gains.reshape(len(self.gains), -1, len(self.names)).swapaxes(0, 1)
        steps = max(len(deviations) - len(taps) + 1, 0)
        return np.asarray(sum(deviations[age : age + steps] @ tap.T for age, tap in enumerate(taps)))


def as_inputs(recording: Recording) -> Recording:
    """The record as a fit sees it, with the exogenous signals as its last inputs."""
    if not recording.exogenous_names:
        return recording
    return Recording(
        np.hstack([recording.u, recording.exogenous]),
        recording.y,
        recording.w,
        input_names=recording.input_names + recording.exogenous_names,
        output_names=recording.output_names,
        sample_time=recording.sample_time,
        breaks=recording.breaks,
    )


def own_entries(lag: int, inputs: int, outputs: int, exogenous: int) -> Indices:
    """Where [z; u] of such a fit holds no exogenous signal. `inputs` counts those signals too."""
    chosen = np.arange(inputs) < inputs - exogenous
    return np.flatnonzero(np.r_[np.tile(chosen, lag), np.ones(lag * outputs, dtype=bool), chosen])
