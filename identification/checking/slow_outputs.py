"""An output that is sampled more slowly than the other channels, such as an analyser's."""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.checking.bad_rows import runs
from ddsmpc.identification.checking.channels import resolution
from ddsmpc.identification.recording import FEWEST_SLOW_SAMPLES

KNOT_RATIO = 1.25  # from one corner of the step response to the next: late parts of it are smooth
FITTED_STEPS = 600  # of a step response, at most
PENALTIES = 10.0 ** np.arange(-6, 2)  # on the step response's bends, of which cross-validation takes one


def sampled_rows(samples: Array, u: Array) -> Indices | None:
    """The rows with a new sample, if the output is held in between. None for any other output."""
    starts, lengths = runs(samples)
    inner = lengths[1:-1]
    if len(inner) < FEWEST_SLOW_SAMPLES or (period := int(np.quantile(inner, 0.05, method="lower"))) < 2:
        return None
    # A coarse sensor repeats itself too, but keeps no beat, and moves by one digit at a time.
    keeps_a_beat = np.mean(inner % period == 0) > 0.9
    is_fine = np.median(np.abs(np.diff(samples[starts]))) > 1.5 * resolution(samples)
    # A plant with neither lag nor noise steps just as its inputs do.
    moves = np.diff(u[runs(u)[0]], axis=0)[: len(inner)]
    steps = np.diff(samples[starts])[: len(moves)]
    is_static = len(moves) == len(inner) and np.allclose(moves @ np.linalg.lstsq(moves, steps)[0], steps)
    return starts[1:] if (keeps_a_beat or is_fine) and not is_static else None


def filled(samples: Array, sampled: Indices, u: Array, age: Indices) -> Array:
    """Each sample, moved on by what the inputs have done since. A running controller knows as much.

    Their step responses are broken lines, fitted to the changes from one sample to the next.
    """
    longest = max(min(FITTED_STEPS, len(samples) // 5), 2)
    knots = np.unique(np.round(KNOT_RATIO ** np.arange(np.log(longest) / np.log(KNOT_RATIO) + 1))).astype(int)
    knots, rows = np.r_[0, knots], np.arange(len(samples))
    centred = (u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)
    # The response to a ramp between two knots is a moving mean. Before a segment, the inputs rest.
    sums = np.cumsum(centred, axis=0)
    back = np.minimum(knots, age[:, None])
    earlier = sums[rows[:, None] - back] - (knots - back)[..., None] * centred[rows - age, None]
    effects = np.concatenate([earlier[:, 1:-1] - earlier[:, 2:], earlier[:, -1:]], axis=1)

    is_unbroken = np.diff(age[sampled]) == np.diff(sampled)
    if is_unbroken.sum() < 2:
        return samples
    changes, targets = (np.diff(part[sampled], axis=0)[is_unbroken] for part in (effects, samples))
    used = np.ones(len(targets), dtype=bool)
    for _ in range(2):  # the second fit is without what the inputs did before the log began
        moved = effects.reshape(len(rows), -1) @ _smooth_fit(changes[used], targets[used], np.diff(knots)[1:])
        errors = np.abs(targets - np.diff(moved[sampled])[is_unbroken])
        used = errors <= 4 * np.median(errors)
    newest = sampled[np.maximum(np.searchsorted(sampled, rows, "right") - 1, 0)]
    is_known = (newest <= rows) & (rows - newest <= age)
    return np.asarray(samples + np.where(is_known, moved - moved[newest], 0.0))


def _smooth_fit(changes: Array, targets: Array, widths: Array) -> Array:
    """Ridge regression by generalised cross-validation. `changes` is samples x pieces x inputs."""
    count, pieces, inputs = changes.shape
    table = changes.reshape(count, -1)
    bends = np.kron(np.diff(np.eye(pieces), axis=0) * widths[:, None] ** 1.5, np.eye(inputs))
    gram, best = table.T @ table, (np.inf, np.zeros(table.shape[1]))
    for penalty in PENALTIES * count:
        inverse = np.linalg.pinv(gram + penalty * bends.T @ bends, hermitian=True)
        slopes = inverse @ (table.T @ targets)
        spare = max(count - np.sum(inverse * gram), 1e-9)
        best = min(best, (np.sum((targets - table @ slopes) ** 2) / spare**2, slopes), key=lambda b: b[0])
    return best[1]
