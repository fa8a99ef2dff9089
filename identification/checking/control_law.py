"""Finding in a log the controller that drove an input, and the moves that it was told to make."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.checking.bad_rows import runs
from ddsmpc.identification.checking.channels import resolution
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import gather, paired, triangle

LAW_ORDER = 4  # enough for a cascade of two PID loops with filters
OWN_ORDER = 20  # of the rival law, in which the input follows from its own past, as a sum of sines does
# A law leaves less than the first share of the rival's error. Rounding, filters and a controller that runs
# faster than its logger keep many above the second. The third is less than a real sensor's noise would leave.
LOOSE, TIGHT, EXACT = 0.7, 0.3, 0.01
SMOOTH = 0.2  # of an input's usual move; a rival with a smaller error has found a signal generator
# A move stands out from the law's usual error by this factor, which is nine standard deviations, and is at
# least this share of the rival's error.
MOVE_ERRORS, LEAST_MOVE = 8.0, 0.05
DITHER_SHARE = 0.15  # of the rows, in which something else moves the input
DITHER_EVIDENCE = 100.0  # squared standard errors, of which chance gives about OWN_ORDER
ROWS_EACH = 5  # for each coefficient
LEAST_CYCLES, SHORTEST_CYCLE = 5, 4  # of a thermostat; the second in rows
LATE_SHARE = 0.04  # of the rows, in which a thermostat is past its level and has not switched yet


@dataclass(frozen=True, eq=False)
class Law:
    moves: Indices  # the rows at which something else moved the input: a setpoint, a dither or an operator
    reads_own_row: bool
    is_tight: bool = False
    is_dithered: bool = False  # by a signal that is too steady to count as moves
    is_thermostat: bool = False


def control_law(recording: Recording, index: int, *, is_known: bool = False) -> Law | None:
    """None unless a thermostat or a linear law explains much of this input, or feedback `is_known`."""
    u, age = recording.u[:, index], paired(recording, False).age
    limited = _at_a_limit(u)
    if limited.mean() > 0.95:  # it is on or off, or on its way there at full speed
        steps = np.diff(u, prepend=u[0])
        is_on = np.where(steps == 0, u > u.mean(), steps > 0)
        switches = any(_switches_at_a_level(is_on, y) for y in recording.y.T)
        return Law(np.zeros(0, dtype=int), reads_own_row=True, is_thermostat=True) if switches else None

    # In differences, a setpoint leaves a trace only while it moves.
    read = np.hstack([recording.exogenous, recording.y])
    du, dy = (np.diff(s, axis=0, prepend=s[:1]) / (s.std(axis=0) + 1e-300) for s in (u[:, None], read))
    was_limited = np.convolve(limited, np.r_[0, np.ones(LAW_ORDER + 1)])[: len(u)] > 0
    judged = np.flatnonzero((age > LAW_ORDER) & ~was_limited)
    rows = thinned(judged[~limited[judged] & dy[judged].any(axis=1)], 400)

    def table(at: Indices) -> Array:
        return np.hstack([gather(du, at, -LAW_ORDER, 0), gather(dy, at, -LAW_ORDER, 1)])

    far = rows[age[rows] > OWN_ORDER]
    if min(len(far) / OWN_ORDER, len(rows) / table(rows[:1]).shape[1]) < ROWS_EACH or not du[rows].any():
        return None
    rival = _robust_fit(gather(du, far, -OWN_ORDER, 0), du[far, 0])[1]
    weights, usual = _robust_fit(table(rows), du[rows, 0])
    is_exact = usual < EXACT * rival
    is_lively = rival > (1e-6 if is_exact else SMOOTH) * np.quantile(np.abs(du[rows]), 0.75) > 0
    if not (is_known or (is_lively and usual < LOOSE * rival)):
        return None
    predicted, moved, left = table(judged) @ weights, du[judged, 0], np.zeros(len(u))
    is_move = np.abs(moved - predicted) > max(MOVE_ERRORS * usual, LEAST_MOVE * rival)
    is_move &= ~(limited[judged] & (np.abs(moved) < np.abs(predicted)))  # a limit only cut the move short
    moves, left[judged] = judged[is_move], (moved - predicted) * ~limited[judged]
    left[np.convolve(np.isin(np.arange(len(u)), moves), np.ones(OWN_ORDER))[: len(u)] > 0] = 0.0
    is_felt = not is_exact and _shows_in_outputs(left, dy[:, -recording.y.shape[1] :], age)
    return Law(
        moves=moves[np.diff(moves, prepend=-np.inf) > LAW_ORDER + 1],  # a move stays among the regressors
        reads_own_row=usual < LOOSE * _robust_fit(table(rows)[:, : -dy.shape[1]], du[rows, 0])[1],
        is_tight=is_lively and usual < TIGHT * rival,
        is_dithered=is_felt or bool(is_move.mean() > DITHER_SHARE),
    )


def _shows_in_outputs(signal: Array, y: Array, age: Indices) -> bool:
    """Whether what the law leaves unexplained has moved the plant, as a dither does and rounding does not."""
    own = OWN_ORDER + LAW_ORDER + 1
    starts = thinned(np.flatnonzero(age > own), own * y.shape[1] * 4)
    past = np.hstack([gather(y, starts, -own, 0), gather(signal[:, None], starts, -OWN_ORDER, 0)])
    if len(starts) < 2 * past.shape[1]:
        return False
    squares = triangle(np.hstack([past, y[starts]]))[-OWN_ORDER - y.shape[1] :, -y.shape[1] :] ** 2
    gained, remaining = squares[:OWN_ORDER].sum(axis=0), squares[OWN_ORDER:].sum(axis=0) + 1e-300
    return bool(np.max(gained / remaining) * (len(starts) - past.shape[1]) > DITHER_EVIDENCE)


def _at_a_limit(u: Array) -> Mask:
    """Of the input or of its rate. An extreme that is reached only once is none."""
    steps, found = np.diff(u, prepend=u[0]), np.zeros(len(u), dtype=bool)
    for values in (u, -u, steps, -steps):
        at_extreme = values >= values.max() - 1e-9 * np.ptp(values)
        found |= at_extreme & (at_extreme.sum() > 1)
    return found


def _robust_fit(table: Array, target: Array) -> tuple[Array, float]:
    """The weights, and the size that three errors in four stay under. Far larger ones are left out.

    An input that often stands still moves in steps, as by a deadband, and no law is finer than those.
    """
    sizes = np.abs(np.column_stack([table, target])).max(axis=1)
    used = sizes <= 2 * np.quantile(sizes, 0.75)  # the rows around a move would bend the first fit to it
    floor = 0.4 * np.median(np.abs(target[target != 0])) if 0.5 < np.mean(target == 0) < 1 else 0.0
    for _ in range(8):
        weights = np.linalg.lstsq(table[used], target[used], rcond=1e-10)[0]
        errors = np.abs(target - table @ weights)
        usual = float(max(np.quantile(errors, 0.75), floor))
        used = errors <= 3 * usual
    return np.asarray(weights, dtype=float), usual


def _switches_at_a_level(is_on: Mask, y: Array) -> bool:
    """Whether the input switches as soon as the output passes the level of the switches before and after."""
    starts, lengths = runs(is_on)
    if len(starts) < 2 * LEAST_CYCLES + 2 or 2 * lengths.mean() < SHORTEST_CYCLE:
        return False
    ends, inner = starts[2:], lengths[1:-1]
    if max(np.ptp(inner[0::2]), np.ptp(inner[1::2])) == 0:  # a square wave, which a clock may have made
        return False
    # An output that jumps at each switch answers the input, and not the other way round.
    steps = np.abs(np.diff(y, prepend=y[0]))
    if np.median(steps[ends]) > max(3 * np.median(steps[ends - 1]), 1.5 * resolution(y)):
        return False
    sides = (-1.0) ** np.arange(len(ends))
    sides *= np.sign(sides @ y[ends])
    levels = sides * y[ends]
    around = np.pad(levels, 2, "reflect")
    expected = np.minimum(around[:-4], around[4:])
    passed = np.repeat(sides, inner) * y[starts[1] : starts[-1]] > np.repeat(expected, inner)
    return bool(passed.mean() < LATE_SHARE)
