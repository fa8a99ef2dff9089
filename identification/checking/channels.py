"""What a log's channels show before any fit: constant, clipped, stuck, coarse and collinear ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.identifiability import unexplained
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.regression import standard_deviation
from ddsmpc.identification.windows import triangle

# Thresholds on the share of a channel's standard deviation that the other channels cannot explain.
COLLINEAR_INPUT = 0.15  # the standard error of its coefficients is then over six times larger
COLLINEAR_OUTPUT = 1e-3  # outputs of one plant often move together, so only a near copy is reported
IDENTICAL = 1e-6  # what rounding to six or seven digits leaves of an exact copy

# A sensor counts as quantised if each of its values occurs this often on average.
REPEATS_OF_A_LEVEL = 3
# Distinct values of an output. Five bits are worth a note; with three, rounding rivals the response.
FEW_LEVELS, VERY_FEW_LEVELS = 32, 8
# A stuck sensor holds a value for this many rows, and this many times longer than 95% of its other holds.
# The second keeps a slow, quantised output from being reported.
STUCK_ROWS, STUCK_RATIO = 20, 10
# Clipping is not sought in a channel with so few values: a step test rests at its extremes by design.
STEP_TEST_LEVELS = 10
# A clipped extreme fills at least this many rows and this share of the log, so that it is no chance, and is
# this many times more common than the values next to it.
CLIPPED_ROWS, CLIPPED_SHARE, CLIPPED_RATIO = 5, 0.005, 3


def channel_findings(recording: Recording) -> Iterator[Finding]:
    for name, samples in zip(recording.input_names, recording.u.T, strict=True):
        if standard_deviation(samples) == 0:
            yield Finding(
                "problem",
                "constant",
                f"Input {name!r} is constant at {samples[0]:g}, so it does not excite the plant and its "
                "effect is unknown. Leave it out, or record again while it moves.",
            )
        for level, share in clipped_levels(samples):
            yield Finding(
                "note",
                "clipped",
                f"Input {name!r} is clipped at {level:g} in {share:.0%} of the rows. That is harmless if the "
                "log holds the input that was really applied.",
            )
    for name, samples in zip(recording.exogenous_names, recording.exogenous.T, strict=True):
        if standard_deviation(samples) == 0:
            yield Finding(
                "problem",
                "constant",
                f"Exogenous signal {name!r} is constant at {samples[0]:g}, so its effect is unknown. Leave "
                "it out.",
            )
    for name, samples in zip(recording.output_names, recording.y.T, strict=True):
        yield from _output_findings(name, samples)
    acting = as_inputs(recording)
    yield from _collinear(acting.u, acting.input_names, "Input")
    yield from _collinear(recording.y, recording.output_names, "Output")


def usable_inputs(recording: Recording) -> list[int]:
    """The inputs, and then the exogenous signals, that move and do not follow from earlier ones."""
    columns, kept = _standardised(as_inputs(recording).u), list[int]()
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
    return float(np.median(np.diff(levels))) if 1 < len(levels) <= len(samples) / REPEATS_OF_A_LEVEL else 0.0


def _standardised(samples: Array) -> Array:
    """A triangular factor of the channels' correlation matrix. A constant channel gives a zero column."""
    deviation = standard_deviation(samples)
    scale = np.where(deviation > 0, deviation, np.inf) * np.sqrt(len(samples))
    return triangle((samples - samples.mean(axis=0)) / scale)


def _output_findings(name: str, samples: Array) -> Iterator[Finding]:
    if standard_deviation(samples) == 0:
        yield Finding(
            "problem",
            "constant",
            f"Output {name!r} is constant at {samples[0]:g}. Check its sensor, or leave it out.",
        )
        return
    for level, share in clipped_levels(samples):
        yield Finding(
            "note",
            "clipped",
            f"Output {name!r} rests at its extreme, {level:g}, in {share:.1%} of the rows. If its sensor is "
            "clipped there, cut those rows out.",
        )
    levels = len(np.unique(samples))
    if levels <= FEW_LEVELS and levels <= len(samples) / REPEATS_OF_A_LEVEL:
        yield Finding(
            "caution" if levels <= VERY_FEW_LEVELS else "note",
            "coarse",
            f"Output {name!r} takes only {levels} distinct values, about {resolution(samples):.3g} apart. "
            "Larger moves of the inputs would lift the response above this rounding.",
        )
    starts = np.flatnonzero(np.diff(samples, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(samples))
    # A constant stretch is normal at the start of a log, and at an extreme it is reported as clipping.
    inner = (samples[starts] > samples.min()) & (samples[starts] < samples.max()) & (starts > 0)
    longest = int(np.argmax(lengths * inner))
    usual = np.quantile(lengths, 0.95, method="lower")
    if inner[longest] and lengths[longest] >= max(STUCK_ROWS, STUCK_RATIO * usual):
        yield Finding(
            "note",  # screening has left out the holds that a plant at rest cannot explain
            "stuck",
            f"Output {name!r} stays at exactly {samples[starts[longest]]:g} for {lengths[longest]} rows, "
            f"from sample {starts[longest]}. If its sensor was stuck, cut those rows out.",
        )


def clipped_levels(samples: Array) -> Iterator[tuple[float, float]]:
    """Extremes that are far more common than the values beside them, in a channel that has many values."""
    moved = np.flatnonzero(samples != samples[0])
    levels, counts = np.unique(samples[moved[0] if len(moved) else 0 :], return_counts=True)
    if len(levels) <= STEP_TEST_LEVELS:
        return
    for end, beside in ((0, counts[1:4]), (-1, counts[-4:-1])):
        if counts[end] >= max(CLIPPED_ROWS, CLIPPED_SHARE * len(samples), CLIPPED_RATIO * beside.max()):
            yield float(levels[end]), counts[end] / len(samples)


def _collinear(samples: Array, names: Sequence[str], kind: str) -> Iterator[Finding]:
    own, moving = independence(samples), standard_deviation(samples) > 0
    tied = np.flatnonzero(
        moving & (own < (COLLINEAR_INPUT if kind == "Input" else COLLINEAR_OUTPUT))
    ).tolist()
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
