"""One remark of `check` about a log."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddsmpc.core.arrays import Indices
from ddsmpc.identification.readers.table import listed

Where = Callable[[Indices], str]  # names some rows as the user would count them


@dataclass(frozen=True)
class Finding:
    """One remark of `ddsmpc.check` about a log.

    Attributes
    ----------
    level : {"problem", "caution", "note"}
        A problem makes the log too poor to use, a caution deserves a look, and a note only informs.
    topic : str
        A word to filter by, such as "constant", "excitation" or "outliers".
    message : str
        What was found, and what to do about it.

    Examples
    --------
    >>> import ddsmpc
    >>> finding = ddsmpc.check(ddsmpc.Recording([1.0] * 50, range(50))).findings[0]
    >>> finding.level, finding.topic
    ('problem', 'constant')
    """

    level: Literal["problem", "caution", "note"]
    topic: str
    message: str


def stretches(rows: Indices) -> list[Indices]:
    return np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)


def rows_in_words(rows: Indices, noun: str = "sample") -> str:
    parts = [
        str(part[0]) if len(part) == 1 else f"{part[0]} to {part[-1]}" for part in stretches(np.sort(rows))
    ]
    return f"{noun}{'s' if len(rows) > 1 else ''} {listed(parts, 8)}"
