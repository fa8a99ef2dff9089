"""The numbers that `check` computes from a log. Its report and its plots are drawn from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ddsmpc.core.arrays import Indices
from ddsmpc.identification.checking.dynamics import Path
from ddsmpc.identification.checking.influence import InputExcitation
from ddsmpc.identification.checking.responses import Responses
from ddsmpc.identification.checking.screening import Screened
from ddsmpc.identification.checking.validation import HeldOut, Whiteness
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnostics:
    """Where no predictor could be fitted, all but `screened` keep their defaults."""

    screened: Screened
    # The screened recording with its exogenous signals as inputs, less the constant and redundant ones.
    fitted: Recording | None = None
    fit: Fit | None = None
    lag_reason: str = "No predictor could be fitted."
    inputs: Sequence[InputExcitation] = ()
    responses: Responses | None = None
    paths: Sequence[Path] = ()
    held_out: HeldOut | None = None
    whiteness: Whiteness | None = None
    outliers: Sequence[Indices] = ()  # the rows of `fitted`, for each output

    @property
    def recording(self) -> Recording:
        return self.screened.logged

    @property
    def held_rows(self) -> tuple[int, int]:
        """The first row of `recording` that was held out, and the row after the last."""
        assert self.held_out
        return int(self.screened.kept[self.held_out.first]), int(
            self.screened.kept[self.held_out.stop - 1]
        ) + 1

    @property
    def lag(self) -> int | None:
        return self.fit.predictor.lag if self.fit else None
