"""The numbers that `check` computes from a log. Its report and its plots are drawn from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ddsmpc.core.arrays import Indices
from ddsmpc.identification.checking.influence import InputExcitation
from ddsmpc.identification.checking.validation import HeldOut, Whiteness
from ddsmpc.identification.lag_selection import LagChoice
from ddsmpc.identification.recording import Recording


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnostics:
    """Where no predictor could be fitted, all but `recording` keep their defaults."""

    recording: Recording
    fitted: Recording | None = None  # the recording without its constant and redundant inputs
    lag: int | None = None
    lag_choice: LagChoice | None = None
    lag_reason: str = "No predictor could be fitted."
    inputs: Sequence[InputExcitation] = ()
    held_out: HeldOut | None = None
    whiteness: Whiteness | None = None
    outliers: Sequence[Indices] = ()  # the samples, for each output
