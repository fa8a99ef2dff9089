"""Turning a wild or frozen reading into a lost one, before the estimator and the margins see it.

c/screening.c does the same in C.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddsmpc.controller.alerts import BLIND, FROZEN, WILD
from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.specification import Guard
from ddsmpc.formulations.step_inputs import Estimate

# A reading is wild if it misses its prediction by this many standard deviations of the recent innovations,
# and by this share of the record's own. The second keeps a small jump on a quiet sensor from counting.
WILD_MISS, WILD_SHARE = 10.0, 0.25
ERROR_CODE = 5.0  # standard deviations of the record. A value this far off that never changes is no jump.
STILL_NOISY = 0.01  # of the fit's variance. A sensor that has become quieter may well repeat itself.
NO_REPEAT_LIMIT = 1e6  # `most_repeats` of a coarse sensor, and where the count stops


def began_wild(problem: Problem, last: Estimate, y: Array) -> bool:
    """Whether the first reading was wild. It had no prediction, so only the second can tell."""
    mean, scale = problem.predictor.output_mean, problem.predictor.output_scale
    if not problem.spec.guard or last.screened:
        return False
    return bool(np.any(np.abs(last.z[-len(y) :] - mean) - np.abs(y - mean) > ERROR_CODE / 2 * scale))


def as_believed(last: Estimate, z: Array) -> Array:
    """A window from `step` still holds the readings that were replaced. This replaces them again."""
    ny = len(last.reading)
    older, z = slice(len(z) - last.given.size, len(z) - ny), z.copy()
    z[older] = np.where(z[older] == last.given[1:].ravel(), last.z[older.start + ny :], z[older])
    return z


def screened(problem: Problem, guard: Guard, last: Estimate, y: Array, expected: Array) -> Estimate:
    """With each sensor's counts and alerts. A reading is believed if it leaves `lost` at zero."""
    scale, seen, repeated = problem.predictor.output_scale, ~np.isnan(y), y == last.reading
    noisy = (guard.most_repeats < NO_REPEAT_LIMIT) & (1 + last.scatter > STILL_NOISY)
    repeats = np.where(seen, np.minimum(last.repeats + 1, NO_REPEAT_LIMIT) * repeated, last.repeats)
    # An analyser holds each value for a while. Once that is known, its repeats count as lost from the first.
    moves_again = seen & (repeats + last.repeats == 0)
    holds = (noisy & (repeats > guard.most_repeats)) | ((last.holds > 0) & ~moves_again)
    frozen = holds & repeated

    miss, usual = np.abs(y - expected), guard.noise[0] * np.sqrt(1 + np.maximum(last.scatter, 0))
    # The first prediction assumes a plant at rest, which may be wrong.
    share = WILD_SHARE if last.screened else ERROR_CODE / 2
    most = np.maximum(WILD_MISS * usual, share * scale) * np.sqrt(1 + last.lost)
    is_code = repeated & (noisy | (miss > ERROR_CODE * scale))
    wild = ~frozen & (miss > most) & ((last.refused < guard.most_refused) | is_code)

    believed = seen & ~wild & ~frozen
    change = (miss / guard.noise[0]) ** 2 - 1 - last.scatter
    now = replace(
        counting_lost(guard, last, ~believed),
        reading=np.where(seen, y, last.reading),
        repeats=repeats,
        holds=1.0 * holds,
        refused=np.minimum(last.refused + wild, guard.most_refused) * ~believed,
        scatter=np.where(believed, last.scatter + change / guard.memory, last.scatter),
    )
    return _alerted(guard, now, WILD * wild + FROZEN * frozen)


def unscreened(guard: Guard, last: Estimate, y: Array) -> Estimate:
    """After a window that continues no earlier one, and so has no prediction."""
    return _alerted(guard, replace(last, reading=np.nan_to_num(y)), 0)


def counting_lost(guard: Guard, last: Estimate, lost: Mask) -> Estimate:
    return replace(last, lost=(np.minimum(last.lost, guard.most_lost) + 1) * lost)


def _alerted(guard: Guard, now: Estimate, bits: Array | int) -> Estimate:
    others = now.alerts.astype(int) & ~(WILD | FROZEN | BLIND)
    return replace(now, alerts=1.0 * (others + bits + BLIND * (now.lost > guard.most_lost)))
