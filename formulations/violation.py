"""Naming the constraints that a plan breaks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import ACCEPTED, Rows


class Violation(str):
    """A sentence that names a broken constraint, with its parts as attributes."""

    constraint: str
    step: int  # counted from now; the horizon and beyond belong to the terminal constraints
    amount: float  # in the constraint's own units; a fraction of the radius for a terminal set

    def __new__(cls, constraint: str, step: int, amount: float) -> Violation:
        self = super().__new__(cls, f"{constraint} at step {step} (by {amount:.3g})")
        self.constraint, self.step, self.amount = constraint, step, amount
        return self

    def __reduce__(self) -> tuple[type, tuple[str, int, float]]:
        return Violation, (self.constraint, self.step, self.amount)


def broken_rows(rows: Rows, values: Array) -> list[Violation]:
    """`values` holds each row's left side minus its right side, step by step."""
    found = []
    for index in np.flatnonzero(~(values <= ACCEPTED)):
        step, which = divmod(int(index), len(rows.names))
        found.append(Violation(rows.names[which], step, float(values[index] * rows.unit[which])))
    return found


def broken_terminal_sets(values: Sequence[float] | Array, horizon: int) -> list[Violation]:
    """`values` say by what fraction the terminal mean and the terminal covariance leave their sets."""
    return [
        Violation(f"the terminal constraint on the {name}", horizon, value)
        for name, value in zip(("mean", "covariance"), values, strict=True)
        if value > ACCEPTED
    ]
