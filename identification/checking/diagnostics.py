"""The numbers that `check` computes from a log. Its report and its plots are drawn from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ddsmpc.core.arrays import Indices
from ddsmpc.identification.checking.dynamics import Path
from ddsmpc.identification.checking.influence import InputExcitation
from ddsmpc.identification.checking.responses import Responses
from ddsmpc.identification.checking.validation import HeldOut, Whiteness
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnostics:
    """Where no predictor could be fitted, all but `recording` keep their defaults."""

    recording: Recording
    # The recording with its exogenous signals as inputs, and without the constant and redundant ones.
    fitted: Recording | None = None
    fit: Fit | None = None
    lag_reason: str = "No predictor could be fitted."
    inputs: Sequence[InputExcitation] = ()
    responses: Responses | None = None
    paths: Sequence[Path] = ()
    held_out: HeldOut | None = None
    whiteness: Whiteness | None = None
    outliers: Sequence[Indices] = ()  # the samples, for each output

    @property
    def lag(self) -> int | None:
        return self.fit.predictor.lag if self.fit else None
