"""One remark of `check` about a log."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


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
