"""What the user asks of a controller, checked and in one canonical form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.core.actuators import Actuators
from ddsmpc.core.arguments import matrix_or_diagonal, require_semidefinite, unit_diagonal
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.constraints import Distribution, HalfSpaces
from ddsmpc.identification.predictor import Predictor

# Entries in the dense matrices of the trajectory and the constraint rows: 400 MB for one copy.
LARGEST_PROBLEM = 5e7


@dataclass(frozen=True, eq=False, kw_only=True)
class Guard:
    """What the record says about a healthy loop. controller/guard compares the running one with it."""

    noise: Array  # bands x outputs: the standard deviation of the one-step errors, the first band unsmoothed
    most_repeats: Array  # of each output's reading; very large for a coarse sensor
    most_lost: Array  # readings of each output in a row
    most_refused: int  # wild readings in a row, after which a jump is believed
    busy: Array  # how far each input moves about its mean in a loop that oscillates
    memory: int  # the steps of its running means
    slow_gains: Array  # the estimator's while the model does not fit; empty where none would help


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    Q: Array
    R: Array
    rate_weight: Array
    half_spaces: HalfSpaces
    actuators: Actuators
    distribution: Distribution
    terminal: str
    terminal_level: float | None
    selection: str
    setpoint: Array | None  # None is the paper's regulation to zero
    offset_gain: float  # zero turns offset-free control off
    strict: bool
    # The defaults of the rest are what controllers saved in format 1 did.
    offset_estimator: str = "disturbance"
    input_target: Array | None = (
        None  # at least the horizon's steps x inputs; None prefers the inputs that cost least
    )
    input_price: Array | None = None  # steps x inputs
    recovers: bool = False  # whether `Formulation.recovery` is tried before a step is softened
    economic: bool | None = None  # what `is_economic` said; files of formats 1 and 2 lack it
    typical_bill: float | None = None  # if given, each step scales its prices to this
    input_delay: Array | None = None  # for each input, the steps that were added to the fitted predictor
    guard: Guard | None = None

    @property
    def sigma(self) -> Array:
        """Of the cones. An adaptive margin moves the bounds instead, which leaves a quadratic program."""
        return self.half_spaces.sigma("gaussian" if self.adaptive else self.distribution) * (
            not self.adaptive
        )

    @property
    def adaptive(self) -> bool:
        return self.distribution == "adaptive"

    @property
    def is_economic(self) -> bool:
        if self.economic is None:  # any price counted then, even one of zero
            return is_economic(self.Q, self.input_price is not None)
        return self.economic

    @property
    def bounds_untracked(self) -> bool:
        """Whether some constraint is on an input, or on an output that is not tracked."""
        return bool(self.half_spaces.inputs.any() or self.half_spaces.outputs[:, np.diag(self.Q) == 0].any())

    @property
    def estimates_loads(self) -> bool:
        return self.offset_gain > 0 and self.offset_estimator in ("load", "switching")

    @property
    def switches(self) -> bool:
        return self.offset_gain > 0 and self.offset_estimator == "switching"

    @property
    def regulates(self) -> bool:
        """Whether this is the paper's problem: hold zero, with unlimited actuators."""
        at_zero = self.setpoint is None or not self.setpoint.any()
        return at_zero and not self.offset_gain and not self.actuators.limited


def is_economic(tracking: Any, prices: Any) -> bool:
    """Whether the cost may draw the plant towards a bound, and not to a setpoint inside it.

    Each argument counts if any of its numbers is not zero, in whatever form a user gave them.
    """

    def counts(value: Any) -> bool:
        if isinstance(value, Mapping | list | tuple):
            return any(map(counts, value.values() if isinstance(value, Mapping) else value))
        return value is not None and bool(np.any(np.asarray(value) != 0))

    return counts(prices) or not counts(tracking)


def weight(value: Any, name: str, names: Sequence[str], kind: str) -> Array:
    """A symmetric positive semidefinite matrix from a scalar, a diagonal or a matrix."""
    size = len(names)
    matrix = matrix_or_diagonal(value, name, names, kind)
    if matrix.shape != (size, size):
        raise SettingsError(
            f"{name} has shape {matrix.shape}, but the plant has {size} {kind}(s). "
            f"Give a scalar, {size} diagonal entries, or a {size} x {size} matrix."
        )
    require_semidefinite(matrix, name, "weights that are not negative")
    return (matrix + matrix.T) / 2


def require_input_cost(R: Array, rate_weight: Array) -> None:
    if np.linalg.eigvalsh(unit_diagonal(R + rate_weight))[0] <= 1e-12:
        raise SettingsError(
            "R is not positive definite, so some input would cost nothing. "
            "Give every input a weight above zero, in R or in rate_weight."
        )


def require_tractable(predictor: Predictor, spec: Specification) -> None:
    steps = predictor.horizon
    width = predictor.n_states + steps * (predictor.n_inputs + predictor.n_outputs)
    rows = steps * (len(spec.half_spaces) + len(spec.actuators.rows(predictor.input_names)[0]))
    if width * (width + rows) > LARGEST_PROBLEM:
        raise SettingsError(
            f"This OCP has {width} signals and {rows} constraints over {steps} steps. That is past the "
            f"limit on problem size: signals x (signals + constraints) <= {LARGEST_PROBLEM:g}. "
            "Shorten the horizon, or sample more slowly."
        )
