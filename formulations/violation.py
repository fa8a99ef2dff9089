"""Naming the constraints that a plan breaks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.problem import ACCEPTED, Rows


class Violation(str):
    """A constraint that a plan breaks. It is a string, and each parameter is also an attribute.

    Parameters
    ----------
    constraint : str
        The constraint's name.
    step : int
        The steps from now. The horizon and beyond belong to the terminal constraints. For a constraint of
        your own, it is the entry's position in what your function returned.
    amount : float
        How far it is broken, in its own units. For a terminal set, it is a fraction of the radius.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Violation("level <= 2", 3, 0.25)
    'level <= 2 at step 3 (by 0.25)'
    """

    constraint: str
    step: int
    amount: float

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
