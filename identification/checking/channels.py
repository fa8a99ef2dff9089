"""What a log's channels show before any fit: constant, clipped, stuck, coarse and collinear ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.identifiability import unexplained
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import spread
from ddsmpc.identification.windows import triangle

# The share of a channel's standard deviation that the others cannot explain.
COLLINEAR, IDENTICAL = 0.15, 1e-6


@dataclass(frozen=True)
class Finding:
    """A "problem" makes a log too poor to use, a "caution" deserves a look, a "note" only informs."""

    level: Literal["problem", "caution", "note"]
    topic: str
    message: str


def channel_findings(recording: Recording) -> Iterator[Finding]:
    for name, samples in zip(recording.input_names, recording.u.T, strict=True):
        if spread(samples) == 0:
            yield Finding(
                "problem",
                "constant",
                f"Input {name!r} is constant at {samples[0]:g}, so it does not excite the plant and its "
                "effect is unknown. Leave it out, or record again while it moves.",
            )
        for level, share in _clipped_levels(samples):
            yield Finding(
                "note",
                "clipped",
                f"Input {name!r} is clipped at {level:g} in {share:.0%} of the rows. That is harmless if the "
                "log holds the input that was really applied.",
            )
    for name, samples in zip(recording.output_names, recording.y.T, strict=True):
        yield from _output_findings(name, samples)
    yield from _collinear(recording.u, recording.input_names, "Input")
    yield from _collinear(recording.y, recording.output_names, "Output")


def usable_inputs(recording: Recording) -> list[int]:
    """The inputs that are neither constant nor fixed by the ones before them."""
    columns, kept = _standardised(recording.u), list[int]()
    for position in range(columns.shape[1]):
        if np.linalg.norm(unexplained(columns[:, [position]], columns[:, kept], IDENTICAL)) > IDENTICAL:
            kept.append(position)
    return kept


def independence(samples: Array) -> Array:
    """For each channel, the share of its standard deviation that the other channels leave unexplained."""
    columns = _standardised(samples)
    return np.array(
        [
            np.linalg.norm(unexplained(columns[:, [position]], np.delete(columns, position, 1), IDENTICAL))
            for position in range(columns.shape[1])
        ]
    )


def resolution(samples: Array) -> float:
    """The usual gap between neighbouring values, if they repeat as a quantised sensor's do; else zero."""
    levels = np.unique(samples)
    return float(np.median(np.diff(levels))) if 1 < len(levels) <= len(samples) / 3 else 0.0


def _standardised(samples: Array) -> Array:
    """Columns of length one, or zero if constant, at the same angles as the centred channels."""
    deviation = spread(samples)
    scale = np.where(deviation > 0, deviation, np.inf) * np.sqrt(len(samples))
    return triangle((samples - samples.mean(axis=0)) / scale)


def _output_findings(name: str, samples: Array) -> Iterator[Finding]:
    if spread(samples) == 0:
        yield Finding(
            "problem",
            "constant",
            f"Output {name!r} is constant at {samples[0]:g}. Check its sensor, or leave it out.",
        )
        return
    for level, share in _clipped_levels(samples):
        yield Finding(
            "caution",
            "clipped",
            f"Output {name!r} is clipped at {level:g} in {share:.1%} of the rows. A linear predictor cannot "
            "follow that: keep the setpoint away from it, or cut those rows out.",
        )
    levels = len(np.unique(samples))
    if levels <= 32 and levels <= len(samples) / 3:
        yield Finding(
            "caution" if levels <= 8 else "note",
            "coarse",
            f"Output {name!r} takes only {levels} distinct values, about {resolution(samples):.3g} apart. "
            "Larger moves of the inputs would lift the response above this rounding.",
        )
    starts = np.flatnonzero(np.diff(samples, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(samples))
    # Rest at the start is normal, and rest at an extreme is clipping.
    inner = (samples[starts] > samples.min()) & (samples[starts] < samples.max()) & (starts > 0)
    longest = int(np.argmax(lengths * inner))
    if inner[longest] and lengths[longest] >= max(20, 10 * np.quantile(lengths, 0.95, method="lower")):
        yield Finding(
            "caution",
            "stuck",
            f"Output {name!r} stays at exactly {samples[starts[longest]]:g} for {lengths[longest]} rows, "
            f"from sample {starts[longest]}. If its sensor was stuck, cut those rows out.",
        )


def _clipped_levels(samples: Array) -> Iterator[tuple[float, float]]:
    """Extremes that are far more common than the values beside them, in a channel that has many values."""
    moved = np.flatnonzero(samples != samples[0])
    levels, counts = np.unique(samples[moved[0] if len(moved) else 0 :], return_counts=True)
    if len(levels) <= 10:
        return
    for end, beside in ((0, counts[1:4]), (-1, counts[-4:-1])):
        if counts[end] >= max(5, 0.005 * len(samples), 3 * beside.max()):
            yield float(levels[end]), counts[end] / len(samples)


def _collinear(samples: Array, names: Sequence[str], kind: str) -> Iterator[Finding]:
    own, moving = independence(samples), spread(samples) > 0
    # Outputs of one plant often move together, so only a near copy is remarkable.
    tied = np.flatnonzero(moving & (own < (COLLINEAR if kind == "Input" else 1e-3))).tolist()
    if len(tied) == 0:
        return
    which = f"{kind}s {' and '.join(repr(names[position]) for position in tied)} are"
    which = which if len(tied) > 1 else f"{kind} {names[tied[0]]!r} and the others are"
    if kind == "Output":
        yield Finding("caution", "collinear", f"{which} collinear: one follows from the rest. Leave it out.")
    elif own[tied].min() <= IDENTICAL:
        yield Finding(
            "problem",
            "collinear",
            f"{which} collinear, so their effects cannot be told apart. Leave one out, or record again while "
            "they move independently.",
        )
    else:
        yield Finding(
            "caution",
            "collinear",
            f"{which} nearly collinear: only {own[tied].min():.1%} of the movement is independent. Their "
            "separate effects are uncertain, so move them independently in the next experiment.",
        )
