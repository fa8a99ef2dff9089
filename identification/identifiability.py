"""Whether a record determines the one-step representation, and why not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import Regression, standard_deviation

REMEDY = "ddsmpc.excitation_signal makes a suitable signal."


def require_moving_inputs(recording: Recording) -> None:
    for position in np.flatnonzero(standard_deviation(recording.u) == 0)[:1]:
        raise DataError(
            f"Input {position} ({recording.input_names[position]!r}) does not excite the plant: it is "
            f"constant at {recording.u[0, position]:g}. Leave it out, or record again while it moves. "
            f"{REMEDY}"
        )


def too_few_samples(recording: Recording, windows: int, needed: int, lost: int, purpose: str) -> str:
    """`needed` windows are wanted, and each segment has `lost` fewer windows than samples."""
    if not recording.breaks:
        return (
            f"Too few samples: {purpose} needs at least {needed + lost}, but the record has {len(recording)}."
        )
    return (
        f"Too few samples: {purpose} needs {needed} windows of {lost + 1} consecutive samples, as in one "
        f"record of {needed + lost} samples. The {len(recording.breaks) + 1} segments of this record hold "
        f"{windows}, in {len(recording)} samples."
    )


def unexplained(columns: Array, by: Array, floor: float) -> Array:
    """What is left of `columns` outside the span of `by`."""
    if by.shape[1] == 0:
        return columns
    basis, strengths, _ = np.linalg.svd(by, full_matrices=False)
    basis = basis[:, strengths > floor]
    return columns - basis @ (basis.T @ columns)


def dependent(columns: Array, owners: Indices, floor: float) -> list[int]:
    """The channels whose columns are linearly dependent. `owners` gives the channel of each column."""
    _, strengths, directions = np.linalg.svd(columns, full_matrices=False)
    share = np.linalg.norm(directions[strengths <= floor], axis=0)
    # The null directions have length one, so a smaller share in them is rounding error.
    return np.unique(owners[share > 1e-4]).tolist()


def named(kind: str, positions: Sequence[int], names: Sequence[str]) -> str:
    listed = " and ".join(f"{position} ({names[position]!r})" for position in positions)
    return f"{kind}{'s' if len(positions) > 1 else ''} {listed}"


def unexciting_inputs(columns: Array, owners: Indices, floor: float, names: Sequence[str]) -> str | None:
    """Says which inputs make the `columns` of their own Hankel matrix dependent."""
    involved = dependent(columns, owners, floor)
    alone = [i for i in involved if dependent(columns[:, owners == i], owners[owners == i], floor)]
    if alone:
        depth = int(np.sum(owners == alone[0]))
        return (
            f"{named('Input', alone[:1], names)} does not excite the plant: it is too regular, or moves too "
            f"seldom, to be persistently exciting of order {depth}."
        )
    if involved:
        return (
            f"{named('Input', involved, names)} do not excite the plant separately: they are collinear, "
            "so their effects cannot be told apart."
        )
    return None


def excitation_fault(regression: Regression, factor: Array, windows: int, names: Sequence[str]) -> str | None:
    """Why the inputs do not excite the plant, or None. A dependence due to its dynamics is harmless."""
    first, last, nu = int(regression.intercept), regression.unknowns(regression.lag), regression.nu
    floor, owners = regression.noise_floor(windows), regression.channels()
    columns = factor[first:last, first:last]
    if np.linalg.svd(columns, compute_uv=False)[-1] > floor:
        return None
    if fault := unexciting_inputs(columns[:, owners < nu], owners[owners < nu], floor, names):
        return f"{fault} Lower the lag, or record again with inputs that move freely. {REMEDY}"
    if not regression.feedthrough:
        wider = replace(regression, feedthrough=True)
        columns = wider.factor(regression.pairs.starts(regression.lag))[first : last + nu, first : last + nu]
    if following := dependent(unexplained(columns[:, :nu], columns[:, nu:], floor), np.arange(nu), floor):
        return (
            f"{named('Input', following[:1], names)} does not excite the plant: it follows exactly from "
            "earlier samples, as under feedback with nothing added. Record again with a random signal "
            f"added to it. {REMEDY}"
        )
    return None
