"""A benchmark prints every aim that it misses, and exits with 1 only for a regression.

An aim that is known to be missed has a `limit`, a little past the present figure.
"""

import sys
from collections.abc import Sequence
from typing import NamedTuple


class Miss(NamedTuple):
    text: str
    is_known: bool = False


def at_most(what: str, value: float, aim: float, limit: float | None = None) -> list[Miss]:
    return _missed(what, value, aim, limit, 1)


def at_least(what: str, value: float, aim: float, limit: float | None = None) -> list[Miss]:
    return _missed(what, value, aim, limit, -1)


def exit_status(missed: Sequence[Miss]) -> int:
    for miss in missed:
        print(f"{'Missed, as known' if miss.is_known else 'Regression'}: {miss.text}", file=sys.stderr)
    return int(not all(miss.is_known for miss in missed))


def _missed(what: str, value: float, aim: float, limit: float | None, sign: int) -> list[Miss]:
    if sign * value <= sign * aim:
        return []
    text = f"{what} is {value:.4g}, against an aim of {aim:g}"
    if limit is None:
        return [Miss(text)]
    return [Miss(f"{text} and a limit of {limit:g}", sign * value <= sign * limit)]
