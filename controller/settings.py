"""The keywords of `design` as one object, and which of them a choice of the others leaves unused."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from ddsmpc.formulations.constraints import summed_channels
from ddsmpc.formulations.nonlinear.constraint import split_constraints
from ddsmpc.formulations.specification import is_economic
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.recording import Recording

FormulationName = Literal["reduced", "nullspace", "hankel", "deepc"]


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignSettings(FitSettings):
    """The keywords of `design`, as the user gave them. Each is checked where it is used."""

    Q: Any = None
    R: Any = None
    rate_weight: Any = 0.0
    constraints: Any = ()
    extra_cost: Any = None
    parameters: Any = None
    variables: Any = None
    distribution: str = "any"
    terminal: str = "auto"
    terminal_level: float | None = None
    formulation: FormulationName = "reduced"
    hankel_samples: int | None = None
    deepc_regulariser: str = "projected"
    deepc_lambda_g: float | None = None
    deepc_lambda_y: float | None = None
    backend: Any = "auto"
    solver_options: Any = None
    time_limit: float | None = None
    tolerance: float | None = None
    selection: str = "paper"
    setpoint: Any = None
    input_limits: Any = None
    rate_limits: Any = None
    offset_free: bool = False
    offset_gain: float = 0.1
    offset_estimator: str = "auto"
    input_target: Any = None
    input_price: Any = None
    strict: bool = False
    typical_bill: float | None = None
    input_delay: Any = 0
    guard: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.constraints, Iterator):  # they are read more than once
            object.__setattr__(self, "constraints", list(self.constraints))

    @property
    def is_economic(self) -> bool:
        """Under `tune`, which tracks what has a setpoint unless `Q` is given."""
        return is_economic(self.setpoint is not None if self.Q is None else self.Q, self.input_price)

    def straight_channels(self, recording: Recording) -> dict[int, str]:
        inputs, outputs = recording.input_names, recording.output_names
        chance, own = split_constraints(self.constraints)
        if own or self.extra_cost is not None:
            return dict.fromkeys(range(len(inputs + outputs)), "your own terms read the plant's own units")
        barred = dict.fromkeys(summed_channels(chance, inputs, outputs), "a half-space weighs it with others")
        if self.input_price is not None or self.typical_bill is not None:
            barred |= dict.fromkeys(range(len(inputs)), "a price is linear in the input itself")
        return barred | super().straight_channels(recording)


def unused_keywords(settings: DesignSettings) -> list[str]:
    """A note for each keyword that differs from its default and has no effect."""
    is_deepc = settings.formulation == "deepc"
    reasons = dict.fromkeys(
        () if is_deepc else ("deepc_regulariser", "deepc_lambda_g", "deepc_lambda_y"),
        'only formulation="deepc" uses it',
    )
    if is_deepc:
        reasons["distribution"] = "DeePC is deterministic, and keeps no margin from a bound"
    if settings.formulation == "reduced":
        reasons["hankel_samples"] = 'formulation="reduced" builds no Hankel matrix'
    if settings.terminal == "cost":
        reasons["terminal_level"] = 'terminal="cost" has no terminal set'
    if not settings.offset_free:
        reasons["offset_gain"] = reasons["offset_estimator"] = "offset_free is off"
    given = {name: repr(getattr(settings, name)) for name in reasons}
    return [
        f"{name}={given[name]} has no effect, because {reason}. Leave it out."
        for name, reason in reasons.items()
        if str(getattr(settings, name)) != str(getattr(DesignSettings, name))
    ]
